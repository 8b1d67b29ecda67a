"""One linear mode's steady Kalman filter: the LQR of the transposed plant. It is no proof."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.lqr import SLIVER, definite_weight, drifts, lqr
from pclf_controller.core.sensors import Noise, with_defaults


class Kalman(NamedTuple):
    """``x̂ = ξ + gain (y − C ξ)`` corrects a prediction ``ξ`` whose error has this ``spread``."""

    gain: Array
    spread: Array


def kalman(A: Array, C: Array, noise: Array, pushes: Array, decay: float = 0.0) -> Kalman | None:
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
