"""The input that holds a robot in a pose, and its linear model there, by differences of MuJoCo."""

from __future__ import annotations

import copy
import math
from typing import Any, NamedTuple

import mujoco
import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.errors import Key, invalid
from pclf_controller.sources.robot.coordinates import joint_name
from pclf_controller.sources.robot.load_sharing import shared
from pclf_controller.sources.robot.mechanism import Mechanism

_STEP = 1e-5  # In radians, metres and their rates. A central difference then errs by about 1e-10.
_NOISE = 1e-9  # Of the largest entry in its row: a difference this small is rounding.
_AT_REST = 0.01  # In rad/s² or m/s². A description's rounded angles and masses leave less.
_EXACTLY_AT_REST = 1e-6  # Between the two, the true rest must be within 0.01 rad or m of the pose.
_BIT = mujoco.mjtDisableBit
# None of these has a derivative at rest. They all act in the simulation.
_KINKS = int(_BIT.mjDSBL_FRICTIONLOSS) | int(_BIT.mjDSBL_LIMIT) | int(_BIT.mjDSBL_CLAMPCTRL)


class LinearModel(NamedTuple):
    """``ẋ = A (x − pose) + B (u − holding)``."""

    A: Array
    B: Array
    holding: Array


def linear_model(robot: Mechanism, model: Any, pose: Array, key: Key | None) -> LinearModel:
    """Return one mode's model about a pose. If that cannot be held, blame ``key``, if any."""
    smooth = _Smooth(robot, model)
    x, half = np.concatenate([pose, 0 * pose]), len(pose)
    holding, left = smooth.holding(x)
    if key is not None:
        _check_held(robot, model, smooth, left, key)
    A = np.zeros((2 * half, 2 * half))
    A[:half, half:] = _rates(robot, pose)
    A[half:] = np.transpose(
        [smooth.slope(x, holding, dx, 0 * holding) for dx in _STEP * np.eye(2 * half)]
    )
    A[half:] /= _STEP
    B = np.vstack([np.zeros((half, model.nu)), smooth.steering(x, holding)])
    size = np.abs(np.hstack([A, B * np.abs(holding)])).max(axis=1, keepdims=True)
    A[np.abs(A) < _NOISE * size] = 0.0
    B[np.abs(B) < _NOISE * np.abs(B).max(axis=0)] = 0.0
    if key is not None and np.abs(left).max() > _EXACTLY_AT_REST:
        means = np.hstack([A[half:, :half], B[half:]])
        if (way := np.abs(np.linalg.lstsq(means, left, rcond=_NOISE)[0][:half])).max() > _AT_REST:
            raise _falls(robot, int(way.argmax()), key)
    return LinearModel(A, B, holding)


def holding_input(robot: Mechanism, model: Any, pose: Array) -> Array:
    """Return the input that comes nearest to holding a pose, whatever the limits."""
    return _Smooth(robot, model).holding(np.concatenate([pose, 0 * pose]))[0]


class _Smooth:
    """The accelerations of a model with no limits and no dry friction."""

    def __init__(self, robot: Mechanism, model: Any) -> None:
        self.model, self._coordinates = copy.copy(model), robot.coordinates
        self._limits = robot.limits
        self.model.opt.disableflags |= _KINKS | int(_BIT.mjDSBL_WARMSTART)
        self.model.actuator_forcelimited[:] = self.model.jnt_actfrclimited[:] = 0
        self.model.opt.tolerance = 0
        self.data = mujoco.MjData(self.model)

    def __call__(self, x: Array, u: Array) -> Array:
        self._coordinates.write(self.data, x)
        self.data.ctrl[:] = u
        mujoco.mj_forward(self.model, self.data)
        return np.asarray(self.data.qacc[self._coordinates.dofs])

    def slope(self, x: Array, u: Array, dx: Array, du: Array) -> Array:
        return (self(x + dx, u + du) - self(x - dx, u - du)) / 2

    def steering(self, x: Array, u: Array) -> Array:
        """Accelerations are affine in the controls, so a whole unit is an exact step."""
        return np.transpose([self.slope(x, u, 0 * x, du) for du in np.eye(len(u))])

    def holding(self, x: Array) -> tuple[Array, Array]:
        """Return the least input that leaves the least acceleration, and that acceleration."""
        u = np.zeros(self.model.nu)
        B = self.steering(x, u)
        scale = np.maximum(np.linalg.norm(B, axis=0), 1e-300)
        for _ in range(2):  # The second pass takes out the first one's rounding.
            u = u - np.linalg.lstsq(B / scale, self(x, u), rcond=1e-12)[0] / scale
        u[np.abs(u) * scale < _NOISE * (np.abs(u) * scale).max(initial=1.0)] = 0.0
        u = shared(B, u, self._limits)
        return u, self(x, u)


def _rates(robot: Mechanism, pose: Array) -> Array:
    """Return the matrix from velocities to the positions' rates, which differ for Euler angles."""
    rates = np.eye(len(pose))
    for first in robot.coordinates.spins:
        roll, pitch = pose[first : first + 2]
        s, c = math.sin(roll), math.cos(roll)
        rates[first : first + 3, first : first + 3] = [
            [1, s * math.tan(pitch), c * math.tan(pitch)],
            [0, c, -s],
            [0, s / math.cos(pitch), c / math.cos(pitch)],
        ]
    return rates


def _check_held(robot: Mechanism, model: Any, smooth: _Smooth, left: Array, key: Key) -> None:
    data, dofs = smooth.data, robot.coordinates.dofs
    if not np.abs(left).max() < _AT_REST:
        pushes, passive = np.abs(data.qfrc_smooth[dofs]), np.abs(data.qfrc_actuator[dofs]) < _NOISE
        pushes = pushes * passive if (pushes * passive).any() else pushes
        raise _falls(robot, int(pushes.argmax()), key)
    # A plain motor's limits are among the input's own. A servo's, and a joint's, are not.
    servos = model.actuator_forcelimited & model.actuator_biasprm.any(axis=1)
    for a in np.flatnonzero(servos):
        _check_force(data.actuator_force[a], model.actuator_forcerange[a], robot.inputs[a], key)
    for j in np.flatnonzero(model.jnt_actfrclimited):
        force = data.qfrc_actuator[model.jnt_dofadr[j]]
        _check_force(force, model.jnt_actfrcrange[j], joint_name(model, int(j)), key)


def _check_force(force: float, limits: Array, name: str, key: Key) -> None:
    if not limits[0] < force < limits[1]:
        raise cannot_hold(key, f"a force of {force:.4g}", name, limits)


def _falls(robot: Mechanism, position: int, key: Key) -> Exception:
    advice = "A joint with no actuator must balance at the pose, in every mode"
    if position in robot.coordinates.base:
        advice = (
            "A floating base that needs the ground, like a legged robot's, is not supported; "
            "one that flies needs a pose in which its thrust points up"
        )
    name = robot.coordinates.names[position]
    return invalid(key, f'no input holds this pose: "{name}" falls away from it. {advice}')


def cannot_hold(key: Key, amount: str, name: str, limits: Array) -> Exception:
    """Return the error for a pose that takes more than an actuator has."""
    return invalid(
        key,
        f'holding this pose takes {amount} from "{name}", whose limits are [{limits[0]:g}, '
        f"{limits[1]:g}]; choose an easier pose, a lighter payload or a milder fault",
    )
