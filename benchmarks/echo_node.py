"""A bare rclpy node that answers each state at once: the floor for any Python controller."""

from __future__ import annotations

import contextlib

import rclpy
from rclpy.executors import ExternalShutdownException
from std_msgs.msg import Float64MultiArray

from pclf_controller.ros.messages.qos import newest_from_anyone, newest_reliably


def main() -> None:
    """Send each message back as it came."""
    rclpy.init()
    node = rclpy.create_node("echo")
    commands = node.create_publisher(Float64MultiArray, "command", newest_reliably())
    node.create_subscription(Float64MultiArray, "state", commands.publish, newest_from_anyone())
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
