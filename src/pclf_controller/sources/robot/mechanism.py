"""A described robot with its inputs, and the MuJoCo model for each of its modes."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import mujoco
import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.common.errors import Key, choice, invalid
from pclf_controller.sources.descriptions.assumptions import Assumptions, listed
from pclf_controller.sources.descriptions.description import Description, blaming_the_description
from pclf_controller.sources.descriptions.inertia import LEAST_INERTIA, LEAST_MASS
from pclf_controller.sources.descriptions.urdf import ROTORS
from pclf_controller.sources.descriptions.urdf_drives import add_motors
from pclf_controller.sources.descriptions.xml_text import KEY, check_size
from pclf_controller.sources.robot import actuators
from pclf_controller.sources.robot.coordinates import Coordinates, joint_name

_WEIGHTLESS = 1e3  # Times the least mass: all that a chain of links with no <inertial> adds up to.
_NO_INERTIA = 20 * LEAST_INERTIA
_HARDER = 1e-2  # The leak is then a millionth. Much less would be lost in the solver's rounding.
_LEAST_ARMATURE = 1e-6  # Of the heavier side. It keeps a weightless side from magnifying rounding.


class Payload(NamedTuple):
    """A point mass, ``at`` a place in the frame of its link."""

    link: str
    mass: float
    at: Array


class Mode(NamedTuple):
    """One mode's ``model``. It is the ``described`` one, with each actuator's ``strength``."""

    model: Any
    described: Any
    strength: Array


class Mechanism:
    """``model`` is the robot as described, with an actuator for each of its ``inputs``."""

    def __init__(self, description: Description, actuated: Sequence[str] | None) -> None:
        self._description = description
        self._spec = description.spec.copy()
        self.assumed = Assumptions(description.assumed)
        if description.drives is not None:
            add_motors(self._spec, description.drives, actuated, self.assumed)
        elif actuated is not None:
            self._keep_actuators(actuated)
        self.model = model = _with_hard_mimics(self._compiled(self._spec))
        check_size(model.nv, "degrees of freedom")
        check_size(model.nactuator, "actuators")
        actuators.check_kinds(self._spec, model)
        self.coordinates = Coordinates(model)
        names = actuators.actuator_names(model)
        self.inputs = [names[a] for a in actuators.controlled(model)]
        self.links = [model.body(b).name for b in range(1, model.nbody) if model.body(b).name]
        self._check()
        idle = [name for a, name in enumerate(names) if actuators.is_switched_off(model, a)]
        if idle:
            self.assumed.warn(f"the description's <option> switches off {listed(idle)}")
        if description.drives is None and len(self.coordinates.dofs) < model.nv:
            self.assumed.note("the equalities between joints are rigid, with none of MuJoCo's give")

    def mode(self, payloads: Sequence[Payload], strength: Mapping[str, float], key: Key) -> Mode:
        """Return the robot with these payloads, and these shares of its actuators' forces."""
        described = self._loaded(payloads, (*key, "payload")) if payloads else self.model
        model = copy.copy(described)
        shares = np.ones(model.nactuator)
        for name, share in strength.items():
            for a in actuators.named(model, name, (*key, "strength", name)):
                actuators.weaken(model, a, share, (*key, "strength", name))
                shares[a] *= share
        return Mode(model, described, shares)

    def without_inertia(self, model: Any, pose: Array) -> str | None:
        """Return a position that can move with no inertia, if the mass matrix is singular."""
        data = mujoco.MjData(model)
        motions = self.coordinates.motions(data, pose)
        mujoco.mj_fwdPosition(model, data)
        momenta = np.zeros_like(motions)
        for momentum, motion in zip(momenta, motions, strict=True):
            mujoco.mj_mulM(model, data, momentum, motion)
        inertias, directions = np.linalg.eigh(motions @ momenta.T)
        if inertias[0] > _NO_INERTIA:
            return None
        return self.coordinates.names[int(np.abs(directions[:, 0]).argmax())]

    def _loaded(self, payloads: Sequence[Payload], key: Key) -> Any:
        spec = self._spec.copy()
        points = []
        for link, mass, at in payloads:
            name = choice(link, self.links, (*key, "link"))
            if not self.model.body_weldid[self.model.body(name).id]:
                problem = f'"{name}" is fixed to the world, so a payload there changes nothing'
                raise invalid((*key, "link"), problem)
            point = spec.body(name).add_body(pos=at, mass=mass, inertia=[LEAST_INERTIA] * 3)
            point.explicitinertial = True
            point.ipos = [0, 0, 0]
            points.append(point)
        model = self._compiled(spec)
        # MuJoCo bounds and scales the masses as the file says, and tunes servos and springs to
        # them. A payload is to change none of that.
        for name in self.links:
            model.body(name).mass = self.model.body(name).mass
            model.body(name).inertia = self.model.body(name).inertia
        for point, payload in zip(points, payloads, strict=True):
            model.body_mass[point.id] = payload.mass
            model.body_inertia[point.id] = LEAST_INERTIA
        mujoco.mj_setConst(model, mujoco.MjData(model))
        for name in ("actuator_biasprm", "actuator_acc0", "jnt_stiffness", "dof_damping"):
            getattr(model, name)[:] = getattr(self.model, name)
        return _with_hard_mimics(model)

    def _compiled(self, spec: Any) -> Any:
        with blaming_the_description(self._description.path):
            model = spec.compile()
        self._description.inertias.restore(model)
        return model

    def _keep_actuators(self, actuated: Sequence[str]) -> None:
        model = self._compiled(self._spec)
        key = ("robot", "actuated")
        wanted = {a for name in actuated for a in actuators.named(model, name, key)}
        unwanted = [a for a in actuators.controlled(model) if a not in wanted]
        elements = list(self._spec.actuators)
        for a in unwanted:
            self._spec.delete(elements[a])
        for frame in self._spec.keys:
            frame.ctrl = []
            frame.act = []
        if unwanted:
            names = actuators.actuator_names(model)
            left_out = listed(names[a] for a in unwanted)
            self.assumed.note(f"these actuators are taken away, and exert no force: {left_out}")

    def _check(self) -> None:
        model = self.model
        if not model.nu:
            hint = f". {ROTORS}" if self.coordinates.base else "; see robot.actuated"
            raise invalid(KEY, f"the robot has no actuators{hint}")
        for j in range(model.njnt):
            body = model.jnt_bodyid[j]
            if model.body_subtreemass[body] < _WEIGHTLESS * LEAST_MASS:
                fix = f'give "{model.body(body).name}" an <inertial>, or make the joint fixed'
                raise invalid(KEY, f'"{joint_name(model, j)}" moves no mass; {fix}')


def _with_hard_mimics(model: Any) -> Any:
    """Return the same model, with constraints between joints that do not leak.

    MuJoCo softens a constraint in proportion to its lighter side, which leaks when the two sides
    differ a thousandfold. So it is told that both are far heavier than the heavier.
    """
    for e in np.flatnonzero(model.eq_type == int(mujoco.mjtEq.mjEQ_JOINT)):
        dofs = model.jnt_dofadr[[j for j in (model.eq_obj1id[e], model.eq_obj2id[e]) if j >= 0]]
        model.dof_invweight0[dofs] = _HARDER / model.dof_M0[dofs].max()
        model.dof_armature[dofs] += _LEAST_ARMATURE * model.dof_M0[dofs].max()
    return model
