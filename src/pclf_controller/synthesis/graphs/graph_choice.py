"""The ``graph`` setting: what it means, and whether it is small enough to solve."""

from __future__ import annotations

import bisect
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pclf_controller.core.errors import invalid
from pclf_controller.core.graph import Graph, de_bruijn, tree
from pclf_controller.core.model import Model
from pclf_controller.synthesis.lmis.solvers import Solver
from pclf_controller.synthesis.lmis.workload import Workload

FORMS = "debruijn:L, tree:L, auto, auto:MAX_NODES or the path of a graph file"
_KEY = ("design", "graph")
_MOST_EDGES = 20_000  # However few the states: beyond this, a solve takes minutes.
# What `auto` may spend on one solve, by estimate, and on the selector, whose time grows with the
# nodes. A search takes 5 to 40 solves, most of them smaller. It spends more before it gives up.
_USUAL_SECONDS, _USUAL_NODES = 1.0, 128
_MOST_SECONDS, _MOST_NODES = 3.0, 256
_DEEPEST = 64  # From this order on, two modes give over 10¹⁹ edges, which need not be counted.
_RUNG_GROWTH = 4  # With fewer times the nodes, a lower order costs about as much as it saves.


@dataclass(frozen=True, eq=False)
class Auto:
    """Grow to ``usual`` nodes, or to ``most`` while no controller has been found."""

    usual: int
    most: int


@dataclass(frozen=True, eq=False)
class Fixed:
    """Graphs to solve on in turn. The last is the one asked for.

    Each is a De Bruijn graph or follows the one-node graph, so that node ``s`` of one can start
    from node ``s * len(previous) // len(graph)`` of the one before.
    """

    ladder: tuple[Graph, ...]


def workload(model: Model, nodes: int) -> Workload:
    """Return the size of a solve on a usual graph with that many nodes."""
    modes, states, inputs = model.B.shape
    cost = model.plant.design.cost is not None
    return Workload(states, inputs, int(model.gain.max()) + 1, nodes, nodes * modes, cost)


def edge_limit(model: Model, solver: Solver) -> int:
    """Return the default size limit, which keeps a solve within about 4 GB of memory."""
    nodes = _largest(lambda nodes: solver.fits(workload(model, nodes)), _MOST_EDGES)
    return min(_MOST_EDGES, nodes * len(model.modes))


def _largest(holds: Callable[[int], bool], most: int) -> int:
    """Return the last of 1 to ``most`` before ``holds`` turns false, or 0."""
    return bisect.bisect(range(1, most + 1), False, key=lambda k: not holds(k))


def _budget(model: Model, solver: Solver, limit: int) -> Auto:
    def nodes_within(seconds: float, most: int) -> int:
        most = min(most, limit // len(model.modes))
        return max(1, _largest(lambda k: solver.seconds(workload(model, k)) <= seconds, most))

    return Auto(
        nodes_within(_USUAL_SECONDS, _USUAL_NODES), nodes_within(_MOST_SECONDS, _MOST_NODES)
    )


def choose_graph(
    graph: str | Graph, model: Model, solver: Solver, max_edges: int | None
) -> Auto | Fixed:
    """Return the plan for a graph setting. A graph that is too large is never built."""
    modes, states = len(model.modes), len(model.states)
    limit = edge_limit(model, solver) if max_edges is None else max_edges

    def check_size(edges: int, *, or_more: bool = False) -> None:
        if edges > limit:
            name = "this graph" if isinstance(graph, Graph) else graph
            count = f"over {edges:.0e}" if or_more else f"{edges:,}"
            raise invalid(
                _KEY,
                f"{name} has {count} edges, and the limit with {states} states is {limit:,}. "
                "Use a smaller graph (`auto` needs few edges), or raise the limit with --max-edges",
            )

    if isinstance(graph, Graph):
        edges = len(graph.edges) * len(model.plant.delay)
        # The default limit is for graphs that fill in. A chain or a cycle needs far less memory.
        if max_edges is None and limit < edges <= _MOST_EDGES:
            if solver.fits(workload(model, 1).on(over_delays(graph, model))):
                limit = edges
        check_size(edges)
        return Fixed((over_delays(graph, model),))
    spelling = re.sub(r"\s|(?<=de)[-_]", "", graph.lower())
    match = re.fullmatch(r"(debruijn|tree|auto)(?::([0-9]{1,18}))?", spelling)
    if match is None or (match[2] is None and match[1] != "auto"):
        raise invalid(_KEY, f'"{graph}" is not a graph; use {FORMS}, with whole numbers')
    family, size = match[1], None if match[2] is None else int(match[2])
    if size == 0 and family != "debruijn":
        raise invalid(_KEY, f'"{graph}" has no nodes; the number must be at least 1')
    if size is None:
        check_size(modes)
        return _budget(model, solver, limit)
    if family == "auto":
        check_size(modes * size)
        return Auto(size, size)
    if modes > 1 and size > _DEEPEST:
        check_size(10**19, or_more=True)
    if family == "tree":
        check_size(size if modes == 1 else modes * (modes**size - 1) // (modes - 1))
        return Fixed((tree(modes, size),))
    order = size if modes > 1 else 0
    check_size(modes ** (order + 1))
    # A solution of one order is feasible at the next.
    orders = range(order, 0, -2 if modes < _RUNG_GROWTH else -1)
    return Fixed(tuple(de_bruijn(modes, k) for k in reversed(orders or [0])))


def over_delays(graph: Graph, model: Model) -> Graph:
    """Repeat each edge of a graph on the plant's modes for every delay that the plant may have."""
    delays = len(model.plant.delay)
    edges = np.repeat(graph.edges, delays, axis=0)
    edges[:, 2] = edges[:, 2] * delays + np.tile(np.arange(delays), len(graph.edges))
    return Graph(graph.names, edges, len(model.modes))
