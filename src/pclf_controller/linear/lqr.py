"""One linear mode's LQR and steady-state Kalman filter. The convention is ``u = K x``.

Both come from doubling, which needs only numpy. Unlike an eigenvalue method, it keeps its accuracy
where a zero weight leaves a pole a millionth from the unit circle. Nothing here is a proof.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import EPS, Array, conditioning, spectral_radius, symmetric
from pclf_controller.plant.sensors import Noise, with_defaults

SLIVER = 1.2e-6
"""The least share of ``V`` to lose per step: just enough for a rate that rounds to below 1."""

MAX_CONDITION = 1e11
"""Beyond this, rounding in ``P`` outweighs such a sliver."""

_MAX_DOUBLINGS = 48  # Covers 3e14 steps. What has not decayed by then never measurably does.
_MAX_NEWTON_STEPS = 150  # Far from the answer, each only halves a pole's distance from 1.
_SETTLED = 1e-9  # The relative fall in cost at which they stop; the next would be its square.
_FIRST_EXTRA = 1e-9  # Extra weight, as a share of the given: unseen in the gain, yet P ≻ 0.
_LEAST_EXTRA = 1e-11  # On a weighted state. It outweighs the rounding that Q is allowed.
_EXTRA_STEP = 1e-4  # Moves the poles of an unweighted double integrator tenfold.
_MAX_EXTRA_STEPS = 8  # Enough for a chain of four unweighted integrators.
_HARMLESS = 1e-2  # The share of a state's cost bound that the extra weight may really add.


class Lqr(NamedTuple):
    """The cost ``xᵀ P x`` from each state, and the gain."""

    P: Array
    K: Array


def true_cost(A: Array, B: Array, K: Array, W: Array, R: Array) -> Array | None:
    """Return ``Σ (Fᵏ)ᵀ (W + Kᵀ R K) Fᵏ`` for ``F = A + B K``, or None if ``F`` does not decay."""
    return solve_discrete_lyapunov(A + B @ K, W + K.T @ R @ K)


def solve_discrete_lyapunov(F: Array, total: Array) -> Array | None:
    """Return ``Σ (Fᵏ)ᵀ total Fᵏ``, or None if ``F`` does not decay."""
    with np.errstate(all="ignore"):
        for _ in range(_MAX_DOUBLINGS):
            total, F = total + F.T @ total @ F, F @ F
            if np.abs(F).max() < EPS**2:  # Small in any units that the states may have.
                return symmetric(total) if np.isfinite(total).all() else None
    return None


def lqr(A: Array, B: Array, W: Array, R: Array, decay: float = 0.0) -> Lqr | None:
    """Solve ``(1 − decay) P = Fᵀ P F + W + Kᵀ R K`` for the least ``P``, given ``W ≻ 0``.

    Return None if no gain is found that decays so fast. Give the problem in sensible units.
    """
    keep = 1 - decay
    A, B, W, R = A / math.sqrt(keep), B / math.sqrt(keep), W / keep, R / keep
    # Newton's method needs a stable gain to start from. Even weights give one most surely.
    for weights in ((W, R), (np.eye(len(W)), np.eye(len(R)))):
        try:
            with np.errstate(all="ignore"):
                found = _newton(A, B, W, R, _best_gain(A, B, weights[1], _doubled(A, B, *weights)))
        except np.linalg.LinAlgError:
            continue
        if found is not None:
            return found
    return None


def least_cost(A: Array, B: Array, K: Array, W: Array, R: Array, starts: Array) -> float:
    """Return the least ``Σ zᵀ W z + uᵀ R u`` of a stable gain, summed over ``starts``.

    ``A`` is (n, n), ``B`` (n, m) and ``starts`` (any number, n). Hewer's iteration lowers the cost
    from that of the stable gain ``K`` (m, n). ``W`` may be singular, and no decay is asked for.
    """
    least = math.inf
    for _ in range(_MAX_NEWTON_STEPS):
        P = true_cost(A, B, K, W, R)
        if P is None:
            break
        cost = float(((starts @ P) * starts).sum())
        if cost >= least * (1 - _SETTLED):
            break
        least = cost
        K = _best_gain(A, B, R, P)
    return least


def definite_weight(A: Array, B: Array, W: Array, R: Array) -> Array:
    """Return ``W`` plus so little on its diagonal that no mode's LQR really costs more.

    A state that never affects the cost would get ``P = 0``, and any extra weight keeps a cost bound
    true. But on a state that does not decay by itself, even a tiny weight sets the pace at which it
    is brought back, at a real cost. So the extra is lowered until that stops mattering.
    """
    weights = np.concatenate([np.diag(W), np.diag(R)])
    least = weights[weights > 0].min()

    def padded(share: float) -> Array:
        return np.asarray(W + np.diag(max(share, _LEAST_EXTRA) * np.diag(W) + share * least))

    share = _FIRST_EXTRA
    if (np.diag(W) > 0).all() and conditioning(W[None])[0] * _FIRST_EXTRA < _HARMLESS:
        return padded(share)
    for A_i, B_i in zip(A, B, strict=True):
        heavier = lqr(A_i, B_i, padded(share), R, SLIVER)
        for _ in range(_MAX_EXTRA_STEPS):
            lighter = lqr(A_i, B_i, padded(share * _EXTRA_STEP), R, SLIVER)
            if heavier is None or lighter is None or not is_well_conditioned(lighter.P):
                break
            before, after = (true_cost(A_i, B_i, own.K, W, R) for own in (heavier, lighter))
            if before is None or after is None:
                break
            if (np.diag(before - after) <= _HARMLESS * np.diag(heavier.P)).all():
                break
            heavier, share = lighter, share * _EXTRA_STEP
    return padded(share)


def drifts(A: Array, B: Array, K: Array) -> bool:
    """Whether a gain that was asked for a sliver of decay gives hardly more: a pole is free."""
    slowest = float(spectral_radius(A + B @ K))
    return slowest > (1 - SLIVER) ** 10  # A free pole lands at 1 − SLIVER, give or take rounding.


def is_well_conditioned(P: Array) -> bool:
    """Whether ``P`` is positive definite by enough to prove a sliver of decay."""
    return bool((np.diag(P) > 0).all() and conditioning(P[None])[0] < MAX_CONDITION)


def _best_gain(A: Array, B: Array, R: Array, P: Array) -> Array:
    return -np.asarray(np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), dtype=float)


def _doubled(A: Array, B: Array, W: Array, R: Array) -> Array:
    """Return the least cost over 2, 4, 8, … steps, once it has settled."""
    n, G, P = len(A), B @ np.linalg.solve(R, B.T), W
    for _ in range(_MAX_DOUBLINGS):
        solved = np.linalg.solve(np.eye(n) + G @ P, np.hstack([A, G]))
        more = symmetric(A.T @ P @ solved[:, :n])
        A, G, P = A @ solved[:, :n], symmetric(G + A @ solved[:, n:] @ A.T), P + more
        if not (np.diag(more) > EPS * np.diag(P)).any():
            break
    return P


def _newton(A: Array, B: Array, W: Array, R: Array, K: Array) -> Lqr | None:
    """Improve a stable gain by Hewer's iteration. Each ``P`` is its own gain's true cost."""
    best = None
    for _ in range(_MAX_NEWTON_STEPS):
        P = true_cost(A, B, K, W, R)
        if P is None or not (np.diag(P) > 0).all():
            break
        fall = math.inf if best is None else float(np.log(np.diag(best.P) / np.diag(P)).sum())
        best = Lqr(P, K)
        if fall < _SETTLED:
            break
        K = _best_gain(A, B, R, P)
    return best


class Kalman(NamedTuple):
    """``x̂ = ξ + gain (y − C ξ)`` corrects a prediction ``ξ`` whose error has this ``spread``."""

    gain: Array
    spread: Array


def steady_state_kalman(
    A: Array, C: Array, noise: Array, pushes: Array, decay: float = 0.0
) -> Kalman | None:
    """Return the filter for these standard deviations, or None if its error would not decay.

    The error's square loses at least the share ``decay`` in each step.
    """
    unit = with_defaults(Noise(noise), A[None], C[None])[1]
    A, C, V = A * unit / unit[:, None], C * unit / noise[:, None], np.eye(len(C))
    W = definite_weight(A.T[None], C.T[None], np.diag(np.square(pushes / unit)), V)
    found = lqr(A.T, C.T, W, V, max(decay, SLIVER))
    if found is not None and not decay and not drifts(A.T, C.T, found.K):
        found = lqr(A.T, C.T, W, V)
    if found is None:
        return None
    gain = correction(found.P, C, np.ones(len(C)))
    return Kalman(gain * unit[:, None] / noise, found.P * np.outer(unit, unit))


def correction(spread: Array, C: Array, noise: Array) -> Array:
    """Return the gain that best corrects a prediction whose error has this covariance."""
    return np.asarray(np.linalg.solve(C @ spread @ C.T + np.diag(noise**2), C @ spread).T)
