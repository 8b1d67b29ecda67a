"""What a command does that lands within a sample, enclosed by a few matrices and a remainder.

A command that lands a share ``s`` into the sample adds ``G(s) u`` to the next state, where

    G(s) = ∫₀^{(1 − s) dt} e^{A t} B dt.

Between two knots ``δ`` seconds apart, the cubic Hermite fit of ``G`` lies in the hull of its four
Bézier points, and is within ``δ⁴/384 · max |A³ e^{A t} B|`` of ``G``, entry by entry.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from pclf_controller.common.arrays import Array, spectral_radius

_TERMS = 18  # Of the exponential's series, at a norm of 1/2: what is left is below 1e-21.
_ROUNDING = 1e-10  # Of the terms' sizes. It covers rounding, and how that differs between machines.
_ROUNDING_IN_A = 1e-12  # The same, for each unit of |A| dt. A thin ellipsoid magnifies this one.
_MOST_SIZE = 1e3  # Of a diagonal entry's terms. Beyond it, cancellation could outgrow that.
_COARSEST = 0.1  # A remainder as a share of its entry of G. A solve takes this hull as true.
_FINER = 16  # Halving a cell takes this factor off its remainder.
_NARROWEST = 2.0**-30  # Of a sample. It ends the halving for a plant of any stiffness.


@dataclass(frozen=True, eq=False)
class Sampling:
    """A continuous plant, and the enclosure of ``G`` for each of its modes.

    Attributes:
        A, B: The continuous matrices, (modes, n, n) and (modes, n, m).
        knots: Shares of a sample, rising from 0 to 1. A cell lies between two of them.
        points: The Bézier points (modes, 3 cells + 1, n, m). ``points[:, 3 k]`` is ``G(knots[k])``,
            and the next two are that cell's inner points.
        remainder: (n, m). Wherever a command may land, ``G`` is this near to a convex
            combination of its cell's four points.
    """

    A: Array
    B: Array
    knots: Array
    points: Array
    remainder: Array

    def rounding_bound(self, dt: float) -> Array:
        """Return how far (n, n) each entry of the discrete ``A`` may be from ``e^{A dt}``."""
        sizes = _zero_order_hold(self.A, self.B, dt)[2][:, :, : self.A.shape[1]].max(axis=0)
        steps = 1 + dt * float(spectral_radius(np.abs(self.A)).max())
        return np.asarray(_ROUNDING_IN_A * steps * sizes)

    def span(self, low: float, high: float) -> range:
        """Return the positions of the points for landing between two shares, which are knots."""
        first, last = (self.knots.tolist().index(share) for share in (low, high))
        return range(3 * first, 3 * last + 1)


def landings(low: float, high: float) -> list[tuple[float, float]]:
    """For a lag in samples, return where in the present one each command lands, the newest first.

    A command with the shares ``(1, 1)`` does not act yet. One older than these has landed already.
    """
    ages = range(math.ceil(high))
    return [(min(max(low - age, 0.0), 1.0), min(high - age, 1.0)) for age in ages]


def sample(
    A: Array, B: Array, dt: float, lag: tuple[float, float], level: int
) -> tuple[Array, Sampling]:
    """Return ``e^{A dt}`` (modes, n, n) and the enclosure of ``G``.

    ``A`` (modes, n, n) and ``B`` (modes, n, m) are continuous, and ``lag`` is the least and the
    most latency in samples. Each further ``level`` about halves the cells.
    """
    shares = landings(*lag)
    knots = sorted({0.0, 1.0, *itertools.chain(*shares)})
    scale = np.max(
        [np.abs(_zero_order_hold(A, B, dt * s)[1]) for s in np.linspace(0, 1, 9)], axis=(0, 1)
    )
    allowed = _COARSEST * scale / _FINER**level + _ROUNDING * scale.max(initial=0.0)
    cells = [cell for cell in itertools.pairwise(knots) if _is_used(cell, shares)]
    while cells:
        low, high = cells.pop()
        if high - low > _NARROWEST and not (_fit_error(A, B, dt, low, high) <= allowed).all():
            middle = (low + high) / 2
            knots.append(middle)
            cells += [(low, middle), (middle, high)]
    transition, points, error, sizes = _enclose(A, B, dt, np.sort(knots), shares)
    remainder = error * (1 + _ROUNDING) + 2 * _ROUNDING * sizes[:, :, len(A[0]) :].max(axis=0)
    return transition, Sampling(A, B, np.sort(knots), points, remainder)


def enclosure_error(
    sampling: Sampling, A: Array, B: Array, dt: float, lag: tuple[float, float]
) -> str | None:
    """Check a file's enclosure by working it out again. Return what is wrong, or None.

    ``A`` (modes, n, n) and ``B`` (modes, n, m) are the file's discrete matrices, which must be the
    sampled ones of the continuous plant in ``sampling``.
    """
    n = A.shape[1]
    with np.errstate(all="ignore"):
        transition, points, error, sizes = _enclose(
            sampling.A, sampling.B, dt, sampling.knots, landings(*lag)
        )
    if not np.einsum("kii->ki", sizes[:, :, :n]).max() < _MOST_SIZE:
        return f"within one sample, the plant's terms grow over {_MOST_SIZE:g}-fold; lower dt"
    if not (
        np.abs(transition - A) <= sampling.rounding_bound(dt) / 2
    ).all():  # Half is for our own.
        return "plant.A is not the sampled sampling.A"
    if (sampling.points[:, 0] != B).any() or sampling.points[:, -1].any():
        return "its points do not run from plant.B to zero"
    off = np.abs(points - sampling.points).max(axis=(0, 1))
    if not (off + error + _ROUNDING * sizes[:, :, n:].max(axis=0) <= sampling.remainder).all():
        return "its points and remainder do not cover every latency"
    return None


def transitions(A: Array, B: Array, seconds: float) -> tuple[Array, Array]:
    """Return the zero-order hold, ``e^{A t}`` and ``∫₀ᵗ e^{A s} B ds``, for ``t = seconds``.

    The results have the shapes of ``A`` (modes, n, n) and ``B`` (modes, n, m).
    """
    return _zero_order_hold(A, B, seconds)[:2]


def _is_used(cell: tuple[float, float], shares: list[tuple[float, float]]) -> bool:
    return any(low <= cell[0] and cell[1] <= high for low, high in shares)


def _enclose(
    A: Array, B: Array, dt: float, knots: Array, shares: list[tuple[float, float]]
) -> tuple[Array, Array, Array, Array]:
    """Return ``e^{A dt}``, the Bézier points, the fit's error (n, m), and the terms' sizes.

    A cell of width ``δ`` has the inner points ``G(start) + δ G'(start) / 3`` and ``G(end) − δ
    G'(end) / 3``. The sizes (modes, n, n + m) are what rounding errors scale with.
    """
    holds = [_zero_order_hold(A, B, (1 - share) * dt) for share in knots]
    points = [holds[0][1]]
    error = np.zeros(B.shape[1:])
    for k, cell in enumerate(itertools.pairwise(knots.tolist())):
        (early, G_early, _), (late, G_late, _) = holds[k : k + 2]
        third = (cell[1] - cell[0]) * dt / 3
        points += [G_early - third * early @ B, G_late + third * late @ B, G_late]
        if _is_used(cell, shares):
            error = np.maximum(error, _fit_error(A, B, dt, *cell))
    sizes = np.max([sizes for _, _, sizes in holds], axis=0)
    sizes[:, :, A.shape[1] :] += np.abs(points).max(axis=0)
    return holds[0][0], np.stack(points, axis=1), error, sizes


def _fit_error(A: Array, B: Array, dt: float, low: float, high: float) -> Array:
    """Return ``δ⁴/384 · max |A³ e^{A t} B|`` (n, m) on a cell, over all modes."""
    width = (high - low) * dt
    fourth = np.abs(A @ A @ A @ _zero_order_hold(A, B, (1 - high) * dt)[0] @ B)
    # |e^{A t}| ≤ e^{M t} entry by entry, and this M makes the bound grow with t.
    M = np.where(np.eye(A.shape[1], dtype=bool), np.maximum(A, 0.0), np.abs(A))
    with np.errstate(all="ignore"):
        bound = width**4 / 384 * _zero_order_hold(M, B[..., :0], width)[0] @ fourth
    return np.asarray(np.nan_to_num(bound, nan=np.inf, posinf=np.inf).max(axis=0))


def _zero_order_hold(A: Array, B: Array, seconds: float) -> tuple[Array, Array, Array]:
    """Return the zero-order hold's two matrices, and the largest terms that each entry met.

    This squares ``e^X − I`` and not ``e^X``, so that it stays accurate in any units.
    """
    _, n, m = B.shape
    side = n + m
    X = np.pad(np.concatenate([A, B], axis=2) * seconds, ((0, 0), (0, side - n), (0, 0)))
    halvings = max(0, math.frexp(float(np.abs(X).sum(axis=2).max()))[1] + 1)
    term = change = X = X / 2.0**halvings
    for k in range(2, _TERMS + side):  # A chain of couplings may take a term for each link.
        term = term @ X / k
        change = change + term
    sizes = np.eye(side) + np.abs(change)
    for _ in range(halvings):
        sizes = np.maximum(sizes, 2 * np.abs(change) + np.abs(change) @ np.abs(change))
        change = 2 * change + change @ change
    return np.eye(n) + change[:, :n, :n], change[:, :n, n:], sizes[:, :n]
