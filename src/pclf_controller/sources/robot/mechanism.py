"""A described robot with its inputs, and the MuJoCo model for each of its modes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import mujoco
import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.errors import Key, choice, invalid
from pclf_controller.sources.robot.coordinates import Coordinates, joint_name
from pclf_controller.sources.robot.description import (
    KEY,
    LEAST_INERTIA,
    LEAST_MASS,
    ROTORS,
    blaming_the_description,
    read_description,
)

_WEIGHTLESS = 1e3  # Times the least mass: all that a chain of links with no <inertial> adds up to.
_HARDER = 1e-2  # The leak is then a millionth. Much less would be lost in the solver's rounding.
_LEAST_ARMATURE = 1e-6  # Of the heavier side. It keeps a weightless side from magnifying rounding.


class Payload(NamedTuple):
    """A point mass, ``at`` a place in the frame of its link."""

    link: str
    mass: float
    at: Array


class Mechanism:
    """``model`` is the robot as described. ``limits`` has a row for each of its ``inputs``."""

    def __init__(
        self, path: Path, arguments: Mapping[str, str], actuated: Sequence[str] | None
    ) -> None:
        description = read_description(path, arguments)
        self._path, self._spec = path, description.spec
        if description.efforts is None:
            self._keep_actuators(actuated)
        else:
            self._add_motors(description.efforts, actuated)
        self.model = model = self._compiled(self._spec)
        self.coordinates = Coordinates(model)
        self.inputs = _actuator_names(model)
        self.limits = np.where(model.actuator_ctrllimited[:, None], model.actuator_ctrlrange, _FREE)
        for a in range(model.nu):
            low, high = _control_range_for_forces(model, a)
            self.limits[a] = max(self.limits[a, 0], low), min(self.limits[a, 1], high)
        self.links = [model.body(b).name for b in range(1, model.nbody) if model.body(b).name]
        self._check()

    def changed(self, payloads: Sequence[Payload], strength: Mapping[str, float], key: Key) -> Any:
        """Return the model with these payloads, and these shares of its actuators' forces."""
        spec = self._spec.copy()
        for link, mass, at in payloads:
            name = choice(link, self.links, (*key, "payload", "link"))
            if not self.model.body_weldid[self.model.body(name).id]:
                problem = f'"{name}" is fixed to the world, so a payload there changes nothing'
                raise invalid((*key, "payload", "link"), problem)
            point = spec.body(name).add_body(pos=at, mass=mass, inertia=[LEAST_INERTIA] * 3)
            point.explicitinertial, point.ipos = True, [0, 0, 0]
        if payloads and spec.compiler.settotalmass > 0:
            raise invalid((*key, "payload"), "cannot be added under settotalmass")
        model = self._compiled(spec)
        for name in ("actuator_biasprm", "jnt_stiffness", "dof_damping"):
            getattr(model, name)[:] = getattr(self.model, name)  # MuJoCo tunes these to the mass.
        for name, share in strength.items():
            for a in _named(model, name, (*key, "strength", name)):
                model.actuator_gainprm[a] *= share
                model.actuator_biasprm[a] *= share
                model.actuator_forcerange[a] *= share
        return model

    def _compiled(self, spec: Any) -> Any:
        with blaming_the_description(self._path):
            model = spec.compile()
        # MuJoCo softens a constraint in proportion to its lighter side, which leaks when the two
        # sides differ a thousandfold. So it is told that both are far heavier than the heavier.
        for e in np.flatnonzero(model.eq_type == int(mujoco.mjtEq.mjEQ_JOINT)):
            dofs = model.jnt_dofadr[[j for j in (model.eq_obj1id[e], model.eq_obj2id[e]) if j >= 0]]
            model.dof_invweight0[dofs] = _HARDER / model.dof_M0[dofs].max()
            model.dof_armature[dofs] += _LEAST_ARMATURE * model.dof_M0[dofs].max()
        return model

    def _add_motors(self, efforts: Mapping[str, float], actuated: Sequence[str] | None) -> None:
        order = [joint.name for joint in self._spec.joints if joint.name in efforts]
        chosen = order if actuated is None else actuated
        for name in dict.fromkeys(choice(name, order, ("robot", "actuated")) for name in chosen):
            motor = self._spec.add_actuator(name=name, target=name)
            motor.trntype = mujoco.mjtTrn.mjTRN_JOINT
            if math.isfinite(efforts[name]):
                motor.ctrlrange = [-efforts[name], efforts[name]]

    def _keep_actuators(self, actuated: Sequence[str] | None) -> None:
        if actuated is None:
            return
        model = self._compiled(self._spec)
        wanted = {a for name in actuated for a in _named(model, name, ("robot", "actuated"))}
        for a, actuator in reversed([*enumerate(self._spec.actuators)]):
            if a not in wanted:
                self._spec.delete(actuator)
        for frame in self._spec.keys:
            frame.ctrl = []

    def _check(self) -> None:
        model = self.model
        if not model.nu:
            hint = f". {ROTORS}" if self.coordinates.base else "; see robot.actuated"
            raise invalid(KEY, f"the robot has no actuators{hint}")
        if len(lagging := np.flatnonzero(model.actuator_actnum)):
            problem = f'"{self.inputs[lagging[0]]}" has a state of its own, which no joint reports'
            raise invalid(KEY, f"{problem}; drop its dyntype, and state its lag as timing.latency")
        for j in range(model.njnt):
            if model.body_subtreemass[body := model.jnt_bodyid[j]] < _WEIGHTLESS * LEAST_MASS:
                raise invalid(
                    KEY,
                    f'"{joint_name(model, j)}" moves no mass; give "{model.body(body).name}" an '
                    "<inertial>, or make the joint fixed",
                )


_FREE = np.array([-math.inf, math.inf])


def _driven_joint(model: Any, a: int) -> int | None:
    by_joint = int(model.actuator_trntype[a]) == int(mujoco.mjtTrn.mjTRN_JOINT)
    return int(model.actuator_trnid[a, 0]) if by_joint else None


def _actuator_names(model: Any) -> list[str]:
    """Return each actuator's name; or else its joint's, if no other has that."""
    names: list[str] = []
    for a in range(model.nu):
        j = _driven_joint(model, a)
        name = model.actuator(a).name or ("actuator" if j is None else joint_name(model, j))
        names.append(f"{name}{a}" if name in (*names, "actuator") else name)
    return names


def _named(model: Any, name: str, key: Key) -> list[int]:
    """Return the actuators with this name, or on the joint with it."""
    known: dict[str, list[int]] = {}
    for a in range(model.nu):
        if (j := _driven_joint(model, a)) is not None:
            known.setdefault(joint_name(model, j), []).append(a)
    known |= {name: [a] for a, name in enumerate(_actuator_names(model))}
    return known[choice(name, known, key)]


def _control_range_for_forces(model: Any, a: int) -> Array:
    """Return the controls that keep a plain motor within its own and its joint's force limits."""
    gain, j = model.actuator_gainprm[a, 0], _driven_joint(model, a)
    if model.actuator_biastype[a] or model.actuator_gaintype[a] or not gain:
        return _FREE
    ranges = [_FREE, model.actuator_forcerange[a] / gain][: 1 + model.actuator_forcelimited[a]]
    if j is not None and model.jnt_actfrclimited[j] and model.actuator_gear[a, 0]:
        ranges.append(model.jnt_actfrcrange[j] / (gain * model.actuator_gear[a, 0]))
    ends = np.sort(ranges, axis=1)
    return np.array([ends[:, 0].max(), ends[:, 1].min()])
