import math

import numpy as np
import pytest

from pclf_controller import InputError, Plant, load_controller, synthesize
from pclf_controller.runtime.faults import Fault
from pclf_controller.runtime.health import figures
from support.axes import arm, axis, holding_arm, saved, slide
from support.by_hand import loop_of
from support.files import (
    CART_POLE,
    EXAMPLE4,
    HULL,
)
from support.loops import active_loop, drive, kinds


def test_the_loop_regulates_to_a_reference_and_keeps_it_if_the_next_is_bad():
    loop = active_loop(CART_POLE)
    loop.on_reference([0.5, 0, 0, 0])
    with pytest.raises(InputError, match="reference"):
        loop.on_reference([math.nan, 0, 0, 0])
    *_, x = drive(loop, [0, 0, 0, 0], 1500)
    assert (x, kinds(loop)) == (pytest.approx([0.5, 0, 0, 0], abs=1e-6), [])


def test_a_reference_that_is_no_equilibrium_is_reported():
    loop = active_loop(EXAMPLE4)
    loop.on_reference([1, 1])
    list(drive(loop, [0, 0], 50))
    assert (kinds(loop), loop.monitor.violations) == (["drift"], 0)


def test_trims_follow_the_mode_and_need_one():
    loop = active_loop(EXAMPLE4, state_trim=[0, 0, 1, 1, 2, 2], input_trim=[5, 6, 7])
    assert (loop.on_state([2, 3], 0.0).tolist(), loop.faults.fault) == ([0], Fault.UNKNOWN_MODE)
    loop.on_mode(1, 0.0)
    assert loop.on_state([2, 3], 0.01) == load_controller(EXAMPLE4)([1, 2]) + 6


def test_an_angle_takes_the_short_way_round():
    loop = active_loop(CART_POLE, angle_states=["theta"], state_trim=[0, 0, math.pi, 0])
    expected = load_controller(CART_POLE)([0, 0, 0.1, 0])
    assert loop.on_state([0, 0, -math.pi + 0.1, 0], 0.0) == pytest.approx(expected)


def follow_a_sine(delay, feedforward, sign=1):
    """Return the loop, and a unit mass's worst error from 0.5 sin 3t once it has settled."""
    loop = active_loop(saved(axis([1], delay=delay), cost={"Q": [100, 1], "R": 1}))
    x, target, sent, errors = np.zeros(2), np.array([0, 1.5]), [0.0] * delay, []
    forces = -4.5 * np.sin(3 * 0.01 * (np.arange(1500) + 0.5))
    for k in range(1400):
        loop.on_reference([*target, forces[k + delay]] if feedforward else target)
        sent.append(loop.on_state(x, 0.01 * k)[0])
        errors.append(abs(x[0] - target[0]))
        x, target = slide(x, sign * sent[-1 - delay], 0.01), slide(target, forces[k], 0.01)
    return loop, max(errors[1000:])


@pytest.mark.parametrize("delay", [0, 2])
def test_feedforward_removes_the_tracking_error_and_breaks_no_promise(delay):
    assert follow_a_sine(delay, feedforward=False)[1] > 0.3
    loop, error = follow_a_sine(delay, feedforward=True)
    assert (error < 1e-8, loop.monitor.violations, kinds(loop)) == (True, 0, [])


def test_feedforward_does_not_blind_the_monitor():
    assert "monitor" in kinds(follow_a_sine(1, feedforward=True, sign=-1)[0])


@pytest.mark.parametrize("delay", [0, 1])
def test_the_monitor_allows_for_a_feedforward_that_the_reference_does_not_match(delay):
    loop = active_loop(saved(axis([1], delay=delay), cost={"Q": [100, 1], "R": 1}))
    x, sent = np.zeros(2), [0.0]
    for k in range(300):
        loop.on_reference([0, 0, 3.0] if k % 50 < 25 else [0, 0])
        sent.append(loop.on_state(x, 0.01 * k)[0])
        x = slide(x, sent[-1 - delay], 0.01)
    assert (max(sent) > 2.9, loop.monitor.violations) == (True, 0)


@pytest.mark.parametrize("values", [[1], [1, 2, 3, 4], [[1, 2]], [0, 0, math.inf]])
def test_a_reference_of_another_shape_is_refused(values):
    with pytest.raises(InputError, match="reference"):
        active_loop(EXAMPLE4).on_reference(values)


@pytest.mark.parametrize(
    ("settings", "feedforward", "room"),
    [
        ({}, 0, 20),
        ({"input_trim": [15]}, 0, 5),
        ({"input_trim": [2, -12]}, 0, 8),
        ({"input_trim": [15], "limits_about_trim": True}, 0, 20),
        ({"input_trim": [15]}, 3, 2),
        ({"input_trim": [15], "limits_about_trim": True}, 3, 17),
    ],
)
def test_the_nodes_region_counts_the_trim_and_the_feedforward(settings, feedforward, room):
    controller, x = load_controller(CART_POLE), np.array([0, 0, 1.0, 0])
    edge = x * math.sqrt(controller.region / controller.lyapunov(x)) * room / 20
    for scale, outside in ((0.99, False), (1.01, True)):
        loop = active_loop(CART_POLE, **settings)
        loop.on_mode(0, 0.0)
        if feedforward:
            loop.on_reference([0, 0, 0, 0, feedforward])
        loop.on_state(scale * edge, 0.0)
        assert kinds(loop) == ["region"] * outside
        assert figures(loop, 0.0)["in_proved_region"] is not outside


def test_past_commands_count_from_the_trim():
    path, x = holding_arm(weight=0, delay=1), np.array([0.05, 0])
    plain, trimmed = active_loop(path), active_loop(path, input_trim=[7], safe_command=[7])
    for k in range(5):
        assert trimmed.on_state(x, 0.01 * k) == pytest.approx(plain.on_state(x, 0.01 * k) + 7)


def test_the_files_trims_apply_unless_a_parameter_overrides_them():
    path = saved(arm(state_trim=[1, 0], input_trim=[6], delay=1), rate=0.95)
    assert active_loop(path).on_state([1, 0], 0.0).tolist() == [6]
    loop = active_loop(path, state_trim=[2, 0], input_trim=[-3])
    assert loop.on_state([2, 0], 0.0).tolist() == [-3]


def test_a_blend_of_modes_has_the_blend_of_their_trims():
    loop = active_loop(HULL, input_trim=[0.01, 0.02, 0.04], safe_command=[0.025])
    loop.on_mode([0.5, 0, 0.5], 0.0)
    assert loop.on_state([0, 0, 0, 0], 0.0) == pytest.approx([0.025])


def test_a_spin_that_could_carry_an_angle_past_half_a_turn_is_outside_the_region():
    plant = Plant([[1, 0.1], [0, 1]], [0, 0.1], dt=0.1, angle_states=["x1"])
    controller, spin = synthesize(plant, cost={"Q": [1, 1], "R": 1}), np.array([0, 1.0])
    edge = spin * math.sqrt(controller.region / controller.lyapunov(spin))
    for scale in (0.99, 1.01):
        loop = loop_of(controller._certificate)
        loop.on_state(scale * edge, 0.0)
        assert figures(loop, 0.0)["in_proved_region"] is (scale < 1)
