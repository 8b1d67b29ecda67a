"""The two programs that are posed on the edges' LMIs: the widest margin, and the least cost."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg

from pclf_controller.common.arrays import Array, Indices, cholesky, transpose
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.lmis.edge_lmis import EdgeLmis, Step
from pclf_controller.synthesis.sdp.affine import Affine, identities
from pclf_controller.synthesis.sdp.solvers import Method
from pclf_controller.synthesis.sdp.workload import Workload

# How far inside the LMIs a solve starts, at least. Nearer the candidate, it has less far to go but
# is sooner blocked.
_LEAST_INSET = 0.05
_MOST_SHRINK = 0.5  # Starting inside the bound on Q's size never takes more than this share of Q.
_NEAR_FLOOR = 1e3  # One solve seldom shrinks an eigenvalue of Q by more than this factor.
_BELOW_FLOOR = 0.99  # Less than this share of the floor is no longer the solver's error.
_COST_ACCURACY = 1e-7  # The relative error of a cost.
_ONE_NODE_COST_ACCURACY = 1e-8  # It must match an LQR's gain, whose error is the square root.
_EXPENSIVE_STRICTNESS = 1e-3  # The share of the cost from which a solve without it is worthwhile.
_EXPENSIVE_SECONDS = 0.25  # A cost solve that takes longer, by estimate,
_EXPENSIVE_GAP = 1e-3  # may stop at this relative duality gap.
_NEAR_THE_BOUND = 1.005  # A corner that is not posed may raise the cost bound by this factor.
_TOO_LONG_TO_REPEAT = 2.5  # Seconds, by estimate. A cost solve that has a proof is then let be.
_LEAST_DECAY = 1e-6  # Twice the decay that a rate needs to stay below 1 when rounded up.


def widest_margin(start: Candidate, rate: float, accuracy: float, share: float = 0.0) -> Step:
    """Take a Dinkelbach step towards the fastest rate: maximise ``t``, subject to


        [ Q_a − t I                  (transpose) ]
        [ (A Q_a + B Y_a) / rate     Q_b − t I   ]  ⪰ 0    at each corner,

        trace Q_s ≤ n,    Q_s ⪰ I / max_condition          at each node.

    The first is in whitened coordinates, and the others in the problem's. ``t`` may be off by
    ``accuracy``, or by that ``share`` of itself if it is positive.
    """
    n = start.Q.shape[1]
    floor = 1 / start.problem.max_condition
    best = start.rate
    start = replace(start, Q=start.Q * (n / np.trace(start.Q, axis1=1, axis2=2).max()))
    # Few nodes come near the floor, so the others go without its LMI unless they break it.
    near = np.flatnonzero(np.linalg.eigvalsh(start.Q)[:, 0] < _NEAR_FLOOR * floor)

    def solve(floored: Indices) -> Step:
        pose = partial(_widest_margin, rate, best / rate - 1, accuracy, share, floored)
        return _solved(start, pose, cost=False, rate=rate)

    step = solve(near)
    found = step.candidate
    if len(near) < len(start.Q) and found is not None and found.rate < best:
        if np.linalg.eigvalsh(found.Q).min() < _BELOW_FLOOR * floor:
            return solve(np.arange(len(start.Q)))
    return step


def _widest_margin(
    rate: float,
    shortfall: float,
    accuracy: float,
    share: float,
    floored: Indices,
    start: Candidate,
    method: Method,
) -> Step:
    """Pose and solve it, with a floor under the nodes ``floored`` alone.

    ``shortfall`` is the share by which the start misses ``rate``.
    """
    lmis = EdgeLmis(start)
    Q, a, b = lmis.Q, lmis.a, lmis.b
    n = start.Q.shape[1]
    t = lmis.program.scalar()
    tI = t.times(identities(len(a), n))
    edges = lmis.require_decay(rate, Q[a] - tI, Q[b] - tI)
    # Bound Q in the problem's fixed coordinates. A bound in whitened ones lets the iteration
    # collapse onto a subspace, from which it cannot return.
    size = ((transpose(start.L) @ start.L / n) @ Q).trace()
    lmis.program.require_psd([[Affine.constant(identities(len(start.Q), 1)) - size]])
    floor = start.L_inverse @ transpose(start.L_inverse) / start.problem.max_condition
    if len(floored):
        lmis.program.require_psd([[(Q - Affine.constant(floor))[floored]]])

    # The candidate itself, drawn in from the size bound and the floor, with a margin to spare.
    inset = min(max(shortfall, _LEAST_INSET), 1.0)
    shrink = min(inset, _MOST_SHRINK)
    lmis.program.start_from(Q, (1 - shrink) * np.eye(n) + 2 * shrink * floor)
    lmis.program.start_from(t, np.array(-(1 - shrink) * shortfall - inset))

    point = method.solve(lmis.program, -1.0 * t, accuracy, share)
    if point is None:
        return Step()
    # The multipliers give the derivative of t in log(rate), and so Newton's estimate of its zero.
    Z = point.duals[edges]
    value = Q.value(point.x)
    slope = float((Z[:, :n, :n] * value[a]).sum() + (Z[:, n:, n:] * value[b]).sum())
    estimate = rate * (1 - t.value(point.x).item() / slope) if slope > 0 else None
    return replace(lmis.read(point, edges), estimate=estimate)


def least_cost(start: Candidate, P_ref: Array, rate: float | None, strictness: float) -> Step:
    """Minimise the mean of ``trace(P_ref⁻¹ P_s)``, with ``rate`` guaranteed if it is given.

    ``P_ref`` is (n, n). Each corner asks ``(1 − strictness) P_a ⪰ Fᵀ P_b F + W + Kᵀ R K``. With
    ``Cᵀ C = Q_a (W + Kᵀ R K) Q_a``, where ``C`` (n + m, n) is linear in ``Q_a`` and ``Y_a``, that
    is

        [ (1 − strictness) Q_a   (transpose)   (transpose) ]
        [ A Q_a + B Y_a          Q_b           0           ]  ⪰ 0.
        [ C                      0             I           ]
    """

    def solve(start: Candidate, rate: float | None, strictness: float) -> Step:
        pose = partial(_least_cost, P_ref, rate, strictness)
        return _solved(start, pose, cost=True, rate=rate or 1 - _LEAST_DECAY / 2)

    def proves(found: Candidate) -> bool:
        return found.rate <= 1 - _LEAST_DECAY / 2 and found.respects_limits

    def bound(found: Candidate | None) -> float:
        if found is None or not proves(found):
            return math.inf
        return found.cost_factor * float(np.trace(np.linalg.solve(P_ref, found.P.sum(axis=0))))

    step = solve(start, rate, strictness)
    first = step.candidate
    strictness_hurts = step.price >= _EXPENSIVE_STRICTNESS
    if first is None or not proves(first):
        first = start
        strictness_hurts = start.rate**2 > 1 - strictness
    if not strictness_hurts or not proves(first):
        return step
    if first is step.candidate and solve_seconds(first, cost=True) > _TOO_LONG_TO_REPEAT:
        return step
    # The loop barely decays, so the strictness inflates P or cannot be met at all. A rate asks for
    # decay only where the cost does not already, but takes a second LMI on every edge.
    again = solve(first, min(rate or 1.0, 1 - _LEAST_DECAY), 0.0)
    return again if bound(again.candidate) < bound(first) else step


def _least_cost(
    P_ref: Array, rate: float | None, strictness: float, start: Candidate, method: Method
) -> Step:
    problem = start.problem
    assert problem.W is not None and problem.R is not None
    lmis = EdgeLmis(start)
    program, Q, owner = lmis.program, lmis.Q, lmis.owner
    count, _, m, n = start.K.shape

    # The stage cost is CᵀC, for each node and gain.
    W, R = np.vsplit(scipy.linalg.block_diag(cholesky(problem.W), cholesky(problem.R)), [n])
    WQ = (W.T @ start.L[owner]) @ Q[owner]
    unit = Affine.constant(identities(len(owner), n + m))
    source = (1 - strictness) * Q[lmis.a]
    if method.prefers_few_unknowns or not problem.labels.is_plain:
        C = WQ[lmis.gain] + R.T[None] @ lmis.commands()
        edges = lmis.require_decay(1.0, source, Q[lmis.b], [C, None, unit[lmis.gain]])
    else:  # One bound Z ⪰ CᵀC keeps the edges' blocks small.
        Z = program.symmetric_matrices(len(owner), n)
        program.require_psd([[Z], [WQ + R.T[None] @ lmis.KQ, unit]])
        edges = lmis.require_decay(1.0, source - Z[lmis.gain], Q[lmis.b])
    if rate is not None:
        lmis.require_decay(rate, Q[lmis.a], Q[lmis.b])

    G = start.L_inverse @ np.linalg.inv(cholesky(P_ref)).T
    G = G / np.sqrt(np.square(G).sum() / (count * n))
    program.start_from(Q, (1 - _MOST_SHRINK) * identities(count, n))
    accuracy = _ONE_NODE_COST_ACCURACY if count == 1 else _COST_ACCURACY
    objective = program.trace_of_inverse(G, Q)
    gap = _EXPENSIVE_GAP if count > 1 and is_expensive(start) else 0.0
    point = method.solve(program, objective, accuracy, gap=gap)
    if point is None:
        return Step()
    slope = (point.duals[edges][:, :n, :n] * Q.value(point.x)[lmis.a]).sum()
    price = strictness * slope / max(objective.value(point.x).sum(), accuracy)
    return replace(lmis.read(point, edges), price=float(price))


def solve_seconds(start: Candidate, *, cost: bool) -> float:
    """Return an estimate of one solve's time."""
    return start.problem.solver.seconds(_workload(_posed(start), cost=cost))


def is_expensive(start: Candidate) -> bool:
    """Whether a solve for the cost takes long enough to give up the bound's fourth digit."""
    return solve_seconds(start, cost=True) > _EXPENSIVE_SECONDS


def _solved(
    start: Candidate, pose: Callable[[Candidate, Method], Step], *, cost: bool, rate: float
) -> Step:
    """Solve on the working set, and again for as long as the answer breaks other corners."""
    problem = start.problem
    while True:
        posed = _posed(start)
        step = problem.solver.run(_workload(posed, cost=cost), partial(pose, posed))
        if posed is start or step.candidate is None:
            return step
        thin = step.candidate
        found = replace(thin, problem=problem)
        allowed = max(thin.rate, rate)
        missed = problem.working_set.extend(found.edge_corners, found.corner_rates, allowed)
        if cost and thin.rate < 1:
            allowed = thin.cost_factor * _NEAR_THE_BOUND
            missed |= problem.working_set.extend(found.edge_corners, found.cost_factors, allowed)
        if not missed:
            return replace(step, candidate=found)


def _posed(start: Candidate) -> Candidate:
    """Return the candidate with the corners of the working set alone."""
    problem = start.problem
    return start if problem.working_set.is_whole else replace(start, problem=problem.posed)


def _workload(start: Candidate, *, cost: bool) -> Workload:
    nodes, gains = start.gains_in_use.shape
    workload = Workload(*start.problem.sizes, gains, nodes, len(start.edge_corners.edge), cost)
    # Rules make chains, which fill in far less than a usual graph; and corners, not at all.
    return workload if start.problem.labels.is_plain else workload.on(start.graph, workload.edges)
