"""No motor stays driven when the launcher, the clock or a message is lost; no healthy one stops."""

import os
import re
import signal
import sys
from pathlib import Path

import pytest
from lifecycle_msgs.msg import Transition
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from pclf_controller import load_controller
from pclf_controller.ros.messages.qos import latched, subscribe_latest, with_info
from pclf_controller.ros.messages.state_topics import Source
from support.files import EXAMPLE4
from support.nodes import NO_TIMEOUT, PATIENCE

X, SAFE = [0.4, 1.4], [7]
U = load_controller(EXAMPLE4)(X)
USUAL = {"controller_file": EXAMPLE4, "safe_command": SAFE, "monitor_action": "ignore"}
# Like `ros2 launch`, this parent leaves its child running when it is ended.
PARENT = """
import os, subprocess, sys
from pclf_controller.ros.launcher import tied_to_this_process
tie = tied_to_this_process() if sys.argv[1] == "tied" else {}
child = subprocess.Popen(sys.argv[2:], env={**os.environ, **tie})
print("child", child.pid, flush=True)
child.wait(300)
"""


def safe_commands(bench):
    return sum(list(message.data) == SAFE for message in bench.heard["command"])


def child_of(bench, parent):
    return int(bench.until(lambda: re.search(r"child (\d+)\n", bench.log(parent)))[1])


def has_ended(pid):
    try:
        return ") Z " in Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return True


@pytest.mark.parametrize(
    ("number", "between"),
    [(signal.SIGTERM, []), (signal.SIGKILL, []), (signal.SIGKILL, ["timeout", "300"])],
    ids=["term", "kill", "kill, with a prefix"],
)
def test_a_node_ends_with_its_launcher(bench, number, between):
    bench.listen("command")
    launcher = bench.start(
        prefix=[sys.executable, "-c", PARENT, "tied", *between], **USUAL, **NO_TIMEOUT
    )
    bench.expect(U, X)
    launcher.send_signal(number)  # It is not collected, so it stays a zombie.
    bench.expect(SAFE, X)
    bench.until(lambda: has_ended(child_of(bench, launcher)))


def test_a_node_whose_launcher_died_before_it_started_ends_too(bench):
    gone = bench.start(prefix=[sys.executable, "-c", ""])
    gone.wait(PATIENCE)
    node = bench.start(prefix=["env", f"PCLF_LAUNCHER_PID={gone.pid}"], **USUAL)
    assert node.wait(PATIENCE) == 0


def test_a_node_that_was_started_by_hand_outlives_its_shell(bench):
    bench.listen("command")
    shell = bench.start(prefix=[sys.executable, "-c", PARENT, "free"], **USUAL, **NO_TIMEOUT)
    child = child_of(bench, shell)
    try:
        bench.expect(U, X)
        shell.kill()
        bench.spin(0.5)
        bench.expect([0], [0, 0])
    finally:
        os.kill(child, signal.SIGINT)


@pytest.mark.parametrize("how", ["signal", "deactivation", "bad state"])
def test_the_last_safe_command_is_repeated_to_a_best_effort_subscriber(bench, how):
    bench.listen("command", qos=QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT))
    process = bench.start(**USUAL, **NO_TIMEOUT)
    bench.expect(U, X)
    if how == "signal":
        process.terminate()
    elif how == "deactivation":
        assert bench.transition(Transition.TRANSITION_DEACTIVATE)
    else:
        bench.publish("state", [])
    bench.until(lambda: safe_commands(bench) >= 3)
    if how == "deactivation":  # After the transition, an inactive node sends nothing.
        bench.spin(0.3)
        count = safe_commands(bench)
        bench.spin(0.8)
        assert safe_commands(bench) == count


@pytest.mark.parametrize("trigger", ["state", "timer"])
def test_with_no_clock_the_steady_one_guards_and_the_node_says_so(bench, trigger):
    bench.listen("command")
    bench.start(use_sim_time=True, trigger=trigger, **USUAL)
    bench.expect(U, X)
    bench.expect(SAFE)
    assert "stale state" in bench.diagnostic("no time is passing on /clock").message


def test_a_clock_that_steps_ten_times_a_second_makes_no_punctual_state_stale(bench):
    def at(seconds):
        bench.publish("/clock", Clock(clock=Time(nanoseconds=round(seconds * 1e9)).to_msg()))

    def ready():
        return "/clock" not in bench.diagnostic("", lambda: at(0)).message

    commands = bench.listen("command")
    bench.start(use_sim_time=True, latch_faults=True, **USUAL)
    bench.until(ready)  # A clock that is paused at 0 is a clock.
    bench.expect(U, X)
    for tick in range(1, 11):
        at(0.1 * tick)
        for _ in range(5):
            bench.spin(0.005)
            bench.expect(U, X)
    commands.clear()
    at(1.5)
    bench.expect(SAFE)


def test_states_that_were_held_up_are_known_by_their_numbers_or_their_times(bench):
    source, heard = Source("state", None), []
    bench.node.create_subscription(
        Float64MultiArray, "state", with_info(lambda _, info: heard.append(info)), 1
    )
    if not bench.until(lambda: heard, lambda: bench.publish("state", X))[-1]:
        pytest.skip("Humble's rclpy tells a callback nothing about its message")
    verdicts = []
    for burst in (1, 1, 10, 1):
        heard.clear()
        for _ in range(burst):
            bench.publish("state", X)
        verdicts.append(source.was_held_up(None, bench.until(lambda: heard)[-1], PATIENCE))
    assert verdicts == [False, False, True, False]
    for name, number in (("arm", 5), ("gripper", 900), ("arm", 6), ("gripper", 901)):
        info = {"publication_sequence_number": number}
        assert not source.was_held_up(JointState(name=[name]), info, PATIENCE)
    assert source.was_held_up(
        None, {"source_timestamp": 10**9, "received_timestamp": 12 * 10**8}, 0.1
    )


def test_a_latched_message_is_taken_once_though_both_subscriptions_hear_it(bench):
    taken = []
    subscribe_latest(bench.node, Float64MultiArray, "setpoint", taken.extend, None)
    publisher = bench.node.create_publisher(Float64MultiArray, "setpoint", latched())
    bench.until(lambda: publisher.get_subscription_count() == 2)
    for value in (1.0, 2.0, 2.0):
        count = len(taken)
        publisher.publish(Float64MultiArray(data=[value]))
        bench.until(lambda count=count: len(taken) > count)
        bench.spin(0.1)
    assert taken == [1, 2, 2]


def test_a_stall_at_start_up_sends_the_safe_command_but_does_not_latch(bench):
    bench.listen("command")
    process = bench.start(latch_faults=True, state_timeout=0.25, **USUAL)
    bench.expect(U, X)
    before = safe_commands(bench)
    process.send_signal(signal.SIGSTOP)  # As when Fast DDS sleeps over its first message to a peer.
    try:
        bench.spin(0.4)
    finally:
        process.send_signal(signal.SIGCONT)
    bench.until(lambda: safe_commands(bench) > before)
    bench.expect(U, X)
    bench.diagnostic("until reset")  # The robot's own silence does latch.
