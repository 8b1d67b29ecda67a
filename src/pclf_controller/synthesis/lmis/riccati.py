"""Each mode's own LQR: the reference for a cost design, and its starting point."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pclf_controller.common.arrays import EPS, Array, Indices, conditioning, symmetric
from pclf_controller.linear.lqr import Lqr, drifts, lqr
from pclf_controller.plant.automaton import backwards
from pclf_controller.proof.inequality import first_not_positive_definite

if TYPE_CHECKING:
    from pclf_controller.synthesis.lmis.scaled_problem import Problem

_SETTLED = 1e-3  # The relative change in P at which a guess is good enough.
_MOST_STEPS = 12_000  # A state with no weight would take for ever to settle.
_FROM_ABOVE = 1e8  # Of the weights. From below, such a state's cost would hardly have begun.
_HOPELESS = 1e30  # A cost of so many times the weights is one that grows for ever.
_DECAY = 1e-4  # Of V per step. It gives a state with no weight a scale, within those steps.


class MeanLqr(NamedTuple):
    """The modes' mean ``P`` (n, n), and ``K`` (gains, m, n): the mean over each gain's modes.

    ``drifts`` says that some mode's cost does not care whether the state comes back. ``is_whole``
    says that every mode has an LQR.
    """

    P: Array
    K: Array
    drifts: bool
    is_whole: bool


def mean_lqr(A: Array, B: Array, gain: Indices, W: Array, R: Array, decay: float) -> MeanLqr:
    """Average the LQRs that lose at least the share ``decay`` of their cost to go in each step.

    Mode ``i`` is ``z⁺ = A[i] z + B[i] u`` under ``u = K[gain[i]] z``, with the stage cost ``zᵀ W z
    + uᵀ R u``. ``A`` is (modes, n, n), ``B`` (modes, n, m), ``W`` (n, n) and ``R`` (m, m). A mode
    with no LQR counts as ``P = I`` and ``K = 0``.
    """
    count, n, m = B.shape
    P, K = np.tile(np.eye(n), (count, 1, 1)), np.zeros((count, m, n))
    drifting = False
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


def phase_lqrs(problem: Problem, start: Array | None = None) -> Lqr:
    """Return ``P`` (phases, n, n) and ``K`` (phases, gains, m, n), by the coupled Riccati recursion

        K = −(R + Bᵀ P⁺ B)⁻¹ Bᵀ P⁺ A,    P = mean of (Fᵀ P⁺ F + W + Kᵀ R K),    F = A + B K.

    The mean is over the nominal vertices that a phase allows, and ``P⁺`` is the following phase's.
    For a fixed cycle, this is the periodic Riccati solution. No mode needs an LQR of its own.
    The recursion runs from ``start`` (n, n), or else from far above the answer.
    """
    A, B, W, R = problem.A, problem.B, problem.W, problem.R
    assert W is not None and R is not None
    labels, gain, nominal = problem.labels, problem.gain_index, problem.nominal_vertices
    n, m = B.shape[1:]
    start = _FROM_ABOVE * W.max() * np.eye(n) if start is None else start
    P = np.tile(start, (labels.phases, 1, 1))
    K = np.zeros((labels.phases, gain.max() + 1, m, n))
    follows = labels.follows[:, labels.corners[nominal, 0]]
    options = [[(v, p) for v, p in zip(nominal, row, strict=True) if p >= 0] for row in follows]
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
