"""Never a wrong or stale command. The clock is injected, and dt is 0.01 unless stated."""

import math

import numpy as np
import pytest

from pclf_controller import InputError, load_controller
from pclf_controller.ros.controller.time_line import StallDetector
from pclf_controller.runtime.faults import Fault
from pclf_controller.runtime.health import figures, findings
from support.axes import arm, saved
from support.files import CART_POLE, EXAMPLE4, HULL, MEMORY, MODE_DEPENDENT, ONE_NODE
from support.loops import active_loop, kinds

X, SAFE = [0.4, 1.4], [0.25]
U = load_controller(EXAMPLE4)(X).tolist()

FAULTS = {
    "stale": (lambda loop: loop.watchdog(0.06), Fault.STALE_STATE),
    "old stamp": (lambda loop: loop.on_state(X, 0.01, age=0.06), Fault.STALE_STATE),
    "nan": (lambda loop: loop.on_state([math.nan, 0], 0.01), Fault.BAD_STATE),
    "infinite": (lambda loop: loop.on_state([0, -math.inf], 0.01), Fault.BAD_STATE),
    "short": (lambda loop: loop.on_state([1], 0.01), Fault.BAD_STATE),
    "long": (lambda loop: loop.on_state([1, 2, 3], 0.01), Fault.BAD_STATE),
    "unreadable": (lambda loop: loop.on_bad_state("no joint", 0.01), Fault.BAD_STATE),
    "too large": (lambda loop: loop.on_state([1.7e308] * 2, 0.01), Fault.INTERNAL_ERROR),
    "exception": (lambda loop: loop.on_error(KeyError("x"), 0.01), Fault.INTERNAL_ERROR),
}


@pytest.mark.parametrize("latch", [False, True])
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_sends_the_safe_command_then_recovers_or_latches(name, latch):
    loop, (inject, fault) = (
        active_loop(EXAMPLE4, safe_command=SAFE, latch_faults=latch),
        FAULTS[name],
    )
    assert loop.on_state(X, 0.0).tolist() == U
    assert (inject(loop).tolist(), loop.faults.fault) == (SAFE, fault)
    assert loop.on_state(X, 0.06).tolist() == (SAFE if latch else U)
    loop.reset()
    loop.watchdog(1.0)
    assert (loop.on_state(X, 1.0).tolist(), loop.faults.fault) == (U, None)


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_command_that_overflows_is_never_sent():
    loop = active_loop(CART_POLE)
    assert (loop.on_state([1e308, 0, 1e308, 0], 0.0).tolist(), loop.faults.fault) == (
        [0],
        Fault.INTERNAL_ERROR,
    )


def test_the_default_timeout_is_five_samples_and_the_safe_command_repeats():
    loop = active_loop(CART_POLE)  # dt is 0.02.
    loop.on_state([0.1, 0, 0, 0], 0.0)
    sent = [t for t in range(1, 36) if loop.watchdog(t * 0.0101) is not None]
    assert sent == [10, 20, 30]


def test_silence_from_the_start_is_reported_with_the_topic_and_does_not_latch():
    loop = active_loop(EXAMPLE4, latch_faults=True)
    assert (loop.watchdog(0.04), loop.watchdog(0.06).tolist()) == (None, [0])
    assert "no state yet on /r1/state" in findings(loop, "/r1/state", "/r1/mode")[0].message
    assert loop.on_state(X, 9.0).tolist() == U


def test_a_gap_that_the_watchdog_missed_still_latches():
    loop = active_loop(EXAMPLE4, latch_faults=True)
    loop.on_state(X, 0.0)
    assert (loop.on_state(X, 1.0).tolist(), loop.faults.fault) == ([0], Fault.STALE_STATE)


def test_deactivation_sends_the_safe_command_and_then_nothing():
    loop = active_loop(EXAMPLE4, safe_command=SAFE)
    assert loop.deactivate().tolist() == SAFE
    assert [loop.on_state(X, 0), loop.on_state([], 0), loop.watchdog(9), loop.on_timer(9)] == [
        None
    ] * 4


@pytest.mark.parametrize("bad", [-1, 3, 0.5, math.nan, [0.5, 0.5, 0]])
def test_a_mode_is_never_guessed_and_a_bad_one_voids_the_last(bad):
    loop = active_loop(MODE_DEPENDENT, safe_command=SAFE)
    assert (loop.on_state(X, 0.0).tolist(), loop.faults.fault) == (SAFE, Fault.UNKNOWN_MODE)
    loop.on_mode(2, 0.0)
    assert loop.on_state(X, 0.01) == load_controller(MODE_DEPENDENT)(X, 2)
    loop.on_mode(bad, 0.01)
    assert (loop.on_state(X, 0.02).tolist(), loop.faults.fault) == (SAFE, Fault.UNKNOWN_MODE)


def test_the_fallback_runs_while_the_mode_is_unknown_or_timed_out():
    loop = active_loop(MODE_DEPENDENT, EXAMPLE4, mode_timeout=0.015)
    assert (loop.on_state(X, 0.0).tolist(), kinds(loop)) == (U, ["fallback"])
    loop.on_mode(1, 0.0)
    assert loop.on_state(X, 0.01) == load_controller(MODE_DEPENDENT)(X, 1)
    assert loop.on_state(X, 0.02).tolist() == U


def test_the_mode_or_the_weights_may_follow_the_state():
    loop = active_loop(MODE_DEPENDENT)
    assert loop.on_state_and_mode([*X, 2.0], 0.0) == load_controller(MODE_DEPENDENT)(X, 2)
    assert (loop.on_state_and_mode(X, 0.01).tolist(), loop.faults.fault) == ([0], Fault.BAD_STATE)
    loop, x, weights = active_loop(HULL), [0.1, 0, 0, 0], [0.2, 0.3, 0.5]
    assert loop.on_state_and_mode(x + weights, 0.0) == load_controller(HULL)(x, weights)
    loop.on_state_and_mode([*x, 0.2, 0.3, 0.6], 0.02)
    assert loop.faults.fault is Fault.UNKNOWN_MODE


def test_the_timer_uses_the_latest_state_until_it_is_stale():
    loop = active_loop(EXAMPLE4, trigger="timer", safe_command=SAFE)
    assert loop.on_timer(0.0).tolist() == SAFE
    assert (loop.on_state([9, 9], 0.001), loop.on_state(X, 0.002)) == (None, None)
    assert [loop.on_timer(t).tolist() for t in (0.01, 0.05, 0.06, 0.07)] == [U, U, SAFE, SAFE]


def test_a_paused_clock_makes_nothing_stale_and_a_rewind_drops_the_held_state():
    loop = active_loop(EXAMPLE4, trigger="timer", latch_faults=True)
    loop.on_state(X, 100.0)
    assert [loop.on_timer(100.0).tolist() for _ in range(3)] == [U] * 3
    assert loop.on_timer(1.0).tolist() == [0]
    loop.on_state(X, 1.0)
    assert loop.on_timer(1.01).tolist() == U
    assert (loop.on_timer(1.1).tolist(), loop.faults.fault) == ([0], Fault.STALE_STATE)


def test_a_mode_from_before_a_rewind_times_out_even_if_the_loop_was_inactive():
    loop = active_loop(MODE_DEPENDENT, mode_timeout=0.1)
    loop.on_mode(0, 100.0)
    loop.on_state(X, 100.0)
    loop.deactivate()
    loop.activate(0.0)
    loop.on_state(X, 0.0)
    assert loop.faults.fault is Fault.UNKNOWN_MODE


@pytest.mark.parametrize(("period", "warned"), [(0.01, False), (0.02, True), (0.005, True)])
def test_a_period_other_than_dt_is_reported_but_jitter_is_not(period, warned):
    loop = active_loop(EXAMPLE4)
    for k in range(60):
        loop.on_state([0, 0], (k + 0.2 * (k % 2)) * period)
    assert kinds(loop) == ["period"] * warned
    assert figures(loop, 9.0)["overruns"] == (59 if period == 0.02 else 0)


def test_messages_that_waited_out_a_stall_are_known_to_be_old():
    stalls = StallDetector(period=0.01, timeout=0.05)
    ages = [stalls.beat(t) for t in (5.0, 5.01, 5.06, 6.07, 6.075, 6.085)]
    assert ages == pytest.approx([0, 0, 0, 1, 1, 0])


def test_a_fault_clears_the_integrator_and_the_delay_line_holds_what_was_sent():
    loop, x = active_loop(MEMORY, safe_command=SAFE), [0.1, 0, 0, 0]
    loop.on_mode(0, 0.0)
    sent = loop.on_state(x, 0.0)
    loop.on_state(x, 0.02)
    np.testing.assert_allclose(loop.last_step.z[4:], [0.1 * 0.02, *sent])
    loop.on_state([], 0.04)
    sent = loop.on_state(x, 0.06)
    assert loop.last_step.z[4:].tolist() == [0, *SAFE]
    loop.on_state(x, 5.0)  # No watchdog ran, so the robot still holds the last command.
    assert loop.last_step.z[4:].tolist() == [0, *sent]


@pytest.mark.parametrize(
    ("path", "settings", "message"),
    [
        (ONE_NODE, {"safe_command": [0, 0]}, "safe_command: expected 1 numbers"),
        (ONE_NODE, {"safe_command": [math.nan]}, "finite"),
        (CART_POLE, {"safe_command": [21]}, "outside the input limits"),
        (CART_POLE, {"input_trim": [20]}, "not inside the input limits"),
        (ONE_NODE, {"state_trim": [1, 2, 3]}, "expected 2 numbers, or 6"),
        (ONE_NODE, {"state_timeout": -1}, "must not be negative"),
        (ONE_NODE, {"state_timeout": True}, "found True"),
        (ONE_NODE, {"trigger": "timr"}, 'did you mean "timer"'),
        (CART_POLE, {"angle_states": ["thta"]}, 'did you mean "theta"'),
        (ONE_NODE, {"monitor_limit": 21}, "could never be met"),
    ],
)
def test_bad_settings_are_refused(path, settings, message):
    with pytest.raises(InputError, match=message):
        active_loop(path, **settings)


def test_the_watchdog_counts_from_when_a_state_was_measured():
    loop = active_loop(EXAMPLE4)
    loop.on_state(X, 1.0, age=0.04)
    assert (loop.watchdog(1.009), loop.watchdog(1.011).tolist()) == (None, [0])
    assert figures(loop, 1.02)["state_age"] == pytest.approx(0.06)


@pytest.mark.parametrize(("age", "named"), [(0.06, False), (1.7e9, True)])
def test_a_stamp_from_another_clock_names_the_two_remedies(age, named):
    loop = active_loop(EXAMPLE4)
    loop.on_state(X, 0.0, age)
    message = findings(loop, "/state", "/mode")[0].message
    assert ("use_sim_time" in message, "check_stamps" in message) == (named, named)


def test_the_safe_command_is_repeated_however_long_the_timeout():
    loop = active_loop(EXAMPLE4, safe_command=SAFE, state_timeout=1000)
    assert (loop.on_silence(999), loop.on_silence(1001).tolist()) == (None, SAFE)
    loop.on_state(X, 0.0)
    assert loop.on_silence(2000) is None
    loop.on_bad_state("", 0.01)
    assert (loop.on_silence(0.4), loop.on_silence(0.6).tolist()) == (None, SAFE)
    loop.deactivate()
    assert loop.on_silence(2000) is None


@pytest.mark.parametrize("known_at_once", [True, False])
@pytest.mark.parametrize(
    ("start", "gap", "latched"), [(1, 0.34, False), (6, 0.34, True), (1, 2, True)]
)
def test_states_that_were_held_up_latch_only_after_start_up(start, gap, latched, known_at_once):
    loop = active_loop(EXAMPLE4, latch_faults=True, monitor_action="ignore")
    for k in range(100 * start + 1):
        loop.on_state(X, 50 + 0.01 * k)
    now = 50 + start + gap
    if known_at_once:
        loop.faults.excuse(now)
    assert loop.watchdog(now).tolist() == [0]
    loop.faults.excuse(now)
    assert loop.on_state(X, now + 0.01).tolist() == ([0] if latched else U)
    loop.watchdog(now + 1)  # The robot's own silence is never excused.
    assert loop.faults.latched


def test_no_other_fault_is_excused():
    loop = active_loop(EXAMPLE4, latch_faults=True)
    loop.on_state(X, 0.0)
    loop.on_state([], 0.01)
    loop.faults.excuse(0.02)
    assert loop.on_state(X, 0.02).tolist() == [0]


def test_a_plant_with_a_stored_trim_starts_from_rest_only_if_nothing_was_sent():
    path = saved(arm(input_trim=[6], delay=1), rate=0.95)
    after_safe = load_controller(path)([0, 0, -6])
    assert abs(after_safe[0] - 6) > 0.1
    loop = active_loop(path)
    loop.watchdog(1.0)
    assert loop.on_state([0, 0], 1.0) == pytest.approx(after_safe)
    loop = active_loop(path)
    loop.deactivate()
    loop.activate(1.0)
    assert loop.on_state([0, 0], 1.0) == pytest.approx(after_safe)


@pytest.mark.parametrize("name", ["nan", "old stamp"])
def test_the_gap_that_a_bad_state_leaves_is_not_taken_for_a_wrong_period(name):
    loop = active_loop(EXAMPLE4, monitor_action="ignore")
    for k in range(1, 60):
        now = 0.01 * k
        if not 20 < k < 50:
            loop.on_state(X, now)
        elif name == "nan":
            loop.on_state([math.nan, 0], now)
        else:
            loop.on_state(X, now, age=0.06)
    assert loop.faults.fault is None and not kinds(loop)


@pytest.mark.parametrize("name", FAULTS)
def test_a_hold_up_at_start_up_excuses_a_stale_state_and_no_other_fault(name):
    loop, (cause, fault) = active_loop(EXAMPLE4, latch_faults=True), FAULTS[name]
    loop.on_state(X, 0.0)
    loop.faults.excuse(0.01)
    cause(loop)
    assert loop.faults.latched == (fault is not Fault.STALE_STATE)


@pytest.mark.parametrize("action", ["warn", "stop"])
def test_a_command_goes_out_before_the_monitor_runs_unless_that_could_stop_it(action):
    loop, early = active_loop(EXAMPLE4, monitor_action=action), []
    loop.send_early = early.append
    commands = [loop.on_state(X, 0.01 * k) for k in range(9)]
    assert loop.monitor.alarm and list(map(id, early)) == list(map(id, commands)) * (
        action == "warn"
    )
