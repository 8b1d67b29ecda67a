"""Turn a command into a message, and publish it: on one topic, or on one for each input.

To add a type, write a writer and list it in ``ADAPTERS``. A writer is built from the field names
and a function that stamps a header. It raises InputError for a bad name.
"""

from __future__ import annotations

import array
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from geometry_msgs.msg import Twist, TwistStamped
from rclpy.duration import Duration
from std_msgs.msg import Float64, Float64MultiArray

from pclf_controller.common.errors import choice, invalid
from pclf_controller.plant.plant import Plant
from pclf_controller.ros.messages import qos
from pclf_controller.ros.options import ControllerOptions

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
    twist = _twist(fields, stamp)
    message = TwistStamped()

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


class CommandTopics:
    """``publishers`` are those in use. Each is made once, whatever is configured later."""

    def __init__(self, node: Any, options: ControllerOptions) -> None:
        self._node = node
        self._adapter = ADAPTERS[choice(options.command_type, ADAPTERS, ("command_type",))]
        self._made: dict[str, Any] = {}
        self.publishers = [] if self._adapter.one_per_input else [self._publisher("command")]

    def prepare(self, plant: Plant, options: ControllerOptions) -> None:
        """Learn where each input goes, or raise InputError if the fields do not fit the plant."""
        fields = options.command_fields or plant.inputs
        if len(fields) != len(plant.inputs):
            raise invalid(_KEY, f"has {len(fields)} names for the inputs {list(plant.inputs)}")
        self._write = self._adapter.writer(fields, self._stamp)
        self._frame = options.frame_id
        self._apart = self._adapter.one_per_input and len(fields) > 1
        if self._apart and len(set(fields)) < len(fields):
            raise invalid(_KEY, f"a field is used twice in {list(fields)}")
        topics = map(self._topic_of, fields) if self._apart else ["command"]
        self.publishers = list(map(self._publisher, topics))

    def send(self, command: list[float]) -> None:
        """Publish one command."""
        if not self._apart:
            self.publishers[0].publish(self._write(command))
            return
        for publisher, value in zip(self.publishers, command, strict=True):
            publisher.publish(self._write([value]))

    def flush(self, seconds: float) -> None:
        """Wait, for at most this long, until reliable subscribers have all that was sent."""
        for publisher in self.publishers:
            publisher.wait_for_all_acked(Duration(seconds=seconds / len(self.publishers)))

    def _topic_of(self, field: str) -> str:
        """Return ``command/FIELD``, which follows a remapping of ``command`` or one of its own."""
        if not re.fullmatch(r"[A-Za-z_]\w*(/[A-Za-z_]\w*)*", field, re.ASCII):
            raise invalid(_KEY, f'"{field}" cannot be part of a topic name; give other names')
        resolve = self._node.resolve_topic_name
        name = f"command/{field}"
        if resolve(name) != resolve(name, only_expand=True):
            return name
        return f"{resolve('command')}/{field}"

    def _publisher(self, topic: str) -> Any:
        if topic not in self._made:
            self._made[topic] = self._node.create_publisher(
                self._adapter.message, topic, qos.newest_reliably(), **qos.overridable()
            )
        return self._made[topic]

    def _stamp(self, header: Any) -> None:
        header.stamp = self._node.get_clock().now().to_msg()
        header.frame_id = self._frame
