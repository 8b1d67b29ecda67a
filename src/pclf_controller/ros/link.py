"""Carry messages and the time into a control loop, and its commands out."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.time import Time
from std_msgs.msg import Float64MultiArray, Int32

from pclf_controller.core.arrays import Array
from pclf_controller.core.errors import InputError, choice, invalid
from pclf_controller.ros import command_adapters, state_adapters
from pclf_controller.ros.latest import subscribe_latest
from pclf_controller.ros.options import ControllerOptions
from pclf_controller.ros.qos import NEWEST_FROM_ANYONE, NEWEST_RELIABLY
from pclf_controller.ros.reporter import Reporter
from pclf_controller.runtime.loop import ControlLoop
from pclf_controller.runtime.stall import StallDetector

_POLL = 0.1  # Seconds between health checks, and so the longest that a signal goes unnoticed.


class Link:
    """The controller node's topics and timers. ``lock`` guards ``loop`` and the command topic."""

    def __init__(self, node: Any, options: ControllerOptions) -> None:
        self._node, self._options = node, options
        self.lock = threading.RLock()
        self.loop: ControlLoop | None = None
        self.reporter = Reporter(node)
        self._closed = False
        self._topics: set[str] = set()
        self._replays: dict[str, Callable[[], None]] = {}
        self._group = MutuallyExclusiveCallbackGroup()

        states, commands = state_adapters.ADAPTERS, command_adapters.ADAPTERS
        self._state = states[choice(options.state_type, states, ("state_type",))]
        self._command = commands[choice(options.command_type, commands, ("command_type",))]
        overridable = {"qos_overriding_options": QoSOverridingOptions.with_default_policies()}
        self._publisher = node.create_publisher(
            self._command.message, "command", NEWEST_RELIABLY, **overridable
        )
        self.state_subscription = node.create_subscription(
            self._state.message,
            "state",
            self._on_state,
            NEWEST_FROM_ANYONE,
            callback_group=self._group,
            **overridable,
        )

        # The system clock can step back, so only simulated time replaces the steady clock.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._simulated = bool(node.get_parameter("use_sim_time").value)
        self.now: Callable[[], float] = self._ros_time if self._simulated else time.monotonic
        clock = node.get_clock() if self._simulated else steady
        self._timer = node.create_timer(_POLL, self._on_tick, self._group, clock)
        node.create_timer(_POLL, self._on_poll, self._group, steady)

    def attach(self, loop: ControlLoop, options: ControllerOptions) -> None:
        """Start to serve ``loop``, or raise InputError if the message fields do not fit it."""
        plant = loop.plant
        state_fields = options.state_fields or plant.states
        command_fields = options.command_fields or plant.inputs
        spare = len(state_fields) - len(plant.states)
        if spare < 0 or (spare > 0 and options.mode_source != "state"):
            problem = f"has {len(state_fields)} names for the states {list(plant.states)}"
            raise invalid(("state_fields",), problem)
        if len(command_fields) != len(plant.inputs):
            problem = f"has {len(command_fields)} names for the inputs {list(plant.inputs)}"
            raise invalid(("command_fields",), problem)
        read = self._state.reader(state_fields)
        write = self._command.writer(command_fields, self._stamp)
        on_timer = loop.settings.trigger == "timer"
        period = plant.dt if on_timer else min(max(loop.state_timeout / 4, 1e-3), _POLL)
        with self.lock:
            self.loop, self._options, self._read, self._write = loop, options, read, write
            self._stamped = options.check_stamps and hasattr(self._state.message, "header")
            self._stalls = StallDetector(
                period, math.inf if self._simulated else loop.state_timeout
            )
            self._timer.timer_period_ns = round(period * 1e9)
            self._timer.reset()
            self.subscribe()
            for replay in list(self._replays.values()):
                replay()

    def subscribe(self) -> None:
        """Listen to each optional topic that the loop has come to need."""
        assert self.loop is not None
        wanted: dict[str, Any] = {"reference": (Float64MultiArray, self._on_reference)}
        if self.loop.needs_mode and self._options.mode_source == "topic":
            wanted["mode"] = (Int32, self._on_mode)
            if self.loop.plant.blending:
                wanted["weights"] = (Float64MultiArray, self._on_mode)
        for topic in wanted.keys() - self._topics:
            subscribe_latest(self._node, wanted[topic][0], topic, wanted[topic][1], self._group)
            self._topics.add(topic)

    def activate(self) -> None:
        """Start to answer states."""
        with self.lock:
            if self.loop is not None and not self._closed:
                self.loop.activate(self.now())

    def deactivate(self) -> None:
        """Send the safe command, and then nothing more."""
        with self.lock:
            if self.loop is not None and self.loop.active:
                self._send(self.loop.deactivate())

    def close(self) -> None:
        """Deactivate for good, and give the safe command time to arrive."""
        with self.lock:
            was_active, self._closed = self.loop is not None and self.loop.active, True
            self.deactivate()
        if was_active:
            time.sleep(0.1)  # A best-effort subscriber acknowledges nothing.
            self._publisher.wait_for_all_acked(Duration(seconds=0.5))

    def on_error(self, error: Exception) -> None:
        """Answer an exception from any callback with the safe command."""
        with self.lock:
            self.reporter.error("exception", f"internal error: {type(error).__name__}: {error}")
            if self.loop is not None:
                self._send(self.loop.on_error(error, self.now()))

    def _on_state(self, message: Any) -> None:
        with self.lock:
            if (loop := self.loop) is None:
                return
            now = self.now()
            age = self._stalls.beat(now)
            if self._stamped and (stamp := Time.from_msg(message.header.stamp).nanoseconds):
                age = max(age, self._ros_time() - stamp / 1e9)
            try:
                values = self._read(message)
            except InputError as error:
                self._send(loop.on_bad_state(str(error), now))
                return
            if self._options.mode_source == "state":
                self._send(loop.on_state_and_mode(values, now, age))
            else:
                self._send(loop.on_state(values, now, age))

    def _on_mode(self, value: int | Sequence[float]) -> None:
        with self.lock:
            now = self.now()

            def give() -> None:
                if self.loop is not None and self._options.mode_source == "topic":
                    self.loop.on_mode(value if isinstance(value, int) else list(value), now)

            self._replays["mode"] = give  # A latched message will not come again for a new loop.
            give()

    def _on_reference(self, values: Sequence[float]) -> None:
        with self.lock:
            try:
                if self.loop is not None:
                    self.loop.setpoints.set_reference(list(values))
            except InputError as error:
                self.reporter.error("bad reference", f"{error}; keeping the previous reference")
            else:
                self._replays["reference"] = lambda: self._on_reference(values)

    def _on_tick(self) -> None:
        with self.lock:
            if (loop := self.loop) is not None:
                now = self.now()
                self._stalls.beat(now)
                self._send(
                    loop.on_timer(now) if loop.settings.trigger == "timer" else loop.watchdog(now)
                )

    def _on_poll(self) -> None:
        with self.lock:
            if self._simulated and self.loop is not None:  # Its own timer sleeps through a rewind.
                self._send(self.loop.watchdog(self.now()))
            self.reporter.poll(self.loop, self.now())

    def _send(self, command: Array | None) -> None:
        if command is not None and self.loop is not None:
            self._publisher.publish(self._write(command.tolist()))
            self.reporter.after_command(self.loop)

    def _ros_time(self) -> float:
        return float(self._node.get_clock().now().nanoseconds / 1e9)

    def _stamp(self, header: Any) -> None:
        header.stamp = self._node.get_clock().now().to_msg()
        header.frame_id = self._options.frame_id
