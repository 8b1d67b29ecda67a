"""Quality of service: profiles named for their intent, and subscriptions that need more than one.

Each is made afresh, because rclpy writes a topic's overrides into the profile that it is given.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.subscription import Subscription

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

_SHARED_DEPTH = 32  # Room for a message from each driver that shares a topic.
_OVERTAKEN = 10**8  # Nanoseconds by which a latched message's second copy may trail.

Info = Mapping[str, Any]


def newest_from_anyone() -> QoSProfile:
    """For subscribing: it matches every publisher, and never queues an old message."""
    return QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


def all_from_anyone() -> QoSProfile:
    """For a topic that drivers share, where one's message must not push out another's."""
    return QoSProfile(depth=_SHARED_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)


def newest_reliably() -> QoSProfile:
    """For publishing: it matches every volatile subscriber, and never resends an old message."""
    return QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE)


def latched() -> QoSProfile:
    """For a value that was published once, perhaps before the subscriber started."""
    return QoSProfile(
        depth=1, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL
    )


def overridable() -> dict[str, Any]:
    """Return the keyword that lets ``qos_overrides.*`` parameters change a topic's profile."""
    return {"qos_overriding_options": QoSOverridingOptions.with_default_policies()}


def with_info(callback: Callable[[Any, Info], None]) -> Callable[..., None]:
    """Return the callback in the form that this rclpy takes. On Humble, the info is empty."""
    if hasattr(Subscription, "CallbackType"):
        return callback
    return lambda message: callback(message, {})


def subscribe_latest(
    node: Any, kind: type, topic: str, take: Callable[[Any], None], group: Any
) -> Any:
    """Call ``take`` with each message's data, and return one of the two subscriptions.

    There are two, because no one profile matches both kinds of publisher.
    """
    newest: dict[str, int] = {}  # By publisher, where this rclpy tells them apart.

    def in_order(message: Any, info: Info) -> None:
        # A latched message comes through both subscriptions, and again if its publisher is found
        # anew. A copy may trail a newer message. A larger step back is a clock that was set.
        publisher = str(info.get("publisher_gid"))
        sent = info.get("source_timestamp", 0)
        is_copy = sent != 0 and 0 <= newest.get(publisher, 0) - sent < _OVERTAKEN
        if not is_copy:
            newest[publisher] = sent
            take(message.data)

    for profile in (latched(), newest_from_anyone()):
        subscription = node.create_subscription(
            kind,
            topic,
            with_info(in_order),
            profile,
            callback_group=group,
            # One of the two is bound not to match a volatile publisher, and that is no fault.
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )
    return subscription
