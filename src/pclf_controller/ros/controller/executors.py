"""Spin the controller node on two threads: one for topics and timers, and one for services.

The control cycles then go on while a controller file loads. And as rclpy rebuilds its wait set
for every message, leaving a lifecycle node's dozen services out of it shortens each cycle.
"""

from __future__ import annotations

import gc
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.service import Service
from rclpy.waitable import Waitable

from pclf_controller.ros.controller.node import ControllerNode
from pclf_controller.ros.process import Stopping

_EVENT_PERIOD = 0.2  # Seconds between looks at the QoS events, which would slow every cycle.


class _PartialExecutor(SingleThreadedExecutor):
    """Runs some of a node's entities. ``add_node`` would take the node from the other executor."""

    def __init__(self, node: Any) -> None:
        super().__init__()
        self._host = [node]

    def get_nodes(self) -> list[Any]:
        return self._host


class ServiceExecutor(_PartialExecutor):
    """Runs the services alone."""

    def can_execute(self, entity: Any) -> bool:
        """Whether the entity is a service that is free to run."""
        return isinstance(entity, Service) and super().can_execute(entity)


class ControlExecutor(_PartialExecutor):
    """Runs the subscriptions and timers, and looks in on QoS events now and then.

    The events only log warnings, but they cannot go to the other thread: in Fast DDS they share
    a condition with their subscription, and that thread would spin whenever a message waits.
    """

    _events_due = 0.0
    _with_events = False

    def spin_once(self, timeout_sec: float | None = None) -> None:
        """Run one callback."""
        now = time.monotonic()
        self._with_events = now > self._events_due
        if self._with_events:
            self._events_due = now + _EVENT_PERIOD
        super().spin_once(timeout_sec)

    def can_execute(self, entity: Any) -> bool:
        """Whether the entity is this thread's, and free to run."""
        if isinstance(entity, Service) or (isinstance(entity, Waitable) and not self._with_events):
            return False
        return bool(super().can_execute(entity))


def spin(node: ControllerNode, stopping: Stopping) -> None:
    """Spin until ``stopping``, and then send the safe command before anything else."""
    control, services = ControlExecutor(node), ServiceExecutor(node)
    node.executor = control  # So that a new subscription wakes it.

    def run(executor: Any, on_error: Callable[[Exception], None], timeout: float | None) -> None:
        while not stopping() and node.context.ok():
            try:
                executor.spin_once(timeout)
            except Exception as error:
                on_error(error)

    def on_service_error(error: Exception) -> None:
        # A reply that cannot reach its client is no reason to stop the robot.
        node.driver.reporter.error("service", repr(error))

    gc.freeze()  # A full collection over all that start-up made would stall the loop for 30 ms.
    sys.setswitchinterval(1e-4)  # While a file loads, each cycle must win the GIL a dozen times.
    thread = threading.Thread(target=run, args=(services, on_service_error, 0.5), daemon=True)
    thread.start()
    try:
        run(control, node.driver.on_error, None)
    finally:
        node.driver.close()
        services.wake()
        thread.join(timeout=10.0)
        control.shutdown()
        services.shutdown()
