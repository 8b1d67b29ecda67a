"""Ages, latches and counters at their boundaries. dt is 0.01, and the law is u = −x / 2."""

import math

import pytest

from pclf_controller import InputError, Plant
from pclf_controller.ros.controller.time_line import SimulatedTime, StallDetector
from pclf_controller.ros.messages.state_assembler import StateAssembler
from pclf_controller.runtime.faults import Fault
from pclf_controller.runtime.health import figures, findings
from pclf_controller.runtime.loop import ControlLoop
from pclf_controller.runtime.settings import Settings
from support.by_hand import halving, loop_of, proved
from support.loops import kinds


def running(**settings):
    return loop_of(halving(), safe_command=[7], monitor_action="ignore", **settings)


def told(blending=False, **settings):
    """The gain is −1/2 in mode 0, −1 in mode 1 and −2 in mode 2."""
    plant = Plant([0.5, 1, 2], [1] * 3, blending=blending, design={"feedback": "mode-dependent"})
    return loop_of(proved(plant, 1, [-0.5, -1, -2], 0.5, 1e-5), safe_command=[7], **settings)


@pytest.mark.parametrize(("dt", "timeout"), [(0.001, 0.02), (0.1, 0.5)])
@pytest.mark.parametrize("clock_step", [0, 0.25])
def test_a_state_is_stale_just_after_the_timeout_and_one_clock_step(dt, timeout, clock_step):
    for share, command in ((0.99, [-1]), (1.01, [0])):
        loop, age = loop_of(halving(dt=dt)), share * (timeout + clock_step)
        loop.clock_step = clock_step
        assert loop.on_state([2], 0.0, age).tolist() == command
        loop.on_state([2], 0.0)
        assert (loop.watchdog(age) is None) == (share < 1)


def test_a_stamp_from_the_future_buys_no_time():
    loop = running()
    loop.on_state([2], 0.0, age=-0.5)
    assert loop.watchdog(0.051).tolist() == [7]


def test_the_age_of_a_state_that_carries_its_mode_counts_too():
    loop = told()
    assert loop.on_state_and_mode([2, 1], 0.0, 0.04).tolist() == [-2]
    assert loop.on_state_and_mode([2, 1], 0.0, 0.06).tolist() == [7]


SPOILERS = {
    "bad": lambda loop: loop.on_state([math.nan], 1.01),
    "old": lambda loop: loop.on_state([4], 1.01, age=1),
    "rewound": lambda loop: loop.watchdog(0.99),
    "reactivated": lambda loop: (loop.deactivate(), loop.activate(1.01)),
}


@pytest.mark.parametrize("name", SPOILERS)
def test_the_timer_never_goes_back_to_a_state_from_before_a_fault(name):
    loop = running(trigger="timer")
    loop.on_state([2], 1.0)
    assert loop.on_timer(1.0).tolist() == [-1]
    SPOILERS[name](loop)
    assert [loop.on_timer(t).tolist() for t in (1.01, 1.02)] == [[7], [7]]


def test_a_reset_waits_for_a_new_state_and_does_nothing_to_a_healthy_loop():
    loop = running(trigger="timer", latch_faults=True)
    loop.on_state([2], 0.0)
    loop.reset()
    assert loop.on_timer(0.0).tolist() == [-1]
    loop.on_state([], 0.01)
    loop.on_state([2], 0.01)
    loop.reset()
    assert loop.on_timer(0.02).tolist() == [7]


@pytest.mark.parametrize("event", ["watchdog", "state", "bad state"])
def test_after_a_rewind_the_watchdog_counts_from_the_new_time(event):
    loop = running()
    loop.on_state([2], 100.0)
    if event == "watchdog":
        assert (loop.watchdog(1.0).tolist(), loop.faults.fault) == ([7], Fault.NO_STATE)
    else:
        loop.on_state([2] if event == "state" else [], 1.0)
    assert (loop.watchdog(1.04), loop.watchdog(1.06).tolist()) == (None, [7])


def test_a_latch_survives_reactivation_and_a_rewind_and_keeps_its_first_cause():
    loop = running(latch_faults=True)
    loop.on_state([2], 5.0)
    loop.on_state([], 5.01)
    loop.watchdog(6.0)
    loop.deactivate()
    loop.activate(7.0)
    assert (loop.on_state([2], 1.0).tolist(), loop.faults.fault) == ([7], Fault.BAD_STATE)


def test_faults_before_the_first_good_cycle_of_each_activation_do_not_latch():
    loop = running(latch_faults=True)
    for start in (0.0, 1.0):
        loop.activate(start)
        assert loop.faults.fault is Fault.NO_STATE
        loop.on_state([], start)
        assert loop.on_state([2], start + 0.01).tolist() == [-1]
        loop.deactivate()


@pytest.mark.parametrize(
    ("ran", "gap", "latched"), [(4.9, 1.4, False), (5.1, 1.4, True), (4.9, 1.6, True)]
)
def test_a_hiccup_is_excused_for_five_seconds_if_it_is_short(ran, gap, latched):
    loop = running(latch_faults=True, state_timeout=1)
    for k in range(11):
        loop.on_state([2], 20 + ran * k / 10)
    loop.watchdog(20 + ran + gap)
    loop.faults.excuse(20 + ran + gap)
    assert loop.faults.latched == latched


def test_a_hiccup_that_is_excused_before_the_watchdog_sees_it_does_not_latch():
    loop = running(latch_faults=True)
    loop.on_state([2], 0.0)
    loop.faults.excuse(0.3)
    assert (loop.watchdog(0.3).tolist(), loop.on_state([2], 0.31).tolist()) == ([7], [-1])


def test_an_inactive_loop_sends_nothing_whatever_happens():
    loop = running()
    loop.deactivate()
    assert [loop.on_bad_state("", 0), loop.on_error(KeyError(), 0), loop.on_silence(9)] == [
        None
    ] * 3


def test_the_counters_count_each_thing_once():
    loop = loop_of(halving(input_limits=[1]), monitor_action="ignore")
    assert [(f.kind, int(f.level)) for f in findings(loop, "", "")] == [("NO_STATE", 1)]
    for k, x in enumerate([[1], [], [], [4], [], [9], [1]]):
        loop.on_state(x, 0.01 * k)
    loop.watchdog(1.0)
    assert [(f.kind, int(f.level)) for f in findings(loop, "", "")] == [("STALE_STATE", 2)]
    found = figures(loop, 1.0)
    counts = [found[name] for name in ("cycles", "saturations", "faults", "qp_fallbacks")]
    assert counts == [4, 2, 3, 0]


@pytest.mark.parametrize(("period", "off"), [(0.0089, 1), (0.0091, 0), (0.0109, 0), (0.0111, 1)])
def test_the_mean_period_is_exact_and_is_off_beyond_a_tenth(period, off):
    loop = running()
    for k in range(10):
        loop.on_state([0], 3 + period * k)
    assert figures(loop, 4)["period"] is None
    loop.on_state([0], 3 + period * 10)
    assert (figures(loop, 4)["period"], kinds(loop)) == (pytest.approx(period), ["period"] * off)


def test_a_gap_is_a_fault_and_no_wrong_period_or_overrun():
    loop = running()
    for time in [0.01 * k for k in range(20)] + [5 + 0.01 * k for k in range(20)]:
        loop.on_state([0], time)
    assert (kinds(loop), figures(loop, 6)["overruns"]) == ([], 0)
    for time, overruns in ((5.204, 0), (5.220, 1)):
        loop.on_state([0], time)
        assert figures(loop, 6)["overruns"] == overruns


@pytest.mark.parametrize(
    ("weights", "command"),
    [
        ([0.5, 0.25, 0.25], -1),
        ([1 + 5e-7, -5e-7, 0], -0.5),
        ([0, 0, 1 + 5e-7], -2),
        ([1.01, -0.01, 0], 7),
        ([0.5, 0.49, 0], 7),
        ([0.5, 0.51, 0], 7),
        ([0.5, 0.5], 7),
        ([2], -2),
    ],
)
def test_weights_must_be_a_blend_up_to_rounding(weights, command):
    loop = told(blending=True)
    assert loop.on_state_and_mode([1, *weights], 0.0) == pytest.approx([command], rel=1e-12)


@pytest.mark.parametrize("values", [[], [1], [1, 0, 0], [1, 1, 0, 0]])
def test_a_switching_plant_takes_exactly_one_number_after_its_state(values):
    loop = told()
    assert (loop.on_state_and_mode(values, 0.0).tolist(), loop.faults.fault) == (
        [7],
        Fault.BAD_STATE,
    )


def test_a_mode_that_has_timed_out_is_not_brought_back_by_a_swap_or_a_rewind():
    loop = told(mode_timeout=0.02)
    loop.on_mode(1, 1.0)
    assert [loop.on_state([1], t).tolist() for t in (1.019, 1.021)] == [[-1], [7]]
    loop.swap(loop.supervisor.prepare(loop.regulator.certificate, None))
    assert loop.on_state([1], 1.0).tolist() == [7]


@pytest.mark.parametrize(
    "settings",
    [
        {"monitor_noise": [-0.5]},
        {"monitor_disturbance": [-0.5]},
        {"mode_timeout": -0.5},
        {"monitor_limit": 0},
        {"monitor_window": 20.5},
        {"latch_faults": "false"},
        {"safe_command": [-1.5]},
        {"safe_command": [3.5]},
    ],
    ids=str,
)
def test_a_setting_that_is_just_out_of_range_is_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        loop_of(halving(input_limits=[[-1, 3]]), **settings)


@pytest.mark.parametrize("safe", [-1, 3])
def test_settings_at_the_ends_of_their_ranges_work(safe):
    settings = {"safe_command": [safe], "monitor_window": 1, "monitor_limit": 1}
    loop = loop_of(halving(input_limits=[[-1, 3]]), monitor_action="stop", **settings)
    assert [loop.on_state([1], t).tolist() for t in (0.0, 0.01)] == [[-0.5], [safe]]


@pytest.mark.parametrize(
    ("late", "held_up", "age"), [(0.4, False, 0), (0.6, True, 0), (0.9, True, 0), (1.1, True, 1.1)]
)
def test_a_stall_is_a_suspect_from_half_the_timeout_and_a_fault_from_all_of_it(late, held_up, age):
    stalls = StallDetector(period=0.25, timeout=1)
    assert (stalls.held_up, stalls.beat(10), stalls.held_up) == (False, 0, False)
    assert (stalls.beat(10.25 + late), stalls.held_up) == (pytest.approx(age), held_up)


@pytest.mark.parametrize(("states", "step"), [(0, 0.25), (3, 0.6), (10, 2.0), (20, 3.0)])
def test_a_jump_of_the_clock_excuses_only_what_the_states_bear_out(states, step):
    time = SimulatedTime()
    assert (time.read(50, 7.0), time.step) == (0, 0)
    for _ in range(states):
        time.on_state(0.1)
    assert (time.read(51, 10.0), time.step) == (3, pytest.approx(step))
    assert (time.read(52, 13.0), time.step) == (6, 0.25)


def test_entries_from_before_a_rewind_are_awaited_again_and_the_others_are_kept():
    assembler = StateAssembler(3, [0], dt=1)
    assembler.put([1], [1.0], 2)
    assembler.put([2], [2.0], 90)
    assembler.put([0], [0.0], 3)
    assert (assembler.take(3), assembler.missing()) == (None, [2])
    assembler.put([2], [5.0], 4)
    assert assembler.take(4) == ([0, 1, 5], 1, 2)


def test_a_state_that_was_taken_is_not_changed_by_the_next():
    assembler = StateAssembler(1, [0], dt=1)
    assembler.put([0], [1.0], 0)
    first = assembler.take(0)
    assembler.put([0], [2.0], 1)
    assert (first.values, assembler.take(1).values, assembler.take(1)) == ([1], [2], None)


@pytest.mark.parametrize(
    ("interval", "waits"), [(0.7, False), (0.8, True), (1.2, True), (1.3, False)]
)
@pytest.mark.parametrize(("apart", "together"), [(0.22, True), (0.28, False)])
def test_a_part_is_not_paired_with_one_from_the_sample_before(apart, together, interval, waits):
    """Within a quarter of dt, two parts are of one sample, and two messages one sample apart."""
    assembler = StateAssembler(2, [0, 1], dt=1)
    assembler.put([0], [1.0], 5)
    assembler.put([1], [1.0], 5 + apart)
    assembler.take(5 + apart)
    assembler.put([1], [1.0], 5 + apart)
    assembler.put([0], [2.0], 5 + interval)
    assert (assembler.take(7) is None) == (together and waits)


@pytest.mark.parametrize("state", [[2], []])
def test_silence_after_any_state_is_a_stale_state_even_before_the_first_cycle(state):
    loop = running(trigger="timer")
    loop.on_state(state, 0.0)
    assert (loop.watchdog(0.06).tolist(), loop.faults.fault) == ([7], Fault.STALE_STATE)


@pytest.mark.parametrize(("period", "off"), [(0.0119, 0), (0.0121, 1)])
def test_a_coarse_clock_hides_a_wrong_period_only_by_its_step_over_the_window(period, off):
    loop = running()
    loop.clock_step = 0.05  # A tenth of dt for each of the 50 periods in the window.
    for k in range(80):
        loop.on_state([0], period * k)
    assert kinds(loop) == ["period"] * off


def test_a_loop_answers_nothing_until_it_is_activated():
    assert ControlLoop(halving(), Settings()).on_state([2], 0.0) is None


def test_the_safe_command_is_repeated_twice_a_second_once_anything_has_happened():
    bad, restarted = running(state_timeout=9), running(state_timeout=9)
    bad.on_state([], 0.0)
    restarted.on_state([2], 0.0)
    restarted.activate(0.01)
    assert [loop.on_silence(0.6).tolist() for loop in (bad, restarted)] == [[7], [7]]


def test_a_mode_is_read_again_for_the_controller_that_is_swapped_in():
    loop = loop_of(proved(Plant([0.5], [1]), 1, 0, 0.6), safe_command=[7])
    loop.on_mode(2, 0.0)  # The first controller knows no such mode.
    loop.swap(loop.supervisor.prepare(told().regulator.certificate, None))
    assert loop.on_state([1], 0.0).tolist() == [-2]
