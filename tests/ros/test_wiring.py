"""Ordinary wiring works with no relay node, and wrong wiring is named."""

import math

import pytest
import yaml
from geometry_msgs.msg import TwistStamped
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64, Float64MultiArray

from pclf_controller import load_controller
from support.files import CART_POLE, EXAMPLE4, MODE_DEPENDENT, TRIMMED
from support.nodes import NO_TIMEOUT, PATIENCE

X = [0.4, 1.4]
U = load_controller(EXAMPLE4)(X)
JOINTS = {"state_type": "joint_state", "state_fields": ["a/position", "b/position"]}
QUIET = {"safe_command": [7], "monitor_action": "ignore", "period_tolerance": 0}


def joint(name, position=9.0, stamp=None):
    message = JointState(name=[name], position=[float(position)])
    message.header.stamp = stamp or message.header.stamp
    return message


def test_joints_are_merged_and_a_gripper_on_the_same_topic_is_skipped(bench):
    def everyone(a):
        for message in (joint("a", a), joint("finger"), joint("b", 1.4), joint("finger")):
            bench.publish("state", message)

    commands, controller = bench.listen("command"), load_controller(EXAMPLE4)
    bench.start(controller_file=EXAMPLE4, latch_faults=True, **JOINTS, **NO_TIMEOUT)
    lacking = """no message brings "b/position"; the joints heard are ['a']"""
    bench.diagnostic(lacking, lambda: bench.publish("state", joint("a")))
    bench.expect(U, doing=lambda: everyone(0.4))
    everyone(-1)  # A marker: all that follows its answer is ours.
    bench.expect(controller([-1, 1.4]))
    commands.clear()
    for k in range(10):
        everyone(k)
        bench.until(lambda k=k: len(commands) > k)
    assert [list(m.data) for m in commands] == [controller([k, 1.4]).tolist() for k in range(10)]


def test_each_joint_has_an_age_of_its_own(bench):
    def both(age):
        stamp = bench.node.get_clock().now().to_msg()
        bench.publish("state", joint("a", 0.4, stamp))
        stamp.sec -= age
        bench.publish("state", joint("b", 1.4, stamp))

    bench.listen("command")
    bench.start(controller_file=EXAMPLE4, state_timeout=2, **JOINTS, **QUIET)
    bench.expect(U, doing=lambda: both(0))
    bench.expect([7], doing=lambda: both(3))
    bench.diagnostic('"b/position" was 3', lambda: both(3))
    bench.expect(U, doing=lambda: both(0))
    bench.expect([7], joint("a", 0.4))


def test_a_balancing_robot_has_an_imu_and_wheels_and_a_gazebo_joint(bench):
    def send(*, wheels):
        if wheels:
            bench.publish("wheels", JointState(name=["left"], position=[0.1], velocity=[0.3]))
        bench.publish("state", imu)

    imu = Imu()
    imu.orientation.y, imu.orientation.w = math.sin(0.025), math.cos(0.025)
    imu.angular_velocity.y = 0.2
    bench.listen("command", Float64)
    bench.start(
        controller_file=CART_POLE,
        state_type="imu",
        sources=["wheels:joint_state"],
        state_fields=["wheels:left/position", "wheels:left/velocity", "pitch", "wy"],
        command_type="float64",
        state_timeout=1,
        **QUIET,
    )
    bench.diagnostic('no message brings "wheels:left/position"', lambda: send(wheels=False))
    expected = load_controller(CART_POLE)([0.1, 0.3, 0.05, 0.2])
    for command, wheels in ((expected, True), ([7], False), (expected, True)):
        bench.expect(command, doing=lambda w=wheels: send(wheels=w), read=lambda m: [m.data])


def test_an_array_may_bring_part_of_the_state_and_the_mode(bench):
    bench.listen("command")
    bench.start(
        controller_file=MODE_DEPENDENT,
        sources=["a/b:array"],
        state_fields=["a/b:1", "x2"],
        mode_source="state",
        safe_command=[7],
        **NO_TIMEOUT,
    )
    expected = load_controller(MODE_DEPENDENT)(X, 2)
    bench.expect(expected, [1.4, 2], lambda: bench.publish("a/b", [9, 0.4]))
    bench.expect([7], doing=lambda: bench.publish("a/b", [9]))
    bench.diagnostic("/a/b, expected at least 2 numbers")


def test_several_inputs_get_a_float64_topic_each(bench, tmp_path):
    mode = {"A": [[0.5, 0], [0, 0.5]], "B": [[1, 0], [0, 1]], "gain": 0}
    content = {"format": "pclf-controller/1", "feedback": "robust", "law": "min", "rate": 0.5}
    content |= {"plant": {"inputs": ["left", "right"]}, "model": {"dt": 0.01, "modes": [mode]}}
    content |= {"nodes": [{"P": [[1, 0], [0, 1]], "K": [[[-0.5, 0], [0, -0.25]]]}]}
    (path := tmp_path / "c.yaml").write_text(yaml.safe_dump({**content, "edges": [[0, 0, 0]]}))
    heard = [bench.listen(topic, Float64) for topic in ("motors/left", "elsewhere")]
    extra = ["-r", "command:=motors", "-r", "command/right:=elsewhere"]
    bench.start(extra=extra, controller_file=path, command_type="float64", **NO_TIMEOUT)
    bench.until(lambda: all(heard), lambda: bench.publish("state", X))
    assert [messages[-1].data for messages in heard] == [-0.2, -0.35]


def test_a_files_trims_need_no_parameter_and_the_reference_may_bring_feedforward(bench):
    bench.listen("command")
    bench.start(controller_file=TRIMMED, **NO_TIMEOUT)
    bench.expect([12], [1.5, 0, 99])
    bench.expect([14.5], [1.5, 0, 99], lambda: bench.publish("reference", [1.5, 0, 0, 2.5]))


def test_a_command_that_nobody_hears_and_a_topic_of_another_type_are_named(bench):
    def stream():
        bench.publish("state", [0, 0])

    settings = {"command_type": "twist", "command_fields": ["linear.x"]}
    bench.start(controller_file=EXAMPLE4, **settings, **NO_TIMEOUT)
    status = bench.diagnostic(f"nobody subscribes to {bench.namespace}/command", stream)
    assert status.level == b"\x01"
    bench.listen("command", TwistStamped)
    status = bench.diagnostic("/command as geometry_msgs/msg/TwistStamped", stream)
    assert "uses geometry_msgs/msg/Twist," in status.message
    bench.publish("reference", Float64())
    bench.diagnostic(f"probe publishes {bench.namespace}/reference as std_msgs/msg/Float64,")


def test_good_wiring_is_just_running(bench):
    bench.listen("command", Float64MultiArray)
    bench.start(controller_file=EXAMPLE4, **NO_TIMEOUT)
    assert bench.diagnostic("running", lambda: bench.publish("state", [0, 0])).level == b"\x00"


@pytest.mark.parametrize(("shift", "text"), [(-(10**9), "check_stamps:=false"), (10**6, "s ahead")])
def test_a_stamp_from_another_clock_is_named(bench, shift, text):
    message = JointState(name=["a", "b"], position=X)
    message.header.stamp.sec = bench.node.get_clock().now().to_msg().sec + shift
    bench.start(controller_file=EXAMPLE4, state_timeout=5, **JOINTS)
    status = bench.diagnostic(text, lambda: bench.publish("state", message))
    assert "use_sim_time:=true or check_stamps:=false" in status.message


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"sources": ["wheels"]}, "expected TOPIC:TYPE"),
        ({"sources": ["two words:imu"]}, "is no topic name"),
        ({"sources": ["state:imu"]}, "is the state topic"),
        ({"sources": ["wheels:imu"]}, 'start one with "wheels:"'),
        ({"sources": ["a:imu"], "state_fields": ["a:wx", "a:wy"]}, "it triggers the cycle"),
    ],
)
def test_sources_that_cannot_work_end_the_node_with_the_reason(bench, parameters, message):
    process = bench.start(controller_file=EXAMPLE4, **parameters)
    assert (process.wait(PATIENCE), bench.log(process).count(message)) == (2, 1)
