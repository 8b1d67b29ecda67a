"""Read an MJCF file's mechanics into a MuJoCo model, once its size is known to be bearable."""

from __future__ import annotations

import math
import os
import re
from collections import Counter
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

import mujoco
import numpy as np

from pclf_controller.sources.descriptions.assumptions import Assumptions, listed
from pclf_controller.sources.descriptions.inertia import Inertias, rotation, symmetric
from pclf_controller.sources.descriptions.xml_text import check_size, parse_xml, read_xml

_FREEDOMS = {"ball": 3, "free": 6}


_Size = Counter[str]


def named_file(element: Element, main: Path, folder: Path) -> Path | None:
    """Return an element's ``file``: from the main file's folder, or else from its own file's."""
    places = (start / element.get("file", "") for start in (main, folder))
    return next((place for place in places if place.is_file()), None)


class _Model:
    """A file's ``total`` size, and that of its named ``parts``: its bodies and frames.

    ``read`` counts the elements of all files, since MuJoCo reads a model that nothing attaches.
    """

    def __init__(self, root: Element, path: Path, read: _Size) -> None:
        self.name = root.get("model", "")
        self.total: _Size = Counter()
        self.parts: dict[str, _Size] = {}
        self._folder = path.parent
        self._read = read
        self._including = [path.resolve()]
        self._models: dict[str, _Model] = {}
        self._add(root, self._folder, 1)

    def _add(self, element: Element, folder: Path, copies: int) -> None:
        """Count so many copies of an element, which stands in a file in this folder."""
        self._read["XML elements"] += 1
        before = self.total.copy()
        self.total.update({what: n * copies for what, n in self._own_size(element).items()})
        for what, count in (self.total | self._read).items():
            check_size(count, what)
        if element.tag in ("include", "model"):
            self._add_file(element, folder, copies)
        elif element.tag != "default":
            each = _count(element) if element.tag == "replicate" else 1
            # The models that may be attached are declared in <asset>, which may come last.
            for child in sorted(element, key=lambda child: child.tag != "asset"):
                self._add(child, folder, copies * each)
        if element.tag in ("body", "frame"):
            size = Counter({what: n // copies for what, n in (self.total - before).items()})
            self.parts[element.get("name", "")] = size

    def _add_file(self, element: Element, folder: Path, copies: int) -> None:
        path = named_file(element, self._folder, folder)
        if path is None or (element.tag == "model" and path.suffix != ".xml"):
            return  # It is for MuJoCo to read, or to miss.
        root = parse_xml(read_xml(path))
        if element.tag == "include":
            if path.resolve() in self._including:
                raise ValueError(f"it includes {path.name} within itself")
            self._including.append(path.resolve())
            self._add(root, path.parent, copies)
            self._including.pop()
        else:
            model = _Model(root, path, self._read)
            self._models[element.get("name", model.name)] = model

    def _own_size(self, element: Element) -> _Size:
        """Return an element's size without its children. Where it is not known, err upwards."""
        size = Counter({"XML elements": 1})
        if element.tag == "body":
            size["links"] = 1
        elif element.tag == "freejoint":
            size["degrees of freedom"] = 6
        elif element.tag == "joint" and not {"joint", "joint1"} & element.attrib.keys():
            size["degrees of freedom"] = _FREEDOMS.get(element.get("type", ""), 1)
        elif element.tag == "actuator":
            size["actuators"] = len(element)
        elif element.tag in ("composite", "flexcomp"):
            size["degrees of freedom"] = _count(element)
        elif element.tag == "attach":
            source = self._models.get(element.get("model", ""), self)
            part = element.get("body") or element.get("frame")
            size += source.parts.get(part, source.total) if part else source.total
        return size


def _count(element: Element) -> int:
    factors = re.findall(r"\d{1,12}", element.get("count", ""))[:3]
    return max(1, math.prod(map(int, factors)))


def read_mjcf(root: Element, path: Path, inertias: Inertias, assumed: Assumptions) -> Any:
    """Return the ``MjSpec`` for ``root``, the file at ``path`` with its macros expanded."""
    try:
        _Model(root, path, Counter())  # Refuses one that is too large once it is expanded.
    except RecursionError:
        raise ValueError("it is nested too deeply, or attaches itself") from None
    # From the file itself, MuJoCo's errors name the right lines.
    if path.suffix in (".xml", ".urdf") and _is_as_written(root, path):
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
    """Return a body's inertia (3, 3) in its own frame, however the file spells it."""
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
