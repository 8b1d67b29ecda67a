"""A robot's state as named positions and velocities, and as MuJoCo keeps it."""

from __future__ import annotations

import math
from typing import Any

import mujoco
import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.common.errors import invalid
from pclf_controller.sources.descriptions.inertia import rotation
from pclf_controller.sources.descriptions.urdf import ROTORS
from pclf_controller.sources.descriptions.xml_text import KEY

_ANGLES = ("roll", "pitch", "yaw")
_JOINT = mujoco.mjtJoint
_PARTS = {int(_JOINT.mjJNT_FREE): ("x", "y", "z", *_ANGLES), int(_JOINT.mjJNT_BALL): _ANGLES}


class Coordinates:
    """One position for each degree of freedom in ``dofs``; a mimic joint has none of its own.

    A free or ball joint's attitude is ZYX Euler angles, and its spin is in its own frame. The
    positions that are ``wrapped`` go round, and the others keep within ``ranges``.
    """

    def __init__(self, model: Any) -> None:
        self._model = model
        self._followers = _followers(model)
        self.names: list[str] = []
        self.wrapped: list[str] = []
        self.base: list[int] = []  # The positions of a floating base.
        dofs: list[int] = []
        places, ranges = [], []
        self._attitudes: list[tuple[int, int]] = []  # Where the angles and the quaternion begin.
        for j in (j for j in range(model.njnt) if j not in self._followers):
            kind, place = int(model.jnt_type[j]), int(model.jnt_qposadr[j])
            parts = _PARTS.get(kind, ("",))
            name = joint_name(model, j)
            limited = bool(model.jnt_limited[j]) and kind not in _PARTS
            for k, part in enumerate(parts):
                if part == _ANGLES[0]:
                    self._attitudes.append((len(dofs), place + k))
                if kind == int(_JOINT.mjJNT_FREE):
                    self.base.append(len(dofs))
                self.names.append(f"{name}_{part}" if part else name)
                if part in _ANGLES or (kind == int(_JOINT.mjJNT_HINGE) and not limited):
                    self.wrapped.append(self.names[-1])
                dofs.append(int(model.jnt_dofadr[j]) + k)
                places.append(place + k)
                ranges.append(model.jnt_range[j] if limited else (-math.inf, math.inf))
        if not dofs:
            raise invalid(KEY, f"the robot has no joint that moves. {ROTORS}")
        self.dofs = np.array(dofs)
        self._places = np.array(places)
        self.ranges = np.array(ranges)

        self.spins = [first for first, _ in self._attitudes]
        self._narrow_to_followers()

    def _narrow_to_followers(self) -> None:
        """Keep each leader where a joint that follows it in proportion is within its own range."""
        model = self._model
        for follower, (leader, polynomial) in self._followers.items():
            offset, slope, *curved = polynomial.coef
            own = np.flatnonzero(self.dofs == model.jnt_dofadr[leader])
            if leader >= 0 and model.jnt_limited[follower] and slope and not any(curved):
                start, first = model.qpos0[model.jnt_qposadr[[follower, leader]]]
                ends = (model.jnt_range[follower] - start - offset) / slope + first
                self.ranges[own] = np.clip(self.ranges[own], ends.min(), ends.max())

    @property
    def states(self) -> list[str]:
        """The names of the state's entries."""
        return [f"{name}/{what}" for what in ("position", "velocity") for name in self.names]

    def positions(self, qpos: Array) -> Array:
        """Return the positions in MuJoCo's ``qpos``."""
        q = qpos[self._places]
        for first, place in self._attitudes:
            R = rotation(qpos[place : place + 4])
            pitch = math.atan2(-R[2, 0], math.hypot(R[2, 1], R[2, 2]))
            q[first : first + 3] = math.atan2(R[2, 1], R[2, 2]), pitch, math.atan2(R[1, 0], R[0, 0])
        return np.asarray(q + 0.0)  # So that no zero is negative.

    def read(self, data: Any, near: Array) -> Array:
        """Return the state, with each attitude angle as near as can be to that in ``near``."""
        x = np.concatenate([self.positions(data.qpos), data.qvel[self.dofs]])
        for first, _ in self._attitudes:
            angles = slice(first, first + 3)
            x[angles] += math.tau * np.round((near[angles] - x[angles]) / math.tau)
        return x

    def motions(self, data: Any, pose: Array) -> Array:
        """Return MuJoCo's ``qvel`` for a unit of each velocity: (n, nv). It overwrites ``data``."""
        rows = np.zeros((len(pose), self._model.nv))
        rows[np.arange(len(pose)), self.dofs] = 1.0
        self.write(data, np.concatenate([pose, 0 * pose]))
        for follower, (leader, polynomial) in self._followers.items():
            if leader >= 0:
                place = self._model.jnt_qposadr[leader]
                slope = polynomial.deriv()(data.qpos[place] - self._model.qpos0[place])
                own, leading = self._model.jnt_dofadr[[follower, leader]]
                rows[:, own] = slope * rows[:, leading]
        return rows

    def write(self, data: Any, x: Array) -> None:
        """Put the robot in the state ``x`` (2n,): the positions, and then the velocities."""
        model = self._model
        q, v = np.split(x, 2)
        data.qpos[self._places], data.qvel[self.dofs] = q, v
        for first, place in self._attitudes:
            mujoco.mju_euler2Quat(data.qpos[place : place + 4], q[first : first + 3], "XYZ")
        for follower, (leader, polynomial) in self._followers.items():
            own = model.jnt_qposadr[follower]
            moved = speed = 0.0
            if leader >= 0:
                place = model.jnt_qposadr[leader]
                moved = data.qpos[place] - model.qpos0[place]
                speed = data.qvel[model.jnt_dofadr[leader]]
            data.qpos[own] = model.qpos0[own] + polynomial(moved)
            data.qvel[model.jnt_dofadr[follower]] = polynomial.deriv()(moved) * speed


def joint_name(model: Any, j: int) -> str:
    """Return a joint's name; or else its body's, with a number if the body has several such."""
    if model.joint(j).name:
        return str(model.joint(j).name)
    body = model.jnt_bodyid[j]
    unnamed = [int(k) for k in np.flatnonzero(model.jnt_bodyid == body) if not model.joint(k).name]
    name = str(model.body(body).name)
    return name if len(unnamed) == 1 else f"{name}_{unnamed.index(j)}"


def _followers(model: Any) -> dict[int, tuple[int, Any]]:
    """Return each mimic joint's leader and its polynomial, with leaders before followers."""
    waiting = {}
    flags = mujoco.mjtDisableBit
    if model.opt.disableflags & (int(flags.mjDSBL_EQUALITY) | int(flags.mjDSBL_CONSTRAINT)):
        return {}
    for e in np.flatnonzero(model.eq_active0):
        if int(model.eq_type[e]) != int(mujoco.mjtEq.mjEQ_JOINT):
            kind = mujoco.mjtEq(model.eq_type[e]).name.removeprefix("mjEQ_").lower()
            problem = f"a <{kind}> equality closes a chain of links, which is not supported"
            raise invalid(KEY, f"{problem}; leave that part out, or couple its joints instead")
        if model.eq_obj1id[e] in waiting:
            problem = f'"{joint_name(model, model.eq_obj1id[e])}" is joint1 of two equalities'
            fix = "make the joint that follows joint1, and its leader joint2"
            raise invalid(KEY, f"{problem}; {fix}")
        polynomial = np.polynomial.Polynomial(model.eq_data[e, :5])
        waiting[int(model.eq_obj1id[e])] = int(model.eq_obj2id[e]), polynomial
    ordered: dict[int, tuple[int, Any]] = {}
    while waiting:
        ready = [j for j, (leader, _) in waiting.items() if leader not in waiting]
        if not ready:
            raise invalid(KEY, f'"{joint_name(model, min(waiting))}" mimics itself, in the end')
        ordered |= {j: waiting.pop(j) for j in ready}
    return ordered
