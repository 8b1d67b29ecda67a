"""The exported governor keeps its claim in single precision, on plants that the test integrates."""

import re
import subprocess
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from pclf_controller import Controller, Plant, load_controller
from pclf_controller.export.single_precision import in_single_precision
from pclf_controller.plant.outputs import state_bounds
from pclf_controller.plant.plant import operating_point, sensors_of
from pclf_controller.proof.check import check_moves
from pclf_controller.proof.governor import GovernorClaim
from support import c_code, governed
from support.by_hand import claimed
from support.files import ROOT
from support.soak import soak


def header_of(path, folder, *flags):
    text = (
        c_code.export(path, folder, *flags, safe_command=[0] * inputs(path)) / "pclf.h"
    ).read_text()
    return re.sub(r"\n \* +", " ", text)


def inputs(path):
    return len(load_controller(path).plant.inputs)


def range_in(header):
    return float(re.search(r"allowed for with \w+ within (\S+) of", header)[1])


class Robot:
    """A plant in double precision, under the compiled C. No step may break a limit."""

    def __init__(self, child, plant, x):
        self.child, self.plant, self.x = child, plant, np.array(x, dtype=float)
        self.x_trim, self.u_trim = operating_point(plant)
        self.sent = [self.u_trim] * (plant.delay[-1] + 1)
        self.bounds = state_bounds(plant)
        self.wraps = np.isin(plant.states, plant.angle_states)
        self.closest = 0.0

    def used(self, x):
        """Return the largest share that a state has taken of the way to a limit."""
        return ((x - self.x_trim)[:, None] / (self.bounds - self.x_trim[:, None])).max()

    def step(self, setpoint=None, mode=None, lost=False):
        """Move by one sample, in the mode that comes nearest to a limit unless one is given."""
        plant = self.plant
        m = len(plant.inputs)
        u = self.sent[0]
        if not lost:
            x = np.where(self.wraps, (self.x + np.pi) % (2 * np.pi) - np.pi, self.x)
            record = c_code.record(plant, sensors_of(plant).C[0] @ x, mode or 0, setpoint=setpoint)
            self.child.stdin.write(record.tobytes())
            self.child.stdin.flush()
            answer = np.frombuffer(self.child.stdout.read(8 * (6 + m + len(plant.design.track))))
            assert answer[0] == answer[1] == 0  # No fault, and no false alarm.
            u, self.target, self.falls_short = answer[4 : 4 + m], answer[4 + m : -2], answer[-2]
            low, high = plant.input_limits.astype(np.float32).T
            assert (np.nextafter(low, high) < u).all() and (u < np.nextafter(high, low)).all()
        self.sent = [u, *self.sent[:-1]]
        each = (
            self.x_trim + plant.A @ (self.x - self.x_trim) + plant.B @ (self.sent[-1] - self.u_trim)
        )
        self.x = max(each, key=self.used) if mode is None else each[mode]
        self.closest = max(self.closest, self.used(self.x))
        assert self.closest <= 1


@contextmanager
def robot_under(folder, plant, x):
    program = c_code.driver(folder, [soak("-O0", "-O2")])
    with subprocess.Popen([program, "now"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        yield Robot(child, plant, x)


def by_hand(folder, pole=0.5, **keys):
    """``x⁺ = x + u`` under ``u = (pole − 1) x``, with ``√V = |x|``."""
    draft = claimed(Plant([1], [1], design={"track": ["x1"]}, **keys), 1, pole - 1, pole + 1e-9)
    rate = (1 + pole) / 2
    weights = np.array([1.0001 / (rate**2 - pole**2)])
    claim = GovernorClaim(rate, weights, draft.limit_levels())
    Controller(replace(draft, governor=claim)).save(folder / "c.yaml")
    return folder / "c.yaml"


@pytest.mark.parametrize(
    "name",
    ["full state", "encoders", "integrators", "delay", "losses", "two quantities"],
)
def test_no_adversary_breaks_a_limit_and_the_last_setpoint_is_reached(name, tmp_path):
    plant, rng = governed.governed(name).plant, np.random.default_rng(0)
    header = header_of(governed.saved(name, tmp_path), tmp_path, "--precision", "single")
    assert "no state leaves its limits" in header
    x = operating_point(plant)[0].copy()
    if name in (
        "full state",
        "encoders",
    ):  # These may go anywhere, so start where rounding is worst.
        x[0] = range_in(header) - 3
    place, q = x[0], len(plant.design.track)
    with robot_under(tmp_path, plant, x) as robot:
        for _ in range(soak(12, 200)):
            setpoint = place + rng.normal(size=q) * rng.choice([1, 5, 1e20])
            is_greedy = rng.random() < 0.5
            for k in range(rng.choice([2, 20, 200])):
                lost = bool(plant.timing.lost and k % 2 and rng.random() < 0.7)
                robot.step(None if k else setpoint, None if is_greedy else rng.integers(2), lost)
        last = np.float32(robot.x[:q] + 0.25 * np.sign(place - robot.x[:q]))
        for k in range(1500):
            robot.step(None if k else last, k % 2)
    assert (robot.target == last).all() and not robot.falls_short
    assert robot.x[:q] == pytest.approx(last, abs=1e-2)
    assert robot.closest > 0.3  # The limits were no idle threat.


def test_the_travelling_cart_pole_keeps_its_lean_at_the_edge_of_its_range(tmp_path):
    path = ROOT / "config" / "cart_pole_travel.controller.yaml"
    farthest = range_in(header_of(path, tmp_path, "--precision", "single"))
    with robot_under(tmp_path, load_controller(path).plant, [farthest - 10, 0, 0, 0]) as robot:
        for _ in range(2500):
            robot.step([farthest])
    assert farthest >= 500 and robot.target[0] == farthest and robot.closest > 0.5


def test_a_setpoint_beyond_the_range_falls_short_at_its_edge(tmp_path):
    path = by_hand(tmp_path, input_limits=[0.5])
    farthest = range_in(header_of(path, tmp_path, "--precision", "single"))
    with robot_under(tmp_path, load_controller(path).plant, [farthest - 20]) as robot:
        for _ in range(100):
            robot.step([1e30])
    assert farthest > 1e4 and robot.target[0] == farthest and robot.falls_short


def test_a_start_beyond_the_range_holds_its_place_or_is_refused(tmp_path):
    path = by_hand(tmp_path, input_limits=[0.5])
    plant = load_controller(path).plant
    for action, status in (("warn", 0), ("refuse", 8)):
        header = header_of(path, tmp_path, "--precision", "single", "--start-outside", action)
        record = c_code.record(plant, [2 * range_in(header)])
        answer = c_code.replay(c_code.driver(tmp_path, ["-O0"]), [record])[0]
        assert (answer[0], answer[4]) == (status, 0)


def test_a_target_comes_to_rest_just_inside_a_limit_that_is_far_from_zero(tmp_path):
    path = by_hand(tmp_path, input_limits=[9], state_trim=[500], state_limits={"x1": [499, 501]})
    header_of(path, tmp_path, "--precision", "single")
    with robot_under(tmp_path, load_controller(path).plant, [500]) as robot:
        for k in range(200):
            robot.step([1e6 if k < 100 else -1e6])
    assert robot.falls_short and 499 < robot.target[0] < 499.06 and robot.closest > 0.94


def test_an_angle_turns_for_ever_since_its_target_sheds_whole_turns(tmp_path):
    name = "an encoder that wraps"
    header = header_of(governed.saved(name, tmp_path), tmp_path, "--precision", "single")
    with robot_under(tmp_path, governed.governed(name).plant, [0, 0]) as robot:
        for _ in range(1500):
            robot.step([robot.x[0] % (2 * np.pi) + 2])
            assert not robot.falls_short
    assert robot.x[0] > 2 * range_in(header)


@pytest.mark.parametrize(
    "keys",
    [
        {"input_limits": [9], "state_trim": [1e7], "state_limits": {"x1": [1e7 - 4, 1e7 + 4]}},
        {"input_limits": [1], "pole": 1 - 2e-6},
    ],
)
def test_a_governor_that_rounding_would_void_is_refused(keys, pclf, tmp_path):
    path = by_hand(tmp_path, **keys)
    assert pclf("export", path, "-o", "double")[0] == 0
    status, _, err = pclf("export", path, "-o", "single", "--precision", "single")
    assert status == 1 and "does not survive single precision" in err and "governor" in err


def test_the_rounded_loop_has_the_governors_inequality_exactly():
    given = governed.governed("encoders")._certificate
    held = in_single_precision(given).certificate
    assert given.governor.rate < held.governor.rate < 1
    loop = replace(held, tolerance=given.tolerance)
    check_moves(loop, held.governor.rate, held.governor.weights, exact=True)


def test_the_header_says_when_the_limits_are_not_proved(tmp_path):
    header = header_of(governed.saved("late equilibria by mode", tmp_path), tmp_path)
    assert "not proved that the limits are kept" in header and "no state leaves" not in header


def test_it_holds_its_place_until_told_and_again_after_a_stop_or_a_fault(tmp_path):
    c_code.export(by_hand(tmp_path, input_limits=[0.5]), tmp_path, "--precision", "single")
    (tmp_path / "main.c").write_text(r"""
        #include <math.h>
        #include <stdio.h>
        #include "pclf.h"
        static pclf_memory m;
        static void step(float x, const float *feedforward) {
          float u;
          int status = pclf_step_with(&m, &x, NULL, feedforward, 0, NULL, &u);
          printf("%d %g %d|", status, m.governor.goal[0], m.governor.arrived);
        }
        int main(void) {
          const char *names[] = PCLF_TRACKED_NAMES;
          float far = 50, bad = NAN;
          pclf_reset(&m);
          step(7, NULL);
          pclf_set_setpoint(&m, &far);
          printf("%s %d|", names[0], pclf_set_setpoint(&m, &bad));
          step(7, NULL);
          pclf_set_setpoint(&m, NULL);
          step(7, NULL);
          pclf_set_setpoint(&m, &far);
          step(7, &far);
          step(9, NULL);
        }""")
    c_code.run(c_code.tool("gcc"), "main.c", "pclf.c", "-lm", cwd=tmp_path)
    said = c_code.run(tmp_path / "a.out").decode().split("|")
    assert said[:3] == ["0 7 1", "x1 3", "0 50 0"] and said[4][0] == "3" and said[5] == "0 9 1"
    assert re.fullmatch(r"0 7\.\d+ 1", said[3])


def test_moves_that_are_below_the_targets_resolution_still_add_up(tmp_path):
    path = by_hand(tmp_path, input_limits=[0.5])
    c_code.export(path, tmp_path, "--precision", "single")
    records = [c_code.record(load_controller(path).plant, [1e8], setpoint=[0])] * 12
    targets = c_code.replay(c_code.driver(tmp_path, ["-O2"]), records)[:, 5]
    assert targets[1] == 1e8 and targets[-1] == 1e8 - 8
