"""Turn a command into a message. To add a type, write a writer and list it in ``ADAPTERS``.

A writer is built from the field names and a function that stamps a header. It raises InputError
for a bad name.
"""

from __future__ import annotations

import array
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from geometry_msgs.msg import Twist, TwistStamped
from std_msgs.msg import Float64, Float64MultiArray

from pclf_controller.common.errors import choice, invalid

Write = Callable[[list[float]], Any]
Stamp = Callable[[Any], None]

_KEY = ("command_fields",)
_TWIST_FIELDS = [f"{part}.{axis}" for part in ("linear", "angular") for axis in "xyz"]


class CommandAdapter(NamedTuple):
    """A message type, and how to write given fields into it.

    With ``one_per_input``, each input has a topic and a message of its own.
    """

    message: type
    writer: Callable[[Sequence[str], Stamp], Write]
    one_per_input: bool = False


def _array(_fields: Sequence[str], _stamp: Stamp) -> Write:
    """One value per joint and no layout, as ``forward_command_controller`` takes it."""
    message = Float64MultiArray()  # Building a message costs more than the control law does.

    def write(command: list[float]) -> Any:
        message.data = array.array("d", command)
        return message

    return write


def _float64(_fields: Sequence[str], _stamp: Stamp) -> Write:
    """One number, as a Gazebo joint takes it."""
    message = Float64()

    def write(command: list[float]) -> Any:
        [message.data] = command
        return message

    return write


def _twist(fields: Sequence[str], _stamp: Stamp) -> Write:
    """Fields are ``linear.x`` to ``angular.z``. The others stay 0."""
    places = [choice(field, _TWIST_FIELDS, _KEY).split(".") for field in fields]
    if any(places.count(place) > 1 for place in places):
        raise invalid(_KEY, f"a field is used twice in {list(fields)}")
    message = Twist()

    def write(command: list[float]) -> Any:
        for (part, axis), value in zip(places, command, strict=True):
            setattr(getattr(message, part), axis, value)
        return message

    return write


def _twist_stamped(fields: Sequence[str], stamp: Stamp) -> Write:
    twist, message = _twist(fields, stamp), TwistStamped()

    def write(command: list[float]) -> Any:
        stamp(message.header)
        message.twist = twist(command)
        return message

    return write


ADAPTERS = {
    "array": CommandAdapter(Float64MultiArray, _array),
    "float64": CommandAdapter(Float64, _float64, one_per_input=True),
    "twist": CommandAdapter(Twist, _twist),
    "twist_stamped": CommandAdapter(TwistStamped, _twist_stamped),
}
