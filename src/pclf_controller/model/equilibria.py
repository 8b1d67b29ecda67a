"""The equilibria that a setpoint can name, and the input that holds each.

``design.track`` names ``q`` quantities ``T x + T_u u``. Moving them by ``Δ`` from the trim moves
the state by ``X Δ`` and the input by ``U Δ``, where

    (A − I) X + B U = 0,        T X + T_u U = I.

Where that leaves a choice, the other states move as little as they can, and then the inputs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import EPS, Array, Indices
from pclf_controller.common.errors import InputError, invalid
from pclf_controller.plant.design import MODE_DEPENDENT
from pclf_controller.plant.outputs import input_rows_of, past_commands, rows_of
from pclf_controller.plant.plant import Plant, has_sensors, operating_point, sensors_of

# In units that even the equations out, a residual or a singular value below this is rounding.
_ROUNDING = 1e-9
_NOISE = 1e-11  # In those units, an entry of the solution below this share of the largest is 0.
_SCALING_PASSES = 8


class Equilibria(NamedTuple):
    """What the controller takes the equilibria to be, when it is told each mode.

    Attributes:
        T: (modes, q, n). The tracked quantities, as rows on the plant's state.
        X: (modes, n, q). It is zero in the states that the design ignores.
        U: (modes, m, q).
        are_shared: Whether each is an equilibrium in whichever mode it may be used. If not, a
            setpoint away from the trim is a load, which the proof leaves out.
    """

    T: Array
    X: Array
    U: Array
    are_shared: bool

    @classmethod
    def of(cls, plant: Plant, regulated: Indices) -> Equilibria:
        """Return those of a discrete plant, or raise InputError with the reason for none."""
        count, n, _ = plant.B.shape
        T = rows_of(plant, plant.design.track)
        rows = np.concatenate(
            [T[:, :, regulated], input_rows_of(plant, plant.design.track)], axis=2
        )
        parts = plant.A[:, regulated][:, :, regulated], plant.B[:, regulated], rows
        knows_mode = plant.design.feedback == MODE_DEPENDENT
        found = _solve(*parts, np.zeros(count, dtype=np.intp), strictly=count > 1)
        are_shared = found is not None
        if found is None and knows_mode:
            found = _solve(*parts, np.arange(count), strictly=True)
            # A late or a held command, or a blend's, carries the input of another mode.
            is_prompt = not (past_commands(plant) or plant.blending)
            are_shared = found is not None and is_prompt
        if found is None:
            found = _each_alone(plant, regulated, *parts)
        X, U = np.zeros((count, n, T.shape[1])), found[1]
        X[:, regulated] = found[0]
        are_shared = are_shared and (knows_mode or _read_alike(plant, X, U))
        if not (knows_mode or are_shared):
            X, U = (np.repeat(M.mean(axis=0, keepdims=True), count, axis=0) for M in (X, U))
        _check_starts(plant, T)
        return cls(T, X, U, are_shared)


def _check_starts(plant: Plant, T: Array) -> None:
    """Refuse to recover from a state that the controller would take for its target.

    With sensors it cannot tell whether such a start is inside the region about the trim.
    """
    starts, C = plant.design.recover_from, sensors_of(plant).C
    if starts is None or not has_sensors(plant):
        return
    errors = starts - operating_point(plant)[0]
    is_read = np.allclose(T @ np.linalg.pinv(C) @ C, T)
    for row in np.flatnonzero(((T if is_read else C) @ errors.T).any(axis=(0, 1))).tolist():
        what = "what is tracked" if is_read else "what is measured"
        raise invalid(
            ("design", "recover_from", row),
            f"with track and sensors, the target starts at the robot; leave {what} at its trim",
        )


def _read_alike(plant: Plant, X: Array, U: Array) -> bool:
    """Whether each equilibrium gives the same readings ``C X + D U`` in every mode."""
    sensors = sensors_of(plant)
    gaps = (sensors.C - sensors.C[0]) @ X + (sensors.D - sensors.D[0]) @ U
    terms = np.abs(sensors.C) @ np.abs(X) + np.abs(sensors.D) @ np.abs(U)
    return bool((np.abs(gaps) <= _ROUNDING * terms).all())


def _each_alone(
    plant: Plant, regulated: Indices, A: Array, B: Array, T: Array
) -> tuple[Array, Array]:
    """Return each mode's own ``X`` and ``U``."""
    each = []
    for mode in range(len(A)):
        found = _solve(A[[mode]], B[[mode]], T[[mode]], np.zeros(1, dtype=np.intp))
        if found is None:
            raise _untrackable(plant, regulated, mode, A[[mode]], B[[mode]], T[[mode]])
        each.append(found)
    return np.concatenate([X for X, _ in each]), np.concatenate([U for _, U in each])


def _solve(
    A: Array, B: Array, T: Array, input_of: Indices, *, strictly: bool = False
) -> tuple[Array, Array] | None:
    """Return ``X`` (modes, n, q) and ``U`` (modes, m, q), or None if there are none.

    ``T`` (modes, q, n + m) is ``[T T_u]``.
    All modes have one ``X``. Those with the same number in ``input_of`` (modes) have one ``U``.
    To hold ``strictly``, each equation must balance beside its own terms, whatever their units.
    """
    count, n, m = B.shape
    q = T.shape[1]
    M = np.zeros((count, n + q, n + m * (input_of.max() + 1)))
    M[:, :n, :n] = A - np.eye(n)
    M[:, :n, :n][np.abs(A - np.eye(n)) <= 1e-13 * np.eye(n)] = 0.0  # A rounded integrator.
    M[:, n:, :n] = T[:, :, :n]
    for mode, k in enumerate(input_of):
        M[mode, :, n + k * m : n + (k + 1) * m] = np.vstack([B[mode], T[mode, :, n:]])
    right = np.tile(np.eye(n + q, q, -n), (count, 1))
    M = M.reshape(len(right), -1)
    S = _least_solution(M, right, n)
    if S is None:
        return None
    own = np.tile(np.pad(np.abs(S[:n]), ((0, q), (0, 0))), (count, 1))  # A − I is rounded by this.
    if (
        strictly
        and (np.abs(M @ S - right) > _ROUNDING * np.abs(M) @ np.abs(S) + 4 * EPS * own).any()
    ):
        return None
    return np.repeat(S[None, :n], count, axis=0), S[n:].reshape(-1, m, q)[input_of]


def _least_solution(M: Array, right: Array, first: int) -> Array | None:
    """Solve ``M S = right``, least in the ``first`` rows of ``S`` and then in the others."""
    rows, columns = np.ones((len(M), 1)), np.ones(M.shape[1])
    for _ in range(_SCALING_PASSES):  # Ruiz's equilibration, so that no unit decides the rank.
        sizes = np.abs(rows * M * columns)
        rows /= np.sqrt(np.where(sizes.any(axis=1), sizes.max(axis=1), 1.0))[:, None]
        columns /= np.sqrt(np.where(sizes.any(axis=0), sizes.max(axis=0), 1.0))
    M, right = rows * M * columns, rows * right
    S = np.linalg.lstsq(M, right, rcond=_ROUNDING)[0]
    if (np.abs(M @ S - right).max(axis=0) > _ROUNDING * np.abs(right).max(axis=0)).any():
        return None
    free = _null_space(M)
    for part in (slice(first), slice(first, None)):
        idle = _null_space(free[part])
        acting = free @ _null_space(idle.T)
        weights = columns[part, None]
        S = S - acting @ np.linalg.lstsq(weights * acting[part], weights * S[part], rcond=None)[0]
        free = free @ idle
    S[np.abs(S) < _NOISE * np.abs(S).max(axis=0)] = 0.0
    return np.asarray(columns[:, None] * S)


def _null_space(M: Array) -> Array:
    """Return an orthonormal basis, as columns, for a matrix whose entries are about 1 or less."""
    if not M.size:
        return np.eye(M.shape[1])
    _, values, right = np.linalg.svd(M)
    return np.asarray(right[np.count_nonzero(values > _ROUNDING) :].T)


def _untrackable(
    plant: Plant, regulated: Indices, mode: int, A: Array, B: Array, T: Array
) -> InputError:
    """Say why one mode, given as stacks of one, has no equilibrium for each setpoint."""
    names, one = plant.design.track, np.zeros(1, dtype=np.intp)
    where = f' in the mode "{plant.modes[mode]}"' if len(plant.modes) > 1 else ""
    for k, name in enumerate(names):
        if _solve(A, B, T[:, [k]], one) is not None:
            continue
        problem = f'no steady input holds "{name}" away from its trim{where}'
        for j in range(len(regulated)):
            rest = np.arange(len(regulated)) != j
            acts = A[0, rest, j].any() or T[0, k, j]
            if not acts and _solve(
                A[:, rest][:, :, rest], B[:, rest], np.delete(T[:, [k]], j, 2), one
            ):
                other = plant.states[regulated[j]]
                fix = "Track that, or add it to design.ignore"
                if other in names:
                    fix = "Track only one of the two"
                problem += f', as "{other}" would grow. {fix}'
                break
        return invalid(("design", "track", k), problem)
    problem = f"{', '.join(names)} cannot be set independently{where}: at rest, some of them follow"
    return invalid(("design", "track"), f"{problem} from the others. Track fewer")
