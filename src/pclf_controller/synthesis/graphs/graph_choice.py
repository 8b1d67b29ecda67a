"""The ``graph`` setting: what it means, and whether it is small enough to solve."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from pclf_controller.core.errors import invalid
from pclf_controller.core.graph import Graph, de_bruijn, tree
from pclf_controller.core.model import Model

FORMS = "debruijn:L, tree:L, auto, auto:MAX_NODES or the path of a graph file"
_KEY = ("design", "graph")
_AUTO_NODES = 128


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


def edge_limit(states: int) -> int:
    """Return the default size limit, which keeps a solve within about 4 GB of memory."""
    entries = states * (2 * states + 1)  # In the triangle of one edge's block.
    return min(20_000, int(4e9 / (150 * entries**2)))


def choose_graph(graph: str | Graph, model: Model, max_edges: int | None) -> Auto | Fixed:
    """Return the plan for a graph setting. A graph that is too large is never built."""
    modes, states = len(model.modes), len(model.states)
    limit = edge_limit(states) if max_edges is None else max_edges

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
        check_size(len(graph.edges) * len(model.plant.delay))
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
        # About half a second per solve. An estimate, not a clock, keeps the result repeatable.
        edges = 1000 / (1 + (states * (2 * states + 1) / 20) ** 2)
        usual = max(1, min(_AUTO_NODES, round(edges / modes), limit // modes))
        return Auto(usual, max(usual, min(2 * _AUTO_NODES, int(5 * edges / modes), limit // modes)))
    if family == "auto":
        check_size(modes * size)
        return Auto(size, size)
    if modes > 1 and size > 64:
        check_size(10**19, or_more=True)
    if family == "tree":
        check_size(size if modes == 1 else modes * (modes**size - 1) // (modes - 1))
        return Fixed((tree(modes, size),))
    order = size if modes > 1 else 0
    check_size(modes ** (order + 1))
    # A solution of one order is feasible at the next. Each rung has at least 4 times the nodes.
    orders = range(order, 0, -2 if modes < 4 else -1)
    return Fixed(tuple(de_bruijn(modes, k) for k in reversed(orders or [0])))


def over_delays(graph: Graph, model: Model) -> Graph:
    """Repeat each edge of a graph on the plant's modes for every delay that the plant may have."""
    delays = len(model.plant.delay)
    edges = np.repeat(graph.edges, delays, axis=0)
    edges[:, 2] = edges[:, 2] * delays + np.tile(np.arange(delays), len(graph.edges))
    return Graph(graph.names, edges, len(model.modes))
