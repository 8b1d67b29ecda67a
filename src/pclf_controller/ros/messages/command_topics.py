"""The topic that commands go out on; or one for each input, if a message holds only one."""

from __future__ import annotations

import re
from typing import Any

from rclpy.duration import Duration

from pclf_controller.common.errors import choice, invalid
from pclf_controller.plant.plant import Plant
from pclf_controller.ros.messages import qos
from pclf_controller.ros.messages.command_adapters import ADAPTERS
from pclf_controller.ros.options import ControllerOptions

_KEY = ("command_fields",)


class CommandTopics:
    """``publishers`` are those in use. Each is made once, whatever is configured later."""

    def __init__(self, node: Any, options: ControllerOptions) -> None:
        self._node, self._frame = node, options.frame_id
        self._adapter = ADAPTERS[choice(options.command_type, ADAPTERS, ("command_type",))]
        self._made: dict[str, Any] = {}
        self.publishers = [] if self._adapter.one_per_input else [self._publisher("command")]

    def prepare(self, plant: Plant, options: ControllerOptions) -> None:
        """Learn where each input goes, or raise InputError if the fields do not fit the plant."""
        fields = options.command_fields or plant.inputs
        if len(fields) != len(plant.inputs):
            raise invalid(_KEY, f"has {len(fields)} names for the inputs {list(plant.inputs)}")
        self._write, self._frame = self._adapter.writer(fields, self._stamp), options.frame_id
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
        resolve, name = self._node.resolve_topic_name, f"command/{field}"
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
