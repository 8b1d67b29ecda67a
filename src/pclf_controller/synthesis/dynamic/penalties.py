"""What the local search weighs beside the cost: growth along a cycle, and a proof's shortfall."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from pclf_controller.core.arrays import Array, Indices, transpose
from pclf_controller.synthesis.lmis.candidate import Candidate

_INSIDE = 0.97  # Of a limit, squared. A penalty leaves its constraint a little broken.
_LIMIT_WEIGHT = 10.0  # A tenth too much of a limit counts as a decay that is missed altogether.


def excess_growth(F: Array, word: Sequence[int], aim: float, unit: float, dF: Array) -> float:
    """Return ``Σ max(0, log(growth / aim) / unit)²`` over a cycle's eigenvalues.

    The growth is per step. The gradient is added to ``dF``.
    """
    stays = [(v, len(list(run))) for v, run in itertools.groupby(word)]
    powers = [np.linalg.matrix_power(F[v] / aim, length) for v, length in stays]
    before = [*itertools.accumulate(powers, lambda past, M: M @ past, initial=np.eye(F.shape[1]))]
    if not np.isfinite(before[-1]).all():
        return math.inf
    values, vectors = np.linalg.eig(before[-1])
    if not (grows := np.abs(values) > 1).any():
        return 0.0
    excess = np.log(np.abs(values[grows])) / (len(word) * unit)
    weights = 2 * excess / (len(word) * unit * values[grows])
    after, n = ((vectors[:, grows] * weights) @ np.linalg.inv(vectors)[grows]).real, F.shape[1]
    for k, (v, length) in reversed(list(enumerate(stays))):
        inner = before[k] @ after
        if length > 1:  # The corner of this power is the sum over the places in the stay.
            block = np.block([[F[v] / aim, inner], [np.zeros((n, n)), F[v] / aim]])
            inner = np.linalg.matrix_power(block, length)[:n, n:]
        dF[v] += inner.T / aim
        after = after @ powers[k]
    return float(excess @ excess)


class Shortfall:
    """How far a proof is from holding, with each node's norm as ``‖(I + X_s) L_s⁻¹ z‖``.

    ``X`` is 0 at the candidate, which is in the problem's units while all else is in the user's.
    """

    def __init__(self, candidate: Candidate, aim: float, unit: float) -> None:
        problem = candidate.problem
        self._candidate, self._aim, self._unit = candidate, aim / problem.slack, unit
        self._nodes, level = candidate.recovery
        self._first = candidate.L_inverse / problem.state_unit / math.sqrt(level or 1.0)
        self.shape = self._first.shape

    def at(self, X: Array, F: Array, K: Array) -> tuple[float, Array, Array, Array]:
        """Return the penalty, and its gradients in ``X``, the loops ``F`` and the gains ``K``."""
        problem, (_, a, b, v, _) = self._candidate.problem, self._candidate.legs
        R = (np.eye(X.shape[1]) + X) @ self._first
        E: Array = np.asarray(np.linalg.inv(R), dtype=float)
        images = F[v] @ E[a]
        steps = R[b] @ images
        squares, axes = np.linalg.eigh(transpose(steps) @ steps)
        excess = np.maximum(squares / self._aim**2 - 1, 0.0) / (2 * self._unit)
        weights = 2 * excess / (self._unit * self._aim**2)
        pull = steps @ (axes * weights[:, None]) @ transpose(axes)
        total, back = float(np.square(excess).sum()), pull @ transpose(E[a])
        dR = _summed(b, pull @ transpose(images), len(R))
        dR -= _summed(a, transpose(steps) @ back, len(R))
        dF, dK = _summed(v, transpose(R[b]) @ back, len(F)), np.zeros(K.shape)
        if problem.room is not None and problem.recover is not None:
            z = np.resize(problem.recover * problem.state_unit, (len(self._nodes), X.shape[1]))
            over, pull = _beyond((R[self._nodes] @ z[..., None])[..., 0])
            dR += _summed(self._nodes, pull[..., None] * z[:, None], len(R))
            demands: Array = np.asarray((K / problem.room[:, None]) @ E[:, None])
            more, pull = _beyond(demands)
            back = pull @ E.swapaxes(1, 2)[:, None]
            dR -= (demands.swapaxes(2, 3) @ back).sum(axis=1)
            total, dK = total + over + more, back.sum(axis=0) / problem.room[:, None]
        return total, dR @ self._first.swapaxes(1, 2), dF, dK

    def ellipsoids(self, X: Array) -> Array:
        """Return each node's ``Q``, in the user's units."""
        E = np.linalg.inv((np.eye(X.shape[1]) + X) @ self._first)
        return np.asarray(E @ E.swapaxes(1, 2))


def _beyond(vectors: Array) -> tuple[float, Array]:
    """Return the penalty on vectors (the last axis) that are longer than 1, and its gradient."""
    excess = _LIMIT_WEIGHT * np.maximum(np.square(vectors).sum(axis=-1) - _INSIDE, 0.0)
    return float(np.square(excess).sum()), 4 * _LIMIT_WEIGHT * excess[..., None] * vectors


def _summed(places: Indices, values: Array, count: int) -> Array:
    total = np.zeros((count, *values.shape[1:]))
    np.add.at(total, places, values)
    return total
