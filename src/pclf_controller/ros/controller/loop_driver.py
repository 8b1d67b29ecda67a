"""Carry messages and the time into a control loop, and its commands out."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from std_msgs.msg import Float64MultiArray, Int32

from pclf_controller.common.arrays import Array
from pclf_controller.common.errors import InputError
from pclf_controller.ros.controller.clock import NodeClock
from pclf_controller.ros.controller.reporter import Reporter, wiring_findings
from pclf_controller.ros.controller.time_line import StallDetector
from pclf_controller.ros.messages.command_topics import CommandTopics
from pclf_controller.ros.messages.qos import Info, subscribe_latest
from pclf_controller.ros.messages.state_topics import Source, StateTopics
from pclf_controller.ros.options import ControllerOptions
from pclf_controller.runtime.faults import Fault
from pclf_controller.runtime.health import Finding
from pclf_controller.runtime.loop import ControlLoop

_POLL = 0.1  # Seconds between health checks, and so the longest that a signal goes unnoticed.
# A best-effort subscriber acknowledges nothing, so the last safe command goes out this often.
_LAST_COMMANDS = 10
_LAST_COMMAND_GAP = 0.02  # Seconds, so that a queue of one can drain.


class LoopDriver:
    """The controller node's topics and timers. ``lock`` guards ``loop`` and the command topic."""

    def __init__(self, node: Any, options: ControllerOptions) -> None:
        self._node, self._options = node, options
        self.lock = threading.RLock()
        self.loop: ControlLoop | None = None
        self.reporter = Reporter(node, self._wiring)
        self._closed = False
        self._last_sent = time.monotonic()
        self._published: Array | None = None  # The command of this cycle, if it has gone out.
        self._optional: dict[str, Any] = {}
        self._replays: dict[str, Callable[[], None]] = {}
        self._group = group = MutuallyExclusiveCallbackGroup()
        self.clock = NodeClock(node)
        self._commands = CommandTopics(node, options)
        self.states = StateTopics(node, options, self.clock, self._on_state, group)

        steady = Clock(clock_type=ClockType.STEADY_TIME)
        node.create_timer(_POLL, self._on_poll, group, steady)
        self._timers = [node.create_timer(_POLL, self._on_steady_tick, group, steady)]
        if self.clock.simulated is not None:
            self._timers.append(node.create_timer(_POLL, self._on_tick, group, node.get_clock()))

    def attach(self, loop: ControlLoop, options: ControllerOptions) -> None:
        """Start to serve ``loop``, or raise InputError if the message fields do not fit it."""
        on_timer = loop.settings.trigger == "timer"
        period = loop.plant.dt if on_timer else min(max(loop.state_timeout / 4, 1e-3), _POLL)
        with self.lock:
            self.states.prepare(loop.plant, options, loop.state_timeout)
            self._commands.prepare(loop.plant, options)
            self.loop = loop
            self._options = options
            loop.send_early = self._publish
            self._stalls = StallDetector(period, loop.state_timeout)
            for timer in self._timers:
                timer.timer_period_ns = round(period * 1e9)
                timer.reset()
            self.subscribe()
            for replay in list(self._replays.values()):
                replay()

    def subscribe(self) -> None:
        """Listen to each optional topic that the loop has come to need."""
        assert self.loop is not None
        wanted: dict[str, Any] = {"reference": (Float64MultiArray, self._on_reference)}
        if self.loop.plant.design.track:
            wanted["setpoint"] = (Float64MultiArray, self._on_setpoint)
        if self.loop.needs_mode and self._options.mode_source == "topic":
            wanted["mode"] = (Int32, self._on_mode)
            if self.loop.plant.blending:
                wanted["weights"] = (Float64MultiArray, self._on_mode)
        for topic in wanted.keys() - self._optional.keys():
            kind, take = wanted[topic]
            self._optional[topic] = subscribe_latest(self._node, kind, topic, take, self._group)

    def activate(self) -> None:
        """Start to answer states."""
        with self.lock:
            if self.loop is not None and not self._closed:
                self.states.clear()
                self.loop.activate(self.clock.now())
                self._last_sent = time.monotonic()

    def deactivate(self) -> None:
        """Send the safe command, several times over, and then nothing more."""
        with self.lock:
            if self.loop is None or not self.loop.active:
                return
            for _ in range(_LAST_COMMANDS):
                self._send(self.loop.deactivate())
                time.sleep(_LAST_COMMAND_GAP)
            self._commands.flush(0.5)

    def close(self) -> None:
        """Deactivate for good."""
        with self.lock:
            self._closed = True
            self.deactivate()

    def on_error(self, error: Exception) -> None:
        """Answer an exception from any callback with the safe command."""
        with self.lock:
            self.reporter.error("exception", f"internal error: {type(error).__name__}: {error}")
            if self.loop is not None:
                self._send(self.loop.on_error(error, self.clock.now()))

    def _on_state(self, source: Source, message: Any, info: Info) -> None:
        with self.lock:
            loop = self.loop
            if loop is None:
                return
            now, waited = self._beat(loop)
            try:
                state = self.states.receive(source, message, info, now, waited)
            except InputError as error:
                self._send(loop.on_bad_state(str(error), now))
                return
            if self.states.held_up:
                loop.faults.excuse(now)
            if state is None:
                return
            take = loop.on_state_and_mode if self._options.mode_source == "state" else loop.on_state
            self._send(take(state.values, now, state.age, state.oldest))
            if self.clock.simulated is not None:
                self.clock.simulated.on_state(loop.plant.dt)

    def _on_mode(self, value: int | Sequence[float]) -> None:
        with self.lock:
            now = self.clock.now()

            def give() -> None:
                if self.loop is not None and self._options.mode_source == "topic":
                    self.loop.on_mode(value if isinstance(value, int) else list(value), now)

            self._replays["mode"] = give  # A latched message will not come again for a new loop.
            give()

    def _on_reference(self, values: Sequence[float]) -> None:
        with self.lock:
            try:
                if self.loop is not None:
                    self.loop.on_reference(list(values))
            except InputError as error:
                self.reporter.error("bad reference", f"{error}; keeping the previous reference")
            else:
                self._replays["order"] = lambda: self._on_reference(values)

    def _on_setpoint(self, values: Sequence[float]) -> None:
        with self.lock:
            if self.loop is None:
                self._replays["order"] = lambda: self._on_setpoint(values)
                return
            try:
                self.loop.on_setpoint(list(values))
            except InputError as error:
                self.reporter.error("bad setpoint", f"{error}; ignoring it")
            else:  # The next loop must hold its place, and not take up an old journey.
                self._replays.pop("order", None)

    def _on_tick(self, *, may_cycle: bool = True) -> None:
        with self.lock:
            if self.loop is not None:
                now, _ = self._beat(self.loop)
                cycle = may_cycle and self.loop.settings.trigger == "timer"
                self._send(self.loop.on_timer(now) if cycle else self.loop.watchdog(now))

    def _on_steady_tick(self) -> None:
        """A timer on a simulated clock sleeps through a rewind, and for ever if there is none."""
        self._on_tick(may_cycle=self.clock.is_steady)

    def _on_poll(self) -> None:
        with self.lock:
            found = self.clock.findings()
            if self.loop is not None:
                self._send(self.loop.on_silence(time.monotonic() - self._last_sent))
                starved = self.loop.faults.fault in (Fault.NO_STATE, Fault.STALE_STATE)
                found += self.states.findings(starved=starved)
            self.reporter.poll(self.loop, self.clock.now(), found)

    def _beat(self, loop: ControlLoop) -> tuple[float, float]:
        """Return the time, and how long a message may have waited for this process to run."""
        now = self.clock.now()
        waited = self._stalls.beat(time.monotonic())
        if self._stalls.held_up:
            loop.faults.excuse(now)
        if self.clock.simulated is not None:
            loop.clock_step = self.clock.simulated.step
        return now, waited if self.clock.is_steady else 0.0

    def _send(self, command: Array | None) -> None:
        if command is not None and self.loop is not None:
            if command is not self._published:
                self._publish(command)
            self._published = None
            self._last_sent = time.monotonic()
            self.reporter.after_command(self.loop)

    def _publish(self, command: Array) -> None:
        self._commands.send(command.tolist())
        self._published = command

    def _wiring(self) -> list[Finding]:
        states = [source.subscription for source in self.states.sources]
        others = self._optional.values()
        return wiring_findings(self._node, self._commands.publishers, states, others)
