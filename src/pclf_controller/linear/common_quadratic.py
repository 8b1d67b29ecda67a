"""Prove a linear loop stable under any switching by one quadratic, with numpy alone.

A short barrier method looks for ``P`` with ``P − Fᵀ P F ≻ 0`` in every mode. It stops at the first
that will do, so the rate is not the best one. The usual proof check has the last word.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pclf_controller.common.arrays import Array, cholesky, inverse, rounded, symmetric, transpose
from pclf_controller.common.errors import ProofError
from pclf_controller.linear.lqr import true_cost
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.check import check_proof

_MAX_STATES = 32  # A step factors a matrix of side n²/2: about 30 ms at this size.
_MAX_STEPS = 60  # Plants that have such a proof have needed under 40.
_SHARPEN = 8  # By how much the barrier's weight falls, each time that its centre is near.
_NEAR_CENTRE = 1.0  # The Newton decrement below which it is.
_STEP_LENGTHS = 0.7 ** np.arange(24)  # Tried at once, in place of a line search.
_KEPT = 1e-3  # The least share of its slack that a step leaves in any direction.
_NUDGE = 1e-12  # Keeps the start strictly inside where the first guess only just fails.
_ROOM = 0.1  # The share of the way to 1 that the claimed rate gives up to cover rounding.
_DIGITS = 12  # Of the claimed rate, which may be within 1e-6 of 1.


def common_quadratic(loop: Certificate) -> Certificate | None:
    """Return the one-node ``loop`` with a checked proof that it decays, if one is found.

    ``loop.P`` is a first guess, and gives the states their scale.
    """
    model, K, n = loop.model, loop.gains[0, loop.model.mode_of], loop.P.shape[1]
    if (proved := _checked(loop)) or n > _MAX_STATES:
        return proved
    no_weight = np.zeros((K.shape[1],) * 2)
    sums = [
        true_cost(*mode, loop.P[0], no_weight) for mode in zip(model.A, model.B, K, strict=True)
    ]
    if any(total is None for total in sums):
        return None
    try:
        # The first guess is tried next as the sum of what it sees along each mode's own motion.
        for guess in (loop.P[0], np.mean(np.array(sums), axis=0)):
            if proved := _checked(replace(loop, P=guess[None])):
                return proved
        L = cholesky(loop.P[0])
        P = _interior_point(L.T @ (model.A + model.B @ K) @ np.linalg.inv(L).T)
    except np.linalg.LinAlgError:
        return None
    return None if P is None else _checked(replace(loop, P=symmetric(L @ P @ L.T)[None]))


def _checked(loop: Certificate) -> Certificate | None:
    """Claim a rate a little above the one achieved, and check it."""
    with np.errstate(all="ignore"):
        try:
            achieved = float(loop.edge_rates().max())
            if not achieved < 1:
                return None
            loop = replace(loop, rate=rounded(achieved + (1 - achieved) * _ROOM, _DIGITS, up=True))
            check_proof(loop)
        except (ProofError, np.linalg.LinAlgError):
            return None
    return loop


def _interior_point(F: Array) -> Array | None:
    """Raise ``t`` above 0, subject to ``P − Fᵀ P F ⪰ t I`` and ``trace P = n``.

    Each ``F`` decays, so such a ``P`` is positive definite.
    """
    count, n, _ = F.shape
    i, j = np.triu_indices(n)
    identity, trace = np.eye(n), np.append(i == j, 0.0)

    def slack(P: Array, t: float) -> Array:
        return P - transpose(F) @ P @ F - t * identity

    def pairs(X: Array) -> Array:
        """Return the Hessian of ``trace(X P Xᵀ P) / 4`` in the entries of ``P``'s triangle."""
        return np.asarray(X[i][:, i] * X[j][:, j] + X[i][:, j] * X[j][:, i])

    P: Array = identity
    least = float(np.linalg.eigvalsh(slack(P, 0.0)).min())
    t, weight = least - abs(least) - _NUDGE, abs(least) / n + _NUDGE
    for _ in range(_MAX_STEPS):
        # Newton's step for −t / weight − Σ log det(slack), with P's change as U + Uᵀ.
        Z = inverse(slack(P, t))
        system, gradient = np.zeros((len(i) + 2,) * 2), np.zeros(len(i) + 2)
        for F_k, Z_k in zip(F, Z, strict=True):
            mixed, square = pairs(F_k @ Z_k), Z_k @ Z_k
            system[:-2, :-2] += 2 * (pairs(Z_k) + pairs(F_k @ Z_k @ F_k.T) - mixed - mixed.T)
            system[-2, :-2] -= 2 * (square - F_k @ square @ F_k.T)[i, j]
            system[-2, -2] += np.trace(square)
            gradient[:-2] -= 2 * (Z_k - F_k @ Z_k @ F_k.T)[i, j]
            gradient[-2] += np.trace(Z_k)
        gradient[-2] -= 1 / weight
        system[:-2, -2], system[-1, :-1], system[:-1, -1] = system[-2, :-2], trace, trace
        step = np.linalg.solve(system, -gradient)
        U, dt = np.zeros((n, n)), step[-2]
        U[i, j] = step[:-2]
        root = transpose(cholesky(Z))
        changes = np.linalg.eigvalsh(root @ slack(U + U.T, dt) @ transpose(root)).ravel()
        factors = np.maximum(1 + _STEP_LENGTHS[:, None] * changes, np.finfo(float).tiny)
        gains = _STEP_LENGTHS * dt / weight + np.log(factors).sum(axis=1)
        length = _STEP_LENGTHS[np.where(factors.min(axis=1) > _KEPT, gains, -np.inf).argmax()]
        P, t = P + length * (U + U.T), t + length * dt
        if t > 0:
            return np.asarray(P)
        if np.linalg.norm(changes) < _NEAR_CENTRE:
            if t + 2 * weight * count * n < 0:  # The best t is within this duality gap.
                return None
            weight /= _SHARPEN
    return None
