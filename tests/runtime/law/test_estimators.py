"""An estimator in the control loop: its start, its limits, references, swaps and the monitor."""

from dataclasses import replace

import numpy as np
import pytest

from pclf_controller import (
    Controller,
    InputError,
    Plant,
    load_controller,
    load_plant,
    simulate,
    synthesize,
)
from pclf_controller.files.controller.reader import load_certificate
from pclf_controller.runtime.law.estimators import memory_law
from support.by_hand import loop_of
from support.encoders import arm, swing
from support.files import ANGLE_ONLY, CART_POLE, ENCODERS, OBSERVER, PID, PLANTS
from support.loops import active_loop, kinds, swap

TICK = 2 * np.pi / 4096


def arm_run(loop, steps, x=(0.0, 0.0), *, start=0, load=0.0, masses=(1, 5), tick=0):
    """Yield the nonlinear arm's state and command, with a mass that changes each second."""
    for k in range(start, start + steps):
        angle = np.round(x[0] / tick) * tick if tick else x[0]
        [u] = loop.on_state([angle], 0.01 * k)
        x = swing(x, u + load, masses[k // 100 % len(masses)])
        yield x, u


@pytest.mark.parametrize("path", [ANGLE_ONLY, PID])
def test_the_first_command_is_that_for_a_robot_at_rest_there(path):
    loop = active_loop(path)
    first = loop.on_state([0.1], 0.0)
    held = [loop.on_state([0.1], 0.01 * k) for k in range(1, 4)]
    assert -10 < first[0] < -2 and np.abs(np.array(held) - first).max() < 4
    loop.on_state([np.nan], 0.04)
    for k in range(5, 7):
        loop.watchdog(0.01 * k)
    after = loop.on_state([-0.1], 0.07)  # A difference across the fault would be 20 rad/s.
    np.testing.assert_allclose(after, -first)


def test_at_a_limit_the_observer_follows_the_command_that_went_out():
    loop = active_loop(OBSERVER)
    plant, x, saturated = loop.plant, np.array([0.0, 0, 0.5, 0]), 0
    for k in range(10):
        loop.on_mode(1, 0.02 * k)
        u = loop.on_state(x[[0, 2]], 0.02 * k)
        x, saturated = plant.A[1] @ x + plant.B[1] @ u, saturated + (abs(u[0]) == 20)
        np.testing.assert_allclose(loop.memory.estimate.state, x, atol=1e-12)
    assert saturated


@pytest.mark.parametrize("path", [OBSERVER, ENCODERS])
def test_a_step_of_the_reference_is_a_step_of_the_error_and_no_more(path):
    moved, displaced = active_loop(path), active_loop(path)
    for loop in (moved, displaced):
        loop.on_mode(0, 0.0)
    moved.on_reference([7, 0, 0, 0])
    moved.on_state([7, 0], 0.0)
    moved.on_reference([6.9, 0, 0, 0])
    for k, y in enumerate([[0.1, 0], [0.1, 0.01], [0.11, 0.02]], 1):
        expected = displaced.on_state(y, 0.02 * k)
        np.testing.assert_allclose(moved.on_state(np.add(y, [6.9, 0]), 0.02 * k), expected, 1e-9)


def test_an_encoder_that_wraps_changes_nothing():
    plain, wrapping = active_loop(ANGLE_ONLY), active_loop(ANGLE_ONLY)
    for k, angle in enumerate(0.05 * np.sin(np.arange(40) / 3)):
        expected = plain.on_state([angle], 0.01 * k)
        np.testing.assert_allclose(
            wrapping.on_state([angle % (2 * np.pi)], 0.01 * k), expected, 1e-6
        )


def test_integral_action_removes_a_load_and_a_swap_keeps_it(tmp_path):
    other = arm(delay=[0, 1], input_limits=[20], angle_states=["angle"], noise={"measured": 1e-2})
    weights = {"Q": [400, 1], "R": [1]}
    told = synthesize(other, "mode-dependent", "auto:1", cost=weights, integrate=["angle"])
    told.save(tmp_path / "c.yaml")
    loop = active_loop(ANGLE_ONLY)
    loop.on_mode(0, 0.0)
    *_, (x, u) = arm_run(loop, 1500, load=2.0, masses=[1])
    assert abs(x[0]) < 1e-6 and u == pytest.approx(-2, abs=1e-4)
    swap(loop, tmp_path / "c.yaml")
    after = [u for _, u in arm_run(loop, 200, x, start=1500, load=2.0, masses=[1])]
    assert loop.regulator.needs_mode and np.abs(np.add(after, 2)).max() < 1e-3


def test_a_swap_to_the_same_observer_keeps_the_motion_that_it_saw():
    kept, swapped = active_loop(ENCODERS), active_loop(ENCODERS)
    for k in range(12):
        if k == 6:
            swap(swapped, ENCODERS)
        y = [0.01 * k, 0.002 * k]
        np.testing.assert_allclose(swapped.on_state(y, 0.02 * k), kept.on_state(y, 0.02 * k), 1e-9)


def test_a_controller_for_other_sensors_cannot_take_over():
    with pytest.raises(InputError, match="measurements"):
        swap(active_loop(ENCODERS), CART_POLE)


def test_the_whole_state_is_a_bad_message():
    loop = active_loop(ENCODERS)
    assert loop.on_state([0.1, 0, 0, 0], 0.0) == [0] and "expected 2 numbers" in loop.faults.detail


@pytest.mark.parametrize("path", [ANGLE_ONLY, PID])
def test_the_monitor_is_quiet_on_a_quantised_nonlinear_arm_through_payload_changes(path):
    loop = active_loop(path, monitor_action="stop")
    *_, (x, _) = arm_run(loop, 1500, (0.2, 0.5), tick=TICK)
    assert abs(x[0]) < 0.005 and loop.monitor.violations == 0


@pytest.mark.parametrize("start", [0, 50])
@pytest.mark.parametrize(("path", "strength"), [(ENCODERS, -1), (OBSERVER, -1), (OBSERVER, 0)])
def test_the_monitor_finds_a_flipped_sign_and_a_dead_motor_before_the_pole_is_down(
    path, strength, start
):
    loop, x = active_loop(path), np.array([0.01, 0, 0.01, 0])
    loop.on_mode(0, 0.0)
    for k in range(200):
        u = loop.on_state(x[[0, 2]], 0.02 * k)
        x = loop.plant.A[0] @ x + loop.plant.B[0] @ u * (1 if k < start else strength)
        if "monitor" in kinds(loop):
            break
    assert k > start and abs(x[2]) < 1.5


@pytest.mark.parametrize("path", [ENCODERS, OBSERVER])
def test_the_files_noise_is_the_monitors_allowance(path):
    plant, alarms = load_controller(path).plant, []
    for size in (1, 30):
        loop, x, rng = active_loop(path), np.array([0.3, 0, 0.1, 0]), np.random.default_rng(0)
        for k in range(1500):
            loop.on_mode(mode := k // 40 % 2, 0.02 * k)
            u = loop.on_state(x[[0, 2]] + size * 1e-3 * rng.normal(size=2), 0.02 * k)
            x = plant.A[mode] @ x + plant.B[mode] @ u + plant.noise.state * rng.normal(size=4)
        alarms.append(loop.monitor.violations)
    assert alarms[0] == 0 and alarms[1] > 100


@pytest.mark.parametrize("path", [ENCODERS, OBSERVER, ANGLE_ONLY, PID])
def test_no_adversary_beats_the_proved_rate_in_the_simulator(path):
    controller = load_controller(path)
    x0 = 0.02 * np.ones(len(controller.plant.states))
    run = simulate(controller, 200, switching="adversarial", x0=x0)
    assert 0.9 * controller.rate < run.worst_rate() <= controller.rate


def test_the_simulator_rounds_to_an_encoders_steps():
    plant = replace(load_plant(PLANTS / "cart_pole.yaml"), measured=None)
    run = simulate(load_controller(ENCODERS), 2, plant=plant, x0=[0.04, 0, 0, 0], resolution=0.1)
    assert not run.u.any() and simulate(load_controller(ENCODERS), 2, x0=[0.04, 0, 0, 0]).u.all()


def test_a_start_in_mid_motion_is_no_violation():
    loop, x = active_loop(OBSERVER), np.array([0.0, 3.0, 0.0, -1.0])
    loop.on_mode(0, 0.0)
    for k in range(60):
        x = loop.plant.A[0] @ x + loop.plant.B[0] @ loop.on_state(x[[0, 2]], 0.02 * k)
    assert loop.monitor.violations == 0


def test_every_sensor_of_an_angle_wraps_in_its_own_units():
    C = np.array([[1, 0], [1, 0], [-650, 0]])
    plant = arm(measured=None, C=C, angle_states=["angle"], state_trim=[np.pi, 0])
    controller = synthesize(plant, "mode-dependent", "auto:1", cost={"Q": [100, 1], "R": [1]})
    commands = []
    for turn in (0, -2 * np.pi):
        controller.reset()
        commands.append(
            [controller(C[:, 0] * (np.pi + q + turn * (q > 0)), 0) for q in (-0.01, 0.01)]
        )
    np.testing.assert_allclose(*commands, rtol=1e-6)
    with pytest.raises(InputError, match='"angle" cannot wrap'):
        arm(measured=None, C=[[1, 0], [1, 1]], angle_states=["angle"])


def test_an_estimate_in_other_units_is_not_wrapped():
    own = load_controller(ANGLE_ONLY)._certificate
    estimator, K = own.model.estimator, own.K.copy()
    K[..., 2:4] /= 1024
    larger = replace(estimator, L=1024 * estimator.L, B=1024 * estimator.B)
    scaled = Controller(replace(own, model=replace(own.model, estimator=larger), K=K))
    plain = Controller(own)
    for angle in 0.05 * np.sin(np.arange(30) / 3):
        np.testing.assert_allclose(scaled([angle]), plain([angle]), atol=1e-9)


def test_the_selection_is_not_lost_beside_what_the_nodes_share():
    own = load_controller(OBSERVER)._certificate
    P = own.P.copy()
    P[:, :4], P[:, :, :4] = 0, 0
    apart = [P + np.diag([size] * 4 + [0] * 4) for size in (1, 1e25)]
    first, second = (Controller(replace(own, P=each)) for each in apart)
    for y in np.random.default_rng(0).normal(size=(30, 2)) / 100:
        np.testing.assert_array_equal(first(y, 0), second(y, 0))


@pytest.mark.parametrize("successor", [PID, ANGLE_ONLY])
def test_a_swap_keeps_the_load_that_a_pid_held(successor):
    loop = active_loop(PID)
    *_, (x, _) = arm_run(loop, 2000, load=5.0, masses=[1])
    swap(loop, successor)
    after = [u for _, u in arm_run(loop, 100, x, start=2000, load=5.0, masses=[1])]
    assert np.abs(np.add(after, 5)).max() < 1e-3


def test_a_loop_that_settles_faster_than_the_monitors_filter_is_no_violation():
    plant = Plant([[1, 0.1], [0, 1]], [0.005, 0.1], measured=["x1"])
    certificate = synthesize(plant)._certificate
    loop, x = loop_of(certificate, monitor_noise=[1e-9], monitor_disturbance=[1e-12]), np.ones(2)
    for _ in range(200):
        x = plant.A[0] @ x + plant.B[0] @ loop.on_state(x[:1], 0.0)
    assert np.abs(x).max() < 1e-12 and loop.monitor.violations == 0


def violations_in_each_mode(A):
    plant = Plant(A, np.eye(2), measured=["x1"])
    certificate, counts = synthesize(plant, "mode-dependent", "auto:1")._certificate, []
    for mode in (0, 1):
        loop, x = loop_of(certificate), np.ones(2)
        loop.on_mode(mode, 0.0)
        for _ in range(100):
            x = plant.A[mode] @ x + loop.on_state(x[:1], 0.0)
        assert np.abs(x).max() < 1e-3
        counts.append(loop.monitor.violations)
    return counts


def test_a_mode_in_which_the_monitors_filter_settles_slowly_is_no_violation():
    assert violations_in_each_mode([[[0.8, 0.2], [-0.3, 0.9]], [[0.2, 0.9], [-0.9, -0.1]]]) == [
        0,
        0,
    ]


def test_modes_that_no_one_fixed_filter_could_follow_are_no_violation():
    A = [[[0.7, 0.3], [0, -0.4]], [[-0.4, -0.9], [-0.8, -0.9]]]
    assert violations_in_each_mode(A) == [0, 0]


def test_the_law_on_the_memory_gives_the_least_value_over_the_unknown_state():
    certificate = load_certificate(OBSERVER)
    model, nodes = certificate.model, certificate.groups[0]
    n, size = len(model.regulated), len(model.states)
    least = np.linalg.inv(np.linalg.inv(certificate.P[nodes])[:, n:, n:])  # Schur complements.
    law = memory_law(certificate, nodes)
    for z in np.random.default_rng(0).standard_normal((20, size + len(model.used_outputs))):
        values = least @ z[n:size] @ z[n:size]
        node, norm, _ = law.select(z)
        assert node == nodes[values.argmin()]
        assert norm**2 == pytest.approx(values.min())
