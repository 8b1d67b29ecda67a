"""Where a stable discrete system's Nyquist curve crosses the real axis, or a vertical line.

On the unit circle the conjugate of ``G(z)`` is ``G(1/z)``. So the crossings are zeros of

    G(z) + sign · G(1/z) − 2 · level,

with a ``sign`` of −1 for the imaginary part and +1 for the real part. Those zeros are eigenvalues
of a pencil, so no resonance is too narrow to be found. An angle is in radians per sample.
"""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array

_SHIFTS = np.geomspace(1e-5, 3, 12).tolist()  # The angles among which the pencil's shift is chosen.
_WIDTH = 1e-10  # Of a finished bracket, over its angle.
_ON_THE_LINE = 1e-12  # An end of the curve is this near to the line that it touches.


class Siso(NamedTuple):
    """``G(z) = c (z I − A)⁻¹ b``, with ``A`` (n, n), ``b`` (n,) and ``c`` (n,)."""

    A: Array
    b: Array
    c: Array

    def at(self, angle: float) -> complex:
        """Return ``G(exp(j angle))``."""
        z = cmath.exp(1j * angle)
        return complex(self.c @ np.linalg.solve(z * np.eye(len(self.A)) - self.A, self.b))


def imaginary_part_zeros(G: Siso) -> list[float]:
    """Return the angles from 0 to π at which ``G`` is real. Both ends always are."""
    return [0.0, *_zeros(G, lambda angle: G.at(angle).imag, -1, 0.0), math.pi]


def real_part_crossings(G: Siso, level: float) -> list[float]:
    """Return the angles from 0 to π at which ``Re G = level``."""

    def excess(angle: float) -> float:
        return G.at(angle).real - level

    ends = [angle for angle in (0.0, math.pi) if abs(excess(angle)) < _ON_THE_LINE]
    return ends + _zeros(G, excess, 1, level)


def _zeros(G: Siso, f: Callable[[float], float], sign: int, level: float) -> list[float]:
    """Return the angles strictly between 0 and π at which ``f`` changes sign.

    Rounding moves eigenvalues off the unit circle, so each one's angle is a candidate. The sign of
    ``f`` on both sides of it, and half way to the next, tells which are crossings.
    """
    shift = max(_SHIFTS, key=lambda angle: abs(f(angle)))
    if not f(shift):  # G is zero.
        return []
    angles = np.angle(_pencil_eigenvalues(G, sign, level, cmath.exp(1j * shift)))
    candidates = np.unique(np.concatenate([[0, math.pi], angles[angles > 0]]))
    between = (candidates[:-1] + candidates[1:]) / 2
    beside = np.outer(candidates, [1 - _WIDTH / 3, 1 + _WIDTH / 3]).ravel()
    points = [p for p in sorted([*between.tolist(), *beside.tolist()]) if 0 < p < math.pi]
    signs = [(point, f(point) > 0) for point in points]
    return [
        _bisect(f, low, high, starts_positive)
        for (low, starts_positive), (high, ends_positive) in itertools.pairwise(signs)
        if starts_positive != ends_positive
    ]


def _pencil_eigenvalues(G: Siso, sign: int, level: float, shift: complex) -> Array:
    """Return the finite ``z`` at which ``N − z E`` is singular. ``shift`` must not be one.

    On ``[x; p; w]``, its rows are ``z x = A x + b w``, ``p = z (A p + b w)`` and
    ``c x + sign c p = 2 level w``. ``(N − shift E)⁻¹ E`` has the eigenvalues ``1 / (z − shift)``.
    """
    A = G.A
    b = G.b[:, None]
    c = G.c[None]
    identity = np.eye(len(A))
    N = np.block([[A, 0 * A, b], [0 * A, identity, 0 * b], [c, sign * c, -2 * level]])
    E = np.block([[identity, 0 * A, 0 * b], [0 * A, A, b], [0 * c, 0 * c, 0]])
    inverted = np.linalg.eigvals(np.linalg.solve(N - shift * E, E))
    return np.asarray(shift + 1 / inverted[np.abs(inverted) > 1e-100])


def _bisect(f: Callable[[float], float], low: float, high: float, starts_positive: bool) -> float:
    while high - low > _WIDTH * high:
        middle = (low + high) / 2
        if (f(middle) > 0) == starts_positive:
            low = middle
        else:
            high = middle
    return (low + high) / 2
