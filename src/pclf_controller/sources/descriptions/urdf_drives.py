"""Which of a URDF's joints have motors, by its efforts and its tags or by the plant file."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element

import mujoco

from pclf_controller.common.errors import choice
from pclf_controller.sources.descriptions.assumptions import Assumptions, listed
from pclf_controller.sources.descriptions.urdf import ONE_AXIS, numbers

_TAGS = "the description's ros2_control or transmission tags"


@dataclass(frozen=True)
class Drives:
    """What a URDF says about its motors.

    Attributes:
        efforts: The stated effort of each joint that could have a motor, in the model's order.
        commanded: The joints that its tags give a command; none, if it has no such tags.
        servoed: Those whose command is never an effort.
    """

    efforts: Mapping[str, float]
    commanded: tuple[str, ...]
    servoed: tuple[str, ...]

    @property
    def passive(self) -> list[str]:
        """The joints that the tags and an effort of 0 agree on."""
        others = [name for name in self.efforts if self.commanded and name not in self.commanded]
        return [name for name in others if self.efforts[name] == 0]


def read_drives(robot: Element, order: Sequence[str]) -> Drives:
    """Return what the joints and the tags say. ``order`` names the model's joints."""
    joints = {j.get("name", ""): j for j in robot.findall("joint") if j.get("type") in ONE_AXIS}
    efforts = {
        name: float(numbers(joints[name], "limit", "effort", [math.inf])[0])
        for name in order
        if name in joints and joints[name].find("mimic") is None
    }
    commands = _commands(robot)
    for name, joint in joints.items():  # A motor at a mimic joint drives its leader.
        for mimic in joint.findall("mimic"):
            commands.setdefault(mimic.get("joint", ""), []).extend(commands.get(name, []))
    commanded = tuple(name for name in efforts if commands.get(name))
    servoed = tuple(
        name
        for name in commanded
        if all("position" in kind or "velocity" in kind for kind in commands[name])
    )
    return Drives(efforts, commanded, servoed)


def add_motors(
    spec: Any, drives: Drives, actuated: Sequence[str] | None, assumed: Assumptions
) -> None:
    """Give each ``actuated`` joint of an ``MjSpec`` a motor; by default, all but the passive."""
    if actuated is None:
        actuated = [name for name in drives.efforts if name not in drives.passive]
    chosen = list(dict.fromkeys(choice(n, drives.efforts, ("robot", "actuated")) for n in actuated))
    # Exporters write an effort of 0 where none was given, and SDFormat's -1 means no limit.
    unlimited = [name for name in chosen if not 0 < drives.efforts[name] < math.inf]
    for name in chosen:
        motor = spec.add_actuator(name=name, target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
        if name not in unlimited:
            motor.ctrlrange = [-drives.efforts[name], drives.efforts[name]]

    added = [name for name in chosen if name not in drives.commanded]
    dropped = [name for name in drives.commanded if name not in chosen]
    passive = [name for name in drives.efforts if name not in (*chosen, *dropped)]
    servoed = [name for name in chosen if name in drives.servoed]
    if added and drives.commanded:
        assumed.warn(f"a motor is given to {listed(added)}, which {_TAGS} do not command")
    elif added:
        assumed.note(f"a motor is given to {listed(added)}; no tag says which joints have one")
    if dropped:
        assumed.warn(f"robot.actuated leaves {listed(dropped)} passive, which {_TAGS} command")
    if passive:
        assumed.note(f"these joints are passive, and swing freely: {listed(passive)}")
    if unlimited:
        assumed.note(f"the description gives no limit for the effort of {listed(unlimited)}")
    if servoed:
        problem = "though the tags offer only a position or a velocity"
        assumed.note(f"the command for {listed(servoed)} is an effort, {problem}")


def _commands(robot: Element) -> dict[str, list[str]]:
    """Return each joint's command interfaces. ros2_control's count before a transmission's."""
    commands: dict[str, list[str]] = {}
    for transmission in robot.findall("transmission"):
        kinds = [(e.text or "").lower() for e in transmission.iter("hardwareInterface")]
        commanding = [kind for kind in kinds if "jointstate" not in kind] if kinds else ["effort"]
        for part in transmission:  # The PR2's have a <flexJoint>, a <rollJoint> and so on.
            if part.tag.lower().endswith("joint") and "passive" not in part.tag:
                commands.setdefault(part.get("name", ""), []).extend(commanding)
    newer: dict[str, list[str]] = {}
    for joint in robot.findall("ros2_control/joint"):
        kinds = [interface.get("name", "") for interface in joint.findall("command_interface")]
        newer.setdefault(joint.get("name", ""), []).extend(kinds)
    return commands | newer
