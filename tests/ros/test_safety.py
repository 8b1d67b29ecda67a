"""Never a wrong or stale command, from a real process over DDS."""

import math
import signal
import time

import pytest
from lifecycle_msgs.msg import Transition
from rclpy.clock import ClockType
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Int32
from std_srvs.srv import Trigger

from pclf_controller import load_controller
from pclf_controller.ros.controller.loop_driver import LoopDriver
from pclf_controller.ros.messages.qos import latched, newest_from_anyone
from pclf_controller.ros.options import ControllerOptions
from support.files import EXAMPLE4, HULL, MODE_DEPENDENT, edited
from support.nodes import NO_TIMEOUT, PATIENCE

X, SAFE = [0.4, 1.4], [7]
U = load_controller(EXAMPLE4)(X)


def running(bench, **parameters):
    bench.listen("command")
    process = bench.start(controller_file=EXAMPLE4, safe_command=SAFE, **parameters)
    bench.expect(U, X)
    return process


def test_a_controller_file_is_all_that_it_takes_and_silence_is_answered_with_zeros(bench):
    bench.listen("command")
    bench.start(controller_file=EXAMPLE4)
    assert bench.diagnostic(f"no state yet on {bench.namespace}/state").level == b"\x01"
    bench.publish("state", X, newest_from_anyone())  # A best-effort publisher must be heard.
    bench.expect(U, X)
    bench.expect([0])
    status = bench.diagnostic(f"stale state on {bench.namespace}/state")
    assert {"state_age", "period", "overruns", "saturations", "violations"} <= {
        v.key for v in status.values
    }


def test_each_state_gets_one_command_and_each_bad_one_the_safe_command(bench):
    process, controller = running(bench, **NO_TIMEOUT), load_controller(EXAMPLE4)
    bench.expect([0], [0, 0])
    commands = bench.heard["command"]
    bench.publish("state", [1, 0])  # A marker: all that follows its answer is ours.
    bench.expect(controller([1, 0]))
    bad = [[math.nan, 0], [0, math.inf], [1], [1, 2, 3], []]
    commands.clear()
    expected = []
    for k, state in enumerate(bad * 4):
        for sent, answer in ((state, SAFE), ([k, 1], controller([k, 1]).tolist())):
            bench.publish("state", sent)
            expected.append(answer)
            bench.until(lambda: len(commands) >= len(expected))
    assert [list(message.data) for message in commands] == expected
    assert 1 <= bench.log(process).count("bad state") < 10  # Throttled.


def test_a_latched_fault_holds_until_reset(bench):
    running(bench, latch_faults=True, **NO_TIMEOUT)
    bench.expect(SAFE, [math.nan, 0])
    bench.diagnostic("until reset", doing=lambda: bench.publish("state", X))
    bench.expect(SAFE, X)
    assert bench.call("reset", Trigger).success
    bench.expect(U, X)


@pytest.mark.parametrize("times", [1, 2, 50])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_sends_the_safe_command_and_exits_0(bench, number, times):
    process = running(bench, **NO_TIMEOUT)
    for _ in range(times):
        process.send_signal(number)
        bench.spin(0.02)
    assert process.wait(PATIENCE) == 0
    bench.until(lambda: list(bench.heard["command"][-1].data) == SAFE)


def test_a_state_that_waited_out_a_stall_is_not_acted_on(bench):
    process = running(bench, state_timeout=0.3)
    process.send_signal(signal.SIGSTOP)
    try:
        bench.spin(0.2)
        bench.publish("state", [5, 5])
        bench.spin(1.0)
    finally:
        process.send_signal(signal.SIGCONT)
    bench.expect(SAFE)
    bench.expect(U, X)
    assert load_controller(EXAMPLE4)([5, 5]).tolist() not in [
        list(m.data) for m in bench.heard["command"]
    ]


def test_deactivation_sends_the_safe_command_and_an_invalid_transition_is_survived(bench):
    running(bench, **NO_TIMEOUT)
    assert not bench.transition(Transition.TRANSITION_CONFIGURE)
    assert not bench.transition(99)
    bench.expect(U, X)
    assert bench.transition(Transition.TRANSITION_DEACTIVATE)
    bench.diagnostic("inactive", doing=lambda: bench.publish("state", X))
    bench.until(lambda: list(bench.heard["command"][-1].data) == SAFE)
    assert bench.transition(Transition.TRANSITION_ACTIVATE)
    bench.expect(U, X)
    assert bench.transition(Transition.TRANSITION_ACTIVE_SHUTDOWN)
    bench.until(lambda: list(bench.heard["command"][-1].data) == SAFE)


def test_a_mode_latched_before_the_node_started_is_heard_and_outlives_a_cleanup(bench):
    bench.listen("command")
    bench.publish("mode", Int32(data=2), latched())
    bench.start(controller_file=MODE_DEPENDENT, safe_command=SAFE)
    bench.expect(load_controller(MODE_DEPENDENT)(X, 2), X)
    for step in ("DEACTIVATE", "CLEANUP", "CONFIGURE", "ACTIVATE"):
        assert bench.transition(getattr(Transition, f"TRANSITION_{step}"))
    bench.expect(load_controller(MODE_DEPENDENT)(X, 2), X)
    bench.publish("mode", Int32(data=3))
    bench.diagnostic("unknown mode", doing=lambda: bench.publish("state", X))
    bench.expect(SAFE, X)


def test_a_best_effort_mode_stream_is_heard_and_the_fallback_covers_its_gaps(bench):
    bench.listen("command")
    bench.start(controller_file=MODE_DEPENDENT, fallback_file=EXAMPLE4, mode_timeout=0.3)
    bench.expect(U, X)
    bench.expect(
        load_controller(MODE_DEPENDENT)(X, 1),
        X,
        doing=lambda: bench.publish("mode", Int32(data=1), newest_from_anyone()),
    )
    bench.expect(U, X)


def test_blend_weights_are_heard_on_their_topic(bench):
    commands, weights = bench.listen("command"), [0.2, 0.3, 0.5]
    bench.start(controller_file=HULL, **NO_TIMEOUT)
    bench.publish("weights", weights, latched())
    bench.until(
        lambda: any(m.data[0] for m in commands), lambda: bench.publish("state", [0.1, 0, 0, 0])
    )
    first = next(m.data[0] for m in commands if m.data[0])
    assert first == pytest.approx(load_controller(HULL)([0.1, 0, 0, 0], weights)[0])


def test_simulated_time_may_pause_and_rewind(bench):
    def at(seconds):
        return lambda: bench.publish("/clock", Clock(clock=Time(seconds=seconds).to_msg()))

    commands = bench.listen("command")
    bench.start(
        controller_file=EXAMPLE4, safe_command=SAFE, use_sim_time=True, monitor_action="ignore"
    )
    for start in (100, 5):
        bench.expect(SAFE, doing=at(start))  # The jump, forward or back, voids what came before.
        bench.expect(U, X, doing=at(start))
        bench.spin(0.5)  # Ten timeouts of real time, and none of simulated time.
        assert list(commands[-1].data) == U.tolist()
        bench.expect(SAFE, doing=at(start + 1))
    assert not bench.set("use_sim_time", False).successful


def test_the_timer_repeats_the_command_between_states(bench):
    running(bench, trigger="timer", **NO_TIMEOUT)
    commands = bench.heard["command"]
    commands.clear()
    bench.until(lambda: len(commands) >= 30)
    assert {message.data[0] for message in commands} == {U[0]}


def test_a_wrong_period_and_a_violated_proof_are_reported(bench):
    running(bench, state_timeout=1000)
    status = bench.diagnostic(
        "the proof assumes dt = 0.01", doing=lambda: bench.publish("state", X)
    )
    assert "proof violated" in status.message  # A state that never decays is not the model's.


@pytest.mark.parametrize(
    ("rate", "parameters", "code", "message"),
    [
        (0.5, {}, 1, "the proof fails"),
        (0.8, {"state_timeout": "soon"}, 2, "state_timeout: expected real numbers"),
        (0.8, {"safe_command": [1, 0.5]}, 2, "write 1.0 and not 1"),
        (0.8, {"state_type": "joint_state"}, 2, "JOINT/position"),
        (0.8, {"safe_comand": [1.0]}, 2, 'did you mean "safe_command"'),
        (0.8, {"controller_file": ""}, 2, "no controller file"),
    ],
)
def test_a_bad_start_is_one_message_and_an_exit_code(
    bench, tmp_path, rate, parameters, code, message
):
    process = bench.start(
        **{"controller_file": edited(EXAMPLE4, tmp_path, ["rate"], rate), **parameters}
    )
    assert process.wait(PATIENCE) == code
    assert bench.log(process).count(message) == 1


def test_the_watchdog_does_not_depend_on_the_system_clock(bench):
    driver, before = LoopDriver(bench.node, ControllerOptions()), time.monotonic()
    assert before <= driver.clock.now() <= time.monotonic()
    assert {timer.clock.clock_type for timer in bench.node.timers} == {ClockType.STEADY_TIME}
