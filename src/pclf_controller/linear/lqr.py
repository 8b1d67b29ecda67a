"""One linear mode's LQR and steady-state Kalman filter, and the Lyapunov equation.

The system is ``x⁺ = A x + B u``, with ``A`` (n, n) and ``B`` (n, m). The feedback is ``u = K x``,
with no minus sign, and the stage cost is ``xᵀ W x + uᵀ R u``.

The equations are solved by doubling, which needs only numpy. Unlike an eigenvalue method, it keeps
its accuracy where a zero weight leaves a pole a millionth from the unit circle. Nothing here is a
proof.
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
    """The matrix ``P`` (n, n) of the cost to go ``xᵀ P x``, and the gain ``K`` (m, n)."""

    P: Array
    K: Array


def true_cost(A: Array, B: Array, K: Array, W: Array, R: Array) -> Array | None:
    """Return the gain's cost to go: the ``P`` (n, n) in ``P = Fᵀ P F + W + Kᵀ R K``.

    ``F = A + B K``, with ``K`` (m, n). Return None if ``F`` does not decay.
    """
    return solve_discrete_lyapunov(A + B @ K, W + K.T @ R @ K)


def solve_discrete_lyapunov(F: Array, W: Array) -> Array | None:
    """Solve ``X = Fᵀ X F + W``, all (n, n). Return None if ``F`` does not decay."""
    X = W
    with np.errstate(all="ignore"):
        for _ in range(_MAX_DOUBLINGS):
            X = X + F.T @ X @ F
            F = F @ F
            if np.abs(F).max() < EPS**2:  # Small in any units that the states may have.
                return symmetric(X) if np.isfinite(X).all() else None
    return None


def solve_periodic_lyapunov(F: Array, N: Array) -> Array | None:
    """Solve ``X[k + 1] = F[k] X[k] F[k]ᵀ + N[k]`` around a cycle, all (steps, n, n).

    Return None if the product of the ``F[k]`` does not decay.
    """
    monodromy, added = F[0], N[0]
    for F_k, N_k in zip(F[1:], N[1:], strict=True):
        monodromy = F_k @ monodromy
        added = F_k @ added @ F_k.T + N_k
    first = solve_discrete_lyapunov(monodromy.T, added)
    if first is None:
        return None
    X = [first]
    for F_k, N_k in zip(F[:-1], N[:-1], strict=True):
        X.append(F_k @ X[-1] @ F_k.T + N_k)
    return np.array(X)


def lqr(A: Array, B: Array, W: Array, R: Array, decay: float = 0.0) -> Lqr | None:
    """Solve ``(1 − decay) P = Fᵀ P F + W + Kᵀ R K``, with ``F = A + B K``, for the least ``P``.

    ``W`` (n, n) and ``R`` (m, m) are positive definite, and the problem should be in sensible
    units. With no ``decay`` this is the discrete Riccati equation. Return None if no gain decays so
    fast.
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


def provable_lqr(A: Array, B: Array, W: Array, R: Array) -> Lqr | None:
    """Return the LQR; or, if that is too slow for a proof, the best that decays by ``SLIVER``."""
    found = lqr(A, B, W, R, SLIVER)
    return found if found is None or drifts(A, B, found.K) else lqr(A, B, W, R)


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

    ``A`` is (modes, n, n), ``B`` (modes, n, m), ``R`` (m, m), and ``W`` and the result (n, n).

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
            heavier = lighter
            share *= _EXTRA_STEP
    return padded(share)


def drifts(A: Array, B: Array, K: Array) -> bool:
    """Whether ``A + B K``, asked to decay by ``SLIVER``, has a pole that no weight moves."""
    slowest = float(spectral_radius(A + B @ K))
    return slowest > (1 - SLIVER) ** 10  # A free pole lands at 1 − SLIVER, give or take rounding.


def is_well_conditioned(P: Array) -> bool:
    """Whether ``P`` is positive definite by enough to prove a sliver of decay."""
    return bool((np.diag(P) > 0).all() and conditioning(P[None])[0] < MAX_CONDITION)


def _best_gain(A: Array, B: Array, R: Array, P: Array) -> Array:
    """Return ``K = −(R + Bᵀ P B)⁻¹ Bᵀ P A``."""
    return -np.asarray(np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), dtype=float)


def _doubled(A: Array, B: Array, W: Array, R: Array) -> Array:
    """Return the Riccati equation's ``P``, as the least cost over 2, 4, 8, … steps."""
    n = len(A)
    G = B @ np.linalg.solve(R, B.T)
    P = W
    for _ in range(_MAX_DOUBLINGS):
        solved = np.linalg.solve(np.eye(n) + G @ P, np.hstack([A, G]))
        more = symmetric(A.T @ P @ solved[:, :n])
        G = symmetric(G + A @ solved[:, n:] @ A.T)
        A = A @ solved[:, :n]
        P = P + more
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


def steady_state_kalman(
    A: Array, C: Array, measurement_std: Array, process_std: Array
) -> Array | None:
    """Return the Kalman gain ``M`` (n, p) for ``x⁺ = A x + w`` and ``y = C x + v``.

    ``C`` is (p, n). ``process_std`` (n,) and ``measurement_std`` (p,) are the standard deviations
    of ``w`` and ``v``. The estimate is ``ξ + M (y − C ξ)`` for the prediction ``ξ``. The filter is
    the LQR of the dual system. Return None if its error would not decay.
    """
    unit = with_defaults(Noise(measurement_std), A[None], C[None])[1]
    A, C = A * unit / unit[:, None], C * unit / measurement_std[:, None]
    V = np.eye(len(C))
    W = definite_weight(A.T[None], C.T[None], np.diag(np.square(process_std / unit)), V)
    dual = provable_lqr(A.T, C.T, W, V)
    if dual is None:
        return None
    return correction(dual.P, C, np.ones(len(C))) * unit[:, None] / measurement_std


def correction(covariance: Array, C: Array, measurement_std: Array) -> Array:
    """Return ``M = Σ Cᵀ (C Σ Cᵀ + V)⁻¹`` (n, p), for a prediction's error covariance ``Σ`` (n, n).

    ``C`` is (p, n), and ``V`` is diagonal, with the squares of ``measurement_std`` (p,).
    """
    innovation_covariance = C @ covariance @ C.T + np.diag(measurement_std**2)
    return np.asarray(np.linalg.solve(innovation_covariance, C @ covariance).T)
