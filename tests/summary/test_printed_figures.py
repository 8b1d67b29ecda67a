"""Each figure of the summary, the report and the C header holds on a plant that is integrated here.

A new key in --json or a new row must be named by a check below, or be listed as no claim.
"""

import html
import math
import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

from support.mechanisms import DT, KINDS, MODES, Q, R, command, cost, designed, rows

STEPS = 120
NO_CLAIM = {
    *("nodes", "edges", "feedback", "law", "dt", "exact", "seconds", "stopped_by", "mode"),
    *("simulated_steps", "fixed_modes", "plant", "graph", "operating point", "rules", "measured"),
    *("timing", "ignored", "assumed", "trims by mode", "time", "note"),
    *("monitor", "monitor_blind_spots"),  # Warnings, which the faulty hardware's tests bear out.
}
CHECKS = {}


def check(key, *others):
    """Register a check, which runs where ``key`` is printed, and which also covers ``others``."""

    def register(function):
        CHECKS[function] = (key, *others)
        return function

    return register


def names(outcome):
    modes = outcome.data["fixed_modes"]
    return {*outcome.data, *rows(outcome.text), *(name for mode in modes for name in mode)}


def starts(robot, data, rng, count=3):
    """Yield errors on the edge of the printed region, or of size 1 if there is none."""
    trim = robot.by_mode("state_trim", robot.A.shape[1])[0]
    for error in rng.standard_normal((count, 2)):
        error /= 100 * np.linalg.norm(error)
        value = robot.controller.lyapunov(trim + np.pad(error, (0, len(trim) - 2)), 0)
        yield error * math.sqrt(data.get("region_level", 1e4 * value) / value) * (1 - 1e-9)


def is_linear(robot, errors, commands, modes):
    """Whether no command or state met a limit, and no angle wrapped."""
    low, high = robot.keys.get("input_limits", [math.inf])[0] * np.ones(2)
    low = -low if low == high else low
    whole = commands[:, 0] + [
        robot.by_mode("input_trim", 1)[np.argmax(m) if np.ndim(m) else m, 0] for m in modes
    ]
    wrapped = "angle_states" in robot.keys and np.abs(errors[:, 0]).max() >= math.pi
    states = errors + robot.by_mode("state_trim", 2)[0] if "state_limits" in robot.keys else errors
    return low < whole.min() and whole.max() < high and not wrapped and are_within(robot, states)


def are_within(robot, states):
    """Whether the states kept to their limits."""
    for name, ends in robot.keys.get("state_limits", {}).items():
        low, high = ends if np.ndim(ends) else (-ends, ends)
        values = states[:, "qv".index(name)]
        if not low <= values.min() <= values.max() <= high:
            return False
    return True


def stays(robot, data):
    """Yield each fixed mode's figures, with its mode and its latency."""
    for figures in data["fixed_modes"]:
        name, _, delay = figures["mode"].partition(", delay ")
        yield figures, MODES.index(name), DT * int(delay) if delay else robot.latencies[1]


def sampled(robot, mode):
    flow = robot.flow(tuple(np.eye(2)[mode]), DT)
    return flow[:2, :2], flow[:2, -1:]


def lqr(A, B):
    P = scipy.linalg.solve_discrete_are(A, B, Q, R)
    return P, -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)


@check("rate", "overshoot", "time_constant", "cost_bound", "cost bound", "region_level")
def the_bounds_hold_from_the_edge_of_the_region(robot, data, lines, rng):
    for start in starts(robot, data, rng):
        events = robot.events(40, rng)
        errors, commands = robot.run(start, *events)
        sizes = np.linalg.norm(errors, axis=1) / np.linalg.norm(start)
        assert (sizes <= data["overshoot"] * data["rate"] ** np.arange(40)).all()
        assert (
            sizes <= data["overshoot"] * np.exp(-DT * np.arange(40) / data["time_constant"])
        ).all()
        assert cost(errors, commands) <= data["cost_bound"] * start @ start
        assert is_linear(robot, errors, commands, events[0])


@check("region_reach", "no saturation", "no wrapping", "within limits", "wraps")
def nothing_saturates_or_wraps_from_each_printed_reach(robot, data, lines, rng):
    text = lines.get("no saturation") or lines.get("no wrapping") or lines["within limits"]
    reach = np.array(re.findall(r"\| <= ([\d.]+)", text), dtype=float)
    assert reach == pytest.approx(data["region_reach"], rel=0.01)
    for start in [*np.diag(data["region_reach"]), *-np.diag(reach)]:
        events = robot.events(20, rng)
        assert is_linear(robot, *robot.run(start * (1 - 1e-9), *events), events[0])


@check("cost_from")
def each_start_to_recover_from_costs_no_more_than_is_printed(robot, data, lines, rng):
    given = robot.keys["design"]["recover_from"] - robot.by_mode("state_trim", 2)[0]
    for r, (start, bound) in enumerate(zip(given, data["cost_from"], strict=True)):
        events = robot.events(60, rng)
        errors, commands = robot.run(start, *events)
        if bound is None:
            assert f"Nothing is proved from recover_from[{r}]" in lines["wraps"]
        else:
            assert cost(errors, commands) <= bound and is_linear(robot, errors, commands, events[0])


@check("worst_edge", "worst_edge_rate", "worst edge", "largest_gain", "largest gain")
def no_step_is_worse_than_the_worst_edge_and_no_gain_is_larger(robot, data, lines, rng):
    if robot.controller.P.shape[1:] != robot.A.shape[1:] or "switching" in robot.keys:
        return  # Then V and the gains count a memory, which only the controller sees.
    trim = robot.by_mode("state_trim", 2)
    for start in starts(robot, data, rng):
        modes, *_ = events = robot.events(10, rng)
        mode = modes[0] if np.ndim(modes[0]) == 0 else 0
        errors, commands = robot.run(start, *events)
        values = np.array([robot.controller.lyapunov(e + trim[mode], mode) for e in errors])
        assert (values[1:] <= data["worst_edge_rate"] ** 2 * values[:-1] * (1 + 1e-9)).all()
        assert (
            np.abs(commands[:, 0]) <= 1.001 * data["largest_gain"] * np.abs(errors).sum(1)
        ).all()


@check("seen")
def each_fixed_mode_decays_as_is_seen(robot, data, lines, rng):
    for figures, mode, latency in stays(robot, data):
        steps = int(min(STEPS, -16 / math.log(figures["rate"])))  # Before the trim's rounding.
        runs = [robot.stay(1e-2 * start, mode, steps, latency)[0] for start in np.eye(2)]
        late = np.log(np.linalg.norm(runs, axis=(0, 2)))[steps // 3 :]
        fall = np.polyfit(np.arange(len(late)), late, 1)[0]
        assert figures["time_constant"] == pytest.approx(-DT / fall, rel=0.1)


@check("cost_ratio", "cost", "lqr_cost", "true cost")
def each_fixed_mode_costs_what_is_printed(robot, data, lines, rng):
    if "integrate" in robot.keys.get("design", {}):
        return  # The weights here leave the integrals out.
    for figures, mode, latency in stays(robot, data):
        total = sum(cost(*robot.stay(1e-2 * x, mode, 70, latency)) for x in np.eye(2)) / 1e-4
        assert figures["cost"] == pytest.approx(total, rel=1e-3)
        if not robot.latencies[1]:
            least = np.trace(lqr(*sampled(robot, mode))[0])
            assert figures["lqr_cost"] == pytest.approx(least, rel=1e-6)
            assert figures["cost_ratio"] == pytest.approx(total / least, rel=1e-3)


@check("plain LQR", "cheaper_lqrs", "to write it", "likewise")
def each_plain_lqr_costs_what_is_printed(robot, data, lines, rng):
    for rival in data["cheaper_lqrs"] if not robot.latencies[1] else ():
        for mode, ratio in enumerate(rival["cost_ratios"]):
            A, B = sampled(robot, mode)
            K = lqr(*sampled(robot, MODES.index(rival["mode"])))[1]
            P = scipy.linalg.solve_discrete_lyapunov((A + B @ K).T, Q + K.T @ R @ K)
            assert ratio == pytest.approx(np.trace(P) / np.trace(lqr(A, B)[0]), rel=1e-5)
            assert ratio < data["fixed_modes"][mode]["cost_ratio"]


def responses_to_noise(robot, mode, latency):
    """Yield the run after one error of each sensor. White noise sums their squares."""
    for error in np.diag(np.ravel(robot.keys["noise"]["measured"])):
        noise = np.outer(np.arange(STEPS) == 1, error)
        yield robot.stay(np.zeros(2), mode, STEPS, latency, noise=noise)


@check("input_noise", "input noise")
def the_sensors_noise_reaches_the_input_as_is_printed(robot, data, lines, rng):
    for figures, mode, latency in stays(robot, data):
        variance = sum((u**2).sum() for _, u in responses_to_noise(robot, mode, latency))
        assert figures["input_noise"] == pytest.approx([variance**0.5], rel=1e-4)


@check("noise_cost", "lqg_cost", "noise cost")
def the_noise_costs_what_is_printed(robot, data, lines, rng):
    noise = robot.keys["noise"]
    for figures, mode, latency in stays(robot, data):
        total = sum(cost(*run) for run in responses_to_noise(robot, mode, latency))
        for push in np.diag(noise["state"]):
            robot.stay(np.zeros(2), mode, 1)
            total += cost(*robot.stay(push, mode, STEPS, reset=False))
        assert figures["noise_cost"] == pytest.approx(total, rel=1e-4)
        (A, B), W, C = sampled(robot, mode), np.diag(noise["state"]) ** 2, np.eye(1, 2)
        S = scipy.linalg.solve_discrete_are(A.T, C.T, W, [[noise["measured"] ** 2]])
        S -= S @ C.T @ C @ S / (S[0, 0] + noise["measured"] ** 2)
        P, K = lqr(A, B)
        least = np.trace(P @ W) + np.trace(K.T @ (R + B.T @ P @ B) @ K @ S)
        assert figures["lqg_cost"] == pytest.approx(least, rel=1e-4)


@check("steady_error", "steady error", "overloaded")
def a_load_leaves_the_printed_error(robot, data, lines, rng):
    for name, error in data["steady_error"].items():
        end = robot.stay(np.zeros(2), MODES.index(name), 2 * STEPS, loaded=True)[0][-1]
        if error is None and "state_limits" in robot.keys:
            assert f"it takes q to {end[0]:.4g}" in lines["overloaded"]
            assert not are_within(robot, end[None])
        elif error is None:
            assert f'"{name}" cannot be held' in lines["overloaded"] and abs(end[0]) > 10
        else:
            assert end == pytest.approx(error, rel=1e-3, abs=1e-6)


@check("under load")
def nothing_saturates_in_the_region_about_each_modes_own_rest(robot, data, lines, rng):
    if not (printed := re.search(r"V <= (\S+)", lines["under load"])) or "delay" in robot.keys:
        return
    nearest = math.inf
    for mode, name in enumerate(MODES):
        rest = data["steady_error"].get(name, np.zeros(2))
        for start in starts(robot, {"region_level": float(printed[1])}, rng, count=12):
            errors, commands = robot.stay(rest + start, mode, 4, loaded=True)
            assert is_linear(robot, errors, commands, [mode] * 4)
            nearest = min(nearest, 6 - commands.max() - robot.keys["input_trim"][mode][0])
            if "state_limits" in robot.keys:
                nearest = min(nearest, 10 * (errors[:, 0].min() + 0.5))
    assert nearest < 1  # The region is not far too small, either.


def travel(robot, setpoint, modes):
    """Return the states, commands and targets on the way from the trim to a setpoint."""
    origin, trim = robot.by_mode("state_trim", 2)[0], robot.by_mode("input_trim", 1)[0]
    robot.controller.reset()
    x, steps = origin, []
    for mode in modes:
        u = robot.controller(x, mode, setpoint=setpoint)
        steps.append([*x, *u, *robot.controller.target])
        x = origin + robot.flow(tuple(np.eye(2)[mode]), DT) @ np.concatenate([x - origin, u - trim])
    return np.split(np.array(steps), [2, 3], axis=1)


@check("track", "tracks", "setpoint_range", "setpoints_proved", "on the way")
def each_end_of_the_range_is_reached_within_the_limits_and_no_further(robot, data, lines, rng):
    [ends] = data["setpoint_range"]
    mean = "; that is for the modes' mean, and a mode may hold less"
    found = re.fullmatch(rf"q from (\S+) to (\S+)(?:{mean})?", lines["tracks"].strip())
    printed = np.array(found.groups(), float)
    assert ends[0] <= printed[0] < printed[1] <= ends[1] and printed == pytest.approx(ends, 1e-4)
    assert data["setpoints_proved"] == ("not proved" not in lines["on the way"])
    for end, outward in zip(ends, (-1, 1), strict=True):
        with pytest.warns(UserWarning, match=f"cannot be held.*q = {end:.6g}"):
            states, commands, _ = travel(robot, end + 1e-3 * outward, rng.integers(2, size=500))
        assert data["setpoints_proved"] == (abs(states[-20:, 0] - end).max() < 1e-6)
        if data["setpoints_proved"]:
            assert are_within(robot, states) and -2 < commands.min() < commands.max() < 7


@check("setpoint_speed", "speed")
def the_target_moves_as_fast_as_is_printed(robot, data, lines, rng):
    [speed] = data["setpoint_speed"]
    assert 0.99 * speed <= float(re.search(r"q ([\d.]+)", lines["speed"])[1]) <= speed
    for end in data["setpoint_range"][0] if data["setpoints_proved"] else ():
        half_way = (0.5 + end) / 2
        targets = travel(robot, half_way, rng.integers(2, size=60))[2][:, 0]
        moves = np.abs(np.diff(targets[targets != half_way]))
        assert speed * DT <= moves.min() < 10 * speed * DT


@check("latency_margin", "latency")
def the_further_latency_is_survived_and_no_more(robot, data, lines, rng):
    def growth(extra):
        latency = robot.latencies[1] + extra
        runs = (robot.stay([1e-4, 0], mode, STEPS, latency)[0] for mode in range(2))
        return max(np.abs(x[-30:]).max() / np.abs(x[-70:-40]).max() for x in runs if x[-1].any())

    if "input_trim" in robot.keys and "delay" not in robot.keys and "timing" not in robot.keys:
        return  # Trims and loads play no part in the margin, and these runs are long.
    margin = data["latency_margin"]
    assert growth(0.9 * margin["seconds"]) < 1
    assert not margin["found_limit"] or growth(1.15 * margin["seconds"]) > 1


@pytest.mark.parametrize("kind", KINDS)
def test_every_figure_holds(kind):
    robot, outcome = designed(kind)
    for function, (key, *_) in CHECKS.items():
        if key in names(outcome):
            function(robot, outcome.data, rows(outcome.text), np.random.default_rng(0))


def test_every_figure_has_a_check_and_every_check_has_run():
    printed = set().union(*(names(designed(kind)[1]) for kind in KINDS))
    for kind in ("wrapped limits", "sensors", "load"):
        robot, outcome = designed(kind)
        verified = command("verify", robot.path)
        printed |= names(verified)
        assert all(outcome.data.get(key, value) == value for key, value in verified.data.items())
    checked = {name for covered in CHECKS.values() for name in covered}
    assert {key for key, *_ in CHECKS.values()} <= printed <= checked | NO_CLAIM


def test_the_report_and_the_header_print_the_figures_that_were_checked(tmp_path, monkeypatch):
    monkeypatch.setattr("pclf_controller.report.page._image", lambda *_: "")  # Drawing is slow.
    robot, outcome = designed("overload")
    lines = rows(command("verify", robot.path).text)
    command("report", robot.path, "-o", tmp_path / "page.html")
    page = html.unescape((tmp_path / "page.html").read_text())
    table = re.findall(r"<th>(.*?)</th><td>(.*?)</td>", page.partition("</table>")[0])
    assert dict(table) == {label: text.strip() for label, text in lines.items()}
    assert "from within the region" in page

    command("export", robot.path, "-o", tmp_path / "c")
    [header] = (tmp_path / "c").glob("*.h")
    claims = re.sub(r"\s*\n \*\s*", " ", header.read_text().partition("That assumes")[2])
    claims = claims.partition("*/")[0]
    [bound] = re.findall(r"\|e\| <= (\S+) \* (\S+)\^k", header.read_text())
    assert bound == (lines["overshoot"].split()[2], str(outcome.data["rate"]))
    level = re.search(r"V <= ([\d.]+)", lines["no saturation"])[1]
    for text in (page, claims):
        assert f"V is at most {level}." in text
        assert "cannot be held" in text


@pytest.mark.parametrize("kind", ["timing", "sensors", "ignored", "load integral", "rules"])
def test_the_reports_margins_are_survived_and_no_more(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("pclf_controller.report.page._image", lambda *_: "")
    robot, _ = designed(kind)
    command("report", robot.path, "-o", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    table = re.findall(r"<th>(\w)</th><td>gain.*?to x(\S+).*?delay (.*?)</td>", page)
    assert [name for name, *_ in table] == MODES * robot.controller._certificate.is_linear
    assert ("they prove nothing under switching" in page) == bool(table)

    def grows(mode, gain=1.0, delay=0.0):
        changed = replace(robot, B=gain * robot.B)
        x = changed.stay([1e-7, 0], mode, STEPS, robot.latencies[1] + delay)[0]
        return np.abs(x[-40:]).max() > np.abs(x[20:60]).max()

    for mode, (_, gain, delay) in enumerate(table):
        assert not grows(mode, gain=0.95 * float(gain)) and grows(mode, gain=1.05 * float(gain))
        if delay == "under one sample":
            assert grows(mode, delay=DT)
        else:
            seconds = float(delay.removesuffix(" s"))
            assert not grows(mode, delay=0.9 * seconds) and grows(mode, delay=1.1 * seconds)
