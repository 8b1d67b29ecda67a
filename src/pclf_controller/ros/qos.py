"""Quality-of-service profiles, named for their intent.

Each is made afresh, because rclpy writes a topic's overrides into the profile that it is given.
"""

from __future__ import annotations

from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions

_SHARED_DEPTH = 32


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
