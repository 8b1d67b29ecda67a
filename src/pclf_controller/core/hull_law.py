"""The law for blending plants: ``u = Σ K_s z_s`` for the cheapest split ``z = Σ z_s``.

The cost of a split is ``Σ ‖z_s‖_{P_s}``. Its least value is the norm whose unit ball is the convex
hull of the nodes' ellipsoids. With ``Q_s = P_s⁻¹``, the square of that norm is

    V(z) = min over weights λ of  f(λ) = zᵀ y,   y = (Σ λ_s Q_s)⁻¹ z,   z_s = λ_s Q_s y.

Any ``y`` also gives ``V(z) ≥ f² / max_s yᵀ Q_s y``, so each call proves its own accuracy.
"""

from __future__ import annotations

import math

import numpy as np

from pclf_controller.core.arrays import (
    EPS,
    Array,
    cholesky,
    inverse,
    precise_cholesky,
    symmetric,
    transpose,
)
from pclf_controller.core.errors import ProofError
from pclf_controller.core.min_law import MinLaw, Selection, checked_size

DEFAULT_TOLERANCE = 1e-5
MAX_CONDITION = 1e8
"""The most that synthesis allows itself for a blending plant."""

_MAX_ITERATIONS = 100


def is_computable(P: Array, tolerance: float) -> bool:
    """Whether rounding stays within half of the tolerance, however the nodes are mixed."""
    values = np.linalg.eigvalsh(_whitened(P)[1])
    return bool((EPS * values[:, -1] < tolerance / 2 * values[:, 0]).all())


def _whitened(P: Array) -> tuple[Array, Array]:
    """Return ``L``, and each ``Q_s`` in the coordinates ``L⁻¹ z``, where their mean is a ball."""
    factors = precise_cholesky(P)
    L = cholesky(inverse(P).mean(axis=0))
    ellipsoids: Array = np.asarray(np.linalg.inv(transpose(factors) @ L), dtype=float)
    return L, symmetric(ellipsoids @ transpose(ellipsoids))


class HullLaw:
    """Finds the weights by Newton's method on the few nodes that carry any."""

    name = "hull"

    def __init__(self, P: Array, K: Array, tolerance: float) -> None:
        self._single = MinLaw(P, K)
        self._shape = (P.shape[1],)
        # Half of the tolerance is left for rounding.
        self._accept, self._rounding = (1 + tolerance / 2) ** 2, 1 + tolerance / 10
        L, self.Q = _whitened(P)
        self.whiten, self.unwhiten = np.linalg.inv(L), L
        self._P = inverse(self.Q)
        self._stacked = self.Q.reshape(-1, self._shape[0])
        self._flat = self.Q.reshape(len(P), -1)
        self._K = np.ascontiguousarray(np.moveaxis(K @ L, 0, 2).reshape(*K.shape[1:3], -1))

    def select(self, z: Array) -> Selection:
        """Split the model state ``z``. The node returned is the one with the largest weight."""
        size = checked_size(z, self._shape)
        best = self._single.select(z)
        if size == 0:
            return best
        x = self.whiten.dot(z / size)
        weights, f, parts = self._split(x, best[0])
        commands = self._K.dot((weights[:, None] * parts).ravel()) * size
        return int(weights.argmax()), math.sqrt(f) * size, commands

    def _split(self, x: Array, first: int) -> tuple[Array, float, Array]:
        """Return ``λ``, ``f(λ)`` and the rows ``Q_s y``, starting from one node."""
        n = len(x)
        weights = np.zeros(len(self.Q))
        weights[first] = 1.0
        mixed_inverse = self._P[first]
        y = mixed_inverse.dot(x)
        f = float(x.dot(y))
        for _ in range(_MAX_ITERATIONS):
            parts = self._stacked.dot(y).reshape(-1, n)
            pull = parts.dot(y)
            strongest = int(pull.argmax())
            if pull[strongest] <= self._accept * f:
                return weights, f, parts
            step = _newton_step(weights, strongest, parts, pull, mixed_inverse, f)
            for _ in range(30):
                trial = np.maximum(weights + step, 0.0)
                trial /= trial.sum()
                mixed_inverse = np.linalg.inv(trial.dot(self._flat).reshape(n, n))
                y = mixed_inverse.dot(x)
                value = float(x.dot(y))
                if value <= f * self._rounding:
                    break
                step *= 0.5
            weights, f = trial, value
        raise ProofError("the hull law did not reach its tolerance; lower design.max_condition")


def _newton_step(
    weights: Array, entering: int, parts: Array, pull: Array, mixed_inverse: Array, f: float
) -> Array:
    """Return a change of weights that raises ``1 / f``, which is concave and nearly quadratic."""
    active = weights.nonzero()[0].tolist()
    if weights[entering] == 0:
        active.append(entering)
    while True:
        # Moving weight from the first active node to each of the others keeps the sum at 1.
        rows, pulls = parts[active], pull[active]
        moves, slope = rows[1:] - rows[0], pulls[1:] - pulls[0]
        curvature = moves.dot(mixed_inverse).dot(moves.T) - slope[:, None] * (slope / f)
        curvature.flat[:: len(active)] += 1e-12 * (f + curvature.trace())
        gained = np.linalg.solve(curvature, slope / 2).tolist()
        change = [-sum(gained), *gained]
        if weights[active[-1]] > 0 or change[-1] > 0:
            break
        active.pop()  # The others must settle before this node has anything to add.
    held = weights[active].tolist()
    length, leaving = min(
        ((-w / d, k) for k, (w, d) in enumerate(zip(held, change, strict=True)) if w + d < 0),
        default=(1.0, -1),
    )
    change = [length * d for d in change]
    if leaving >= 0:
        change[leaving] = -held[leaving]
    step = np.zeros(len(weights))
    step[active] = change
    return step
