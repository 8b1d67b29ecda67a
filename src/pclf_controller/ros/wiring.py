"""Ask the ROS graph whether each topic has the right thing at its other end."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

from pclf_controller.runtime.health import Finding, Level


def wiring_findings(
    node: Any, publishers: Iterable[Any], states: Sequence[Any], others: Iterable[Any]
) -> list[Finding]:
    """Return the commands that nobody hears, and the topics whose ends differ in type.

    ``states`` and ``others`` are subscriptions: to the state topic and the sources, and the rest.
    """
    found = []
    for publisher in publishers:
        ends = node.get_subscriptions_info_by_topic(publisher.topic_name)
        if wrong := _mismatch(publisher, ends, "subscribes to", "command_type"):
            found += wrong
        elif not publisher.get_subscription_count():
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
