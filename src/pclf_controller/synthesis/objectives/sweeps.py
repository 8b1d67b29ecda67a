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
_FIRST_ROOM = 0.02
_LEAST_ROOM = 1e-3
_MOST_ROOM = 0.2
_MOST_STAYS = 100  # Steps that a sweep spends in a phase that may last for ever.
_SWEEPS_FOR_COST = 150
_SWEEPS_FOR_RATE = 40  # For each rate that is tried.
_HALVINGS = 9  # They leave the time constant within about 5% of the best that sweeps reach.
_NEAR_ONE = 1e-5  # Rates are tried evenly in the logarithm of their distance from 1, down to this.
_TIGHT = 1.01  # A candidate's P needs no larger a factor once the sweeps have caught up with it.
_ROOM = 1e-2  # The share of the decay that is asked for on top, so that rounding cannot miss it.


def sweeps(
    start: Candidate, rate: float, is_proof: Callable[[Candidate], bool]
) -> Iterator[Candidate]:
    """Yield ever better tries at ``rate``, until one ``is_proof`` tightly or they diverge.

    ``start`` has one node for each phase.
    """
    problem, P = start.problem, start.P
    _, a, b, _, _ = start.edge_corners
    order, depth = backwards(problem.labels.follows)
    turn = np.argsort(order)
    loops = np.where(turn[b] < turn[a], 0, depth[a] - depth[b] + 1)
    stays = min(_MOST_STAYS, 1 + len(order) // max(1, len(np.unique(a[a == b]))))
    route = [node for node in order for _ in range(stays if node in a[a == b] else 1)]
    steps = [(node, np.flatnonzero(a == node)) for node in route]
    room = _FIRST_ROOM
    while True:
        weights = (1 + room) ** (loops / max(loops.max(), stays)) * (problem.slack / rate) ** 2
        try:
            with np.errstate(over="raise", invalid="raise"):
                P, K = _sweep(start, P, steps, weights)
                sizes = np.linalg.eigvalsh(P)
                if not sizes.max() < problem.max_condition * sizes.min():
                    return
                found = replace(start, Q=inverse(P), K=K, pressure=None)
                proved = is_proof(found)
        except (np.linalg.LinAlgError, FloatingPointError):
            return
        yield found
        if proved and room < _LEAST_ROOM:
            return
        room = room / 2 if proved else min(room * math.sqrt(2), _MOST_ROOM)


def _sweep(
    start: Candidate, P: Array, steps: list[tuple[int, Indices]], weights: Array
) -> tuple[Array, Array]:
    """Return ``P`` (nodes, n, n) and ``K`` after one Riccati step at each node of ``steps``.

    Each step names a node and its corners. With ``P⁺ = weight · P_b`` at each corner,

        K = −(R + mean Bᵀ P⁺ B)⁻¹ mean Bᵀ P⁺ A,        P_a ⪰ Fᵀ P⁺ F + W + Kᵀ R K.

    ``weights`` is (corners,), and the means are over the corners that share a gain.
    """
    problem = start.problem
    _, n, m = problem.B.shape
    W = np.eye(n) if problem.W is None else problem.W
    R = np.eye(m) if problem.R is None else problem.R
    is_fixed = problem.K is not None
    P, K = P.copy(), start.K if is_fixed else np.zeros_like(start.K)
    for node, corners in steps:
        v = start.edge_corners.v[corners]
        A, B, gain = problem.A[v], problem.B[v], problem.gain_index[v]
        P_next = weights[corners, None, None] * P[start.edge_corners.b[corners]]
        BtP = transpose(B) @ P_next
        for own in () if is_fixed else set(gain.tolist()):
            share = (gain == own) / np.count_nonzero(gain == own)
            BtPB, BtPA = (np.einsum("l,lij->ij", share, BtP @ M) for M in (B, A))
            K[node, own] = -np.linalg.solve(R + BtPB, BtPA)
        F = A + B @ K[node, gain]
        lost = problem.labels.measurement_lost[v, None, None]
        U = np.where(lost, problem.lost_sample_cost_gain, K[node, gain])
        costs = symmetric(transpose(F) @ P_next @ F + W + transpose(U) @ R @ U)
        P[node] = functools.reduce(_above_both, costs)
    return P, K


def _above_both(X: Array, Y: Array) -> Array:
    """Return the ``P`` of least determinant with ``P ⪰ X`` and ``P ⪰ Y``. All are (n, n)."""
    ratios, axes = scipy.linalg.eigh(Y, X, check_finite=False)
    return symmetric(X @ axes * np.maximum(ratios, 1.0) @ axes.T @ X)


def cheapest_by_sweeps(goal: Cheapest, report: Report) -> Candidate:
    """Return the cheapest usable candidate that the sweeps pass, or else the goal's guess."""
    best = goal.guess
    tries = sweeps(best, _beyond(goal.aim), lambda c: goal.usable(c) and c.cost_factor < _TIGHT)
    least = goal.score(best)
    for found in itertools.islice(tries, _SWEEPS_FOR_COST):
        score = goal.score(found)
        if score < least:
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
    """Return a rate a little faster than this one."""
    return rate - _ROOM * min(abs(1 - rate), rate)


def _between(low: float, high: float) -> float:
    """Return the rate halfway between, on a scale that is logarithmic in the distance from 1."""
    middle = sum(math.asinh((1 - rate) / _NEAR_ONE) for rate in (low, high)) / 2
    return 1 - _NEAR_ONE * math.sinh(middle)
