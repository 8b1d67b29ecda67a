"""Each mode's own LQR: the yardstick for a cost design, and its starting point."""

from __future__ import annotations

import warnings

import numpy as np
import scipy.linalg

from pclf_controller.core.arrays import Array, Indices, symmetric
from pclf_controller.core.inequality import first_not_positive_definite


def lqr(A: Array, B: Array, W: Array, R: Array) -> tuple[Array, Array]:
    """Return the Riccati solution ``P`` and the gain ``K``, with ``u = K x``."""
    P = symmetric(scipy.linalg.solve_discrete_are(A, B, symmetric(W), symmetric(R)))
    return P, -np.asarray(np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), dtype=float)


def mean_lqr(A: Array, B: Array, gain: Indices, W: Array, R: Array) -> tuple[Array, Array]:
    """Return the modes' mean ``P``, and for each gain the mean ``K`` of the modes that use it.

    A mode with no LQR counts as a sphere and no feedback.
    """
    count, n, m = B.shape
    P, K = np.tile(np.eye(n), (count, 1, 1)), np.zeros((count, m, n))
    for i in range(count):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                P_i, K_i = lqr(A[i], B[i], W, R)
        except (np.linalg.LinAlgError, ValueError):
            continue
        if np.isfinite(P_i).all() and first_not_positive_definite(P_i[None]) is None:
            P[i], K[i] = P_i, K_i
    return P.mean(axis=0), np.array([K[gain == g].mean(axis=0) for g in range(gain.max() + 1)])
