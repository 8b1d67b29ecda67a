"""Turn a state message into numbers. To add a type, write a reader and list it in ``ADAPTERS``.

A reader is built from the field names. It raises InputError for a bad name. The function that it
returns gives None for a field that a message does not speak of, and raises InputError for a message
that is malformed.
"""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64MultiArray

from pclf_controller.common.errors import InputError, choice, counted, invalid

MODE_JOINT = "mode"
"""The joint whose position is the mode, where that travels with the state."""

Layout = dict[str, tuple[int | None, int | None]]
Read = Callable[[Any], Sequence[float | None]]

_KEY = ("state_fields",)
_ANGLES = ("roll", "pitch", "yaw")
_TWIST = ("vx", "vy", "vz", "wx", "wy", "wz")
_BODY_FIELDS = ("x", "y", "z", *_ANGLES, *_TWIST)
_ODOMETRY_FIELDS = (*_BODY_FIELDS, *(f"world_{name}" for name in _TWIST))
_IMU_FIELDS = (*_ANGLES, "wx", "wy", "wz", "ax", "ay", "az")
_NO_VECTOR = (math.nan,) * 3  # The loop refuses NaN, if the field is in use.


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


class StateAdapter(NamedTuple):
    """A message type, and how to read given fields from it.

    On a ``shared`` topic, several drivers may each publish a part of the state.
    """

    message: type
    reader: Callable[[Sequence[str]], Read]
    shared: bool = False


def _array(_fields: Sequence[str]) -> Read:
    return lambda message: message.data


def array_entries(fields: Sequence[str]) -> Read:
    """Read an array on a further topic, whose fields are positions from 0."""
    for field in fields:
        if not (field.isascii() and field.isdigit()):
            raise invalid(_KEY, f'expected a position in the array, such as 0, found "{field}"')
    picks = list(map(int, fields))
    needed = max(picks) + 1

    def read(message: Any) -> list[float]:
        if len(message.data) < needed:
            raise InputError(f"expected at least {needed} numbers, found {len(message.data)}")
        return [message.data[i] for i in picks]

    return read


def _joint_state(fields: Sequence[str]) -> Read:
    """Fields are ``JOINT/position``, ``JOINT/velocity`` or ``JOINT/effort``."""
    wanted = [field.rpartition("/") for field in fields]
    for joint, _, quantity in wanted:
        if not joint or quantity not in ("position", "velocity", "effort"):
            found = f"{joint}/{quantity}".lstrip("/")
            raise invalid(_KEY, f'expected JOINT/position or JOINT/velocity, found "{found}"')

    def read(message: Any) -> list[float | None]:
        names: list[str] = list(message.name)
        values: list[float | None] = []
        for joint, _, quantity in wanted:
            if joint not in names:
                values.append(None)
                continue
            if names.count(joint) > 1:
                raise InputError(f'joint "{joint}" is named twice in {names}')
            column = getattr(message, quantity)
            if len(column) != len(names):
                found = f"{counted(len(names), 'joint')} but {len(column)} {quantity} values"
                raise InputError(f'"{joint}/{quantity}" is needed; the message has {found}')
            values.append(column[names.index(joint)])
        return values

    return read


def _odometry(fields: Sequence[str]) -> Read:
    """Fields are the pose, with ZYX Euler angles, and the twist in the body or the world frame."""
    names = [choice(_of_base(field), _ODOMETRY_FIELDS, _KEY) for field in fields]
    picks = list(map(_ODOMETRY_FIELDS.index, names))
    if any({axis, f"v{axis}"} <= set(names) for axis in "xyz"):
        warnings.warn(
            "state_fields: odometry gives x, y and z in the world frame, but vx, vy and vz in the "
            "body frame. If the model's vx is the rate of x, use world_vx, and so on",
            stacklevel=2,
        )

    def read(message: Any) -> list[float]:
        pose, twist = message.pose.pose, message.twist.twist
        rotation, v, w = _rotation(pose.orientation), _xyz(twist.linear), _xyz(twist.angular)
        values = [*_xyz(pose.position), *_euler(rotation), *v, *w]
        if max(picks) >= len(values):
            values += [a * x + b * y + c * z for x, y, z in (v, w) for a, b, c in rotation]
        return [values[i] for i in picks]

    return read


def _of_base(field: str) -> str:
    """Return the field for a floating base's state, such as ``base_x/velocity``; or any other."""
    found = re.fullmatch(r".+_(x|y|z|roll|pitch|yaw)/(position|velocity)", field)
    if found is None or found[2] == "position":
        return field if found is None else found[1]
    return _TWIST[3 + _ANGLES.index(found[1])] if found[1] in _ANGLES else f"world_v{found[1]}"


def _imu(fields: Sequence[str]) -> Read:
    """Fields are ZYX Euler angles, and the body frame's angular rates and accelerations."""
    picks = [_IMU_FIELDS.index(choice(field, _IMU_FIELDS, _KEY)) for field in fields]
    parts = ("orientation", "angular_velocity", "linear_acceleration")
    used = [parts[k] for k in sorted({i // 3 for i in picks})]

    def read(message: Any) -> list[float]:
        for part in used:
            if getattr(message, f"{part}_covariance")[0] == -1:  # The message's own convention.
                raise InputError(f"the IMU says that it does not measure its {part}")
        angles = _euler(_rotation(message.orientation))
        values = (*angles, *_xyz(message.angular_velocity), *_xyz(message.linear_acceleration))
        return [values[i] for i in picks]

    return read


def _xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def _rotation(q: Any) -> Sequence[tuple[float, float, float]]:
    """Return the (3, 3) matrix that takes the body frame to the world's, from a quaternion."""
    x, y, z, w = q.x, q.y, q.z, q.w
    size = x * x + y * y + z * z + w * w
    if not 0.25 < size < 4:  # This is no rotation at all.
        return (_NO_VECTOR,) * 3
    s = 2 / size
    return (
        (1 - s * (y * y + z * z), s * (x * y - w * z), s * (x * z + w * y)),
        (s * (x * y + w * z), 1 - s * (x * x + z * z), s * (y * z - w * x)),
        (s * (x * z - w * y), s * (y * z + w * x), 1 - s * (x * x + y * y)),
    )


def _euler(R: Sequence[Sequence[float]]) -> tuple[float, float, float]:
    """Return roll, pitch and yaw in ``R = R_z(yaw) R_y(pitch) R_x(roll)``, for ``R`` (3, 3)."""
    pitch = math.atan2(-R[2][0], math.hypot(R[2][1], R[2][2]))
    return math.atan2(R[2][1], R[2][2]), pitch, math.atan2(R[1][0], R[0][0])


ADAPTERS = {
    "array": StateAdapter(Float64MultiArray, _array),
    "joint_state": StateAdapter(JointState, _joint_state, shared=True),
    "odometry": StateAdapter(Odometry, _odometry),
    "imu": StateAdapter(Imu, _imu),
}
