"""State limits bound the region, and shape the design."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.common import example
from pclf_controller import InputError, Plant, SynthesisError, synthesize
from support.travelling import FEATURES, Robot, carriage, harass, strain

pytestmark = pytest.mark.filterwarnings("ignore:this loop survives")


@pytest.mark.parametrize(("seed", "name"), list(enumerate(["plain", "encoders", "losses"])))
def test_no_start_in_the_region_leaves_the_limits(seed, name):
    plant, rng = carriage(seed, **FEATURES[name]), np.random.default_rng(seed)
    controller, worst = synthesize(plant, graph="auto:2", track=()), 0.0
    for way in rng.normal(size=(12, 2)):
        controller.reset()
        robot = Robot(plant, way * math.sqrt(controller.region / controller.lyapunov(way)), [0])
        run = harass(plant, lambda y, mode, _: controller(y, mode), robot, rng, 80, [None])
        worst = max(worst, *(strain(plant, x) for x, _ in run))
    assert 0.3 < worst <= 1


@pytest.mark.parametrize("measured", [None, ["q"]])
def test_with_a_state_to_recover_from_they_change_the_gains(measured):
    keys = {"time": "continuous", "states": ["q", "v"], "measured": measured}
    plant = Plant([[0, 1], [0, -0.1]], [[0], [1]], 0.02, input_limits=[50], **keys)
    goals = {"cost": {"Q": [100, 1], "R": 1}, "recover_from": [[1, 0]]}
    peaks = []
    for limits in (None, {"v": 1}):
        limited = replace(plant, state_limits=limits)
        controller, robot, peak = synthesize(limited, **goals), Robot(limited, [1, 0], [0]), 0.0
        for _ in range(400):
            robot.send(controller(robot.message()), 0)
            robot.move([1.0])
            peak = max(peak, abs(robot.x[1]))
        peaks.append(peak)
        assert controller.lyapunov([1, 0]) <= controller.region
    assert peaks[1] <= 1 < peaks[0]


@pytest.mark.long
def test_shaping_gives_a_faster_governor_than_the_first_ellipsoids_would(monkeypatch):
    def speed():
        controller = synthesize(example("cart_pole_travel"))
        return controller._certificate.governor.speeds(math.sqrt(controller.region))[0]

    shaped = speed()
    unchanged = lambda first, *_, **__: first  # noqa: E731
    monkeypatch.setattr("pclf_controller.synthesis.design_controller.shaped", unchanged)
    assert shaped > 1.5 * speed()


def test_limits_that_no_controller_can_keep_are_named_in_the_failure():
    plant = Plant([[0, 1], [0, 0]], [[0], [1]], 0.02, time="continuous", input_limits=[1])
    with pytest.raises(SynthesisError, match="state_limits"):
        synthesize(replace(plant, state_limits={"x1": 0.1}), rate=0.99, recover_from=[[0, 5]])


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"state_limits": {"speed": 1}}, "not known"),
        ({"state_limits": {"x1": [2, 1]}}, r"\[low, high\]"),
        ({"state_limits": {"x1": -1}}, "above 0"),
        ({"state_limits": [1, 2]}, "expected entries"),
        ({"state_limits": {"x1": 7}, "angle_states": ["x1"]}, "within half a turn"),
        ({"state_limits": {"x1": [1, 2]}}, "give a state_trim"),
        ({"state_limits": {"x1": 1}, "design": {"ignore": ["x1"]}}, "may grow"),
        ({"state_limits": {"x1": 1}, "design": {"recover_from": [[2, 0]]}}, "not inside"),
        ({"design": {"ignore": ["x1"], "track": ["x1"]}}, "design.ignore too"),
    ],
)
def test_limits_that_make_no_sense_are_refused(keys, problem):
    with pytest.raises(InputError, match=problem):
        Plant([[0, 1], [0, -1]], [[0], [1]], 0.02, time="continuous", **keys)
