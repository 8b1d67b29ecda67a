"""Decide ``α² P_a − β² Fᵀ P_b F − W − Kᵀ R K ⪰ 0``, with ``F = A + B K``, for many edges.

Rounding cannot change a verdict. Floating point settles an edge only when its least eigenvalue
clears a bound on the rounding error. Every other edge is settled in rational arithmetic.

If the true ``F`` is ``F + Δ [I; K]`` for an unknown ``Δ`` within a remainder, then by Young's
inequality it is enough to subtract ``(1 + SHARE) Fᵀ P_b F`` and a diagonal weight on ``[I; K]``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from typing import Any

import numpy as np

from pclf_controller.common.arrays import EPS, Array, symmetric, transpose, unit_diagonal

# The error bound assumes that no product of five entries overflows or underflows.
_SAFE_RANGE = (1e-50, 1e50)
SHARE = 2.0**-17
"""Any positive number would do. This costs the rate 4e-6, as does a remainder of that size."""


def remainder_weights(remainder: Array, P: Array, share: Any = SHARE) -> Array:
    """Return ``d`` with ``(1 + 1 / share) ‖Δ y‖²_P ≤ Σ d_k y_k²`` wherever ``|Δ| ≤ remainder``.

    ``remainder`` is (rows, n + m), for the first rows of ``z``; ``P`` is (…, n, n), and ``d`` (…, n
    + m). Each column's norm is bounded alone, and then their sum by Cauchy and Schwarz.
    """
    rows = len(remainder)
    columns = int(np.count_nonzero((remainder != 0).any(axis=0)))
    squares = (remainder * (np.abs(P[..., :rows, :rows]) @ remainder)).sum(axis=-2)
    return np.asarray((1 + 1 / share) * columns * squares)


@dataclass(frozen=True, eq=False)
class EdgeInequalities:
    """A stack of inequalities ``α² P_a ⪰ β² Fᵀ P_b F + W + Uᵀ R U``, with ``F = A + B K``.

    Attributes:
        A, B, K: (count, n, c), (count, n, r) and (count, r, c). With no ``view``, ``c = n``.
        P_a, P_b: (count, n, n), the matrices of the graph nodes at an edge's two ends.
        alpha: The rate, or 1 for a cost.
        beta: 1, plus the hull law's tolerance.
        W, R: (n, n) and (m, m), the stage cost's weights, if a cost is claimed.
        mix: (m, r). The command is ``U = mix K``; with no ``mix``, it is ``K``.
        view: (count, c, n). ``A`` and ``K`` act on ``view z``, which is ``[z; y]``.
        remainder: A bound on the error in ``[A B]``, as in ``remainder_weights``.
    """

    A: Array
    B: Array
    K: Array
    P_a: Array
    P_b: Array
    alpha: float
    beta: float
    W: Array | None = None
    R: Array | None = None
    mix: Array | None = None
    view: Array | None = None
    remainder: Array | None = None
    share: float = SHARE

    def failing_edge(self, *, exact: bool = False) -> int | None:
        """Return an edge whose inequality is false. With ``exact``, no verdict rests on floats."""
        undecided = np.arange(len(self.A)) if exact else np.flatnonzero(~self._surely_true())
        for edge in undecided:
            left, right = self._rational(int(edge))._sides()
            if not is_semidefinite(left - right):
                return int(edge)
        return None

    def _sides(self) -> tuple[Array, Array]:
        """Return the left and the right side. The same lines serve floats and fractions."""
        F = self.A + self.B @ self.K
        U = self.K if self.mix is None else self.mix @ self.K
        if self.view is not None:
            F, U = F @ self.view, U @ self.view
        right = transpose(F) @ self.P_b @ F
        if self.remainder is not None:
            n = F.shape[-1]
            weights = remainder_weights(self.remainder, self.P_b, self.share)
            right = (1 + self.share) * right + transpose(U) @ (weights[..., n:, None] * U)
            right[..., range(n), range(n)] += weights[..., :n]
        right = self.beta**2 * right
        if self.W is not None and self.R is not None:
            right = right + self.W + transpose(U) @ self.R @ U
        return self.alpha**2 * self.P_a, right

    def _values(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def _rational(self, edge: int) -> EdgeInequalities:
        values = {k: v[edge] if np.ndim(v) == 3 else v for k, v in self._values().items()}
        return replace(self, **{name: _fractions(value) for name, value in values.items()})

    def _surely_true(self) -> Any:
        """Return which inequalities floating point proves, whatever its rounding.

        The same formula on the entries' absolute values bounds the size of every term, and so the
        error.
        """
        sizes = {name: np.abs(value) for name, value in self._values().items()}
        if not all(map(_in_safe_range, sizes.values())):
            return np.zeros(len(self.A), dtype=bool)
        with np.errstate(over="ignore", invalid="ignore"):  # A remainder brings longer products.
            left, right = self._sides()
            magnitude = np.add(*replace(self, **sizes)._sides())
        if not np.isfinite(magnitude).all():
            return np.zeros(len(self.A), dtype=bool)
        _, scale = unit_diagonal(self.P_a)
        terms = sum(self.B.shape[1:]) + (0 if self.view is None else self.view.shape[1])
        terms *= 1 if self.remainder is None else 2
        return _clears_rounding((left - right) * scale, magnitude * scale, terms)


def first_not_positive_definite(P: Array) -> int | None:
    """Return the position of a matrix in ``P`` (nodes, n, n) that is not positive definite."""
    sure = np.zeros(len(P), dtype=bool)
    if _in_safe_range(np.abs(P)) and (np.diagonal(P, axis1=1, axis2=2) > 0).all():
        unit, _ = unit_diagonal(P)
        sure = _clears_rounding(unit, np.abs(unit), P.shape[1])
    for s in np.flatnonzero(~sure):
        if not is_semidefinite(_fractions(P[s]), strict=True):
            return int(s)
    return None


def is_semidefinite(matrix: Any, *, strict: bool = False) -> bool:
    """Decide ``matrix ⪰ 0`` (or ``≻ 0``) for a symmetric (n, n) matrix of fractions, exactly."""
    whole, _ = _whole_numbers(matrix)
    verdict = _by_congruence(whole)
    return _by_elimination(whole, strict) if verdict is None else verdict


def _by_congruence(M: Any) -> bool | None:
    """Return whether the whole numbers ``M`` are definite, if ``C = Tᵀ M T`` shows it; else None.

    Floating point only suggests ``T``, as the eigenvectors, and any ``T`` would be sound.
    A negative ``C_ii`` refutes ``M ⪰ 0``. If every ``C_ii > Σ_{j≠i} |C_ij|``, then ``C ≻ 0`` and
    so ``M ≻ 0``.
    """
    diagonal = M.diagonal()
    if not M.size or (diagonal <= 0).any():
        return None
    halves = np.array([entry.bit_length() // 2 for entry in diagonal], dtype=object)
    powers = 1 << halves
    # An entry beyond 4 refutes M by itself, and must not overflow.
    scale = np.outer(powers, powers)
    values, vectors = np.linalg.eigh((np.clip(M, -4 * scale, 4 * scale) / scale).astype(float))
    T = vectors / np.sqrt(np.maximum(np.abs(values), EPS))
    T = np.frompyfunc(round, 1, 1)(T / EPS) << (halves.max() - halves)[:, None]
    C = T.T @ M @ T
    if (C.diagonal() < 0).any():
        return False
    return True if (2 * C.diagonal() > np.abs(C).sum(axis=1)).all() else None


def _by_elimination(rest: Any, strict: bool) -> bool:
    """Bareiss's fraction-free elimination, in which each pivot is a principal minor."""
    previous = 1
    while rest.size:
        pivot, row, rest = rest[0, 0], rest[0, 1:], rest[1:, 1:]
        if pivot < 0 or (pivot == 0 and (strict or any(row))):
            return False
        if pivot > 0:
            rest = (pivot * rest - np.outer(row, row)) // previous
            previous = pivot
    return True


class _Fractions(np.ndarray):
    """A matrix of fractions whose products are worked in whole numbers, which is far quicker."""

    def __matmul__(self, other: Any) -> Any:
        left, below_left = _whole_numbers(self)
        right, below_right = _whole_numbers(other)
        product = np.frompyfunc(Fraction, 2, 1)(left @ right, below_left * below_right)
        return product.view(_Fractions)


def _fractions(value: Any) -> Any:
    exact = np.frompyfunc(Fraction, 1, 1)(value)
    return exact.view(_Fractions) if isinstance(exact, np.ndarray) else exact


def _whole_numbers(matrix: Any) -> tuple[Any, int]:
    """Return the numerators over a common denominator, and that."""
    common = math.lcm(*{entry.denominator for entry in matrix.flat})
    numerator = np.frompyfunc(lambda entry: entry.numerator * (common // entry.denominator), 1, 1)
    return numerator(np.asarray(matrix)), common


def _in_safe_range(size: Any) -> bool:
    return bool(np.all((size == 0) | ((size > _SAFE_RANGE[0]) & (size < _SAFE_RANGE[1]))))


def _clears_rounding(matrix: Array, magnitude: Array, terms: int) -> Any:
    """Whether each computed matrix is positive definite by more than its rounding error.

    Forming it errs by under ``(2 terms + 8) EPS/2`` of ``magnitude``, entry by entry.
    The rest of the allowance is for the backward error of the eigenvalue routine.
    """
    error = 8 * (terms + 4) * EPS * magnitude.sum(axis=-1).max(axis=-1)
    return np.linalg.eigvalsh(symmetric(matrix))[:, 0] > error
