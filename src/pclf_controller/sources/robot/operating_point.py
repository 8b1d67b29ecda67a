"""A robot's modes at a pose: linearised, with their limits, and checked against short runs.

The linear model is the derivative of MuJoCo's accelerations, in a copy with no force limits and
with edited actuators. The runs share none of that. MuJoCo steps the described actuators, with
their limits and their memory, and what a weak one lacks is taken off as an outside force.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import mujoco
import numpy as np
import scipy.linalg

from pclf_controller.common.arrays import Array, Indices, spectral_radius
from pclf_controller.common.errors import Key, invalid
from pclf_controller.sources.descriptions.assumptions import listed
from pclf_controller.sources.robot.force_limits import ForceLimits, control_ranges, tightest
from pclf_controller.sources.robot.linear_model import AT_REST, LinearModel, linear_model
from pclf_controller.sources.robot.mechanism import Mechanism, Mode
from pclf_controller.sources.robot.physics import blown_up, quietly
from pclf_controller.sources.robot.smooth import KINKS, solve_exactly

_STEPS = 3
_LONGEST = 1e-3  # Seconds for a run.
_TURN = 0.01  # The fastest pole times the length of a run, at most.
_OFFSET = 1e-5  # From the pose, in radians, metres and their rates.
_PUSH = 1e-2  # The acceleration that a change of input is to cause, in rad/s² or m/s².
_TOLERANCE = 0.01  # Of an effect.
_CROSSTALK = 1e-3  # Of the largest effect of its kind, which rounding and curvature may leak.
_NEGLIGIBLE = 1e-3  # In 1/s² and 1/s: an entry of A that is too small to tell from none.
_MOST_RUNS = 12  # For the positions, the velocities and the inputs each. More share a run.


class OperatingPoint(NamedTuple):
    """``ẋ = A_i (x − pose) + B_i (u − holding_i)``, for inputs within ``limits``, (m, 2).

    Those are the controls' own ranges, narrowed to the ``force_limits`` of every mode.
    """

    A: Array
    B: Array
    holding: Array
    limits: Array
    force_limits: Array


def at_pose(
    robot: Mechanism, modes: Sequence[Mode], pose: Array, keys: Sequence[Key]
) -> OperatingPoint:
    """Return the modes' models. What is wrong with a mode is blamed on its one of ``keys``."""
    forces = [ForceLimits(robot, mode.model, pose) for mode in modes]
    force_limits = tightest([each.on_inputs() for each in forces])
    limits = tightest([control_ranges(robot.model), force_limits])
    models = []
    for mode, limited, key in zip(modes, forces, keys, strict=True):
        weightless = robot.without_inertia(mode.model, pose)
        if weightless is not None:
            problem = f'"{weightless}" can turn with no inertia in this pose'
            raise invalid(key, f"{problem}; give its link an inertia, or make the joint fixed")
        linear = linear_model(robot, mode.model, pose, limits, key)
        error = limited.exceeded(linear.holding, key)
        if error is not None:
            raise error
        check_mode(robot, mode, pose, linear, key)
        models.append(linear)
    unproved = dict.fromkeys(name for each in forces for name in each.unproved())
    if unproved:
        robot.assumed.note(
            f"the force of {listed(unproved)} stays within its limit; it does not follow from one "
            "input alone, so the region does not ensure that"
        )
    A, B, holding = map(np.array, zip(*models, strict=True))
    return OperatingPoint(A, B, holding, limits, force_limits)


def check_mode(robot: Mechanism, mode: Mode, pose: Array, linear: LinearModel, key: Key) -> None:
    """Refuse a mode unless, after a time ``T`` from near the pose, ``δv = [0 I] e^(F T) δz``.

    Here ``z = (x, u)`` and ``F = [[A, B], [0, 0]]``. Each run starts with its own part of ``δz``.
    """
    A, B, holding = linear
    n, m = len(pose), len(holding)
    seconds = min(_LONGEST, _TURN / max(float(spectral_radius(A)), 1.0))
    runs = _Runs(robot, mode, seconds)
    rest = np.concatenate([pose, 0 * pose, holding])
    names = robot.coordinates.names

    drift = runs.acceleration(rest)
    beyond = np.abs(drift) - 2 * AT_REST - _CROSSTALK * np.abs(B[n:]) @ np.abs(holding)
    if beyond.max() > 0:
        worst = int(beyond.argmax())
        motion = f'"{names[worst]}" accelerates at {drift[worst]:.3g} under the holding input'
        raise _mismatch(key, f"{motion}, and should be at rest")

    F = np.block([[A, B], [np.zeros((m, 2 * n + m))]])
    effects = (scipy.linalg.expm(F * seconds) - np.eye(len(F)))[n : 2 * n] / seconds
    gains = np.abs(B).max(axis=0)
    sizes = np.concatenate([np.full(2 * n, _OFFSET), _PUSH / np.where(gains > 0, gains, 1.0)])
    allowed = _TOLERANCE * np.abs(effects)
    allowed[:, : 2 * n] += _CROSSTALK * np.abs(effects[:, : 2 * n]).max(axis=1, keepdims=True)
    allowed[:, : 2 * n] += _NEGLIGIBLE
    allowed[:, 2 * n :] += _CROSSTALK * np.where(gains > 0, gains, _NEGLIGIBLE)

    def compare(columns: Indices) -> tuple[Array, Array, Array]:
        change = np.zeros(len(rest))
        change[columns] = sizes[columns]
        found = (runs.acceleration(rest + change) - runs.acceleration(rest - change)) / 2
        expected = effects @ change
        return found, expected, np.abs(found - expected) / (allowed @ change)

    causes = [*robot.coordinates.states, *robot.inputs]
    for kind in np.split(np.arange(len(rest)), [n, 2 * n]):
        for columns in np.array_split(kind, min(len(kind), _MOST_RUNS)):
            if compare(columns)[2].max() <= 1:
                continue
            cause = max(columns, key=lambda column: compare(np.array([column]))[2].max())
            found, expected, excess = compare(np.array([cause]))
            worst = int(excess.argmax())
            effect = f'the effect of "{causes[cause]}" on the acceleration of "{names[worst]}"'
            modelled = F[n + worst, cause]
            actual = modelled + (found[worst] - expected[worst]) / sizes[cause]
            raise _mismatch(key, f"{effect} is {actual:.3g}, and not {modelled:.3g}")


def _mismatch(key: Key, found: str) -> Exception:
    problem = f"the linear model does not match the description: in a short run, {found}"
    return invalid(key, f"{problem}. Look there for a limit, a dead band or a hidden state")


class _Runs:
    """Runs of one length, by MuJoCo's Runge-Kutta steps."""

    def __init__(self, robot: Mechanism, mode: Mode, seconds: float) -> None:
        self._coordinates = robot.coordinates
        self._lacking = 1 - mode.strength
        self._seconds = seconds
        self._model = model = copy.copy(mode.described)
        model.opt.integrator = mujoco.mjtIntegrator.mjINT_RK4
        model.opt.timestep = seconds / _STEPS
        model.opt.disableflags |= KINKS  # The manual puts these outside the proof.
        solve_exactly(model)
        if self._lacking.any():  # These limit a sum of forces, which a weak actuator changes.
            model.jnt_actfrclimited[:] = 0
            model.tendon_actfrclimited[:] = 0
        self._data = mujoco.MjData(model)

    def acceleration(self, start: Array) -> Array:
        """Return the mean ``v̇``, (n,), of a run from ``(x, u)``: infinite, if it blew up."""
        model, data, dofs = self._model, self._data, self._coordinates.dofs
        x, u = np.split(start, [2 * len(dofs)])
        mujoco.mj_resetData(model, data)
        self._coordinates.write(data, x)
        data.ctrl[:] = u
        with quietly():
            for _ in range(_STEPS):
                if self._lacking.any():
                    self._take_off_what_is_lacking()
                mujoco.mj_step(model, data)
        if blown_up(data):
            return np.full(len(dofs), np.finfo(np.float32).max)
        return np.asarray((data.qvel[dofs] - x[len(dofs) :]) / self._seconds)

    def _take_off_what_is_lacking(self) -> None:
        model, data = self._model, self._data
        mujoco.mj_forward(model, data)
        moments = np.zeros((model.nactuator, model.nv))
        layout = (data.moment_rownnz, data.moment_rowadr, data.moment_colind)
        mujoco.mju_sparse2dense(moments, data.actuator_moment, *layout)
        data.qfrc_applied[:] = -(self._lacking * data.actuator_force) @ moments
