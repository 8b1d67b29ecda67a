"""The limits on an actuator's force, a joint's and a tendon's, as limits on the inputs.

At rest in a pose, the limited forces are ``f = f₀ + G u``. Where one motor alone makes a force,
its limit is one on that motor's input. ``f₀`` holds any gravity compensation.
"""

from __future__ import annotations

import math
from typing import Any

import mujoco
import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.common.errors import InputError, Key, invalid
from pclf_controller.sources.robot import actuators
from pclf_controller.sources.robot.coordinates import joint_name
from pclf_controller.sources.robot.mechanism import Mechanism
from pclf_controller.sources.robot.smooth import Smooth

_UNLIMITED = (-math.inf, math.inf)
_ROUNDING = 1e-9


class ForceLimits:
    """One model's limited forces at a pose: their ``names``, and their ``ranges``, (k, 2)."""

    def __init__(self, robot: Mechanism, model: Any, pose: Array) -> None:
        self._model = model
        self._actuators = np.flatnonzero(model.actuator_forcelimited)
        self._joints = np.flatnonzero(model.jnt_actfrclimited)
        tendons = np.flatnonzero(model.tendon_actfrclimited)
        by_tendon = model.actuator_trntype == int(mujoco.mjtTrn.mjTRN_TENDON)
        self._pulling = by_tendon & (model.actuator_trnid[:, 0] == tendons[:, None])
        names = actuators.actuator_names(model)
        self.names = [
            *(names[a] for a in self._actuators),
            *(joint_name(model, int(j)) for j in self._joints),
            *(model.tendon(t).name or f"tendon{t}" for t in tendons),
        ]
        of_actuators = model.actuator_forcerange[self._actuators]
        of_joints = model.jnt_actfrcrange[self._joints]
        self.ranges = np.vstack([of_actuators, of_joints, model.tendon_actfrcrange[tendons]])
        self._smooth = Smooth(model, robot.coordinates)
        self._rest = np.concatenate([pose, 0 * pose])
        self._offset, self._gain = self._affine(self._rest)
        self._behind_inputs = actuators.controlled(model).tolist()
        self._motors = np.array([not actuators.is_servo(model, a) for a in self._behind_inputs])

    def on_inputs(self) -> Array:
        """Return the inputs that keep each motor's own part of each force in range: (m, 2)."""
        limits = np.tile(_UNLIMITED, (self._model.nu, 1))
        on_joint = np.array([actuators.driven_joint(self._model, a) for a in self._behind_inputs])
        for k, j in np.argwhere((self._gain != 0) & self._motors):
            # Motors that meet at a joint by way of tendons or sites may well cancel there.
            alone = np.count_nonzero(self._gain[k]) == 1
            if alone or on_joint[j] is not None or k >= len(self.names) - len(self._pulling):
                ends = np.sort((self.ranges[k] - self._offset[k]) / self._gain[k, j])
                limits[j] = tightest([limits[j], ends])
        return limits

    def unproved(self) -> list[str]:
        """Return the forces that may reach their limit although the inputs are within theirs."""
        elsewhere = self._rest + np.random.default_rng(0).uniform(0.01, 0.02, len(self._rest))
        offset, gain = self._affine(elsewhere)
        moves = np.abs(offset - self._offset) + np.abs(gain - self._gain).sum(axis=1)
        varying = moves > _ROUNDING * np.abs(self.ranges).max(axis=1, initial=0)
        shared = np.count_nonzero(self._gain, axis=1) > 1
        names = [self.names[k] for k in np.flatnonzero(varying | shared)]
        voltages = self._model.actuator_gainprm[:, actuators.VOLTAGE_LIMIT]
        driven = [a for a in actuators.dc_motors(self._model) if voltages[a]]
        return names + [actuators.actuator_names(self._model)[a] for a in driven]

    def exceeded(self, holding: Array, key: Key) -> InputError | None:
        """Return the error for a force that this input, (m,), takes to its limit, if any."""
        forces = self._offset + self._gain @ holding
        for k, (force, (low, high)) in enumerate(zip(forces, self.ranges, strict=True)):
            if not low < force < high and (force or self._gain[k].any()):
                return cannot_hold(key, f"a force of {force:.4g}", self.names[k], self.ranges[k])
        return None

    def _affine(self, x: Array) -> tuple[Array, Array]:
        """Return ``f₀``, (k,), and ``G``, (k, m)."""
        u = np.zeros(self._model.nu)
        if not self.names:
            return np.zeros(0), np.zeros((0, len(u)))
        gain = self._smooth.steering(x, u, self._forces)
        gain[np.abs(gain) < _ROUNDING * np.abs(gain).max(axis=0)] = 0.0
        self._smooth.acceleration(x, u)
        return self._forces(self._smooth.data), gain

    def _forces(self, data: Any) -> Array:
        at_joints = data.qfrc_actuator[self._model.jnt_dofadr[self._joints]]
        in_tendons = self._pulling @ data.actuator_force
        return np.concatenate([data.actuator_force[self._actuators], at_joints, in_tendons])


def control_ranges(model: Any) -> Array:
    """Return the range that the description gives for each input itself: (m, 2)."""
    return np.where(model.actuator_ctrllimited[:, None], model.actuator_ctrlrange, _UNLIMITED)


def tightest(ranges: list[Array]) -> Array:
    """Return what several ranges, or several tables of ranges, have in common."""
    stacked = np.array(ranges)
    return np.stack([stacked[..., 0].max(axis=0), stacked[..., 1].min(axis=0)], axis=-1)


def cannot_hold(key: Key, amount: str, name: str, limits: Array) -> InputError:
    """Return the error for a pose that takes more than an actuator has."""
    source = f'"{name}", whose limits are [{limits[0]:g}, {limits[1]:g}]'
    fix = "choose an easier pose, a lighter payload or a milder fault"
    return invalid(key, f"holding this pose takes {amount} from {source}; {fix}")
