import math

import pytest

from pclf_controller import InputError, load_controller
from pclf_controller.files.controller_reader import load_certificate
from pclf_controller.runtime.loop import Fault
from support.files import (
    CART_POLE,
    EXAMPLE4,
    HULL,
    MEMORY,
    MODE_DEPENDENT,
    NOMINAL_LQR,
    ONE_NODE,
    edited,
)
from support.loops import active_loop, drive, kinds


def swap(loop, path):
    loop.swap(loop.prepare(load_certificate(path), None))


def test_the_loop_regulates_to_a_reference_and_keeps_it_if_the_next_is_bad():
    loop = active_loop(CART_POLE)
    loop.setpoints.set_reference([0.5, 0, 0, 0])
    with pytest.raises(InputError, match="reference"):
        loop.setpoints.set_reference([math.nan, 0, 0, 0])
    *_, x = drive(loop, [0, 0, 0, 0], 1500)
    assert (x, kinds(loop)) == (pytest.approx([0.5, 0, 0, 0], abs=1e-6), [])


def test_a_reference_that_is_no_equilibrium_is_reported():
    loop = active_loop(EXAMPLE4)
    loop.setpoints.set_reference([1, 1])
    list(drive(loop, [0, 0], 50))
    assert (kinds(loop), loop.channel.monitor.violations) == (["drift"], 0)


def test_trims_follow_the_mode_and_need_one():
    loop = active_loop(EXAMPLE4, state_trim=[0, 0, 1, 1, 2, 2], input_trim=[5, 6, 7])
    assert (loop.on_state([2, 3], 0.0).tolist(), loop.fault) == ([0], Fault.UNKNOWN_MODE)
    loop.on_mode(1, 0.0)
    assert loop.on_state([2, 3], 0.01) == load_controller(EXAMPLE4)([1, 2]) + 6


def test_an_angle_takes_the_short_way_round():
    loop = active_loop(CART_POLE, angle_states=["theta"], state_trim=[0, 0, math.pi, 0])
    expected = load_controller(CART_POLE)([0, 0, 0.1, 0])
    assert loop.on_state([0, 0, -math.pi + 0.1, 0], 0.0) == pytest.approx(expected)


def test_a_swap_takes_effect_at_the_next_cycle_and_keeps_the_reference_and_mode():
    loop = active_loop(MODE_DEPENDENT)
    loop.setpoints.set_reference([1, 0])
    loop.on_mode(2, 0.0)
    for k, path in enumerate([ONE_NODE, MODE_DEPENDENT]):
        swap(loop, path)
        assert loop.on_state([2, 1], 0.01 * k) == load_controller(path)([1, 1], 2)


def test_a_swap_keeps_the_integrator_and_the_commands_sent():
    loop = active_loop(MEMORY)
    loop.on_mode(0, 0.0)
    sent = loop.on_state([0.1, 0, 0, 0], 0.0)
    swap(loop, MEMORY)
    loop.on_state([0, 0, 0, 0], 0.02)
    assert loop.last_step.z[4:] == pytest.approx([0.002, *sent])


@pytest.mark.parametrize(
    ("path", "key", "value", "message"),
    [
        (CART_POLE, ["model", "dt"], 0.01, "has dt 0.01"),
        (CART_POLE, ["plant", "states"], ["theta", "theta_dot", "x", "x_dot"], "has states"),
        (CART_POLE, ["plant", "input_limits"], [30], "input limits"),
        (NOMINAL_LQR, ["plant", "input_limits"], None, "input limits"),
        (MEMORY, ["plant", "modes"], ["loaded", "empty"], "has modes"),
        (HULL, ["law"], "min", "only for switching"),
    ],
)
def test_an_incompatible_controller_is_refused(path, key, value, message, tmp_path):
    loop = active_loop(path)
    if path == MEMORY:
        swap(loop, CART_POLE)  # A robust controller in between must not erase the modes' order.
    running = loop.channel
    with pytest.raises(InputError, match=message):
        swap(loop, edited(path, tmp_path, key, value))
    assert loop.channel is running


@pytest.mark.parametrize(
    ("main", "fallback", "message"),
    [
        (MODE_DEPENDENT, MODE_DEPENDENT, "must be robust"),
        (MODE_DEPENDENT, CART_POLE, "has states"),
        (MEMORY, CART_POLE, r"delay \[0, 1\]"),
    ],
)
def test_a_fallback_must_cover_the_robot(main, fallback, message):
    with pytest.raises(InputError, match=message):
        active_loop(main, fallback)


def test_a_fallback_that_lacks_a_mode_gets_a_warning():
    with pytest.warns(UserWarning, match='does not cover the mode "loaded"'):
        active_loop(CART_POLE, NOMINAL_LQR)
