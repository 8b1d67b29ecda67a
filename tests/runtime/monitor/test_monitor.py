import collections

import numpy as np
import pytest

from pclf_controller import Plant, synthesize
from pclf_controller.runtime.faults import Fault
from support.axes import saved
from support.files import CART_POLE, EXAMPLE4, MODE_DEPENDENT, NOMINAL_LQR
from support.loops import active_loop, drive, kinds
from support.soak import soak

START = {EXAMPLE4: [0.4, 1.4], MODE_DEPENDENT: [0.4, 1.4], CART_POLE: [0.3, 0, 0.1, 0]}


def first_alarm(loop, states):
    return next((k + 1 for k, _ in enumerate(states) if "monitor" in kinds(loop)), np.inf)


def finish(states):
    return collections.deque(states, maxlen=1).pop()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("path", START, ids=lambda path: path.stem)
def test_a_flipped_sign_is_flagged_within_20_cycles(path, seed):
    loop = active_loop(path, monitor_noise=[1e-3])
    assert first_alarm(loop, drive(loop, START[path], 50, sign=-1, noise=1e-3, seed=seed)) <= 20


def test_a_flipped_sign_is_flagged_while_saturated():
    loop = active_loop(CART_POLE)
    assert first_alarm(loop, drive(loop, [0, 0, 0.5, 0], 50, sign=-1)) <= 20
    assert loop.saturations == loop.cycles


def test_a_wrong_mode_is_flagged():
    loop = active_loop(MODE_DEPENDENT)
    assert first_alarm(loop, drive(loop, [1, 1], 50, told=lambda mode: (mode + 1) % 3)) <= 20


def test_an_unmodelled_payload_is_flagged():
    loop, real = active_loop(NOMINAL_LQR), active_loop(CART_POLE).plant
    x = np.array([0.1, 0, 0.02, 0])
    for k in range(20):
        x = real.A[1] @ x + real.B[1] @ loop.on_state(x, 0.02 * k)
    assert "monitor" in kinds(loop)


@pytest.mark.parametrize("path", [EXAMPLE4, CART_POLE], ids=lambda path: path.stem)
def test_no_alarm_in_a_long_noisy_run(path):
    cycles = soak(5000, 100_000)
    loop = active_loop(path, monitor_noise=[1e-3], monitor_action="stop")
    finish(drive(loop, START[path], cycles, noise=1e-3))
    assert (loop.cycles, loop.faults.fault) == (cycles, None)


def test_noise_that_was_not_stated_does_raise_the_alarm():
    loop = active_loop(EXAMPLE4)
    assert first_alarm(loop, drive(loop, [0, 0], 200, noise=1e-3)) < 200


def test_saturation_reference_steps_and_rounding_around_a_trim_break_no_promise():
    loop = active_loop(CART_POLE, input_trim=[9.81])

    def step_the_reference(k):
        loop.on_reference([0.8 * (k // 40 % 2) * (k < 200), 0, 0, 0])

    x = finish(drive(loop, [0, 0, -0.2, 0], 4000, trim=9.81, before=step_the_reference))
    assert loop.saturations > 0 and np.abs(x).max() < 1e-12
    assert loop.monitor.violations == 0


def test_a_fallback_that_must_guess_the_trim_breaks_no_promise(tmp_path):
    synthesize(Plant([1.1, 1.1], [1, 1]), rate=0.9).save(path := tmp_path / "c.yaml")
    loop = active_loop(path, path, input_trim=[1, 2])
    finish(drive(loop, [1], 100, trim=2, told=lambda _: -1))
    assert (loop.on_fallback, loop.monitor.violations) == (True, 0)


def test_a_reference_that_moves_every_cycle_does_not_blind_it():
    loop = active_loop(CART_POLE)

    def ramp(k):
        loop.on_reference([1e-3 * k, 0, 0, 0])

    assert first_alarm(loop, drive(loop, START[CART_POLE], 50, sign=-1, before=ramp)) <= 20


@pytest.mark.parametrize("fault", ["bad state", "gap"])
def test_frequent_faults_do_not_blind_it(fault):
    loop = active_loop(CART_POLE, monitor_action="stop")

    def glitch(k):
        if k % 4 == 3:
            loop.on_state([], 0.02 * k) if fault == "bad state" else loop.watchdog(0.02 * k + 1)

    finish(drive(loop, START[CART_POLE], 20, sign=-1, before=glitch))
    assert loop.faults.fault is Fault.PROOF_VIOLATED


def test_a_timer_that_outruns_the_states_does_not_blind_it():
    loop, x = active_loop(CART_POLE, trigger="timer"), np.array(START[CART_POLE])
    for k in range(30):
        if k % 2 == 0:
            loop.on_state(x, 0.02 * k)
        x = loop.plant.A[0] @ x - loop.plant.B[0] @ loop.on_timer(0.02 * k)
    assert {"monitor", "period"} <= set(kinds(loop))


def test_stop_holds_the_safe_command_until_reset():
    loop = active_loop(EXAMPLE4, monitor_action="stop")
    finish(drive(loop, [1, 1], 20, sign=-1))
    assert (loop.on_state([1, 1], 0.2).tolist(), loop.faults.fault) == ([0], Fault.PROOF_VIOLATED)
    loop.reset()
    assert (loop.on_state([1, 1], 0.21).any(), loop.faults.fault) == (True, None)


@pytest.mark.parametrize(("sigmas", "violations"), [(3.9, 0), (4.1, 1)])
@pytest.mark.parametrize(
    ("settings", "rms"),
    [({"monitor_noise": [0.01]}, 0.01 * np.hypot(1, 0.5)), ({"monitor_disturbance": [0.02]}, 0.02)],
)
def test_the_allowance_is_four_times_the_root_mean_square(settings, rms, sigmas, violations):
    loop = active_loop(saved(Plant([0.5], [1]), rate=0.6), **settings)
    loop.on_state([0], 0.0)
    loop.on_state([sigmas * rms], 0.01)
    assert loop.monitor.violations == violations


@pytest.mark.parametrize(("period", "alarm"), [(4, True), (5, False)])
def test_the_alarm_takes_limit_violations_within_the_window(period, alarm):
    loop = active_loop(EXAMPLE4, monitor_window=9, monitor_limit=3, monitor_noise=[1e-3])
    alarms = []
    for k in range(40):
        loop.on_state([0.1 * (k % period == 1), 0], 0.01 * k)
        alarms.append(loop.monitor.alarm)
    assert any(alarms) == alarm


def test_a_mode_that_comes_and_goes_does_not_blind_it():
    loop = active_loop(MODE_DEPENDENT, EXAMPLE4, monitor_action="stop")
    told = iter(range(100))
    finish(drive(loop, [1, 1], 20, sign=-1, told=lambda mode: mode if next(told) % 2 else -1))
    assert loop.faults.fault is Fault.PROOF_VIOLATED
