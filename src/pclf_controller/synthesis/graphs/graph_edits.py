"""Changes to a candidate's graph that keep it complete and deterministic."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pclf_controller.core.arrays import Array, Indices, transpose
from pclf_controller.core.graph import Graph
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.objectives.objective import Objective

_SHORTLIST = 8  # Targets tried for each edge. Each costs an SVD, and the best is seldom lower down.
_TIGHT = 1e-3  # Of the greatest pressure. Below it, a node for the edge would gain next to nothing.
_STAY_PUT = 1 - 1e-5  # An edge moves only if that helps by more than a solver's error.
_NODES_AT_ONCE = 256  # Ranking this many nodes' targets at a time keeps memory linear in the nodes.


def split(candidate: Candidate, most: int) -> Candidate:
    """Give up to ``most`` tight edges a private copy of their target.

    A node that several tight edges enter is a compromise between them. A copy, with the same
    outgoing edges, ends the compromise at the price of one node. Doing so for every edge turns
    one De Bruijn graph into the next.
    """
    a, b, i = candidate.graph.edges.T
    pressure = _pressure(candidate)
    by_pressure = np.argsort(-pressure, kind="stable")
    _, keeps_the_node = np.unique(b[by_pressure], return_index=True)
    chosen = np.delete(by_pressure, keeps_the_node)[:most]
    # If no node has two tight edges, the slack ones may still help, as they do on a plateau.
    if (tight := pressure[chosen] > _TIGHT * pressure.max()).any():
        chosen = chosen[tight]
    count = len(candidate.graph)
    successors = candidate.graph.successors()
    successors[a[chosen], i[chosen]] = count + np.arange(len(chosen))
    parents = np.concatenate([np.arange(count), b[chosen]])
    return candidate.on(Graph.from_successors(successors[parents]), parents)


def rewire(candidate: Candidate, goal: Objective, without: Indices | None = None) -> Candidate:
    """Point each edge at the target that suits it best, and drop the nodes that none enters.

    The nodes ``without`` are dropped in any case. Otherwise the matrices prove no less than before.
    """
    count, modes, _, _ = candidate.images.shape
    successors = candidate.graph.successors()
    allowed = np.ones(count, dtype=bool)
    if without is not None:
        allowed[without] = False
    choices = np.concatenate([successors[..., None], _shortlist(candidate, allowed)], axis=2)
    strain = goal.strain(candidate, candidate.L_inverse[choices] @ candidate.images[:, :, None])
    strain[..., 0] *= _STAY_PUT
    pick = np.where(allowed[choices], strain, np.inf).argmin(axis=2)
    successors = np.take_along_axis(choices, pick[..., None], axis=2)[..., 0]

    keep = _entered(successors, allowed, candidate.recovery[0])
    graph = Graph.from_successors((np.cumsum(keep) - 1)[successors[keep]])
    pressure = _pressure(candidate).reshape(count, modes)[keep].ravel()
    return replace(candidate.on(graph, np.flatnonzero(keep)), pressure=pressure)


def idlest(candidate: Candidate, count: int) -> Indices:
    """Return the ``count`` nodes whose edges hold the objective back the least."""
    load = np.bincount(candidate.graph.edges[:, 0], _pressure(candidate))
    load[candidate.recovery[0]] = np.inf
    return np.argsort(load, kind="stable")[:count]


def _shortlist(candidate: Candidate, allowed: Any) -> Indices:
    """Return each edge's likeliest targets, by the Frobenius norm, which is one product for all."""
    count, modes, n, _ = candidate.images.shape
    spread = (candidate.images @ transpose(candidate.images)).reshape(count, modes, n * n)
    targets = np.flatnonzero(allowed)
    P, best = candidate.P[targets].reshape(-1, n * n), min(_SHORTLIST, len(targets))
    blocks = np.array_split(spread, 1 + count // _NODES_AT_ONCE)
    picks = [np.argsort(block @ P.T, axis=2, kind="stable")[..., :best].copy() for block in blocks]
    return np.asarray(targets[np.concatenate(picks)])


def _pressure(candidate: Candidate) -> Array:
    return candidate.edge_rates if candidate.pressure is None else candidate.pressure


def _entered(successors: Indices, keep: Any, roots: Indices) -> Any:
    """Return which of the nodes ``keep`` stay once those that no edge enters are gone."""
    while True:
        entered = np.zeros(len(keep), dtype=bool)
        entered[successors[keep]] = entered[roots] = True
        if (entered >= keep).all():
            return keep
        keep = keep & entered
