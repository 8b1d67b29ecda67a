"""The two control laws that a proof can be about: the min law, and the hull law.

The min law is ``u = K_s z`` with ``s = argmin zᵀ P_s z``, the lowest ``s`` winning a tie. The hull
law, for blending plants, is ``u = Σ K_s z_s`` for the cheapest split ``z = Σ z_s``.

The cost of a split is ``Σ ‖z_s‖_{P_s}``. Its least value is the norm whose unit ball is the convex
hull of the nodes' ellipsoids. With ``Q_s = P_s⁻¹``, the square of that norm is

    V(z) = min over weights λ of  f(λ) = zᵀ y,   y = (Σ λ_s Q_s)⁻¹ z,   z_s = λ_s Q_s y.

Any ``y`` also gives ``V(z) ≥ f² / max_s yᵀ Q_s y``, so each call proves its own accuracy.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pclf_controller.common.arrays import (
    EPS,
    Array,
    Indices,
    cholesky,
    conditioning,
    inverse,
    precise_cholesky,
    symmetric,
    transpose,
)
from pclf_controller.common.errors import InputError, ProofError

Selection = tuple[int, float, Array]
"""The chosen node, ``√V(z)``, and the command of each gain (one row each).

The root is what falls by ``rate`` per step, and it stays in range wherever ``z`` does.
"""

# Summing monomials loses a digit per decade of condition number; a Cholesky factor loses half.
_MAX_PACKED_CONDITION = 1e8
DEFAULT_TOLERANCE = 1e-5
MAX_CONDITION = 1e8
"""The most that synthesis allows itself for a blending plant."""

_MAX_ITERATIONS = 100


class MinLaw:
    """Evaluates every graph node's quadratic form in one matrix product.

    ``P`` is (nodes, n, n) and ``K`` (nodes, gains, m, n). ``nodes`` gives their numbers in the
    graph. Forms that are only semidefinite must come with the ``L`` (nodes, n, n) in ``P = L Lᵀ``.
    """

    name = "min"

    def __init__(
        self, P: Array, K: Array, nodes: Sequence[int] | None = None, L: Array | None = None
    ) -> None:
        count, n, _ = P.shape
        self._nodes = range(count) if nodes is None else nodes
        self._K = list(K)  # A list is quicker to index than the stack, which a batch needs.
        self._gains = K
        self._shape = (n,)
        # A power of four keeps the forms in range, and changes no digit of them or their roots.
        self._root_scale = math.ldexp(1.0, math.frexp(float(np.abs(P).max()))[1] // 2)
        P = P / self._root_scale / self._root_scale
        self._rows, self._columns = np.triu_indices(n)
        twice_off_diagonal = np.where(self._rows == self._columns, 1.0, 2.0)
        self._table = np.ascontiguousarray((P[:, self._rows, self._columns] * twice_off_diagonal).T)
        self._factors: Array | None = None
        if L is not None or conditioning(P).max() > _MAX_PACKED_CONDITION:
            L = precise_cholesky(P) if L is None else L / self._root_scale
            self._factors = np.ascontiguousarray(transpose(L).T.reshape(n, n * count))
            self._ones = np.ones(n)

    def select(self, z: Array) -> Selection:
        """Choose the node for the model state ``z``."""
        size = checked_size(z, self._shape)
        if 1e-60 < size < 1e60 or size == 0:
            unit, size = z, 1.0
        else:
            unit = z / size
        if self._factors is None:
            values = (unit[self._rows] * unit[self._columns]).dot(self._table)
        else:
            values = self._ones.dot(np.square(unit.dot(self._factors)).reshape(len(z), -1))
        s = int(values.argmin())
        return self._nodes[s], math.sqrt(values[s]) * self._root_scale * size, self._K[s].dot(z)

    def select_batch(self, z: Array, gain: Indices) -> tuple[Array, Array]:
        """Return ``√V`` (runs,) and ``u`` (runs, m) for states ``z`` (runs, n) of moderate size.

        ``gain`` (runs,) says which of a node's gains each run uses.
        """
        if self._factors is None:
            values = (z[:, self._rows] * z[:, self._columns]) @ self._table
        else:
            values = self._ones @ np.square(z @ self._factors).reshape(*z.shape, -1)
        K = self._gains[values.argmin(axis=1), gain]
        return np.sqrt(values.min(axis=1)) * self._root_scale, (K @ z[..., None])[..., 0]


def checked_size(z: Array, shape: tuple[int]) -> float:
    """Return ``‖z‖``, having checked that ``z`` is a finite vector of the given shape."""
    if z.shape != shape:
        raise InputError(f"state: expected {shape[0]} numbers, found shape {z.shape}")
    size = math.hypot(*z.tolist())
    if not size < math.inf:
        raise InputError(f"state: expected finite numbers, found {z.tolist()}")
    return size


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
    """Finds the weights ``λ`` by Newton's method on the few graph nodes that carry any.

    ``P`` is (nodes, n, n) and ``K`` (nodes, gains, m, n). ``√V`` is found to within ``tolerance``.
    """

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

    def select_batch(self, z: Array, gain: Indices) -> tuple[Array, Array]:
        """Return what ``MinLaw.select_batch`` does. The states are split one at a time."""
        _, norms, commands = zip(*map(self.select, z), strict=True)
        return np.array(norms), np.array(commands)[np.arange(len(z)), gain]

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
            gradient = parts.dot(y)
            strongest = int(gradient.argmax())
            if gradient[strongest] <= self._accept * f:
                return weights, f, parts
            step = _newton_step(weights, strongest, parts, gradient, mixed_inverse, f)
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
    weights: Array, entering: int, parts: Array, gradient: Array, mixed_inverse: Array, f: float
) -> Array:
    """Return a change (nodes) of ``λ`` that raises ``1 / f``, which is concave and near quadratic.

    ``parts`` (nodes, n) holds ``Q_s y``, ``gradient`` (nodes) holds ``yᵀ Q_s y = −∂f/∂λ_s``, and
    ``mixed_inverse`` is ``(Σ λ_s Q_s)⁻¹``. The node ``entering`` joins those that have weight.
    """
    active = weights.nonzero()[0].tolist()
    if weights[entering] == 0:
        active.append(entering)
    while True:
        # Moving weight from the first active node to each of the others keeps the sum at 1.
        rows, gradients = parts[active], gradient[active]
        moves, slope = rows[1:] - rows[0], gradients[1:] - gradients[0]
        curvature = moves.dot(mixed_inverse).dot(moves.T) - slope[:, None] * (slope / f)
        curvature.flat[:: len(active)] += 1e-12 * (f + curvature.trace())
        gained = np.linalg.solve(curvature, slope / 2).tolist()
        change = [-sum(gained), *gained]
        if weights[active[-1]] > 0 or change[-1] > 0:
            break
        active.pop()  # The others must settle before this node has anything to add.
    current = weights[active].tolist()
    length, leaving = min(
        ((-w / d, k) for k, (w, d) in enumerate(zip(current, change, strict=True)) if w + d < 0),
        default=(1.0, -1),
    )
    change = [length * d for d in change]
    if leaving >= 0:
        change[leaving] = -current[leaving]
    step = np.zeros(len(weights))
    step[active] = change
    return step
