"""Each mode's own LQR: the yardstick for a cost design, and its starting point."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import EPS, Array, Indices, conditioning, symmetric
from pclf_controller.linear.lqr import Lqr, drifts, lqr
from pclf_controller.model.labels import Labels
from pclf_controller.plant.automaton import backwards
from pclf_controller.proof.inequality import first_not_positive_definite

# A guess need not be settled, and a state with no weight would take for ever to settle.
_SETTLED, _MOST_STEPS = 1e-3, 12_000
_FROM_ABOVE = 1e8  # Of the weights. From below, such a state's cost would hardly have begun.
_HOPELESS = 1e30  # A cost of so many times the weights is one that grows for ever.
_DECAY = 1e-4  # Of V per step. It gives a state with no weight a scale, within those steps.


class MeanLqr(NamedTuple):
    """The modes' mean ``P``, and for each gain the mean ``K`` of the modes that use it.

    ``drifts`` says that some mode's cost does not care whether the state comes back.
    ``is_whole`` says that every mode has an LQR.
    """

    P: Array
    K: Array
    drifts: bool
    is_whole: bool


def mean_lqr(A: Array, B: Array, gain: Indices, W: Array, R: Array, decay: float) -> MeanLqr:
    """Average the LQRs that lose at least the share ``decay`` of their cost to go in each step.

    A mode with no LQR counts as a sphere and no feedback.
    """
    count, n, m = B.shape
    P, K, drifting = np.tile(np.eye(n), (count, 1, 1)), np.zeros((count, m, n)), False
    found = 0
    for i in range(count):
        own = lqr(A[i], B[i], W, R, decay)
        if own is not None and first_not_positive_definite(own.P[None]) is None:
            P[i], K[i] = own
            found += 1
            drifting |= drifts(A[i], B[i], own.K)
    gains = np.array([K[gain == g].mean(axis=0) for g in range(gain.max() + 1)])
    return MeanLqr(P.mean(axis=0), gains, drifting, found == count)


def _is_sound(P: Array) -> bool:
    return bool((np.einsum("sii->si", P) > 0).all() and conditioning(P).max() < 1 / EPS)


def phase_lqrs(
    A: Array,
    B: Array,
    gain: Indices,
    labels: Labels,
    steady: Indices,
    W: Array,
    R: Array,
    start: Array | None = None,
) -> Lqr:
    """Return each phase's ``P`` and gains, were the steady vertices that it allows to come by lot.

    For a fixed cycle, this is the periodic Riccati solution. No mode needs an LQR of its own.
    The Riccati recursion runs from ``start`` (n, n), or else from far above the answer.
    """
    n, m = B.shape[1:]
    start = _FROM_ABOVE * W.max() * np.eye(n) if start is None else start
    P = np.tile(start, (labels.phases, 1, 1))
    K = np.zeros((labels.phases, gain.max() + 1, m, n))
    follows = labels.follows[:, labels.corners[steady, 0]]
    options = [[(v, p) for v, p in zip(steady, row, strict=True) if p >= 0] for row in follows]
    order, _ = backwards(labels.follows)

    def sweep() -> bool:
        """Return false once a cost that grows for ever is too large or thin for floating point."""
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            for phase in order:
                costs = []
                for v, following in options[phase]:
                    weighted = B[v].T @ P[following]
                    own = K[phase, gain[v]] = -np.linalg.solve(R + weighted @ B[v], weighted @ A[v])
                    F = A[v] + B[v] @ own
                    costs.append(F.T @ P[following] @ F + W + own.T @ R @ own)
                P[phase] = symmetric(np.mean(costs, axis=0) / (1 - _DECAY))
            return bool(np.abs(P).max() < _HOPELESS * W.max()) and _is_sound(P)
        return False

    for _ in range(max(2, _MOST_STEPS // labels.phases)):
        before = Lqr(P.copy(), K.copy())
        if not sweep():
            return before
        change = np.einsum("sii->si", P) / np.einsum("sii->si", before.P)
        if np.abs(np.log(change)).max() < _SETTLED:
            break
    return Lqr(P, K)
