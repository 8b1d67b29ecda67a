"""The region with an angle that wraps, and the rest under a load, against runs of the robot."""

import math

import numpy as np
import pytest

from pclf_controller import Controller, Plant, synthesize
from pclf_controller.evaluation.steady_error import loaded_region, rests
from pclf_controller.runtime.health import figures
from pclf_controller.summary.figures import assumptions, summary
from support.by_hand import halving, loop_of, proved


@pytest.mark.parametrize("side", [1, -1])
def test_with_an_observer_no_swing_within_the_region_passes_for_a_wrap(side):
    plant = Plant([1, 1], [1, 3], measured=["x1"], angle_states=["x1"], input_limits=[1.3])
    controller = synthesize(plant, rate=0.6)
    certificate = controller._certificate
    extent = np.linalg.norm(certificate.ellipsoids[:, 0], axis=-1).max()
    assert math.sqrt(certificate.half_turn_level()) * extent == pytest.approx(math.pi / 2)
    assert "within a quarter turn" in summary(certificate)["wraps"]
    assert "x1 stays within a quarter turn" in " ".join(assumptions(certificate))
    x = side * 0.999 * math.sqrt(controller.region / controller.lyapunov([1.0]))
    for _ in range(60):
        x += 3 * controller([x])[0]
    assert abs(x) < 1e-9


@pytest.mark.parametrize("feedforward", [[], [0.25]])
def test_the_nodes_region_is_for_the_angles_that_its_settings_name(feedforward):
    """√V is |x|, and the limit alone would allow 19.5 or more."""
    loop = loop_of(halving(input_limits=[10]), angle_states=["x1"])
    loop.on_reference([0, *feedforward])
    loop.on_state([1], 0.0)
    assert loop.regulator.region(loop.last_step.target) == pytest.approx(math.pi)


@pytest.mark.parametrize(("angles", "inside"), [([], True), (["x2"], False)])
def test_an_angle_from_the_settings_bounds_the_region_about_a_loaded_rest_too(angles, inside):
    loads = {"input_limits": [100, 100], "input_trim": [0, 0], "holding_input": [0, 0.5]}
    plant = Plant([np.eye(2)], np.eye(2), angle_states=["x1"], **loads)
    certificate = proved(plant, np.diag([4, 1]), -np.eye(2) / 2, 0.6)
    assert loaded_region(certificate).level == pytest.approx((2 * math.pi) ** 2)
    assert loaded_region(certificate, np.array([1])).level == pytest.approx((math.pi - 1) ** 2)
    loop = loop_of(certificate, angle_states=angles)
    loop.on_state([2, 0], 0.0)
    assert figures(loop, 0.0)["in_proved_region"] is inside


def loaded_run(certificate, mode, steps):
    plant, controller = certificate.model.plant, Controller(certificate)
    states = [np.zeros(len(plant.states))]
    for _ in range(steps):
        u = controller(states[-1]) - plant.holding_input[mode]
        states.append(plant.A[mode] @ states[-1] + plant.B[mode] @ u)
    return np.array(states)


def test_a_stable_rest_is_not_printed_if_the_robot_circles_it_for_ever():
    A = [[[0.7, -0.1], [1.3, 0.8]], [[0.2, 0.4], [-0.3, -1.1]]]
    B = [[[0.7], [-0.7]], [[-0.4], [-0.5]]]
    plant = Plant(A, B, time="discrete", input_trim=[0], holding_input=[[1], [-1]])
    certificate = synthesize(plant, graph="debruijn:2")._certificate
    rest, late = rests(certificate)[1], loaded_run(certificate, 1, 1000)[500:]
    assert np.ptp(late, axis=0).max() > 0.01 and rest.hunts
    assert np.abs(rest.z) == pytest.approx(np.abs(late).max(axis=0))


def test_a_law_with_several_gains_keeps_its_rest_however_slowly_it_gets_there():
    plant = Plant([1, 1], [1, 1], input_trim=[0], holding_input=[[1e-5], [-2e-5]])
    found = rests(proved(plant, [1, 1], [-1e-5, -1.5e-5], 0.999999))
    assert [(rest.hunts, *rest.z) for rest in found.values()] == [
        (False, pytest.approx(-1)),
        (False, pytest.approx(2)),
    ]
