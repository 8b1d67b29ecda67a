"""Mend what published URDFs get wrong about mass, and MuJoCo would refuse."""

from __future__ import annotations

import warnings
from xml.etree.ElementTree import Element

import numpy as np

_ENTRIES = {f"i{'xyz'[i]}{'xyz'[j]}": (i, j) for i in range(3) for j in range(i, 3)}
_THINNEST = 1e-6  # Of the largest principal moment. No real body's least is smaller.


def mend_inertias(robot: Element) -> None:
    """Raise each principal moment that is not positive, in place."""
    for link in robot.findall("link"):
        for inertia in link.findall("inertial/inertia"):
            tensor = np.zeros((3, 3))
            for name, place in _ENTRIES.items():
                tensor[place] = float(inertia.get(name, 0))
            moments, axes = np.linalg.eigh(tensor, UPLO="U")
            if tensor.any() and moments[0] < (least := _THINNEST * np.abs(moments).max()):
                tensor = axes * np.maximum(moments, least) @ axes.T
                inertia.attrib = {name: repr(float(tensor[at])) for name, at in _ENTRIES.items()}
                if moments[0] < -least:
                    problem = f'the inertia of "{link.get("name")}" has a negative moment'
                    warnings.warn(f"{problem}, which is taken as zero", stacklevel=2)


def fix_weightless_joints(robot: Element) -> None:
    """Make each joint that moves no mass a fixed one, in place, unless that is all of them."""
    joints = robot.findall("joint")
    heavy = {
        link.get("name")
        for link in robot.findall("link")
        if any(float(mass.get("value", 0)) > 0 for mass in link.findall("inertial/mass"))
    }

    def names(joint: Element, tag: str, attribute: str) -> set[str | None]:
        return {element.get(attribute) for element in joint.findall(tag)}

    loaded: set[str | None] = set()
    for _ in joints:  # Mass counts for every joint above it, and for the leader of each of those.
        found = [j for j in joints if names(j, "child", "link") & heavy]
        before = len(heavy) + len(loaded)
        for joint in found:
            heavy |= names(joint, "parent", "link")
            loaded |= {joint.get("name"), *names(joint, "mimic", "joint")}
        if len(heavy) + len(loaded) == before:
            break
    moving = [joint for joint in joints if joint.get("type") != "fixed"]
    idle = [joint for joint in moving if joint.get("name") not in loaded]
    if 0 < len(idle) < len(moving):
        for joint in idle:
            joint.set("type", "fixed")
        listed = ", ".join(str(joint.get("name")) for joint in idle)
        warnings.warn(f"these joints move no mass, and are taken as fixed: {listed}", stacklevel=2)
