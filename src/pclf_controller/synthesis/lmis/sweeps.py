"""Meet the LMIs of a long chain of phases with no solver, by going backwards through them.

Each phase takes the gains that are best for the phases after it, and a ``P`` above what each of its
edges then costs. Along a chain that is the Riccati recursion, and exact. Where the robot has a
choice it is the bound of least volume, which a solver might better. A sweep's time is in proportion
to the edges, and to the cube of the states where a solve's is to the sixth power.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg

from pclf_controller.core.arrays import Array, Indices, inverse, symmetric, transpose
from pclf_controller.core.automaton import backwards
from pclf_controller.synthesis.lmis.candidate import Candidate

# An edge that leads back meets its target as it was a sweep ago, so it leaves room for that to
# grow. Much room makes a proof come soon, and little makes it tight.
_LEAST_ROOM, _FIRST_ROOM, _MOST_ROOM = 1e-3, 0.02, 0.2
_MOST_STAYS = 100  # Steps that a sweep spends in a phase that may last for ever.


def sweeps(
    start: Candidate, rate: float, holds: Callable[[Candidate], bool]
) -> Iterator[Candidate]:
    """Yield ever better tries at ``rate``, until one ``holds`` tightly or they diverge.

    ``start`` has one node for each phase.
    """
    problem, (_, a, b, _, _), P = start.problem, start.legs, start.P
    order, depth = backwards(problem.labels.follows)
    turn = np.argsort(order)
    loops = np.where(turn[b] < turn[a], 0, depth[a] - depth[b] + 1)
    stays = min(_MOST_STAYS, 1 + len(order) // max(1, len(np.unique(a[a == b]))))
    route = [node for node in order for _ in range(stays if node in a[a == b] else 1)]
    steps, room = [(node, np.flatnonzero(a == node)) for node in route], _FIRST_ROOM
    while True:
        weights = (1 + room) ** (loops / max(loops.max(), stays)) * (problem.slack / rate) ** 2
        try:
            with np.errstate(over="raise", invalid="raise"):
                P, K = _sweep(start, P, steps, weights)
                sizes = np.linalg.eigvalsh(P)
                if not sizes.max() < problem.max_condition * sizes.min():
                    return
                found = replace(start, Q=inverse(P), K=K, pressure=None)
                held = holds(found)
        except (np.linalg.LinAlgError, FloatingPointError):
            return
        yield found
        if held and room < _LEAST_ROOM:
            return
        room = room / 2 if held else min(room * math.sqrt(2), _MOST_ROOM)


def _sweep(
    start: Candidate, P: Array, steps: list[tuple[int, Indices]], weights: Array
) -> tuple[Array, Array]:
    """Update each node from its legs in turn, with each leg's target counted ``weights``-fold."""
    problem, (_, _, b, v, _) = start.problem, start.legs
    (_, n, m), P, K = problem.B.shape, P.copy(), np.zeros_like(start.K)
    W, R = (np.eye(size) if w is None else w for w, size in ((problem.W, n), (problem.R, m)))
    fixed = problem.K is not None
    K = start.K if fixed else K
    for node, legs in steps:
        A, B, gain = problem.A[v[legs]], problem.B[v[legs]], problem.gain[v[legs]]
        after = weights[legs, None, None] * P[b[legs]]
        pull = transpose(B) @ after
        for own in () if fixed else set(gain.tolist()):
            share = (gain == own) / np.count_nonzero(gain == own)
            curvature, slope = (np.einsum("l,lij->ij", share, pull @ M) for M in (B, A))
            K[node, own] = -np.linalg.solve(R + curvature, slope)
        F = A + B @ K[node, gain]
        paid = np.where(problem.labels.held[v[legs], None, None], problem.holding, K[node, gain])
        costs = symmetric(transpose(F) @ after @ F + W + transpose(paid) @ R @ paid)
        P[node] = functools.reduce(_above_both, costs)
    return P, K


def _above_both(X: Array, Y: Array) -> Array:
    """Return the matrix of least determinant that is above two positive definite ones."""
    ratios, axes = scipy.linalg.eigh(Y, X, check_finite=False)
    return symmetric(X @ axes * np.maximum(ratios, 1.0) @ axes.T @ X)
