"""The ``graph`` setting: what it means, and whether it is small enough to solve."""

from __future__ import annotations

import bisect
import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pclf_controller.common.arrays import Indices
from pclf_controller.common.errors import invalid
from pclf_controller.model.model import Model
from pclf_controller.plant.automaton import TooLarge, explore
from pclf_controller.proof.graph import Graph, de_bruijn, one_per_phase, tree
from pclf_controller.synthesis.lmis.scaled_problem import Problem
from pclf_controller.synthesis.sdp.workload import Workload

FORMS = "debruijn:L, tree:L, auto, auto:MAX_NODES or the path of a graph file"
_SMALLER = {
    "switching": "Loosen the rules",
    "timing": "Use a longer dt, less latency or fewer lost states",
    "blending": "Use fewer modes",
}
_RAISE_THE_LIMIT = "raise the limit with --max-edges"
_KEY = ("design", "graph")
_MOST_EDGES = 20_000  # However few the states: beyond this, a solve takes minutes.
# What `auto` may spend on one solve, by estimate, and on the selector, whose time grows with the
# nodes. A search takes 5 to 40 solves, most of them smaller. It spends more before it gives up.
_USUAL_SECONDS = 1.0
_USUAL_NODES = 128
_MOST_SECONDS = 3.0
_MOST_NODES = 256
_COST_SECONDS = 3.0  # For all the solves of a cost design. Later ones have gained about 1%.
_LONG_SECONDS = 10.0  # A solve's bound is the tighter, so sweeps stand in only beyond this.
_MOST_SWEPT = 5_000  # Edges. A sweep of more takes about a second, and there may be 150.
_QUICKLY_SWEPT = 1_000  # Beyond this, a design that does without the rules is tried first.
_DEEPEST = 64  # From this order on, two modes give over 10¹⁹ edges, which need not be counted.
_RUNG_GROWTH = 4  # With fewer times the nodes, a lower order costs about as much as it saves.


@dataclass(frozen=True, eq=False)
class Auto:
    """Grow to ``usual`` nodes, or to ``most`` while no controller has been found.

    If ``swept``, one node for each phase is already too many to solve for, so sweeps stand in.
    A cost is lowered by further nodes only until the solves add up to ``seconds``, by estimate.
    """

    usual: int
    most: int
    swept: bool = False
    seconds: float = math.inf


@dataclass(frozen=True, eq=False)
class Fixed:
    """Graphs to solve on in turn. The last is the one asked for.

    Each is a De Bruijn graph or follows the one-node graph, so that node ``s`` of one can start
    from node ``s * len(previous) // len(graph)`` of the one before.
    """

    ladder: tuple[Graph, ...]


def is_default(graph: str | Graph) -> bool:
    """Whether the setting leaves the graph's size to us."""
    return isinstance(graph, str) and graph.strip().lower() == "auto"


def workload(problem: Problem, nodes: int) -> Workload:
    """Return the size of a solve on a usual graph with that many nodes."""
    edges = round(nodes * _lmis_per_node(problem))
    gains = int(problem.gain_index.max()) + 1
    has_cost = problem.W is not None and problem.K is None
    return Workload(*problem.sizes, gains, nodes, edges, has_cost)


def edge_limit(problem: Problem) -> int:
    """Return the default size limit, which keeps a solve within about 4 GB of memory."""
    nodes = _largest(lambda nodes: problem.solver.fits(workload(problem, nodes)), _MOST_EDGES)
    return min(_MOST_EDGES, workload(problem, nodes).edges)


def _lmis_per_node(problem: Problem) -> float:
    labels = problem.posed.labels
    return float(((labels.follows >= 0) @ np.bincount(labels.corners[:, 0])).mean())


def _largest(holds: Callable[[int], bool], most: int) -> int:
    """Return the last of 1 to ``most`` before ``holds`` turns false, or 0."""
    return bisect.bisect(range(1, most + 1), False, key=lambda k: not holds(k))


def _budget(problem: Problem, limit: int) -> Auto:
    def nodes_within(seconds: float, most: int) -> int:
        most = min(most, int(limit / _lmis_per_node(problem)))
        nodes = _largest(lambda k: problem.solver.seconds(workload(problem, k)) <= seconds, most)
        return max(problem.labels.phases, nodes)

    usual = nodes_within(_USUAL_SECONDS, _USUAL_NODES)
    return Auto(usual, nodes_within(_MOST_SECONDS, _MOST_NODES), seconds=_COST_SECONDS)


def has_too_many_phases(problem: Problem) -> bool:
    """Whether rules make the least graph slow both to solve and to sweep."""
    return _is_slow_to_solve(problem) and _least_edges(problem) > _QUICKLY_SWEPT


def _is_slow_to_solve(problem: Problem) -> bool:
    """Whether there are rules whose least graph takes too long to solve for."""
    if not problem.is_ruled:
        return False
    least = workload(problem, 1).on(one_per_phase(problem.labels.follows), _least_edges(problem))
    return problem.solver.seconds(least) > _LONG_SECONDS


def _least_edges(problem: Problem) -> int:
    return len(problem.posed.labels.edge_corners(one_per_phase(problem.labels.follows).edges).edge)


def choose_graph(
    graph: str | Graph, model: Model, problem: Problem, max_edges: int | None
) -> Auto | Fixed:
    """Return the plan for a graph setting. A graph that is too large is never built."""
    modes = len(model.label_names)
    follows = problem.labels.follows
    limit = edge_limit(problem) if max_edges is None else max_edges

    def check_size(edges: float, *, or_more: bool = False, least: bool = False) -> None:
        if edges > limit:
            count = f"over {edges:.0e}" if or_more else f"{round(edges):,}"
            size = f"{count} edges, and the limit with {len(model.states)} states is {limit:,}"
            if least and not problem.labels.is_plain:
                causes = {"switching": problem.is_ruled, "timing": model.plant.timing}
                key = next((name for name, given in causes.items() if given), "blending")
                past = model.depth * len(model.plant.inputs)
                size += f" ({past} of those states are past commands)" * bool(past)
                fix = f"{_SMALLER[key]}, or {_RAISE_THE_LIMIT}"
                raise invalid((key,), f"even the least graph for this has {size}. {fix}")
            name = "this graph" if isinstance(graph, Graph) else graph
            fix = f"Use a smaller graph (`auto` needs few edges), or {_RAISE_THE_LIMIT}"
            raise invalid(_KEY, f"{name} has {size}. {fix}")

    def checked(built: Graph, *, least: bool = False) -> Graph:
        # The default limit is for graphs that fill in. A chain or a cycle needs far less memory.
        edges = len(problem.posed.labels.edge_corners(built.edges).edge)
        may_fit = max_edges is None and limit < edges <= _MOST_EDGES
        if not (may_fit and problem.solver.fits(workload(problem, 1).on(built, edges))):
            check_size(edges, least=least)
        return built

    def in_phases(built: Graph) -> Graph:
        try:
            return checked(with_phases(built, follows, max(limit, _MOST_EDGES))[0])
        except TooLarge:
            check_size(max(limit, _MOST_EDGES) + 1, or_more=True)
            raise

    if isinstance(graph, Graph):
        return Fixed((in_phases(over_labels(graph, model)),))
    spelling = re.sub(r"\s|(?<=de)[-_]", "", graph.lower())
    match = re.fullmatch(r"(debruijn|tree|auto)(?::([0-9]{1,18}))?", spelling)
    if match is None or (match[2] is None and match[1] != "auto"):
        raise invalid(_KEY, f'"{graph}" is not a graph; use {FORMS}, with whole numbers')
    family, size = match[1], None if match[2] is None else int(match[2])
    if size == 0 and family != "debruijn":
        raise invalid(_KEY, f'"{graph}" has no nodes; the number must be at least 1')
    if size is None and _is_slow_to_solve(problem) and _least_edges(problem) <= _MOST_SWEPT:
        return Auto(len(follows), len(follows), swept=True)
    checked(one_per_phase(follows), least=True)
    if size is None:
        return _budget(problem, limit)
    if family == "auto":
        if size > len(follows):
            check_size(size * _lmis_per_node(problem))
        return Auto(max(size, len(follows)), max(size, len(follows)))
    if modes > 1 and size > _DEEPEST:
        check_size(10**19, or_more=True)
    if family == "tree":
        check_size(size if modes == 1 else modes * (modes**size - 1) // (modes - 1))
        return Fixed((in_phases(tree(modes, size)),))
    order = size if modes > 1 else 0
    check_size(modes ** (order + 1))
    # A solution of one order is feasible at the next.
    orders = range(order, 0, -2 if modes < _RUNG_GROWTH else -1) if len(follows) == 1 else []
    return Fixed(tuple(in_phases(de_bruijn(modes, k)) for k in reversed(orders or [order])))


def over_labels(graph: Graph, model: Model) -> Graph:
    """Repeat each edge of a graph on the plant's modes for every label that its mode has."""
    cases = [*model.cases, *(model.cases[first] for first, _ in model.pairs)]
    edge, label = np.nonzero(graph.edges[:, 2, None] == [case.mode for case in cases])
    return Graph(graph.names, np.column_stack([graph.edges[edge, :2], label]), len(cases))


def with_phases(graph: Graph, follows: Indices, most: int = _MOST_EDGES) -> tuple[Graph, Indices]:
    """Give each phase a copy of those of the graph's nodes that it can reach, and their parents."""
    if len(follows) == 1:
        return graph, np.arange(len(graph))
    successors, rows = graph.successors().tolist(), follows.tolist()

    def follow(place: tuple[int, int], label: int) -> tuple[int, int] | None:
        node, phase = place
        return None if rows[phase][label] < 0 else (successors[node][label], rows[phase][label])

    places, table = explore([(0, 0)], graph.n_modes, follow, most)
    names = [f"{graph.names[node]}@{phase}" for node, phase in places]
    parents, phases = np.array(places).T
    return Graph.from_successors(table, names, phases), parents
