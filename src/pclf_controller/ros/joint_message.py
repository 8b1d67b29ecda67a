"""A simulated robot's state as the ``JointState`` that its driver would publish."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sensor_msgs.msg import JointState

from pclf_controller.core.errors import invalid

MODE_JOINT = "mode"
"""The joint whose position is the mode, where that travels with the state."""

Layout = dict[str, tuple[int, int]]


def joint_layout(states: Sequence[str]) -> Layout:
    """Return where each joint's position and velocity are in the state."""
    joints = dict.fromkeys(name.rpartition("/")[0] for name in states)
    names = {joint: (f"{joint}/position", f"{joint}/velocity") for joint in joints}
    if {name for pair in names.values() for name in pair} != set(states):
        problem = "joint_state needs the states to be each JOINT/position and JOINT/velocity"
        raise invalid(("state_type",), problem)
    return {joint: (states.index(q), states.index(v)) for joint, (q, v) in names.items()}


def joint_state(layout: Layout, x: Sequence[float], mode: Sequence[float], now: Any) -> Any:
    """Return the message. ``mode`` holds the mode, or is empty."""
    message = JointState(
        name=[*layout, *[MODE_JOINT] * len(mode)],
        position=[*(x[q] for q, _ in layout.values()), *mode],
        velocity=[*(x[v] for _, v in layout.values()), *[0.0] * len(mode)],
    )
    message.header.stamp = now.to_msg()
    return message
