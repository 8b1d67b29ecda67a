"""What a URDF, xacro or MJCF file says about a robot's mechanics."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mujoco

from pclf_controller.common.errors import InputError, invalid
from pclf_controller.sources.descriptions.assumptions import Assumptions
from pclf_controller.sources.descriptions.inertia import LEAST_INERTIA, LEAST_MASS, Inertias
from pclf_controller.sources.descriptions.macros import expanded
from pclf_controller.sources.descriptions.mjcf import read_mjcf
from pclf_controller.sources.descriptions.urdf import read_urdf
from pclf_controller.sources.descriptions.urdf_drives import Drives, read_drives
from pclf_controller.sources.descriptions.xml_text import KEY, parse_xml, read_xml

_STIFF = (0.9999, 0.9999, 0.001, 0.5, 2.0)  # MuJoCo's hardest constraint, for a mimic joint.


@dataclass(frozen=True, eq=False)
class Description:
    """``spec`` is MuJoCo's editable model. A URDF has no actuators, but ``drives`` for them."""

    path: Path
    spec: Any
    inertias: Inertias
    drives: Drives | None
    assumed: tuple[str, ...]


def read_description(path: Path, arguments: dict[str, str]) -> Description:
    """Return what a file describes. ``arguments`` are for xacro."""
    assumed = Assumptions()
    inertias = Inertias()
    with blaming_the_description(path):
        root = parse_xml(read_xml(path))
        has_macros = path.suffix == ".xacro" or any(e.tag.startswith("xacro:") for e in root.iter())
        if has_macros:
            root = parse_xml(expanded(path, arguments, assumed))
        elif arguments:
            raise invalid(("robot", "args"), f"are for xacro, but {path.name} has no macros")
        if root.tag == "robot":
            spec = read_urdf(root, inertias, assumed)
            drives = read_drives(root, [joint.name for joint in spec.joints])
        elif root.tag == "mujoco":
            spec = read_mjcf(root, path, inertias, assumed)
            drives = None
        else:
            hint = "; `gz sdf` or sdformat_mjcf converts it" if root.tag == "sdf" else ""
            raise ValueError(f"it begins with <{root.tag}>, and not <robot> or <mujoco>{hint}")
    inertias.report(assumed)
    spec.compiler.fusestatic = False  # A payload may hang on a link behind a fixed joint.
    spec.compiler.boundmass = max(spec.compiler.boundmass, LEAST_MASS)
    spec.compiler.boundinertia = max(spec.compiler.boundinertia, LEAST_INERTIA)
    spec.option.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_CONTACT)
    # These belong to a simulation, and not to the robot. Under the discrete integrator, MuJoCo's
    # accelerations hold the time step; and a body that sleeps has none.
    spec.option.integrator = mujoco.mjtIntegrator.mjINT_EULER
    spec.option.enableflags &= ~int(mujoco.mjtEnableBit.mjENBL_SLEEP)
    for equality in spec.equalities:
        equality.solimp = _STIFF
    return Description(path, spec, inertias, drives, tuple(assumed.sentences))


@contextmanager
def blaming_the_description(path: Path) -> Iterator[None]:
    """Turn complaints about a model, ours or MuJoCo's, into errors that name the file."""
    try:
        yield
    except InputError as error:
        raise error if error.key else invalid(KEY, str(error)) from None
    except (ValueError, mujoco.FatalError) as error:
        reason = " ".join(str(error).removeprefix("Error:").split())
        raise invalid(KEY, f"{path.name}: {reason}") from None
