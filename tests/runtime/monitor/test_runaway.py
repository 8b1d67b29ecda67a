"""A mismatch that hides in each step's noise is caught over many, and a healthy robot is not."""

import functools

import numpy as np
import pytest

from pclf_controller import Plant
from pclf_controller.runtime.faults import Fault
from support.axes import arm, axis, heavy_axis, holding_arm, saved, slide, swing
from support.loops import active_loop, kinds
from support.soak import soak

NOISE = np.array([0.001, 0.01])


@functools.cache
def fast_arm():
    goals = {"cost": {"Q": [100, 1], "R": [1]}, "rate": 0.998, "recover_from": [[0.2, 0]]}
    return saved(arm(0.002, delay=[0, 1]), **goals)


def watched(path, **settings):
    return active_loop(path, monitor_noise=NOISE.tolist(), monitor_action="stop", **settings)


def run(loop, move, x, steps, seed=0, before=lambda k: None):
    """Return the seconds from leaving the region to being stopped, or None if it never stops.

    ``move`` takes the step's number, the state and the commands so far.
    """
    x, sent, left, dt = np.array(x, dtype=float), [0.0, 0.0], None, loop.plant.dt
    for k, noise in enumerate(np.random.default_rng(seed).normal(size=(steps, 2)) * NOISE):
        before(k)
        sent.append(loop.on_state(x + noise, k * dt)[0])
        if loop.faults.fault is Fault.PROOF_VIOLATED:
            return 0.0 if left is None else (k - left) * dt
        if left is None and steps < 10_000 and "region" in kinds(loop):
            left = k
        x = move(k, x, sent)
    return None


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("mass", [10, 20])
@pytest.mark.parametrize("start", [0, 0.01, 5])
def test_a_heavy_axis_with_its_sign_flipped_is_stopped(mass, start, seed):
    def move(_, x, sent):
        return slide(x, -sent[-2] / mass, 0.01)

    assert run(watched(heavy_axis()), move, [start, 0], 1000, seed) <= 1


@pytest.mark.parametrize("seed", range(3))
def test_a_fast_arm_with_a_dead_motor_is_stopped(seed):
    def move(_, x, _sent):
        return swing(x, 0.0, 1, 0.002)

    assert run(watched(fast_arm()), move, [0.01, 0], 2000, seed) <= 1


def test_a_jammed_axis_is_stopped():
    assert run(watched(heavy_axis()), lambda _, x, __: x, [2, 0], 1000) <= 1


def test_a_runaway_is_caught_between_faults_and_under_a_timer():
    loop, x, u = watched(heavy_axis(), trigger="timer"), np.array([1.0, 0]), [0.0]
    for k, noise in enumerate(np.random.default_rng(0).normal(size=(100, 2)) * NOISE):
        if k % 2 == 0:
            loop.on_state(x + noise if k % 20 else [], 0.01 * k)
        u.append(loop.on_timer(0.01 * k)[0])
        x = slide(x, -u[-2] / 20, 0.01)
    assert loop.faults.fault is Fault.PROOF_VIOLATED
    loop.reset()
    assert not loop.monitor.alarm


def test_no_alarm_in_a_long_run_of_a_correct_axis_that_is_often_saturated():
    cycles = soak(10_000, 100_000)
    loop, rng = watched(heavy_axis()), np.random.default_rng(1)
    masses = rng.choice([10, 20], cycles)
    masses[cycles // 2 :] = np.repeat(masses[: cycles // 400], 200)

    def jump(k):
        if k % 600 == 0:
            loop.on_reference([rng.uniform(-3, 3), 0])

    def move(k, x, sent):
        return slide(x, sent[-2] / masses[k], 0.01)

    assert run(loop, move, [0, 0], cycles, before=jump) is None
    assert loop.saturations > cycles / 10


def test_no_alarm_while_a_correct_arm_strains_at_a_reference_that_it_cannot_reach():
    settings = {"time": "continuous", "delay": [0, 1], "input_limits": [20]}
    hanging = Plant([[0, 1], [-19.62, -3]], [0, 0.8], 0.002, **settings)
    loop = watched(saved(hanging, cost={"Q": [1000, 1], "R": 0.1}), monitor_disturbance=[0, 0.002])
    loop.on_reference([3, 0])
    [A], [B], rng = loop.plant.A, loop.plant.B, np.random.default_rng(0)

    def move(_, x, sent):
        return A @ x + B[:, 0] * sent[-1 - rng.integers(2)] + [0, 0.002 * rng.normal()]

    cycles = soak(4000, 20_000)
    assert run(loop, move, [0, 0], cycles) is None
    assert loop.saturations > 0.95 * cycles


@pytest.mark.parametrize("mass", [8.5, 24])
def test_a_mass_that_is_a_little_off_is_let_be(mass):
    def move(_, x, sent):
        return slide(x, sent[-2] / mass, 0.01)

    assert run(watched(heavy_axis()), move, [3, 2], 2000) is None


def test_a_load_that_hides_in_the_noise_is_let_be_while_the_arm_copes():
    loop = watched(holding_arm(weight=1000))

    def jump(k):
        loop.on_reference([0.3 * (k // 300 % 2), 0])

    def move(_, x, sent):
        return swing(x, sent[-1] - 2, 1, 0.01)

    assert run(loop, move, [0, 0], 3000, before=jump) is None


def test_one_knock_is_no_runaway():
    def move(k, x, sent):
        return slide(x, sent[-2] / 20, 0.01) + np.array([0, 2.0 * (k == 30)])

    loop = watched(heavy_axis())
    assert run(loop, move, [1, 1], 1000) is None
    assert loop.monitor.violations == 1


def test_an_angle_that_wraps_is_no_jump():
    loop = watched(
        saved(axis([20], input_limits=[30]), cost={"Q": [1, 100], "R": 0.1}),
        angle_states=["position"],
    )

    def move(_, x, sent):
        x = slide(x, sent[-1] / 20, 0.01)
        return np.array([(x[0] + np.pi) % (2 * np.pi) - np.pi, x[1]])

    assert run(loop, move, [0, 30], 1500) is None


@pytest.mark.parametrize("step", [0, 1e-6])
def test_a_streamed_reference_does_not_blind_a_timer_that_outruns_the_states(step):
    loop, x, u = watched(heavy_axis(), trigger="timer"), np.array([1.0, 0]), [0.0]
    for k, noise in enumerate(np.random.default_rng(0).normal(size=(100, 2)) * NOISE):
        loop.on_reference([step * k, 0])
        if k % 2 == 0:
            loop.on_state(x + noise, 0.01 * k)
        u.append(loop.on_timer(0.01 * k)[0])
        x = slide(x, -u[-2] / 20, 0.01)
    assert loop.faults.fault is Fault.PROOF_VIOLATED


def test_a_runaway_is_caught_at_1_khz_though_a_step_moves_a_hundredth_of_the_noise():
    path = saved(axis([300], 0.001, input_limits=[30]), cost={"Q": [1000, 100], "R": 0.1})

    def move(_, x, sent):
        return slide(x, -sent[-1] / 300, 0.001)

    assert run(watched(path), move, [1, 0], 5000) < 3


def test_commands_from_before_the_start_are_not_judged():
    path = saved(axis([1], delay=6, input_trim=[9.81]), cost={"Q": [100, 1], "R": 1})
    loop, x, sent = active_loop(path, monitor_action="stop"), np.zeros(2), [0.0] * 6
    for k in range(100):
        sent.append(loop.on_state(x, 0.01 * k)[0])
        x = slide(x, sent[-7] - 9.81, 0.01)
    assert (loop.cycles, loop.monitor.violations) == (100, 0)
