"""``auto``: grow the graph where the proof is tight, then trim what adds nothing."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, Indices, transpose
from pclf_controller.proof.graph import Graph
from pclf_controller.synthesis.graphs.graph_choice import Auto
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.objectives.objective import Objective, Report

_SHORTLIST = 8  # Targets tried for each edge. Each costs an SVD, and the best is seldom lower down.
_TIGHT = 1e-3  # Of the greatest pressure. Below it, a node for the edge would gain next to nothing.
_STAY_PUT = 1 - 1e-5  # An edge moves only if that helps by more than a solver's error.
_NODES_AT_ONCE = 256  # Ranking this many nodes' targets at a time keeps memory linear in the nodes.
_GROWTH = 0.3  # The share by which a round may enlarge the graph. More wastes nodes; less, solves.
_MAX_ROUNDS = 80  # Growth reaches the largest budget in about 20. The rest are for trading nodes.
_LONGER_WAIT = 2  # Progress comes in plateaus, so patience is multiplied while nothing is usable.
# The share of the nodes that a round trades at first. Trading more leaves a plateau sooner, but
# loses more of what the graph had.
_TRADED = 0.04
_FEWEST_TO_TRADE = 4  # In a smaller graph no node is idle.
_FIRST_TRIM = 1 / 4  # The share of the nodes that a trim tries to drop at once. Failure halves it,
_LAST_TRIM = 1 / 20  # down to this share, below which the nodes saved are not worth the solves.
_REPAIRS = 2  # Solves that may win back the score after a trim: one to adapt, one after rewiring.


def split_graph(graph: Graph, pressure: Array, most: int) -> tuple[Graph, Indices]:
    """Give up to ``most`` tight edges a private copy of their target. Return the parents too.

    ``pressure`` (edges,) says how tight each edge is, and ``parents[s]`` is the node that ``s``
    copies.

    A node that several tight edges enter is a compromise between them. A copy, with the same
    outgoing edges, ends the compromise at the price of one node. Doing so for every edge turns one
    De Bruijn graph into the next.
    """
    a, b, i = graph.edges.T
    by_pressure = np.argsort(-pressure, kind="stable")
    _, keeps_the_node = np.unique(b[by_pressure], return_index=True)
    chosen = np.delete(by_pressure, keeps_the_node)[:most]
    # If no node has two tight edges, the slack ones may still help, as they do on a plateau.
    tight = pressure[chosen] > _TIGHT * pressure.max()
    if tight.any():
        chosen = chosen[tight]
    count = len(graph)
    successors = graph.successors()
    successors[a[chosen], i[chosen]] = count + np.arange(len(chosen))
    parents = np.concatenate([np.arange(count), b[chosen]])
    return Graph.from_successors(successors[parents], None, graph.phase[parents]), parents


def rewire(candidate: Candidate, goal: Objective, without: Indices | None = None) -> Candidate:
    """Point each edge at the target that suits it best, and drop the nodes that none enters.

    The nodes ``without`` are dropped in any case. Otherwise the matrices prove no less than before.
    """
    graph, edge_corners = candidate.graph, candidate.edge_corners
    a, b, i = graph.edges.T
    allowed = np.ones(len(graph), dtype=bool)
    if without is not None:
        allowed[without] = False
    choices = np.column_stack([b, _shortlist(candidate, allowed)])
    steps = candidate.L_inverse[choices[edge_corners.edge]] @ candidate.images[:, None]
    strain = edge_corners.worst(goal.strain(candidate, steps))
    strain[:, 0] *= _STAY_PUT
    fitting = allowed[choices] & (graph.phase[choices] == graph.phase[b, None])
    successors = graph.successors()
    successors[a, i] = choices[np.arange(len(b)), np.where(fitting, strain, np.inf).argmin(axis=1)]

    roots = candidate.recovery[0]
    if 0 not in graph.phase[b]:  # No edge leads back to the start.
        roots = np.append(roots, np.flatnonzero(allowed & (graph.phase == 0)))
    keep = _entered(successors, allowed, roots)
    numbers = np.append(np.cumsum(keep) - 1, -1)  # The last stands for no edge.
    graph = Graph.from_successors(numbers[successors[keep]], None, graph.phase[keep])
    rewired = candidate.on(graph, np.flatnonzero(keep))
    return replace(rewired, pressure=_pressure(candidate)[keep[a]])


def idlest(candidate: Candidate, count: int) -> Indices:
    """Return up to ``count`` nodes whose edges matter least. Each phase keeps one."""
    load = np.bincount(candidate.graph.edges[:, 0], _pressure(candidate))
    load[candidate.recovery[0]] = np.inf
    order = np.argsort(load, kind="stable")
    _, busiest = np.unique(candidate.graph.phase[order[::-1]], return_index=True)
    return np.delete(order, len(order) - 1 - busiest)[:count]


def _shortlist(candidate: Candidate, allowed: Any) -> Indices:
    """Return each edge's likeliest targets, as (edges, choices), among the nodes ``allowed``.

    They have the least ``‖M‖_F² = trace(P_b F Q_a Fᵀ)``, which is one matrix product for all.
    """
    graph, images = candidate.graph, candidate.images
    FQFt = candidate.edge_corners.total((images @ transpose(images)).reshape(len(images), -1))
    targets = np.flatnonzero(allowed)
    P = candidate.P[targets].reshape(len(targets), -1)
    best = min(_SHORTLIST, np.bincount(graph.phase[targets]).max())
    picks = []
    for some in np.array_split(np.arange(len(FQFt)), 1 + len(graph) // _NODES_AT_ONCE):
        in_phase = graph.phase[graph.edges[some, 1], None] == graph.phase[targets]
        sizes = np.where(in_phase, FQFt[some] @ P.T, np.inf)
        picks.append(np.argsort(sizes, axis=1, kind="stable")[:, :best].copy())
    return np.asarray(targets[np.concatenate(picks)])


def _pressure(candidate: Candidate) -> Array:
    return candidate.edge_rates if candidate.pressure is None else candidate.pressure


def _entered(successors: Indices, keep: Any, roots: Indices) -> Any:
    """Return which of the nodes ``keep`` stay once those that no edge enters are gone."""
    while True:
        entered = np.zeros(len(keep) + 1, dtype=bool)  # The last place collects the -1s.
        entered[successors[keep]] = entered[roots] = True
        entered = entered[:-1]
        if (entered >= keep).all():
            return keep
        keep = keep & entered


def refine(start: Candidate, goal: Objective, report: Report, plan: Auto) -> Candidate:
    """Return the smallest graph found that is about as good as the best, within the plan."""
    history = _grow(start, goal, report, plan)
    best = min(history, key=goal.score)
    if not goal.usable(best):
        return best
    enough = goal.good_enough(goal.score(best))
    smallest = min((c for c in history if goal.score(c) <= enough), key=lambda c: len(c.graph))
    return _trim(smallest, goal, report, plan, enough)


def _is_late(candidate: Candidate, plan: Auto) -> bool:
    return candidate.problem.solver.spent_seconds > plan.seconds


def _grow(start: Candidate, goal: Objective, report: Report, plan: Auto) -> list[Candidate]:
    """Split, solve and rewire for as long as that gains. Return each round's candidate."""
    history = [start]
    current = start
    to_beat = goal.score(start)
    idle_rounds = 0
    for _ in range(_MAX_ROUNDS):
        usable = any(map(goal.usable, history))
        patience = goal.patience * (1 if usable else _LONGER_WAIT)
        if goal.reached(current) or idle_rounds >= patience or _is_late(start, plan):
            break
        limit = plan.usual if usable else plan.most
        if len(current.graph) >= limit:
            # The budget is spent: trade the idlest nodes for new ones, more of them each time.
            if (
                not start.problem.labels.phases + _FEWEST_TO_TRADE - 1
                <= len(current.graph)
                == limit
            ):
                break
            traded = math.ceil(limit * _TRADED * (1 + idle_rounds))
            current = rewire(current, goal, idlest(current, traded))
            current = goal.improve(current, report, thorough=False)
        size = len(current.graph)
        added = min(math.ceil(_GROWTH * size), limit - size)
        grown = current.on(*split_graph(current.graph, _pressure(current), added))
        if len(grown.graph) == size:
            break
        current = rewire(goal.improve(grown, report, thorough=False), goal)
        history.append(current)
        score = goal.score(current)
        if goal.good_enough(score) < to_beat:
            to_beat = score
            idle_rounds = 0
        else:
            idle_rounds += 1
    best = min(history, key=goal.score)
    if best is not start and not (goal.reached(best) or _is_late(start, plan)):
        history.append(goal.improve(best, report, thorough=True))
    return history


def _trim(
    candidate: Candidate, goal: Objective, report: Report, plan: Auto, enough: float
) -> Candidate:
    """Merge the idlest nodes into their nearest neighbours while the score stays ``enough``."""
    phases = candidate.problem.labels.phases
    count = math.ceil(_FIRST_TRIM * len(candidate.graph))
    while count and len(candidate.graph) > phases and not _is_late(candidate, plan):
        count = min(count, len(candidate.graph) - phases)
        smaller = rewire(candidate, goal, idlest(candidate, count))
        for _ in range(_REPAIRS):
            if goal.score(smaller) > enough:
                smaller = rewire(goal.improve(smaller, report, thorough=False), goal)
        if goal.score(smaller) <= enough:
            candidate = smaller
        else:
            count = count // 2 if count > _LAST_TRIM * len(candidate.graph) else 0
    return candidate
