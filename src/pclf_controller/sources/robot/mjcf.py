"""Read an MJCF file into a MuJoCo model that holds its mechanics and nothing else."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

import mujoco
import numpy as np

from pclf_controller.sources.robot.assumptions import Assumptions, listed
from pclf_controller.sources.robot.inertia import Inertias, rotation, symmetric
from pclf_controller.sources.robot.mjcf_size import check_expanded_size, named_file
from pclf_controller.sources.robot.xml_text import parse_xml, read_xml


def read_mjcf(root: Element, path: Path, inertias: Inertias, assumed: Assumptions) -> Any:
    """Return the ``MjSpec`` for ``root``, the file at ``path`` with its macros expanded."""
    check_expanded_size(root, path)
    if path.suffix in (".xml", ".urdf") and _is_as_written(
        root, path
    ):  # Errors then name the right lines.
        spec = mujoco.MjSpec.from_file(os.fspath(path))
    else:
        _paste_includes(root, path.parent, path.parent)
        spec = mujoco.MjSpec.from_string(tostring(root, encoding="unicode"))
        spec.modelfiledir = os.fspath(path.parent.resolve()) + os.sep
    for k, body in enumerate(spec.bodies):
        body.name = body.name or f"body{k}"
    if spec.flexes:
        raise ValueError("a <flex> or <flexcomp> is a soft body, which is not supported")
    _drop_assets(spec, path)
    _repair_inertias(spec, inertias, assumed)
    _keep_body_frames(spec, assumed)
    return spec


def _is_as_written(root: Element, path: Path) -> bool:
    """Whether MuJoCo would find the same in the file: it has no macros, and is in UTF-8."""
    data = path.read_bytes()
    in_utf8 = b"\0" not in data and data.decode(errors="ignore").encode() == data
    return in_utf8 and tostring(parse_xml(read_xml(path))) == tostring(root)


def _paste_includes(parent: Element, main: Path, folder: Path) -> None:
    """Make a tree stand alone, in place: MuJoCo finds no file from a text."""
    children: list[Element] = []
    for child in parent:
        path = named_file(child, main, folder) if child.tag in ("include", "model") else None
        if path is not None and child.tag == "include":
            included = parse_xml(read_xml(path))
            _paste_includes(included, main, path.parent)
            children.extend(included)
            continue
        if path is not None:
            child.set("file", os.fspath(path.resolve()))
        _paste_includes(child, main, folder)
        children.append(child)
    parent[:] = children


def _drop_assets(spec: Any, path: Path) -> None:
    """Drop all that needs a file, except a mesh from which a body takes its mass."""
    for unused in (*spec.sensors, *spec.pairs, *spec.skins, *spec.cameras, *spec.lights):
        spec.delete(unused)
    needed = {}
    for body in spec.bodies:
        for geom in body.geoms:
            geom.material = ""
            if geom.meshname and _gives_mass(geom, body):
                needed[geom.meshname] = body.name
            elif geom.meshname or geom.hfieldname:
                spec.delete(geom)
    for element in (*spec.sites, *spec.tendons):
        element.material = ""
    for asset in (*spec.materials, *spec.textures, *spec.hfields):
        spec.delete(asset)
    for mesh in spec.meshes:
        mesh.material = ""
        user = needed.get(mesh.name or Path(mesh.file).stem)
        if user is None:
            spec.delete(mesh)
        elif mesh.file and not (path.parent / spec.meshdir / mesh.file).is_file():
            raise ValueError(
                f'"{user}" takes its inertia from the mesh {mesh.file}, which is missing; '
                "restore the mesh, or give the body an <inertial>"
            )


def _gives_mass(geom: Any, body: Any) -> bool:
    first, last = body.compiler.inertiagrouprange
    heavy = geom.density > 0 if math.isnan(geom.mass) else geom.mass > 0
    return bool(heavy and first <= geom.group <= last and _weighed_by_geoms(body) and _moves(body))


def _weighed_by_geoms(body: Any) -> bool:
    always = int(mujoco.mjtInertiaFromGeom.mjINERTIAFROMGEOM_TRUE)
    return not body.explicitinertial or int(body.compiler.inertiafromgeom) == always


def _moves(body: Any) -> bool:
    while body.name != "world" and not body.joints:
        body = body.parent
    return bool(body.joints)


def _repair_inertias(spec: Any, inertias: Inertias, assumed: Assumptions) -> None:
    """Repair each <inertial> that MuJoCo would refuse. A file may ask for its own repair."""
    averaged = []
    for body in spec.bodies:
        if not body.explicitinertial or (_weighed_by_geoms(body) and body.geoms):
            continue
        tensor = _tensor(spec, body)
        moments = np.linalg.eigvalsh(tensor)
        if not tensor.any() or moments[0] + moments[1] > (1 + 1e-12) * moments[2]:
            continue
        breaks = moments[0] >= 0 and moments[0] + moments[1] < (1 - 1e-12) * moments[2]
        if not (breaks and body.compiler.balanceinertia):
            inertias.set(body, tensor, moves=_moves(body))
        elif _moves(body):
            averaged.append(body.name)
    if averaged:
        problem = f"the inertia of {listed(averaged)} breaks the triangle inequality"
        assumed.warn(f"{problem}, and its moments are averaged, as balanceinertia asks")


def _tensor(spec: Any, body: Any) -> Any:
    if not math.isnan(body.fullinertia[0]):
        return symmetric(*body.fullinertia)
    quaternion = body.iquat
    if int(body.ialt.type) != int(mujoco.mjtOrientation.mjORIENTATION_QUAT):
        compiler = body.compiler
        quaternion = spec.resolve_orientation(compiler.degree, compiler.eulerseq, body.ialt)
    turn = rotation(np.array(quaternion))
    return turn * body.inertia @ turn.T


def _keep_body_frames(spec: Any, assumed: Assumptions) -> None:
    """MuJoCo may move a free body's frame to its principal axes, but not once it has a payload."""
    align = mujoco.mjtAlignFree
    for joint in spec.joints:
        if int(joint.type) != int(mujoco.mjtJoint.mjJNT_FREE):
            continue
        by_default = int(joint.align) == int(align.mjALIGNFREE_AUTO) and spec.compiler.alignfree
        if by_default or int(joint.align) == int(align.mjALIGNFREE_TRUE):
            frame = f'the frame of "{joint.parent.name}" as it is written'
            assumed.note(f"the state is that of {frame}, and not aligned with its inertia")
        joint.align = align.mjALIGNFREE_FALSE
