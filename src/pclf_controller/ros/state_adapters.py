"""Turn a state message into numbers. To add a type, write a reader and list it in ``ADAPTERS``.

A reader is built from the field names. It raises InputError for a bad name, and the function that
it returns raises InputError for a message that lacks something.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from pclf_controller.core.errors import InputError, choice, invalid

Read = Callable[[Any], Sequence[float]]

_KEY = ("state_fields",)
_ODOMETRY_FIELDS = ("x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz", "wx", "wy", "wz")


class StateAdapter(NamedTuple):
    """A message type, and how to read given fields from it."""

    message: type
    reader: Callable[[Sequence[str]], Read]


def _array(_fields: Sequence[str]) -> Read:
    return lambda message: message.data


def _joint_state(fields: Sequence[str]) -> Read:
    """Fields are ``JOINT/position``, ``JOINT/velocity`` or ``JOINT/effort``."""
    wanted = [field.rpartition("/") for field in fields]
    for joint, _, quantity in wanted:
        if not joint or quantity not in ("position", "velocity", "effort"):
            found = f"{joint}/{quantity}".lstrip("/")
            raise invalid(_KEY, f'expected JOINT/position or JOINT/velocity, found "{found}"')

    def read(message: Any) -> list[float]:
        names, values = list(message.name), []
        for joint, _, quantity in wanted:
            if names.count(joint) != 1:
                raise InputError(f'joint "{joint}" is not named once in {names}')
            if len(column := getattr(message, quantity)) != len(names):
                raise InputError(
                    f"there are {len(names)} joints but {len(column)} {quantity} values"
                )
            values.append(column[names.index(joint)])
        return values

    return read


def _odometry(fields: Sequence[str]) -> Read:
    """Fields are the pose, with ZYX Euler angles, and the twist in the child frame."""
    picks = [_ODOMETRY_FIELDS.index(choice(field, _ODOMETRY_FIELDS, _KEY)) for field in fields]

    def read(message: Any) -> list[float]:
        pose, twist = message.pose.pose, message.twist.twist
        p, v, w = pose.position, twist.linear, twist.angular
        values = (p.x, p.y, p.z, *_euler(pose.orientation), v.x, v.y, v.z, w.x, w.y, w.z)
        return [values[i] for i in picks]

    return read


def _euler(q: Any) -> tuple[float, float, float]:
    x, y, z, w = q.x, q.y, q.z, q.w
    size = x * x + y * y + z * z + w * w
    if not 0.25 < size < 4:  # No rotation at all: the loop refuses NaN if an angle is in use.
        return math.nan, math.nan, math.nan
    return (
        math.atan2(2 * (w * x + y * z), size - 2 * (x * x + y * y)),
        math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x) / size))),
        math.atan2(2 * (w * z + x * y), size - 2 * (y * y + z * z)),
    )


ADAPTERS = {
    "array": StateAdapter(Float64MultiArray, _array),
    "joint_state": StateAdapter(JointState, _joint_state),
    "odometry": StateAdapter(Odometry, _odometry),
}
