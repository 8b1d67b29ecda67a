"""Run an objective over a choice of graph, with progress, a time limit and Ctrl-C."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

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
    pass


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
        """Reach the goal ``fastest``; or, given ``cheapest``, that with the other's help.

        ``start`` has one node for each phase.
        """
        self._spoke = self.clock()
        self._deadline, self._line = self._spoke + self.time_limit, "first solve"
        self.problem.solver.watch = self._watch
        self._best = start or Candidate.open_loop(self.problem)
        try:
            return self._run(fastest, cheapest)
        except KeyboardInterrupt:
            self.stopped = "interrupted"
        except _OutOfTime:
            self.stopped = "time limit"
        best = self._best
        if isinstance(self.plan, Fixed):
            best = _lift(best, self.plan.ladder[-1])
        return best

    def resumed_in(self, problem: Problem) -> Search:
        """Return a search of another problem, in the time that this one's run has left."""
        return replace(self, problem=problem, time_limit=self._deadline - self.clock())

    def _run(self, fastest: Fastest, cheapest: Cheapest | None) -> Candidate:
        start = self._best
        if isinstance(self.plan, Auto) and self.plan.swept:
            if cheapest is not None:
                return cheapest_by_sweeps(cheapest, lambda c: self._note(c, cheapest))
            return fastest_by_sweeps(start, fastest, lambda c: self._note(c, fastest))
        if cheapest is not None:
            found = self._improve(cheapest.guess, cheapest, thorough=True)
            if cheapest.usable(found):
                return self._explore(found, cheapest)
        first = fastest
        if isinstance(self.plan, Fixed) and len(self.plan.ladder[-1]) > len(start.graph):
            first = replace(fastest, tolerance=_ROUGH_RUNG * fastest.tolerance)
        found = self._explore(self._improve(start, first, thorough=True), fastest)
        if cheapest is None or not cheapest.usable(found):
            return found
        found = self._improve(found, cheapest, thorough=True)
        return found if isinstance(self.plan, Fixed) else self._explore(found, cheapest)

    def _explore(self, start: Candidate, goal: Objective) -> Candidate:
        plan = self.plan
        if isinstance(plan, Auto):
            seconds = plan.seconds if isinstance(goal, Cheapest) else math.inf
            return refine(
                start, goal, lambda c: self._note(c, goal), plan.usual, plan.most, seconds
            )
        least = self.problem.labels.phases
        *rungs, top = [graph for graph in plan.ladder if len(graph) > least] or plan.ladder
        if isinstance(goal, Fastest):
            rates, tolerance = [start.rate], _ROUGH_RUNG * goal.tolerance
            for graph in rungs:
                rough = replace(goal, tolerance=tolerance, expected_gain=_trend(rates))
                start = self._improve(_lift(start, graph), rough, thorough=True)
                rates.append(start.rate)
            goal = replace(goal, expected_gain=_trend(rates))
        start = _lift(start, top)
        return self._improve(start, goal, thorough=True) if len(top) > least else start

    def _improve(self, candidate: Candidate, goal: Objective, *, thorough: bool) -> Candidate:
        return goal.improve(candidate, lambda c: self._note(c, goal), thorough=thorough)

    def _note(self, candidate: Candidate, goal: Objective) -> None:
        score = goal.score(candidate)
        if score < goal.score(self._best):
            self._best = candidate
        if self.progress is not None and score < math.inf:
            label = "rate" if isinstance(goal, Fastest) else "relative cost"
            nodes = len(candidate.graph)
            self._line = f"{counted(nodes, 'node')}, {label} {score:.6f}"
            self._spoke = self.clock()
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
        elif self.progress is not None and now - self._spoke >= _QUIET_SECONDS:
            self._spoke = now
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
