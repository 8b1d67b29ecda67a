"""Spin the controller node on two threads: one for topics and timers, and one for services.

Loading a controller file then never holds up a control cycle. And as rclpy rebuilds its wait set
for every message, leaving a lifecycle node's dozen services out of it shortens each cycle.
"""

from __future__ import annotations

import threading
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.subscription import Subscription
from rclpy.timer import Timer

from pclf_controller.ros.controller_node import ControllerNode
from pclf_controller.ros.process import Stopping


class _Share(SingleThreadedExecutor):
    """Runs either the subscriptions and timers of a node, or all its other entities."""

    def __init__(self, node: Any, *, control: bool) -> None:
        super().__init__()
        self._shared_node, self._control = node, control

    def get_nodes(self) -> list[Any]:
        return [self._shared_node]

    def can_execute(self, entity: Any) -> bool:
        mine = isinstance(entity, (Subscription, Timer)) == self._control
        return mine and bool(super().can_execute(entity))


def spin(node: ControllerNode, stopping: Stopping) -> None:
    """Spin until ``stopping``, and then send the safe command before anything else."""
    control, services = _Share(node, control=True), _Share(node, control=False)
    node.executor = control  # So that a new subscription wakes it.

    def run(executor: _Share, **wait: float) -> None:
        while not stopping() and node.context.ok():
            try:
                executor.spin_once(**wait)
            except Exception as error:
                node.link.on_error(error)

    thread = threading.Thread(target=run, args=[services], kwargs={"timeout_sec": 0.5}, daemon=True)
    thread.start()
    try:
        run(control)
    finally:
        node.link.close()
        services.wake()
        thread.join(timeout=10.0)
        control.shutdown()
        services.shutdown()
