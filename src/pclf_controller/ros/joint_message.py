"""A simulated robot's state as the ``JointState`` that its driver would publish."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from sensor_msgs.msg import JointState

from pclf_controller.core.errors import invalid

MODE_JOINT = "mode"
"""The joint whose position is the mode, where that travels with the state."""

Layout = dict[str, tuple[int | None, int | None]]


def joint_layout(names: Sequence[str]) -> Layout:
    """Return where each joint's position and velocity are among the measurements, if they are."""
    places = {name.rpartition("/")[::2]: i for i, name in enumerate(names)}
    if any(not joint or kind not in ("position", "velocity") for joint, kind in places):
        problem = "joint_state needs each measurement to be a JOINT/position or a JOINT/velocity"
        raise invalid(("state_type",), problem)
    return {j: (places.get((j, "position")), places.get((j, "velocity"))) for j, _ in places}


def joint_state(layout: Layout, x: Sequence[float], mode: Sequence[float], now: Any) -> Any:
    """Return the message. ``mode`` holds the mode, or is empty."""
    position, velocity = (
        [math.nan if i is None else x[i] for i in column]
        for column in zip(*layout.values(), strict=True)
    )
    moves = any(v is not None for _, v in layout.values())  # Otherwise a driver leaves them out.
    message = JointState(
        name=[*layout, *[MODE_JOINT] * len(mode)],
        position=[*position, *mode],
        velocity=[*velocity, *[0.0] * len(mode)] if moves else [],
    )
    message.header.stamp = now.to_msg()
    return message
