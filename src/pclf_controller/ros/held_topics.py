"""Hear a value whether it is streamed best-effort or was latched long ago."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pclf_controller.ros.message_info import Info, with_info
from pclf_controller.ros.qos import latched, newest_from_anyone

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

_SECOND = 10**9


def subscribe_held(
    node: Any, kind: type, topic: str, take: Callable[[Any], None], group: Any
) -> Any:
    """Call ``take`` with each message's data, and return one of the two subscriptions.

    There are two, because no one profile matches both kinds of publisher.
    """
    newest = 0

    def in_order(message: Any, info: Info) -> None:
        # A latched message comes through both subscriptions, and its second copy may trail a newer
        # message. A larger step back is another publisher's clock, or a clock that was set.
        nonlocal newest
        sent = info.get("source_timestamp", newest)
        if not newest - _SECOND // 10 < sent < newest:
            newest = sent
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
