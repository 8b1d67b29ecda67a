"""The settings of a search: its solver, its limits and where its progress goes."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

from pclf_controller.common.arrays import Array, as_count, as_number
from pclf_controller.model.model import Model
from pclf_controller.proof.graph import Graph
from pclf_controller.synthesis.graphs.graph_choice import choose_graph
from pclf_controller.synthesis.graphs.graph_search import Progress, Search
from pclf_controller.synthesis.lmis.scaled_problem import Problem
from pclf_controller.synthesis.sdp.solvers import AUTO, Solver


@dataclass(frozen=True)
class Effort:
    """How to search, as opposed to what for."""

    solver: str = AUTO
    max_edges: int | None = None
    time_limit: float | None = None
    progress: Progress | None = None

    @property
    def seconds(self) -> float:
        """The time limit, checked."""
        limit = self.time_limit
        return math.inf if limit is None else as_number(limit, ("time_limit",), above=0)

    def search(
        self,
        model: Model,
        graph: str | Graph,
        tolerance: float = 0.0,
        K: Array | None = None,
        unit: Array | None = None,
    ) -> Search:
        """Check the settings, and return a search for gains; or, given ``K``, only for a proof."""
        max_edges = self.max_edges
        if max_edges is not None:
            max_edges = as_count(max_edges, ("max_edges",), least=1)
        solver = Solver.named(self.solver)
        if K is None:
            problem = Problem.of(model, solver, tolerance)
        else:
            problem = Problem.of_loop(model, K, solver, tolerance, unit)
        plan = choose_graph(graph, model, problem, max_edges)
        return Search(problem, plan, self.progress, self.seconds)


class Stopped(Exception):
    """A design of several searches was cut short. The message says why, as ``Search.stopped``."""


class StopCatcher:
    """Ends a ``with`` block quietly on ``Stopped`` or Ctrl-C, so that the best so far is kept.

    ``why`` is then the reason, as ``Search.stopped``. It is None if the block ran to its end.
    """

    why: str | None = None

    def __enter__(self) -> StopCatcher:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> bool:
        if isinstance(error, Stopped):
            self.why = str(error)
        elif isinstance(error, KeyboardInterrupt):
            self.why = "interrupted"
        return self.why is not None


class Allowance:
    """One time limit for several searches in a row."""

    def __init__(self, effort: Effort) -> None:
        self._effort = effort
        self._deadline = time.monotonic() + effort.seconds
        self.cut_short: str | None = None
        """Why one of the searches ended early, if one did while the design went on."""

    def check(self) -> None:
        """Raise Stopped if the time is up."""
        if time.monotonic() >= self._deadline:
            raise Stopped("time limit")

    def left(self, share: float = 1.0) -> Effort:
        """Return the effort for the next search, with this share of the time; or raise Stopped."""
        seconds = self._deadline - time.monotonic()
        if seconds <= 0:
            raise Stopped("time limit")
        return replace(self._effort, time_limit=None if seconds == math.inf else share * seconds)

    def say(self, line: str) -> None:
        """Report progress."""
        if self._effort.progress is not None:
            self._effort.progress(line)
