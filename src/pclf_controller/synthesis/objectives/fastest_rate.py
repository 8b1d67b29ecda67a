"""The search for the fastest decay rate, or for a given one, on a fixed graph."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pclf_controller.core.arrays import Array, spectral_norm
from pclf_controller.core.graph import Graph
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.lmis.lmi import widest_margin
from pclf_controller.synthesis.objectives.objective import Report

STABLE = 1 - 1e-6
"""The slowest rate that counts as decay: it leaves room to round the rate up."""

_MAX_SOLVES = 80
_MANY_EDGES = 100  # Below this, one more solve costs too little to be worth avoiding.


@dataclass(frozen=True)
class Fastest:
    """Lower the rate until it is at most ``target``. It must end at or below ``required``.

    The first solve aims ``expected_gain`` below the rate that it starts from.
    """

    target: float = 0.0
    required: float = STABLE
    tolerance: float = 3e-5
    expected_gain: float = 0.0
    patience: int = 5

    def improve(self, candidate: Candidate, report: Report, *, thorough: bool) -> Candidate:
        """Take Dinkelbach steps, each aimed at Newton's estimate from the one before.

        A step can fall short, so the search ends only when a solve just below the best rate
        fails, or when two estimates in a row agree with the rate achieved.
        """
        best, stride, previous, creeping = candidate, self.expected_gain, math.inf, 0
        for _ in range(_MAX_SOLVES if thorough else 1):
            tolerance = self._tolerance(best.rate)
            if self.reached(best):
                break
            aim = max(best.rate - max(stride, tolerance), best.rate / 10, self.target * (1 - 1e-6))
            accuracy = tolerance / (20 * max(1.0, best.rate))
            step = widest_margin(best, aim, accuracy)
            if step.candidate is not None and self.score(step.candidate) < self.score(best):
                best = step.candidate
            elif best.pressure is None:
                best = replace(best, pressure=step.pressure)
            report(best)
            if best.rate > aim + tolerance / 4 or step.estimate is None:
                if best.rate - aim <= 2 * tolerance:
                    break
                stride, previous, creeping = (best.rate - aim) / 4, math.inf, 0
                continue
            promised = best.rate - step.estimate
            if promised < tolerance and abs(step.estimate - previous) < 2 * tolerance:
                break
            gap = 3 * tolerance
            if thorough and promised < gap and _tight_edges_forbid(best, best.rate - gap, accuracy):
                break
            # While the estimates promise nothing and yet the steps succeed, lengthen the steps.
            creeping = creeping + 1 if promised < 2 * tolerance * 4**creeping else 0
            stride = max(promised - tolerance / 2, tolerance * 4 ** (creeping - 1))
            previous = step.estimate
        return best

    def _tolerance(self, rate: float) -> float:
        """Near 1 it is ``1 − rate`` that matters, so the tolerance shrinks with it."""
        return min(self.tolerance, max(2e-3 * abs(1 - rate), 2e-7)) * max(1.0, rate)

    def score(self, candidate: Candidate) -> float:
        """Return the rate achieved."""
        return candidate.rate if candidate.respects_limits else math.inf

    def good_enough(self, score: float) -> float:
        """Allow a few tolerances, but never cross the required rate. Any rate on target will do."""
        if score <= self.target:
            return self.target
        allowed = score + 2 * self._tolerance(score)
        if score <= self.required:
            return min(allowed, self.required)
        return max(allowed, score + 0.03 * (score - self.required))  # A crawl will never arrive.

    def reached(self, candidate: Candidate) -> bool:
        """Whether the target is met, or the rate is as good as zero."""
        return self.score(candidate) <= (self.target or self.tolerance / 10)

    def usable(self, candidate: Candidate) -> bool:
        """Whether the required rate is met."""
        return self.score(candidate) <= self.required

    def strain(self, candidate: Candidate, steps: Array) -> Array:
        """Return each edge's rate."""
        return spectral_norm(steps)


def _tight_edges_forbid(candidate: Candidate, rate: float, accuracy: float) -> bool:
    """Whether the few tight edges alone rule ``rate`` out, which is cheaper to ask than of all."""
    graph, pressure = candidate.graph, candidate.pressure
    if pressure is None or rate <= 0 or candidate.problem.recover is not None:
        return False
    edges = graph.edges[pressure > 5e-5 * pressure.max()]
    if len(graph.edges) < _MANY_EDGES or not 0 < len(edges) < len(graph.edges) / 2:
        return False
    nodes, ends = np.unique(edges[:, :2], return_inverse=True)
    edges = np.column_stack([ends.reshape(-1, 2), edges[:, 2]])
    part = candidate.on(Graph(tuple(map(str, nodes)), edges, graph.n_modes), nodes)
    step = widest_margin(part, rate, accuracy)
    return step.estimate is not None and step.estimate > rate
