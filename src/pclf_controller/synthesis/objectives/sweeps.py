"""Both objectives with no solver, by backward sweeps, for rules with too many phases to solve for.

Each phase takes the gains that are best for the phases after it, and a ``P`` above what each of its
edges then costs. Along a chain that is the Riccati recursion, and exact. Where the robot has a
choice it is the bound of least volume, which a solver might better. A sweep's time is in proportion
to the edges, and to the cube of the states where a solve's is to the sixth power.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg

from pclf_controller.common.arrays import Array, Indices, inverse, symmetric, transpose
from pclf_controller.plant.automaton import backwards
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.objectives.fastest_rate import Fastest
from pclf_controller.synthesis.objectives.least_cost import Cheapest
from pclf_controller.synthesis.objectives.objective import Report

# An edge that leads back meets its target as it was a sweep ago, so it leaves room for that to
# grow. Much room makes a proof come soon, and little makes it tight.
_LEAST_ROOM, _FIRST_ROOM, _MOST_ROOM = 1e-3, 0.02, 0.2
_MOST_STAYS = 100  # Steps that a sweep spends in a phase that may last for ever.
_SWEEPS_FOR_COST, _SWEEPS_FOR_RATE = 150, 40  # The latter for each rate that is tried.
_HALVINGS = 9  # They leave the time constant within about 5% of the best that sweeps reach.
_NEAR_ONE = 1e-5  # Rates are tried evenly in the logarithm of their distance from 1, down to this.
_TIGHT = 1.01  # A candidate's P needs no larger a factor once the sweeps have caught up with it.
_ROOM = 1e-2  # The share of the decay that is asked for on top, so that rounding cannot miss it.


def sweeps(
    start: Candidate, rate: float, holds: Callable[[Candidate], bool]
) -> Iterator[Candidate]:
    """Yield ever better tries at ``rate``, until one ``holds`` tightly or they diverge.

    ``start`` has one node for each phase.
    """
    problem, (_, a, b, _, _), P = start.problem, start.edge_corners, start.P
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
    """Update each node from its corners in turn, with each corner's target counted
    ``weights``-fold."""
    problem, (_, _, b, v, _) = start.problem, start.edge_corners
    (_, n, m), P, K = problem.B.shape, P.copy(), np.zeros_like(start.K)
    W, R = (np.eye(size) if w is None else w for w, size in ((problem.W, n), (problem.R, m)))
    fixed = problem.K is not None
    K = start.K if fixed else K
    for node, edge_corners in steps:
        A, B, gain = (
            problem.A[v[edge_corners]],
            problem.B[v[edge_corners]],
            problem.gain_index[v[edge_corners]],
        )
        after = weights[edge_corners, None, None] * P[b[edge_corners]]
        pull = transpose(B) @ after
        for own in () if fixed else set(gain.tolist()):
            share = (gain == own) / np.count_nonzero(gain == own)
            curvature, slope = (np.einsum("l,lij->ij", share, pull @ M) for M in (B, A))
            K[node, own] = -np.linalg.solve(R + curvature, slope)
        F = A + B @ K[node, gain]
        paid = np.where(
            problem.labels.measurement_lost[v[edge_corners], None, None],
            problem.lost_sample_cost_gain,
            K[node, gain],
        )
        costs = symmetric(transpose(F) @ after @ F + W + transpose(paid) @ R @ paid)
        P[node] = functools.reduce(_above_both, costs)
    return P, K


def _above_both(X: Array, Y: Array) -> Array:
    """Return the matrix of least determinant that is above two positive definite ones."""
    ratios, axes = scipy.linalg.eigh(Y, X, check_finite=False)
    return symmetric(X @ axes * np.maximum(ratios, 1.0) @ axes.T @ X)


def cheapest_by_sweeps(goal: Cheapest, report: Report) -> Candidate:
    """Return the cheapest usable candidate that the sweeps pass, or else the goal's guess."""
    best, least = goal.guess, goal.score(goal.guess)
    tries = sweeps(best, _beyond(goal.aim), lambda c: goal.usable(c) and c.cost_factor < _TIGHT)
    for found in itertools.islice(tries, _SWEEPS_FOR_COST):
        if (score := goal.score(found)) < least:
            best, least = found, score
        report(best)
    return best


def fastest_by_sweeps(start: Candidate, goal: Fastest, report: Report) -> Candidate:
    """Try the goal's target, or else bisect between ``start``'s rate and 0."""
    best, failed = start, goal.target
    for step in range(_HALVINGS + 1):
        if goal.reached(best):
            break
        aim = _between(failed, best.rate) if step else goal.target or goal.required
        tries = itertools.islice(sweeps(best, _beyond(aim), lambda _: False), _SWEEPS_FOR_RATE)
        for found in tries:
            best = min(best, found, key=goal.score)
            report(best)
            if found.rate <= aim:
                break
        if goal.score(best) > aim:
            failed = aim
    return best


def _beyond(rate: float) -> float:
    return rate - _ROOM * min(abs(1 - rate), rate)


def _between(low: float, high: float) -> float:
    middle = sum(math.asinh((1 - rate) / _NEAR_ONE) for rate in (low, high)) / 2
    return 1 - _NEAR_ONE * math.sinh(middle)
