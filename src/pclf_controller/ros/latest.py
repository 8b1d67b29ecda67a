"""Hear a value whether it is streamed best-effort or was latched long ago."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.subscription import Subscription

from pclf_controller.ros.qos import LATCHED, NEWEST_FROM_ANYONE

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

_SECOND = 10**9


def subscribe_latest(
    node: Any, kind: type, topic: str, take: Callable[[Any], None], group: Any
) -> None:
    """Call ``take`` with each message's data. No one profile matches both kinds of publisher."""
    newest = 0

    def in_order(message: Any, info: dict[str, int]) -> None:
        # A latched message comes through both subscriptions, and its second copy may trail a newer
        # message. A larger step back is another publisher's clock, or a clock that was set.
        nonlocal newest
        if not newest - _SECOND // 10 < info["source_timestamp"] < newest:
            newest = info["source_timestamp"]
            take(message.data)

    has_info = hasattr(Subscription, "CallbackType")  # Humble passes the message alone.
    for profile in (LATCHED, NEWEST_FROM_ANYONE):
        node.create_subscription(
            kind,
            topic,
            in_order if has_info else lambda message: take(message.data),
            profile,
            callback_group=group,
            # One of the two is bound not to match a volatile publisher, and that is no fault.
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )
