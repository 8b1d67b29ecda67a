"""Turn a URDF's links and joints into a MuJoCo model. Meshes and other tools' tags play no part."""

from __future__ import annotations

import math
import re
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import mujoco
import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.common.errors import choice, suggest
from pclf_controller.sources.descriptions.assumptions import Assumptions, listed
from pclf_controller.sources.descriptions.inertia import Inertias, rotation, symmetric
from pclf_controller.sources.descriptions.xml_text import KEY, check_size

ROTORS = "URDF cannot describe a rotor: a multirotor needs MJCF, with a <motor> for each"
ONE_AXIS = ("revolute", "continuous", "prismatic")

_WORLD = "world"
_FREEDOMS = {"fixed": 0, "planar": 3, "spherical": 3, "floating": 6} | dict.fromkeys(ONE_AXIS, 1)
_MOVES_ABOUT = re.compile("wheel|foot|ankle", re.IGNORECASE)
_FLIES = re.compile("rotor|propel", re.IGNORECASE)
# Other tools' tags that join links, and those that change the forces or the inertia.
_CONNECTIONS = ("drake:joint", "drake:ball_constraint", "loop_joint", "constraint")
_FORCES = (
    "drake:linear_bushing_rpy",
    "drake:linear_spring_damper",
    "drake:rotor_inertia",
    "drake:tendon_constraint",
    "springStiffness",
)


def read_urdf(robot: Element, inertias: Inertias, assumed: Assumptions) -> Any:
    """Return the ``MjSpec``, with no actuators. A joint that moves no mass becomes a fixed one."""
    links = {link.get("name", ""): link for link in robot.findall("link")}
    joints = robot.findall("joint")
    if not links:
        raise ValueError("it has no links. If it only defines a macro, name the file that calls it")
    check_size(len(links), "links")
    check_size(sum(_FREEDOMS.get(j.get("type", ""), 0) for j in joints), "degrees of freedom")
    _check_tree(robot, links)
    _check_extensions(robot, assumed)
    _fix_weightless_joints(links, joints, assumed)

    world = _world(links, joints, assumed)
    bare = Element("robot", name="robot")
    for name in dict.fromkeys([_WORLD, *links]):
        if name == _WORLD or name != world:
            SubElement(bare, "link", name=name)
    bare.extend([_bare_joint(joint, world, assumed) for joint in joints])
    spec = mujoco.MjSpec.from_string(tostring(bare, encoding="unicode"))

    has_quaternions = robot.get("version", "1.0").strip() != "1.0"
    if not has_quaternions and robot.find(".//origin[@quat_xyzw]") is not None:
        assumed.warn('quat_xyzw is ignored, as it is in ROS, since <robot> lacks version="1.1"')
    for joint in joints:
        body = spec.body(_end(joint, "child"))
        body.pos, body.quat = _origin(joint, "origin", has_quaternions)
        if joint.get("type") in ONE_AXIS and joint.find("mimic") is not None:
            _add_mimic(spec, joint)
    moving = _moving_links(joints)
    for name, link in links.items():
        if name not in (world, _WORLD) and link.find("inertial") is not None:
            body = spec.body(name)
            body.explicitinertial = True
            body.mass = _mass(link)
            body.ipos, tensor = _inertial(link, has_quaternions)
            inertias.set(body, tensor, moves=name in moving)
    return spec


def numbers(owner: Element, path: str, attribute: str, default: list[float]) -> Array:
    """Return an attribute of the first element at ``path``: as many numbers as ``default`` has."""
    element = owner.find(path)
    text = None if element is None else element.get(attribute)
    if text is None:
        return np.array(default, dtype=float)
    try:
        values = np.array([float(word) for word in text.split()])
    except ValueError:
        values = np.zeros(0)
    usable = ~np.isnan(values) if path == "limit" else np.isfinite(values)
    if len(values) != len(default) or not usable.all():
        needed = "a number" if len(default) == 1 else f"{len(default)} numbers between spaces"
        place = f'<{owner.tag} name="{owner.get("name")}">'
        raise ValueError(f'{place} has {attribute}="{text[:60]}", which needs to be {needed}')
    return values


def _end(joint: Element, which: str) -> str:
    end = joint.find(which)
    return "" if end is None else end.get("link", "")


def _check_tree(robot: Element, links: dict[str, Element]) -> None:
    for tag in ("link", "joint"):
        names = [element.get("name", "") for element in robot.findall(tag)]
        check_size(len(names), "links")
        for name in names:
            if not name or names.count(name) > 1:
                raise ValueError(f'each <{tag}> needs a name of its own, and "{name}" is not')
    parents: dict[str, str] = {}
    for joint in robot.findall("joint"):
        child = _end(joint, "child")
        for name in (_end(joint, "parent"), child):
            if name not in links and name != _WORLD:  # Drake needs no <link> for the world.
                problem = f'"{joint.get("name")}" joins "{name}", which is no link'
                raise ValueError(f"{problem}; {suggest(name, links)}")
        above: str | None = _end(joint, "parent")
        while above is not None and above != child:
            above = parents.get(above)
        if child in (*parents, above, _WORLD):
            problem = f'"{joint.get("name")}" closes a chain of links, which is not supported'
            raise ValueError(f"{problem}; leave that part out, or use <mimic>")
        parents[child] = _end(joint, "parent")


def _check_extensions(robot: Element, assumed: Assumptions) -> None:
    for element in robot:
        if element.tag in _CONNECTIONS:
            raise ValueError(f"<{element.tag}> is not supported; join the links with <joint>")
    present = {element.tag for element in robot.iter()}
    for tag in _FORCES:
        if tag in present:
            assumed.warn(f"<{tag}> is another tool's tag, and is left out of the model")


def _moving_links(joints: list[Element]) -> set[str]:
    above = {_end(joint, "child"): joint for joint in joints}
    moving = set()
    for link in above:
        step = link
        while step in above and above[step].get("type") == "fixed":
            step = _end(above[step], "parent")
        if step in above:
            moving.add(link)
    return moving


def _fix_weightless_joints(
    links: dict[str, Element], joints: list[Element], assumed: Assumptions
) -> None:
    """Make each joint that moves no mass a fixed one, in place, unless that is all of them."""
    above = {_end(joint, "child"): joint for joint in joints}
    named = {joint.get("name"): joint for joint in joints}
    heavy = [name for name, link in links.items() if _mass(link) > 0]
    waiting = [above.get(name) for name in heavy]
    loaded = set()
    while waiting:  # Mass counts for every joint above it, and for the leader of each of those.
        joint = waiting.pop()
        if joint is not None and joint not in loaded:
            loaded.add(joint)
            waiting.append(above.get(_end(joint, "parent")))
            waiting.extend(named.get(mimic.get("joint")) for mimic in joint.findall("mimic"))
    moving = [joint for joint in joints if joint.get("type") != "fixed"]
    idle = [joint for joint in moving if joint not in loaded]
    if 0 < len(idle) < len(moving):
        for joint in idle:
            joint.set("type", "fixed")
        names = ", ".join(joint.get("name", "") for joint in idle)
        assumed.warn(f"these joints move no mass, and are taken as fixed: {names}")


def _world(links: dict[str, Element], joints: list[Element], assumed: Assumptions) -> str:
    """Return the link that stands for the world, and say which others are bolted to it."""
    children = {_end(joint, "child") for joint in joints}
    parents = {_end(joint, "parent") for joint in joints}
    floating = {_end(joint, "parent") for joint in joints if joint.get("type") == "floating"}
    roots = [name for name in links if name in parents - children - {_WORLD}]
    world = next((name for name in roots if name in floating), _WORLD)
    bolted = [name for name in roots if name != world]
    if bolted:
        sentence = f"the base {listed(bolted)} is bolted to the world"
        moving = " ".join(j.get("name", "") for j in joints if j.get("type") != "fixed")
        if _FLIES.search(moving):
            assumed.warn(f"{sentence}. {ROTORS}")
        elif _MOVES_ABOUT.search(moving):
            assumed.warn(f"{sentence}, so nothing is proved about its balance on wheels or legs")
        else:
            assumed.note(sentence)
    return world


def _bare_joint(joint: Element, world: str, assumed: Assumptions) -> Element:
    """Return the joint with nothing but what MuJoCo reads as urdfdom does."""
    name = joint.get("name", "")
    kind = joint.get("type", "")
    if kind not in _FREEDOMS:
        raise ValueError(f'"{name}" has the type "{kind}"; {suggest(kind, _FREEDOMS)}')
    bare = Element("joint", name=name, type=kind)
    parent = _end(joint, "parent")
    SubElement(bare, "parent", link=_WORLD if parent == world else parent)
    SubElement(bare, "child", link=_end(joint, "child"))
    if kind in ("fixed", "floating"):
        return bare
    SubElement(bare, "axis", xyz=_text(numbers(joint, "axis", "xyz", [1, 0, 0])))
    losses = {key: _text(numbers(joint, "dynamics", key, [0])) for key in ("damping", "friction")}
    SubElement(bare, "dynamics", losses)
    if kind in ("revolute", "prismatic"):
        lower = numbers(joint, "limit", "lower", [0])
        upper = numbers(joint, "limit", "upper", [0])
        if not lower[0] < upper[0]:
            assumed.note(f'"{name}" has an empty range, and is taken to move with no limit')
        elif math.isfinite(lower[0]) or math.isfinite(upper[0]):
            SubElement(bare, "limit", lower=_text(lower), upper=_text(upper))
    return bare


def _text(values: Array) -> str:
    return " ".join(map(repr, values.tolist()))


def _origin(owner: Element, path: str, has_quaternions: bool) -> tuple[Array, Array]:
    """Return the place and the quaternion ``w x y z`` of the ``<origin>`` at ``path``."""
    origin = owner.find(path)
    quaternion = np.zeros(4)
    mujoco.mju_euler2Quat(quaternion, numbers(owner, path, "rpy", [0, 0, 0]), "XYZ")
    if has_quaternions and origin is not None and "quat_xyzw" in origin.attrib:
        quaternion = np.roll(numbers(owner, path, "quat_xyzw", [0, 0, 0, 1]), 1)
        if "rpy" in origin.attrib or not quaternion.any():
            raise ValueError(f'"{owner.get("name")}" needs rpy or a unit quat_xyzw, and not both')
    return numbers(owner, path, "xyz", [0, 0, 0]), quaternion


def _mass(link: Element) -> float:
    mass = float(numbers(link, "inertial/mass", "value", [0])[0])
    if mass < 0:
        raise ValueError(f'"{link.get("name")}" has a negative mass')
    return mass


def _inertial(link: Element, has_quaternions: bool) -> tuple[Array, Array]:
    """Return the centre of mass, and the inertia about it in the link's axes."""
    entries = ("ixx", "iyy", "izz", "ixy", "ixz", "iyz")
    tensor = symmetric(*(numbers(link, "inertial/inertia", key, [0])[0] for key in entries))
    place, quaternion = _origin(link, "inertial/origin", has_quaternions)
    turn = rotation(quaternion)
    return place, turn @ tensor @ turn.T


def _add_mimic(spec: Any, joint: Element) -> None:
    named = joint.findall("mimic")[0].get("joint")
    leader = choice(named, (each.name for each in spec.joints), KEY)
    kind = mujoco.mjtEq.mjEQ_JOINT
    equality = spec.add_equality(type=kind, name1=joint.get("name"), name2=leader)
    equality.objtype = mujoco.mjtObj.mjOBJ_JOINT
    equality.data[:] = 0
    equality.data[0] = numbers(joint, "mimic", "offset", [0])[0]
    equality.data[1] = numbers(joint, "mimic", "multiplier", [1])[0]
