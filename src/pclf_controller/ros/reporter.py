"""Tell the world how the loop is doing: the log, ``/diagnostics`` and ``~/status``."""

from __future__ import annotations

import array
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from std_msgs.msg import Float64MultiArray

from pclf_controller.runtime.health import Finding, Level, figures, findings
from pclf_controller.runtime.loop import ControlLoop
from pclf_controller.runtime.regulator import Step

_DIAGNOSTICS_PERIOD = 1.0
_LOG_PERIOD = 5.0
_DISCOVERY = 3.0  # Seconds for which these kinds of trouble are usual, and so are not logged:
_WHILE_CONNECTING = ("NO_STATE", "incomplete", "no subscriber", "no clock")


class Reporter:
    """Publishes diagnostics each second and on a change. Logs each kind of trouble sparingly.

    ``wiring`` returns what is wrong with the topics. It asks the ROS graph, so it is seldom called.
    """

    def __init__(self, node: Any, wiring: Callable[[], list[Finding]]) -> None:
        self._node, self._log = node, node.get_logger()
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._status = node.create_publisher(Float64MultiArray, "~/status", 10)
        self._status_message, self._status_wanted = Float64MultiArray(), False
        self._topics = [node.resolve_topic_name(name) for name in ("state", "mode")]
        self._published, self._kinds = -math.inf, [""]
        self._wiring, self._checked = wiring, -math.inf
        self._miswired: list[Finding] = []
        self._logged = dict.fromkeys(_WHILE_CONNECTING, time.monotonic() - _LOG_PERIOD + _DISCOVERY)
        self._faults, self._alarm = 0, False

    def after_command(self, loop: ControlLoop) -> None:
        """Publish the cycle's status, and log trouble that may be gone by the next poll."""
        monitor = loop.monitor
        if loop.faults.count != self._faults or monitor.alarm != self._alarm:
            self._faults, self._alarm = loop.faults.count, monitor.alarm
            self._log_all(findings(loop, *self._topics))
        if self._status_wanted and (step := loop.last_step) is not None:
            values = _status(step, math.nan if monitor.promised is None else monitor.promised)
            self._status_message.data = array.array("d", values)
            self._status.publish(self._status_message)

    def poll(self, loop: ControlLoop | None, now: float, more: list[Finding]) -> None:
        """Look the loop over. ``more`` is what else the caller has found."""
        self._status_wanted = self._status.get_subscription_count() > 0
        if loop is None or not loop.active:
            state = "unconfigured" if loop is None else "inactive"
            found = [Finding(Level.WARN, state, f"{state}; sending no commands")]
        else:
            if self._miswired or time.monotonic() - self._checked >= _DIAGNOSTICS_PERIOD:
                self._miswired, self._checked = self._wiring(), time.monotonic()
            found = [*findings(loop, *self._topics), *more, *self._miswired]
            self._log_all(found)
        kinds = [finding.kind for finding in found]
        if kinds != self._kinds or time.monotonic() - self._published >= _DIAGNOSTICS_PERIOD:
            self._kinds, self._published = kinds, time.monotonic()
            self._publish(found, {} if loop is None else figures(loop, now))

    def error(self, kind: str, message: str) -> None:
        """Log an error, unless one of its kind was logged lately."""
        self._log_all([Finding(Level.ERROR, kind, message)])

    def _log_all(self, found: list[Finding]) -> None:
        for finding in found:
            if time.monotonic() - self._logged.get(finding.kind, -math.inf) < _LOG_PERIOD:
                continue
            self._logged[finding.kind] = time.monotonic()
            if finding.level is Level.ERROR:  # rclpy allows one severity per call site.
                self._log.error(finding.message)
            else:
                self._log.warning(finding.message)

    def _publish(self, found: list[Finding], values: dict[str, object]) -> None:
        values = {"state_topic": self._topics[0], **values}
        status = DiagnosticStatus(
            level=bytes([max((finding.level for finding in found), default=Level.OK)]),
            name=self._node.get_fully_qualified_name(),
            message=". ".join(finding.message for finding in found) or "running",
            hardware_id=self._node.get_namespace(),
            values=[KeyValue(key=key, value=_text(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._diagnostics.publish(message)


def _status(step: Step, promised: float) -> list[float]:
    """Return the node, the mode (the heaviest of a blend), V, its next bound, and saturation."""
    mode = int(step.mode.argmax()) if isinstance(step.mode, np.ndarray) else step.mode
    V, bound = step.norm * step.norm, promised * promised
    return [step.node, -1 if mode is None else mode, V, bound, step.saturated]


def _text(value: object) -> str:
    if value is None:
        return "unknown"
    return f"{value:.9g}" if isinstance(value, float) else str(value)
