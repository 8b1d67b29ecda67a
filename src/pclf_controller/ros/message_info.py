"""Give a subscription's callback what DDS knows of each message, where rclpy passes that on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from rclpy.subscription import Subscription

Info = Mapping[str, Any]


def with_info(callback: Callable[[Any, Info], None]) -> Callable[..., None]:
    """Return the callback in the form that this rclpy takes. On Humble, the info is empty."""
    if hasattr(Subscription, "CallbackType"):
        return callback
    return lambda message: callback(message, {})
