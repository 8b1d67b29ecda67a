"""Find the part of a mode that no input can move and that decays too slowly, with no solver."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from pclf_controller.common.arrays import EPS, Array, spectral_norm
from pclf_controller.linear.lqr import is_well_conditioned, lqr
from pclf_controller.proof.inequality import is_semidefinite
from pclf_controller.synthesis.diagnosis.proved_growth import Enclosure, proved_radius
from pclf_controller.synthesis.lmis.balance import balance, chains

PRINTED = 1e-9
"""An input's relative effect that the last digit of a ten-digit model file can account for."""

_BLUR = 10  # How many times the estimated error may lie between two copies of one eigenvalue.
_PROBE = 0.382  # How far between two eigenvalues to look. A third is often just halfway.
_SHARE = 1e-6  # A state with less of a share in the immovable part is there by rounding.
_SAME = 1e-6  # How near a computed eigenvalue must be for an exact number to be worth trying.
_MAX_PROVED = 32  # Exact elimination on more states than this would take over a second.
_EXACT_BITS = 2**13  # More than any sum or product of two doubles has, so nothing is rounded.


@dataclass(frozen=True, eq=False)
class Immovable:
    """No input affects the combinations of states in ``rows``, whose eigenvalues are ``values``.

    ``rows`` (k, n) is orthonormal, in balanced units, and ``values`` is (k,). This is a
    floating-point finding, not a proof.
    """

    rows: Array
    values: Any

    @property
    def modulus(self) -> float:
        """The rate that no controller can beat."""
        return float(np.abs(self.values).max())

    @property
    def shares(self) -> Array:
        """Each state's part in the combinations, from 0 to 1."""
        shares = np.linalg.norm(self.rows, axis=0)
        return np.asarray(np.where(shares > _SHARE, shares, 0.0))

    def rank_within(self, states: Any) -> int:
        """Return how many of the combinations are lost if these states are left out."""
        return int((np.linalg.svd(self.rows[:, states], compute_uv=False) > _SHARE).sum())


def immovable(A: Array, B: Array, rate: float, tolerance: float = PRINTED) -> Immovable | None:
    """Return the uncontrollable part of ``x⁺ = A x + B u`` with ``|λ| ≥ rate``, if there is one.

    ``A`` is (n, n) and ``B`` is (n, m). An input's relative effect below ``tolerance`` counts as
    none.
    """
    z, u = balance(A[None], B[None])
    A, B = A * z / z[:, None], B * u / z[:, None]
    # A short sample time puts A near I, and it is the difference that the inputs work against.
    shift = float(spectral_norm(A - np.eye(len(A))) < spectral_norm(A))
    S = A - shift * np.eye(len(A))
    rounding = len(A) * EPS * float(spectral_norm(A))
    scale = float(spectral_norm(S)) or 1.0
    B = B / np.maximum(np.linalg.norm(B, axis=0), np.finfo(float).tiny) * scale
    moved = _movable(S, B, tolerance * scale + rounding)
    if moved.shape[1] == len(A):
        return None
    rest = _complement(moved)
    leak = np.linalg.norm(rest.T @ np.hstack([S @ moved, B]))
    block = rest.T @ A @ rest
    values, means = _clustered(block, _BLUR * (float(leak) + rounding))
    slow = np.abs(means) >= rate
    if not slow.any():
        return None

    def is_slow(real: float, imaginary: float) -> bool:
        return bool(slow[np.abs(values - complex(real, imaginary)).argmin()])

    try:
        _, vectors, count = scipy.linalg.schur(block.T, sort=is_slow)
    except np.linalg.LinAlgError:  # The slow part cannot be told from the rest.
        vectors = np.eye(len(block))
        count = len(block)
    return Immovable((rest @ vectors[:, : count or None]).T, means[slow])


def proved_modulus(A: Array, B: Array, found: Immovable) -> float:
    """Return a number that the spectral radius of ``A + B K`` provably reaches for every ``K``.

    The states of ``found`` and those that act on them form a system of their own. If no input
    enters it, its own radius will do. Otherwise ``|λ|`` will, where ``[A − λ I, B]`` lacks full
    rank in exact arithmetic (the Popov–Belevitch–Hautus test). With neither, this is 0.
    """
    own = np.flatnonzero(chains(A != 0)[found.shares > 0].any(axis=0))
    if len(own) > _MAX_PROVED:
        return 0.0
    A, B = A[np.ix_(own, own)], B[own]
    proved = 0.0
    for value in sorted({1.0, -1.0, *np.diag(A).tolist()}, key=abs, reverse=True):
        if np.abs(found.values - value).min() <= _SAME:
            shift = -value * np.eye(len(A), len(A) + B.shape[1])
            pencil = Enclosure.of(np.hstack([A, B]), _EXACT_BITS) + Enclosure.of(shift, _EXACT_BITS)
            if not is_semidefinite(pencil.digits @ pencil.digits.T, strict=True):
                proved = abs(value)
                break
    if B.any() or proved >= found.modulus - _SAME:
        return proved
    return max(proved, proved_radius(A))


def has_lqr(A: Array, B: Array, rate: float) -> bool:
    """Whether some gain beats ``rate`` after all, with a ``P`` that a proof could use."""
    z, u = balance(A[None], B[None])
    found = lqr(A * z / z[:, None], B * u / z[:, None], np.eye(len(z)), np.eye(len(u)), 1 - rate**2)
    return found is not None and is_well_conditioned(found.P)


def _movable(A: Array, B: Array, tolerance: float) -> Array:
    """Return an orthonormal basis (n, k) of the controllable subspace, by the staircase method."""
    basis, new = np.zeros((len(A), 0)), B
    while new.size and basis.shape[1] < len(A):
        rest = _complement(basis)
        vectors, sizes, _ = np.linalg.svd(rest.T @ new, full_matrices=False)
        fresh = rest @ vectors[:, sizes > tolerance]
        basis, new = np.hstack([basis, fresh]), A @ fresh
    # Along a long chain, that staircase can magnify rounding until it passes for a way in.
    while basis.size:
        missed = _fixed_directions(basis.T @ A @ basis, basis.T @ B, tolerance)
        if missed is None:
            break
        basis = basis @ _complement(missed)
    return basis


def _fixed_directions(A: Array, B: Array, tolerance: float) -> Array | None:
    """Return the real span of a left eigenvector that ``B`` does not excite, if there is one."""
    # Any feedback leaves such an eigenvalue be, and parts it from others at the same place.
    K = np.random.default_rng(0).standard_normal(B.T.shape) / np.sqrt(B.size)
    values = np.linalg.eigvals(A + B @ K)
    for trials in (np.unique(values.real), values[values.imag > 0]):
        pencils = np.hstack([A, B]) - trials[:, None, None] * np.eye(len(A), sum(B.shape))
        least = np.linalg.svd(pencils, compute_uv=False)[:, -1]
        if least.min(initial=np.inf) <= tolerance:
            w = np.linalg.svd(pencils[least.argmin()])[0][:, -1:]
            return np.hstack([w.real, w.imag]) if np.iscomplexobj(w) else np.asarray(w)
    return None


def _clustered(A: Array, error: float) -> tuple[Any, Any]:
    """Return the eigenvalues, and for each the mean of those that ``error`` can blur it with.

    Rounding scatters a repeated eigenvalue widely, but hardly moves the mean.
    """
    values = np.linalg.eigvals(A)
    gaps = np.abs(values - values[:, None])
    cluster = np.arange(len(A))
    joined = cluster == 0
    for _ in range(len(A) - 1):  # Along the shortest tree that joins them all.
        a, b = divmod(int(np.where(joined[:, None] & ~joined, gaps, np.inf).argmin()), len(A))
        between = values[a] + _PROBE * (values[b] - values[a])
        if np.linalg.svd(A - between * np.eye(len(A)), compute_uv=False)[-1] <= error:
            cluster[b] = cluster[a]
        joined[b] = True
    return values, np.array([values[cluster == c].mean() for c in cluster])


def _complement(columns: Array) -> Array:
    """Return orthonormal columns that span all that is at right angles to independent ones."""
    return np.asarray(np.linalg.qr(columns, mode="complete")[0][:, columns.shape[1] :])
