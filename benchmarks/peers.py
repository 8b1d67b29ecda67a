"""The echo node and the controller node as child processes, with a client for each."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from std_msgs.msg import Float64MultiArray

from pclf_controller.ros.messages.qos import latched
from pclf_controller.ros.spawn import node_command, private_environment, stop


class Peer:
    """A node under test, in a namespace of its own."""

    def __init__(self, name: str, process: subprocess.Popen[Any]) -> None:
        self.name, self.process, self.answers = name, process, 0
        self.answer: Any = None
        node = rclpy.create_node("client", namespace=name, start_parameter_services=False)
        self._node = node
        self._states = node.create_publisher(Float64MultiArray, "state", 1)
        node.create_subscription(Float64MultiArray, "command", self._count, 1000)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

    def _count(self, message: Any) -> None:
        self.answers += any(message.data)  # The safe command, all zeros, answers nothing.
        self.answer = message

    def latch(self, topic: str, values: list[float]) -> None:
        """Publish a setpoint or a reference, once."""
        publisher = self._node.create_publisher(Float64MultiArray, topic, latched())
        publisher.publish(Float64MultiArray(data=values))

    def send(self, message: Any) -> None:
        """Publish a state."""
        self._states.publish(message)

    def listen(self, seconds: float) -> None:
        """Take in at most one command."""
        self._executor.spin_once(timeout_sec=seconds)

    def round_trip(self, message: Any) -> float | None:
        """Return the seconds until the answer, or None after a second without one."""
        before, started = self.answers, time.perf_counter()
        self.send(message)
        while self.answers == before:
            if time.perf_counter() - started > 1:
                return None
            self.listen(0.2)
        return time.perf_counter() - started

    def resident_megabytes(self) -> float:
        """Return the process's resident memory."""
        pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


@contextmanager
def peers(state: list[float], **parameters: Any) -> Iterator[tuple[list[Peer], Any]]:
    """Yield the echo node and the controller, both answering, and the state as a message."""
    os.environ.update(private_environment())
    echo = [sys.executable, "-m", "benchmarks.echo_node", "--ros-args", "-r", "__ns:=/echo"]
    quiet = ["-r", "__ns:=/controller", "--log-level", "fatal"]
    commands = {"echo": echo, "controller": node_command("controller", parameters, quiet)}
    rclpy.init()
    both = [Peer(name, subprocess.Popen(command)) for name, command in commands.items()]
    message = Float64MultiArray(data=state)
    try:
        for peer in both:
            if not any(peer.round_trip(message) for _ in range(30)):
                raise RuntimeError(f"{peer.name} does not answer")
        yield both, message
    finally:
        for peer in both:
            stop(peer.process)
        rclpy.try_shutdown()
