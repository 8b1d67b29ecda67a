"""Each mode's own LQR: the yardstick for a cost design, and its starting point."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pclf_controller.core.arrays import Array, Indices
from pclf_controller.core.inequality import first_not_positive_definite
from pclf_controller.core.lqr import drifts, lqr


class MeanLqr(NamedTuple):
    """The modes' mean ``P``, and for each gain the mean ``K`` of the modes that use it.

    ``drifts`` says that some mode's cost does not care whether the state comes back.
    """

    P: Array
    K: Array
    drifts: bool


def mean_lqr(A: Array, B: Array, gain: Indices, W: Array, R: Array, decay: float) -> MeanLqr:
    """Average the LQRs that lose at least the share ``decay`` of their cost to go in each step.

    A mode with no LQR counts as a sphere and no feedback.
    """
    count, n, m = B.shape
    P, K, drifting = np.tile(np.eye(n), (count, 1, 1)), np.zeros((count, m, n)), False
    for i in range(count):
        own = lqr(A[i], B[i], W, R, decay)
        if own is not None and first_not_positive_definite(own.P[None]) is None:
            P[i], K[i] = own
            drifting |= drifts(A[i], B[i], own.K)
    gains = np.array([K[gain == g].mean(axis=0) for g in range(gain.max() + 1)])
    return MeanLqr(P.mean(axis=0), gains, drifting)
