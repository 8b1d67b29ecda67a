"""Read a URDF, xacro or MJCF file into a MuJoCo model that holds its mechanics and nothing else."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import mujoco

from pclf_controller.core.errors import InputError, choice, invalid
from pclf_controller.files.disk import read_bytes
from pclf_controller.sources.robot.macros import expanded
from pclf_controller.sources.robot.urdf_repair import fix_weightless_joints, mend_inertias

KEY = ("robot", "file")
ROTORS = "URDF cannot describe a rotor: a multirotor needs MJCF, with a <motor> for each"
# MuJoCo refuses a moving link with no mass, which URDF uses to put two joints in one place.
LEAST_MASS, LEAST_INERTIA = 1e-9, 1e-13
_STIFF = (0.9999, 0.9999, 0.001, 0.5, 2.0)  # MuJoCo's hardest constraint, for a mimic joint.


@dataclass(frozen=True, eq=False)
class Description:
    """``spec`` is MuJoCo's editable model. A URDF has no actuators, but ``efforts`` for them."""

    spec: Any
    efforts: Mapping[str, float] | None


def read_description(path: Path, arguments: Mapping[str, str]) -> Description:
    """Return what a file describes. ``arguments`` are for xacro."""
    try:
        root = _root(path, read_bytes(path))
    except InputError as error:
        raise invalid(KEY, str(error)) from None
    if path.suffix == ".xacro" or any("xacro}" in element.tag for element in root.iter()):
        root = _root(path, expanded(path, arguments))
    elif arguments:
        raise invalid(("robot", "args"), f"are for xacro, but {path.name} has no macros")
    with blaming_the_description(path):
        if root.tag == "robot":
            description = _from_urdf(root)
        elif root.tag == "mujoco":
            description = Description(_from_mjcf(path), None)
        else:
            hint = "; `gz sdf` or sdformat_mjcf converts it" if root.tag == "sdf" else ""
            raise ValueError(f"it begins with <{root.tag}>, and not <robot> or <mujoco>{hint}")
    spec = description.spec
    spec.compiler.fusestatic = False  # A payload may hang on a link behind a fixed joint.
    spec.compiler.balanceinertia = True
    spec.compiler.boundmass = max(spec.compiler.boundmass, LEAST_MASS)
    spec.compiler.boundinertia = max(spec.compiler.boundinertia, LEAST_INERTIA)
    spec.option.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_CONTACT)
    for k, body in enumerate(spec.bodies):
        body.name = body.name or f"body{k}"
    for equality in spec.equalities:
        equality.solimp = _STIFF
    return description


@contextmanager
def blaming_the_description(path: Path) -> Iterator[None]:
    """Turn MuJoCo's complaints about a model into errors that name the file."""
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        reason = " ".join(str(error).removeprefix("Error:").split())
        raise invalid(KEY, f"{path.name}: {reason}") from None


def _root(path: Path, text: bytes) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise invalid(KEY, f"{path.name} is not URDF, xacro or MJCF: {error}") from None


def _from_urdf(root: ElementTree.Element) -> Description:
    """Keep the links' inertias and the joints. Meshes and other tools' tags play no part."""
    mend_inertias(root)
    fix_weightless_joints(root)
    robot, efforts, mimics = ElementTree.Element("robot", name="robot"), {}, []
    for link in root.findall("link"):
        ElementTree.SubElement(robot, "link", link.attrib).extend(link.findall("inertial"))
    if not len(robot):
        raise ValueError("it has no links. If it only defines a macro, name the file that calls it")
    for joint in root.findall("joint"):
        name, kind = joint.get("name", ""), joint.get("type")
        kept = ElementTree.SubElement(robot, "joint", joint.attrib)
        kept.extend(e for e in joint if e.tag in ("parent", "child", "origin", "axis", "dynamics"))
        limit = next((element.attrib for element in joint.findall("limit")), {})
        span = {end: limit.get(end, "0") for end in ("lower", "upper")}
        if kind in ("revolute", "prismatic") and float(span["lower"]) < float(span["upper"]):
            ElementTree.SubElement(kept, "limit", span)
        if kind in ("revolute", "continuous", "prismatic"):
            if (mimic := joint.find("mimic")) is not None:
                mimics.append((name, mimic))
            else:  # Exporters write an effort of 0 where none was given.
                efforts[name] = abs(float(limit.get("effort", 0))) or math.inf
    spec = mujoco.MjSpec.from_string(ElementTree.tostring(robot, encoding="unicode"))
    for name, mimic in mimics:
        leader = choice(mimic.get("joint"), (joint.name for joint in spec.joints), KEY)
        equality = spec.add_equality(type=mujoco.mjtEq.mjEQ_JOINT, name1=name, name2=leader)
        equality.objtype = mujoco.mjtObj.mjOBJ_JOINT
        equality.data[:5] = (
            float(mimic.get("offset", 0)),
            float(mimic.get("multiplier", 1)),
            0,
            0,
            0,
        )
    return Description(spec, efforts)


def _from_mjcf(path: Path) -> Any:
    """Drop all that needs a file, except a mesh from which a body takes its mass."""
    spec, needed = mujoco.MjSpec.from_file(os.fspath(path)), {}
    for unused in (*spec.sensors, *spec.pairs, *spec.skins, *spec.cameras, *spec.lights):
        spec.delete(unused)
    by_geoms = int(spec.compiler.inertiafromgeom) == int(
        mujoco.mjtInertiaFromGeom.mjINERTIAFROMGEOM_TRUE
    )
    first, last = spec.compiler.inertiagrouprange
    for body in spec.bodies:
        for geom in body.geoms:
            heavy = geom.density > 0 if math.isnan(geom.mass) else geom.mass > 0
            counts = heavy and first <= geom.group <= last and _moves(body)
            geom.material = ""
            if geom.meshname and counts and (by_geoms or not body.explicitinertial):
                needed[geom.meshname] = body.name
            elif geom.meshname or geom.hfieldname:
                spec.delete(geom)
    for element in (*spec.sites, *spec.tendons):
        element.material = ""
    for asset in (*spec.materials, *spec.textures, *spec.hfields):
        spec.delete(asset)
    for mesh in spec.meshes:
        mesh.material = ""
        if (body := needed.get(mesh.name or Path(mesh.file).stem)) is None:
            spec.delete(mesh)
        elif mesh.file and not (path.parent / spec.meshdir / mesh.file).is_file():
            raise ValueError(
                f'"{body}" takes its inertia from the mesh {mesh.file}, which is missing; '
                "restore the mesh, or give the body an <inertial>"
            )
    return spec


def _moves(body: Any) -> bool:
    return body is not None and (
        bool(body.joints) or (body.name != "world" and _moves(body.parent))
    )
