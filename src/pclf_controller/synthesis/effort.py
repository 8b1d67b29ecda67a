"""The settings of a search: its solver, its limits and where its progress goes."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pclf_controller.core.arrays import Array, as_count, as_number
from pclf_controller.core.graph import Graph
from pclf_controller.core.model import Model
from pclf_controller.synthesis.graphs.graph_choice import choose_graph
from pclf_controller.synthesis.graphs.graph_search import Progress, Search
from pclf_controller.synthesis.lmis.scaled_problem import Problem
from pclf_controller.synthesis.lmis.solvers import AUTO, Solver


@dataclass(frozen=True)
class Effort:
    """How to search, as opposed to what for."""

    solver: str = AUTO
    max_edges: int | None = None
    time_limit: float | None = None
    progress: Progress | None = None

    def search(
        self, model: Model, graph: str | Graph, tolerance: float = 0.0, K: Array | None = None
    ) -> Search:
        """Check the settings, and return a search for gains; or, given ``K``, only for a proof."""
        max_edges, seconds = self.max_edges, math.inf
        if max_edges is not None:
            max_edges = as_count(max_edges, ("max_edges",), least=1)
        if self.time_limit is not None:
            seconds = as_number(self.time_limit, ("time_limit",), above=0)
        solver = Solver.named(self.solver)
        if K is None:
            problem = Problem.of(model, solver, tolerance)
        else:
            problem = Problem.of_loop(model, K, solver, tolerance)
        plan = choose_graph(graph, model, problem, max_edges)
        return Search(problem, plan, self.progress, seconds)
