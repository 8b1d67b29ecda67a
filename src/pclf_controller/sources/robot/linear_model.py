"""The input that holds a robot in a pose, and its linear model there, by finite differences."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from pclf_controller.common.arrays import Array
from pclf_controller.common.errors import Key, invalid
from pclf_controller.sources.robot.mechanism import Mechanism
from pclf_controller.sources.robot.smooth import Smooth

_CLEAR = 0.05  # Of an input's range. With this much room in every input, nothing is changed.
_STEP = 1e-5  # In radians, metres and their rates. A central difference then errs by about 1e-10.
_NOISE = 1e-9  # Of the largest entry in its row: a difference this small is rounding.
AT_REST = 0.01  # In rad/s² or m/s². A description's rounded angles and masses leave less.
EXACTLY_AT_REST = 1e-6  # Between the two, the true rest must be within 0.01 rad or m of the pose.


def shared(B: Array, u: Array, limits: Array) -> Array:
    """Return ``u`` (m,); or, if that is near a limit, an equivalent input with more room.

    This is control allocation: ``u`` moves within the null space of ``B`` (n, m). ``limits`` is (m,
    2).
    """
    low, high = limits.T
    if (low >= high).any():
        return u
    span = np.where(np.isfinite(high - low), high - low, np.maximum(np.abs(u).max(), 1.0))
    rows = B * span
    floor = 1e-9 * np.abs(rows).max() or 1.0
    rows = rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), floor)
    free = scipy.linalg.null_space(np.nan_to_num(rows), rcond=1e-9)
    room = np.concatenate([high - u, u - low]) / np.tile(span, 2)
    if not free.size or room.min() >= _CLEAR:
        return u
    # Maximise t, with each input at least t spans from each of its limits.
    sides = np.column_stack([np.vstack([free, -free]), np.ones(len(room))])[np.isfinite(room)]
    bounds = [(None, None)] * free.shape[1] + [(None, 0.5)]
    aim = -np.eye(len(bounds))[-1]
    best = scipy.optimize.linprog(aim, sides, room[np.isfinite(room)], bounds=bounds)
    return np.asarray(u + span * (free @ best.x[:-1])) if best.success else u


class LinearModel(NamedTuple):
    """``ẋ = A (x − pose) + B (u − holding)``, with shapes (2n, 2n), (2n, m) and (m,)."""

    A: Array
    B: Array
    holding: Array


def linear_model(
    robot: Mechanism, model: Any, pose: Array, limits: Array, key: Key | None
) -> LinearModel:
    """Return ``A = ∂ẋ/∂x`` and ``B = ∂ẋ/∂u`` at rest in a pose, under the input that holds it.

    Args:
        robot: The robot, for its coordinates.
        model: MuJoCo's model of one of its modes.
        pose: (n,), the positions.
        limits: (m, 2), of which redundant inputs keep clear.
        key: What to blame if the robot falls from the pose; or None, to go on regardless.
    """
    smooth = Smooth(model, robot.coordinates)
    x = np.concatenate([pose, 0 * pose])
    half = len(pose)
    holding, left = holding_input(smooth, pose, limits)
    if key is not None and not np.abs(left).max() < AT_REST:
        raise _falls(robot, _most_pushed(robot, smooth.data), key)
    A = np.zeros((2 * half, 2 * half))
    A[:half, half:] = _rates(robot, pose)
    for column, dx in enumerate(_STEP * np.eye(2 * half)):
        change = smooth.acceleration(x + dx, holding) - smooth.acceleration(x - dx, holding)
        A[half:, column] = change / 2 / _STEP
    B = np.vstack([np.zeros((half, model.nu)), smooth.steering(x, holding)])
    size = np.abs(np.hstack([A, B * np.abs(holding)])).max(axis=1, keepdims=True)
    A[np.abs(A) < _NOISE * size] = 0.0
    B[np.abs(B) < _NOISE * np.abs(B).max(axis=0)] = 0.0
    if key is not None and np.abs(left).max() > EXACTLY_AT_REST:
        means = np.hstack([A[half:, :half], B[half:]])
        way = np.abs(np.linalg.lstsq(means, left, rcond=_NOISE)[0][:half])
        if way.max() > AT_REST:
            raise _falls(robot, int(way.argmax()), key)
    return LinearModel(A, B, holding)


def holding_input(smooth: Smooth, pose: Array, limits: Array) -> tuple[Array, Array]:
    """Return the least input, (m,), that leaves the least acceleration at rest, and that, (n,)."""
    x = np.concatenate([pose, 0 * pose])
    u = np.zeros(smooth.model.nu)
    B = smooth.steering(x, u)
    scale = np.maximum(np.linalg.norm(B, axis=0), 1e-300)
    for _ in range(2):  # The second pass takes out the first one's rounding.
        u = u - np.linalg.lstsq(B / scale, smooth.acceleration(x, u), rcond=1e-12)[0] / scale
    u[np.abs(u) * scale < _NOISE * (np.abs(u) * scale).max(initial=1.0)] = 0.0
    u = shared(B, u, limits)
    return u, smooth.acceleration(x, u)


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


def _most_pushed(robot: Mechanism, data: Any) -> int:
    """Return the position with the most force left on it; one with no actuator, if there is one."""
    dofs = robot.coordinates.dofs
    forces = np.abs(data.qfrc_smooth[dofs])
    on_passive = forces * (np.abs(data.qfrc_actuator[dofs]) < _NOISE)
    return int((on_passive if on_passive.any() else forces).argmax())


def _falls(robot: Mechanism, position: int, key: Key) -> Exception:
    advice = "A joint with no actuator must balance at the pose, in every mode"
    if position in robot.coordinates.base:
        advice = (
            "A floating base that needs the ground, like a legged robot's, is not supported; "
            "one that flies needs a pose in which its thrust points up"
        )
    name = robot.coordinates.names[position]
    return invalid(key, f'no input holds this pose: "{name}" falls away from it. {advice}')
