"""The time by which the node judges ages."""

from __future__ import annotations

import time
from typing import Any

from rosgraph_msgs.msg import Clock

from pclf_controller.ros.controller.time_line import SimulatedTime
from pclf_controller.ros.messages.qos import newest_from_anyone
from pclf_controller.runtime.health import Finding, Level


class NodeClock:
    """The steady clock, since the system's can step back; or ``/clock``, with ``use_sim_time``."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._at_zero = False
        self.simulated = SimulatedTime() if node.get_parameter("use_sim_time").value else None
        if self.simulated is not None:
            # rclpy reads 0 until a clock comes, and so cannot tell of one that is paused at 0.
            qos = newest_from_anyone()
            self._listener = node.create_subscription(Clock, "/clock", self._on_clock, qos)

    @property
    def is_steady(self) -> bool:
        """Whether real time is passing for the loop."""
        return self.simulated is None or self.simulated.missing

    def now(self) -> float:
        """Return the loop's time."""
        if self.simulated is None:
            return time.monotonic()
        ros = self._ros_time()
        return self.simulated.read(time.monotonic(), ros if ros or self._at_zero else None)

    def age_of(self, stamp: Any) -> float:
        """Return how old a stamp is. One that is unset, or that there is no clock for, is new."""
        seconds = stamp.sec + stamp.nanosec / 1e9
        if not seconds or (self.simulated is not None and self.simulated.missing):
            return 0.0
        return float(self._ros_time() - seconds)

    def findings(self) -> list[Finding]:
        """Return what is wrong with the clock."""
        if self.simulated is None or not self.simulated.missing:
            return []
        message = "use_sim_time is set, but no time is passing on /clock; using the steady clock"
        return [Finding(Level.WARN, "no clock", message)]

    def _ros_time(self) -> float:
        return float(self._node.get_clock().now().nanoseconds / 1e9)

    def _on_clock(self, message: Any) -> None:
        self._at_zero = not (message.clock.sec or message.clock.nanosec)
        self._node.destroy_subscription(self._listener)
