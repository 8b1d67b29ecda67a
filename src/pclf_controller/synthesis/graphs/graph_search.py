"""Run an objective over a choice of graph, with progress, a time limit and Ctrl-C."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from pclf_controller.common.arrays import Indices
from pclf_controller.common.errors import counted
from pclf_controller.proof.graph import Graph
from pclf_controller.synthesis.graphs.auto_growth import refine
from pclf_controller.synthesis.graphs.graph_choice import Auto, Fixed
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.lmis.scaled_problem import Problem
from pclf_controller.synthesis.objectives.fastest_rate import Fastest
from pclf_controller.synthesis.objectives.least_cost import Cheapest
from pclf_controller.synthesis.objectives.objective import Objective
from pclf_controller.synthesis.objectives.sweeps import cheapest_by_sweeps, fastest_by_sweeps

Progress = Callable[[str], None]

_QUIET_SECONDS = 0.5  # After this long with no line of progress, a solve reports its iterations.
# A lower rung is only a start for the next, so its rate may be this many tolerances off.
_ROUGH_RUNG = 10
# The share of the extrapolated gain to aim at. Aiming too far wastes a solve on the larger graph.
_CAUTION = 0.7


class _OutOfTime(Exception):
    """The time limit has passed."""


@dataclass(eq=False)
class Search:
    """One search. If it is cut short, ``stopped`` says why and ``run`` returns its best so far."""

    problem: Problem
    plan: Auto | Fixed
    progress: Progress | None = None
    time_limit: float = math.inf
    clock: Callable[[], float] = time.monotonic
    stopped: str | None = field(default=None, init=False)

    def run(
        self, fastest: Fastest, cheapest: Cheapest | None = None, start: Candidate | None = None
    ) -> Candidate:
        """Search for the fastest rate or, given ``cheapest``, for the least cost.

        A cost search whose first guess fails starts again from what ``fastest`` finds. ``start``
        has one node for each phase.
        """
        self._last_report = self.clock()
        self._deadline = self._last_report + self.time_limit
        self._line = "first solve"
        self.problem.solver.watch = self._watch
        self._best = start or Candidate.open_loop(self.problem)
        try:
            return self._run(fastest, cheapest)
        except KeyboardInterrupt:
            self.stopped = "interrupted"
        except _OutOfTime:
            self.stopped = "time limit"
        if isinstance(self.plan, Fixed):
            return _lift(self._best, self.plan.ladder[-1])
        return self._best

    def resumed_in(self, problem: Problem) -> Search:
        """Return a search of another problem, in the time that this one's run has left."""
        return replace(self, problem=problem, time_limit=self._deadline - self.clock())

    def _run(self, fastest: Fastest, cheapest: Cheapest | None) -> Candidate:
        start = self._best
        if isinstance(self.plan, Auto) and self.plan.swept:
            if cheapest is not None:
                return cheapest_by_sweeps(cheapest, partial(self._note, cheapest))
            return fastest_by_sweeps(start, fastest, partial(self._note, fastest))
        if cheapest is not None:
            found = self._improve(cheapest.guess, cheapest)
            if cheapest.usable(found):
                return self._explore(found, cheapest)
        first = fastest
        if isinstance(self.plan, Fixed) and len(self.plan.ladder[-1]) > len(start.graph):
            first = replace(fastest, tolerance=_ROUGH_RUNG * fastest.tolerance)
        found = self._explore(self._improve(start, first), fastest)
        if cheapest is None or not cheapest.usable(found):
            return found
        found = self._improve(found, cheapest)
        return found if isinstance(self.plan, Fixed) else self._explore(found, cheapest)

    def _explore(self, start: Candidate, goal: Objective) -> Candidate:
        """Go on from the least graph: grow it, or climb the plan's ladder."""
        plan = self.plan
        if isinstance(plan, Auto):
            if isinstance(goal, Fastest):
                plan = replace(plan, seconds=math.inf)
            return refine(start, goal, partial(self._note, goal), plan)
        least = self.problem.labels.phases
        *rungs, top = [graph for graph in plan.ladder if len(graph) > least] or plan.ladder
        if isinstance(goal, Fastest):
            rates = [start.rate]
            for graph in rungs:
                rough = replace(goal, tolerance=_ROUGH_RUNG * goal.tolerance)
                start = self._improve(
                    _lift(start, graph), replace(rough, expected_gain=_trend(rates))
                )
                rates.append(start.rate)
            goal = replace(goal, expected_gain=_trend(rates))
        start = _lift(start, top)
        return self._improve(start, goal) if len(top) > least else start

    def _improve(self, candidate: Candidate, goal: Objective) -> Candidate:
        return goal.improve(candidate, partial(self._note, goal), thorough=True)

    def _note(self, goal: Objective, candidate: Candidate) -> None:
        """Keep the best so far, report progress, and end the search if the time is up."""
        score = goal.score(candidate)
        if score < goal.score(self._best):
            self._best = candidate
        if self.progress is not None and score < math.inf:
            label = "rate" if isinstance(goal, Fastest) else "relative cost"
            self._line = f"{counted(len(candidate.graph), 'node')}, {label} {score:.6f}"
            self._last_report = self.clock()
            self.progress(self._line)
        if self.clock() > self._deadline:
            raise _OutOfTime

    def _watch(self, iteration: int) -> bool:
        """Out of time, ask a solve for the point that it has, which may well be a controller."""
        now = self.clock()
        if now > self._deadline:
            if self.stopped is not None or iteration == 0:
                raise _OutOfTime
            self.stopped = "time limit"
        elif self.progress is not None and now - self._last_report >= _QUIET_SECONDS:
            self._last_report = now
            self.progress(f"{self._line}; solving, iteration {iteration}")
        return self.stopped is not None


def parents_in(smaller: Graph, graph: Graph) -> Indices:
    """Return the node of a plan's earlier graph that each node of a later one starts from."""
    if graph.phase.any() and len(smaller) != len(graph):
        return graph.phase  # The smaller has one node for each phase.
    return np.arange(len(graph)) * len(smaller) // len(graph)


def _lift(candidate: Candidate, graph: Graph) -> Candidate:
    return candidate.on(graph, parents_in(candidate.graph, graph))


def _trend(rates: list[float]) -> float:
    """Return a cautious guess at the next rung's gain: gains tend to shrink geometrically."""
    if len(rates) < 3:
        return 0.0
    earlier, later = rates[-3] - rates[-2], rates[-2] - rates[-1]
    return _CAUTION * later * later / earlier if 0 < later < earlier else 0.0
