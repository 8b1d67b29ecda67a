"""The node fits the robots that people have."""

import math

import pytest
from geometry_msgs.msg import Twist, TwistStamped
from lifecycle_msgs.msg import Transition
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters
from rclpy.qos import ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from pclf_controller import load_controller
from pclf_controller.ros.controller.executors import ServiceExecutor
from pclf_controller.ros.messages.qos import latched
from pclf_controller.ros.options import ControllerOptions
from pclf_controller.runtime.settings import Settings
from support.files import CART_POLE, EXAMPLE4, HULL, MODE_DEPENDENT, ONE_NODE, ROOT, edited
from support.nodes import NO_TIMEOUT

X = [0.4, 1.4]


def test_the_shipped_ros2_control_parameters_match_joints_by_name(bench):
    commands = bench.listen("command")
    extra = ["--params-file", ROOT / "config" / "ros2_control.params.yaml"]
    bench.start(extra=extra, controller_file=CART_POLE, **NO_TIMEOUT)
    state = JointState(
        name=["hinge", "other", "slider"],
        position=[0.05 - math.tau, 9.0, 0.1],
        velocity=[0.2, 9.0, 0.3],
    )
    bench.expect(load_controller(CART_POLE)([0.1, 0.3, 0.05, 0.2]), state)
    assert not commands[-1].layout.dim
    state.velocity = []
    bench.expect([0], state)
    bench.diagnostic("3 joints but 0 velocity values")


@pytest.mark.parametrize(
    ("command_type", "kind"), [("twist", Twist), ("twist_stamped", TwistStamped)]
)
def test_odometry_in_and_a_twist_out(bench, command_type, kind):
    def read(message):
        twist = getattr(message, "twist", message)
        return [twist.linear.x, twist.angular.z]

    commands = bench.listen("command", kind)
    bench.start(
        controller_file=EXAMPLE4,
        state_type="odometry",
        state_fields=["yaw", "vx"],
        command_type=command_type,
        command_fields=["angular.z"],
        state_timeout=100,
    )
    state = Odometry()
    state.pose.pose.orientation.z, state.pose.pose.orientation.w = math.sin(0.2), math.cos(0.2)
    state.twist.twist.linear.x = 1.4
    state.header.stamp = bench.node.get_clock().now().to_msg()
    bench.expect([0, *load_controller(EXAMPLE4)(X)], state, read=read)
    if kind is TwistStamped:
        assert commands[-1].header.frame_id == "base_link" and commands[-1].header.stamp.sec > 0
    state.header.stamp.sec -= 200
    bench.expect([0, 0], state, read=read)


def test_a_reference_a_trim_and_the_status_topic(bench):
    controller = load_controller(MODE_DEPENDENT)
    bench.listen("command")
    statuses = bench.listen("pclf_controller/status")
    bench.publish("reference", [1, 1], latched())
    bench.start(controller_file=MODE_DEPENDENT, mode_source="state", input_trim=[1, 2, 3])
    bench.expect(controller(X, 2) + 3, [1.4, 2.4, 2])
    statuses.clear()
    bench.until(lambda: len(statuses) > 3, lambda: bench.publish("state", [1.4, 2.4, 2]))
    assert list(statuses[-1].data[:3]) == pytest.approx(
        [controller.select(X), 2, controller.lyapunov(X)]
    )


def test_a_good_file_is_swapped_in_and_a_bad_one_is_refused(bench, tmp_path):
    bench.listen("command")
    bench.start(controller_file=EXAMPLE4, latch_faults=True, **NO_TIMEOUT)
    bench.expect(load_controller(EXAMPLE4)(X), X)
    refusals = {
        edited(EXAMPLE4, tmp_path, ["rate"], 0.5): "the proof fails",
        tmp_path / "absent.yaml": "cannot be read",
        CART_POLE: "has states",
    }
    for path, reason in refusals.items():
        result = bench.set("controller_file", str(path))
        assert not result.successful and reason in result.reason
        bench.expect(load_controller(EXAMPLE4)(X), X)
    assert bench.set("controller_file", str(ONE_NODE)).successful
    bench.expect(load_controller(ONE_NODE)(X), X)


def test_parameters_are_described_checked_and_read_on_configure(bench):
    bench.listen("command")
    bench.start(autostart=False)
    names = [option.name for option in ControllerOptions.table() + Settings.table()]
    assert all(
        d.description
        for d in bench.call("describe_parameters", DescribeParameters, names=names).descriptors
    )
    assert not bench.transition(Transition.TRANSITION_CONFIGURE)
    assert "must not be negative" in bench.set("state_timeout", -1).reason
    assert bench.set("state_timeout", 100).successful  # An integer will do for a float.
    assert bench.set("controller_file", str(EXAMPLE4)).successful
    assert bench.transition(Transition.TRANSITION_CONFIGURE)
    assert "clean up first" in bench.set("state_timeout", 1.0).reason
    assert bench.transition(Transition.TRANSITION_ACTIVATE)
    bench.expect(load_controller(EXAMPLE4)(X), X)


def test_a_qos_override_changes_its_own_topic_alone(bench):
    def reliabilities(topic):
        ends = bench.node.get_subscriptions_info_by_topic(f"{bench.namespace}/{topic}")
        return sorted(end.qos_profile.reliability for end in ends)

    override = {f"qos_overrides.{bench.namespace}/state.subscription.reliability": "reliable"}
    bench.start(controller_file=HULL, **override)
    others = ("mode", "weights", "reference")
    bench.until(lambda: all(len(reliabilities(topic)) == 2 for topic in others))
    assert bench.until(lambda: reliabilities("state")) == [ReliabilityPolicy.RELIABLE]
    assert all(ReliabilityPolicy.BEST_EFFORT in reliabilities(topic) for topic in others)


def test_two_robots_share_a_network(make_bench):
    benches = {EXAMPLE4: make_bench(), ONE_NODE: make_bench()}
    for path, bench in benches.items():
        bench.listen("command")
        bench.start(controller_file=path, **NO_TIMEOUT)
    for path, bench in benches.items():
        bench.expect(load_controller(path)(X), X)
    for bench in benches.values():
        bench.spin(0.2)
        assert len({message.data[0] for message in bench.heard["command"]}) == 1


def test_a_subscriber_that_can_never_match_is_logged(bench):
    process = bench.start(controller_file=EXAMPLE4)
    bench.node.create_subscription(Float64MultiArray, "command", lambda _: None, latched())
    bench.until(lambda: "incompatible QoS" in bench.log(process))


def test_the_service_thread_waits_on_nothing_that_a_message_could_wake(bench):
    bench.listen("state")
    node, executor = bench.node, ServiceExecutor(bench.node)
    entities = [*node.services, *node.subscriptions, *node.waitables]
    assert len(list(node.waitables)) > 0
    assert list(filter(executor.can_execute, entities)) == list(node.services)
