"""Report on the loop and its wiring: in the log, on ``/diagnostics`` and on ``~/status``."""

from __future__ import annotations

import array
import math
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from std_msgs.msg import Float64MultiArray

from pclf_controller.runtime.health import Finding, Level, figures, findings, target_and_setpoint
from pclf_controller.runtime.law.modes import leading_mode
from pclf_controller.runtime.law.regulator import Step
from pclf_controller.runtime.loop import ControlLoop

_DIAGNOSTICS_PERIOD = 1.0  # Seconds, as is usual on /diagnostics.
_LOG_PERIOD = 5.0  # Seconds before the same kind of trouble is logged again.
_DISCOVERY = 3.0  # Seconds for which these kinds of trouble are usual, and so are not logged:
_WHILE_CONNECTING = ("NO_STATE", "incomplete", "no subscriber", "no clock")


def wiring_findings(
    node: Any, publishers: Iterable[Any], states: Sequence[Any], others: Iterable[Any]
) -> list[Finding]:
    """Return the commands that nobody receives, and the topics whose ends differ in type.

    ``states`` and ``others`` are subscriptions: to the state topic and the sources, and the rest.
    """
    found = []
    for publisher in publishers:
        ends = node.get_subscriptions_info_by_topic(publisher.topic_name)
        wrong = _mismatch(publisher, ends, "subscribes to", "command_type")
        found += wrong
        if not wrong and not publisher.get_subscription_count():
            qos = " with a QoS that matches" if ends else ""
            message = f"nobody subscribes to {publisher.topic_name}{qos}"
            found.append(Finding(Level.WARN, "no subscriber", message))
    parameters = ["state_type", *["sources"] * (len(states) - 1)]
    for subscription, parameter in zip_longest([*states, *others], parameters):
        ends = node.get_publishers_info_by_topic(subscription.topic_name)
        found += _mismatch(subscription, ends, "publishes", parameter)
    return found


def _mismatch(ours: Any, ends: list[Any], verb: str, parameter: str | None) -> list[Finding]:
    kind = f"{ours.msg_type.__module__.partition('.')[0]}/msg/{ours.msg_type.__name__}"
    other = next((end for end in ends if end.topic_type != kind), None)
    if other is None:
        return []
    message = (
        f"{other.node_name} {verb} {ours.topic_name} as {other.topic_type}, but this node uses "
        f"{kind}, so nothing passes between them"
    ) + (f"; see {parameter}" if parameter else "")
    return [Finding(Level.WARN, f"type of {ours.topic_name}", message)]


class Reporter:
    """Publishes diagnostics each second and on a change. Logs each kind of trouble sparingly.

    ``wiring`` returns what is wrong with the topics. It asks the ROS graph, so it is seldom called.
    """

    def __init__(self, node: Any, wiring: Callable[[], list[Finding]]) -> None:
        self._node, self._log = node, node.get_logger()
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._status = node.create_publisher(Float64MultiArray, "~/status", 10)
        self._status_message = Float64MultiArray()
        self._status_wanted = False
        self._topics = [node.resolve_topic_name(name) for name in ("state", "mode")]
        self._published = -math.inf
        self._kinds = [""]
        self._wiring = wiring
        self._checked = -math.inf
        self._miswired: list[Finding] = []
        self._logged = dict.fromkeys(_WHILE_CONNECTING, time.monotonic() - _LOG_PERIOD + _DISCOVERY)
        self._faults = 0
        self._alarm = False

    def after_command(self, loop: ControlLoop) -> None:
        """Publish the cycle's status, and log trouble that may be gone by the next poll."""
        monitor = loop.monitor
        if loop.faults.count != self._faults or monitor.alarm != self._alarm:
            self._faults, self._alarm = loop.faults.count, monitor.alarm
            self._log_all(findings(loop, *self._topics))
        if self._status_wanted and loop.last_step is not None:
            values = _status(loop.last_step, monitor.next_bound)
            for part in target_and_setpoint(loop).values():
                values += part or [math.nan] * len(loop.plant.design.track)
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


def _status(step: Step, next_bound: float | None) -> list[float]:
    """Return the graph node, the mode (a blend's heaviest), V, its next bound, and saturation."""
    mode = -1 if step.mode is None else leading_mode(step.mode)
    bound = math.nan if next_bound is None else next_bound * next_bound
    return [step.node, mode, step.norm * step.norm, bound, step.saturated]


def _text(value: object) -> str:
    if value is None:
        return "unknown"
    if isinstance(value, list):
        return ", ".join(map(_text, value)) or "none"
    return f"{value:.9g}" if isinstance(value, float) else str(value)
