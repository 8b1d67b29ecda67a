"""Messages to numbers, with no node."""

import math
import warnings

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64MultiArray

from pclf_controller import InputError
from pclf_controller.ros.messages import command_topics, state_adapters

ANGLES = (0.3, -0.4, 2.0)


def reader(kind, *fields):
    return state_adapters.ADAPTERS[kind].reader(fields)


def turn(q):
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a / 2), math.sin(a / 2)) for a in ANGLES)
    q.w, q.x = cr * cp * cy + sr * sp * sy, sr * cp * cy - cr * sp * sy
    q.y, q.z = cr * sp * cy + sr * cp * sy, cr * cp * sy - sr * sp * cy


def fill(vector, *values):
    vector.x, vector.y, vector.z = map(float, values)


def test_adapters_refuse_what_they_cannot_read():
    with pytest.raises(InputError, match="1 joint but 0 velocity"):
        reader("joint_state", "a/velocity")(JointState(name=["a"], position=[1.0]))
    with pytest.raises(InputError, match="named twice"):
        reader("joint_state", "a/position")(JointState(name=["a", "a"], position=[1.0, 2.0]))
    message = Odometry()
    message.pose.pose.orientation.w = 0.0
    assert np.isnan(reader("odometry", "roll", "pitch", "yaw", "world_vx")(message)).all()
    with pytest.raises(InputError, match="used twice"):
        command_topics.ADAPTERS["twist"].writer(["linear.x"] * 2, None)
    with pytest.raises(InputError, match="at least 3 numbers"):
        state_adapters.array_entries(["2"])(Float64MultiArray(data=[1.0]))


def test_odometry_knows_a_described_robots_floating_base():
    message = Odometry()
    turn(message.pose.pose.orientation)
    fill(message.pose.pose.position, 7, 8, 9)
    fill(message.twist.twist.linear, 1, 2, 3)
    fill(message.twist.twist.angular, 4, 5, 6)
    states = ["my_base_z/position", "b_yaw/position", "b_x/velocity", "b_pitch/velocity"]
    assert reader("odometry", *states)(message) == reader("odometry", "z", "yaw", "world_vx", "wy")(
        message
    )


def test_odometry_has_zyx_angles_and_its_twist_in_either_frame():
    message, turns = Odometry(), []
    turn(message.pose.pose.orientation)
    fill(message.twist.twist.linear, 1, 2, 3)
    fill(message.twist.twist.angular, 4, 5, 6)
    assert reader("odometry", "roll", "pitch", "yaw", "vy", "wz")(message) == pytest.approx(
        [*ANGLES, 2, 6]
    )
    for axis, angle in enumerate(ANGLES):
        c, s = math.cos(angle), math.sin(angle)
        turns.append(np.roll([[1, 0, 0], [0, c, -s], [0, s, c]], axis, axis=(0, 1)))
    for kind, body in (("v", [1, 2, 3]), ("w", [4, 5, 6])):
        world = reader("odometry", *(f"world_{kind}{axis}" for axis in "xyz"))(message)
        assert world == pytest.approx(turns[2] @ turns[1] @ turns[0] @ body)


def test_a_world_position_beside_a_body_velocity_gets_a_warning():
    with pytest.warns(UserWarning, match="world_vx"):
        reader("odometry", "x", "vx")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        reader("odometry", "x", "world_vx", "yaw", "wz")


def test_an_imu_gives_what_it_measures_and_no_more():
    message = Imu()
    turn(message.orientation)
    fill(message.angular_velocity, 1, 2, 3)
    fill(message.linear_acceleration, 4, 5, 6)
    fields = ("roll", "pitch", "yaw", "wx", "wy", "wz", "ax", "ay", "az")
    assert reader("imu", *fields)(message) == pytest.approx([*ANGLES, 1, 2, 3, 4, 5, 6])
    message.orientation_covariance[0] = -1
    assert reader("imu", "wy")(message) == [2]
    with pytest.raises(InputError, match="does not measure its orientation"):
        reader("imu", "pitch")(message)
