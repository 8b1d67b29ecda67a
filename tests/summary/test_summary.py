"""Each printed figure is checked against a loop that the test runs itself."""

import html
import json
import re
import shlex
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.common import example
from pclf_controller import InputError, Plant, analyze, load_controller, synthesize
from pclf_controller.analysis.quadratic_stability import common_quadratic
from pclf_controller.summary.appraisal import Appraisal
from support.files import FIELD, ROOT
from support.plants import field, holds_exactly, least_cost, random_plant, summed_cost


def run(controller, mode, x, steps, delay=0):
    """Return the cost of a run in one mode with no input limits, and the state's sizes."""
    plant, cost, sizes, sent = controller.plant, 0.0, [], [np.zeros(controller.K.shape[2])] * delay
    weights, small = plant.design.cost, 1e-6  # Far inside the limits; the laws scale.
    controller.reset()
    x = x * small
    for _ in range(steps):
        sent.append(controller(x, mode))
        cost += x @ weights.Q @ x + sent[-1] @ weights.R @ sent[-1] if weights else 0.0
        x = plant.A[mode] @ x + plant.B[mode] @ sent.pop(0)
        sizes.append(np.linalg.norm(x))
    return cost / small**2, np.array(sizes)


def measured(controller, mode, steps, delay=0):
    """Return the cost summed over a unit of each state, and the slowest time constant."""
    runs = [run(controller, mode, x, steps, delay) for x in np.eye(len(controller.plant.states))]
    envelope = np.log(np.max([sizes for _, sizes in runs], axis=0))[steps // 2 :]
    slope = np.polyfit(np.arange(len(envelope)), envelope, 1)[0]
    return sum(cost for cost, _ in runs), -controller.plant.dt / slope


def figures(controller):
    return Appraisal.of(controller._certificate, "c.yaml", common_quadratic).figures()


def test_the_crazyflie_shows_the_time_constant_that_is_seen(pclf, tmp_path):
    out = pclf("synthesize", FIELD / "crazyflie.yaml", "-o", "c.yaml", "--graph", "auto:1")[1]
    proved, seen = re.search(r'constant (\S+) s.*\n +seen .*?(\S+) s in "nominal"', out).groups()
    assert float(proved) > 30 and float(seen) == pytest.approx(0.43, abs=0.005)
    _, time_constant = measured(load_controller(tmp_path / "c.yaml"), 0, 300)
    assert float(seen) == pytest.approx(time_constant, rel=0.02)


def test_the_car_shows_the_price_of_the_guarantee_and_the_command_writes_the_lqr(pclf, tmp_path):
    out = pclf("synthesize", FIELD / "car_speeds.yaml", "-o", "my car.yaml", "--graph", "auto:1")[1]
    assert re.search(r'true cost .* 1\.38 in "v4", 1\.43 in "v12", 1\.43 in "v25"', out)
    assert 'the LQR of "v4" (1.00 to 1.13)' in out
    command = re.search(r"to write it +(.*)", out)[1]
    assert command in pclf("verify", "my car.yaml")[1]

    ours = load_controller(tmp_path / "my car.yaml")
    plant, result = ours.plant, json.loads(pclf("verify", "my car.yaml", "--json")[1])
    least = [least_cost(plant, i) for i in range(3)]
    ratios = [measured(ours, i, 1200)[0] / least[i] for i in range(3)]
    assert [mode["cost_ratio"] for mode in result["fixed_modes"]] == pytest.approx(ratios, rel=1e-4)
    assert result["cheaper_lqrs"][0]["command"] == command
    for rival in result["cheaper_lqrs"]:
        assert pclf(*shlex.split(rival["command"])[1:])[0] == 0
        assert holds_exactly(tmp_path / "my car.lqr.yaml")
        K = load_controller(tmp_path / "my car.lqr.yaml").K[0, 0]
        theirs = [summed_cost(plant, i, K) / least[i] for i in range(3)]
        assert rival["cost_ratios"] == pytest.approx(theirs, rel=1e-4)
        assert theirs[plant.modes.index(rival["mode"])] == pytest.approx(1, abs=1e-6)
        assert (np.array(theirs) < ratios).all()


@pytest.mark.long
def test_the_report_and_a_bare_installation_differ_only_by_the_plain_lqr(pclf, tmp_path):
    synthesize(field("car_speeds"), graph="auto:1").save(tmp_path / "c.yaml")
    blocked = ["scipy", "cvxpy", "clarabel", "threadpoolctl", "matplotlib"]
    code = f"import sys; sys.modules.update(dict.fromkeys({blocked}))\n"
    code += "from pclf_controller.cli.main import main; sys.exit(main(['verify', 'c.yaml']))"
    bare = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert pclf("report", "c.yaml", "-o", "c.html")[0] == 0
    page = html.unescape((tmp_path / "c.html").read_text())
    full = pclf("verify", "c.yaml")[1]
    for label in ("seen", "true cost", "plain LQR", "to write it"):
        assert re.search(f"\n  {label} +(.*)", full)[1] in page
    proved = ("  plain LQR", "  to write it", "  likewise")
    others = [line for line in full.splitlines() if not line.startswith(proved)]
    assert bare.stdout.split() == " ".join(others).split()


@pytest.mark.parametrize(
    ("name", "feedback"),
    [("cart_pole", "mode-dependent"), ("lane_keeping", "robust")],
)
def test_the_figures_of_a_nonlinear_law_are_those_of_its_runs(name, feedback):
    controller = synthesize(example(name), feedback, "debruijn:1")
    result = figures(controller)
    assert result["simulated_steps"] > 0
    for i, mode in enumerate(result["fixed_modes"][:2]):
        cost, time_constant = measured(controller, i, 2000, *controller.plant.delay)
        assert mode["cost"] == pytest.approx(cost, rel=1e-3)
        assert mode["time_constant"] == pytest.approx(time_constant, rel=0.05)
        assert mode["lqr_cost"] == pytest.approx(least_cost(controller.plant, i, 1000), rel=1e-5)


def test_each_delay_has_its_own_figures():
    plant = random_plant(3, modes=2, delay=[0, 1])
    cost = {"Q": np.ones(len(plant.states)), "R": np.ones(len(plant.inputs))}
    controller = synthesize(plant, graph="debruijn:1", cost=cost)
    costs = [measured(controller, i, 100, delay)[0] for i in (0, 1) for delay in (0, 1)]
    assert [m["cost"] for m in figures(controller)["fixed_modes"]] == pytest.approx(costs, rel=1e-6)


def test_an_lqr_that_switching_destabilises_is_not_offered():
    """Each mode's LQR is next to no feedback: cheaper in both modes, and unstable between them."""
    A = np.array([[0.5, 1.2], [0, 0.5]])
    plant = Plant([A, A.T], np.eye(2), design={"cost": {"Q": [1, 1], "R": [1e4, 1e4]}})
    result = figures(synthesize(plant, graph="auto:1"))
    assert min(mode["cost_ratio"] for mode in result["fixed_modes"]) > 10
    assert result["cheaper_lqrs"] == []
    assert analyze(plant, lqr=0, graph="auto:1").verdict == "unstable"


def test_a_controller_that_is_told_its_mode_is_offered_each_modes_own_lqr(pclf, tmp_path):
    synthesize(field("car_speeds"), "mode-dependent", "auto:1").save(tmp_path / "c.yaml")
    best = json.loads(pclf("verify", "c.yaml", "--json")[1])["cheaper_lqrs"][0]
    assert best["mode"] is None and pclf(*shlex.split(best["command"])[1:])[0] == 0
    plant, written = (load_controller(tmp_path / name) for name in ("c.yaml", "c.lqr.yaml"))
    for i, K in enumerate(written.K[0]):
        assert summed_cost(plant.plant, i, K) == pytest.approx(least_cost(plant.plant, i), rel=1e-6)


@pytest.mark.parametrize(
    ("A", "B", "cost"),
    [([0.5], [1.0], {"Q": 0, "R": 1}), (np.zeros((2, 2)), [1, 0], {"Q": [1, 1], "R": 1})],
)
def test_a_loop_with_no_cost_or_no_motion_gives_valid_json(A, B, cost):
    result = figures(synthesize(Plant(A, B), cost=cost))
    assert json.loads(json.dumps(result, allow_nan=False))["fixed_modes"][0]["rate"] <= 0.5


def test_an_lqr_that_cannot_be_had_is_explained():
    car = field("car_speeds")
    for plant, options, message in [
        (replace(car, design=None), {"lqr": "v4"}, "weights in design.cost"),
        (car, {"lqr": "v5"}, 'did you mean "v25"'),
        (car, {"lqr": 0, "gain": np.zeros(4)}, "only one of the two"),
        (field("deadline_misses"), {"lqr": "miss"}, 'no LQR was found for mode "miss"'),
    ]:
        with pytest.raises(InputError, match=message):
            analyze(plant, **options)


def test_the_arm_with_payloads_gets_a_bound_that_its_runs_respect():
    controller = synthesize(field("arm_payloads"), graph="auto:1")
    plant, K, P = controller.plant, controller.K[0, 0], controller.P[0]
    assert np.trace(P) < 4.75e6  # What Clarabel reaches.
    Q, R, integrate = plant.design.cost.Q, plant.design.cost.R, plant.dt * np.eye(7, 14)
    for A, B, mode in zip(plant.A, plant.B, figures(controller)["fixed_modes"], strict=True):
        x, total, cost = np.eye(14), np.zeros((7, 14)), 0.0
        for _ in range(4000):
            u = K @ np.vstack([x, total])
            cost += np.trace(x.T @ Q @ x + total.T @ Q[:7, :7] @ total + u.T @ R @ u)
            x, total = A @ x + B @ u, total + integrate @ x
        assert mode["cost"] == pytest.approx(cost, rel=1e-5) and cost <= np.trace(P[:14, :14])


def test_a_long_plant_leads_with_its_rate_and_keeps_its_states_in_a_table(pclf):
    path = ROOT / "config" / "arm.controller.yaml"
    out, data = pclf("verify", path)[1], json.loads(pclf("verify", path, "--json")[1])
    labels = re.findall(r"(?m)^  (\w.*?)  ", out)
    assert labels[:4] == ["rate", "seen", "steady error", "no saturation"]
    plant = load_controller(path).plant
    table = np.array(re.findall(r"(?m)^ {9,}(\w+/\w+) +(\S+) +(\S+)$", out))
    assert table[:, 0].tolist() == list(plant.states)
    assert table[:, 1].astype(float) == pytest.approx(plant.state_trim[0])
    shares = table[:, 2].astype(float) / data["region_reach"]
    assert (0.99 < shares).all() and (shares <= 1).all()
    trims = re.findall(r"(?m)^ {9,}\w+ +(\S+)$", out)
    assert np.array(trims, dtype=float) == pytest.approx(plant.input_trim[0], abs=1e-4)


def test_what_the_monitor_misses_is_said_wherever_the_summary_is(pclf, write, monkeypatch):
    monkeypatch.setattr("pclf_controller.report.page._image", lambda *_: "")  # Drawing is slow.
    modes = "modes: [{A: 0.5, B: 1, C: 1}, {A: 0.5, B: 1, C: 2}]"
    path = write(f"{modes}\ndesign: {{feedback: mode-dependent, graph: 'auto:1'}}", "p.yaml")
    design = ("synthesize", path, "-o", "c.yaml")
    for command in (design, ("verify", "c.yaml")):
        [sentence] = json.loads(pclf(*command, "--json")[1])["monitor_blind_spots"]
        assert "monitor is off" in sentence
        assert re.search(r"\n  monitor +(.*)", pclf(*command)[1])[1] == sentence
    assert pclf("report", "c.yaml", "-o", "c.html")[0] == 0
    assert f"<th>monitor</th><td>{sentence}" in (path.parent / "c.html").read_text()
    assert "monitor " not in pclf("verify", ROOT / "config" / "arm.controller.yaml")[1]
