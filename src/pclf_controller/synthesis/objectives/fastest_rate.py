"""The search for the fastest decay rate, or for a given one, on a fixed graph."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pclf_controller.common.arrays import Array, spectral_norm
from pclf_controller.proof.graph import Graph
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.lmis.programs import widest_margin
from pclf_controller.synthesis.objectives.objective import Report

STABLE = 1 - 1e-6
"""The slowest rate that counts as decay: it leaves room to round the rate up."""

_TOLERANCE = 3e-5  # A third of the last digit of published rates.
_SHARE_OF_DECAY = 2e-3  # Near 1, the tolerance is this share of 1 − rate: of the time constant.
_FINEST_TOLERANCE = 2e-7  # Certifying a rate rounds it up by about as much.
_MAX_SOLVES = 80  # Searches take 3 to 20. Only a crawl towards rate 0 gets this far.
_PATIENCE = 5  # A rate has plateaus: several cycles may each need new nodes before it falls.
_LONGEST_LEAP = 10  # The LMIs are divided by the aim, so one much lower leaves them badly scaled.
_PAST_TARGET = 1 - 1e-6  # Aim just past a target, so that the solver's error cannot miss it.
_ACCURACY = 1 / 20  # Of a solve, in tolerances: fine enough that success and failure differ.
_NEAR_MISS = 1 / 4  # In tolerances. A solve that ends this near to its aim has succeeded.
_SETTLED = 2  # In tolerances. Rates that are this near count as the same.
_TIGHT_GAP = 3  # In tolerances. The tight edges alone allow a little more, so they are asked more.
_STRIDE_FACTOR = 4  # By which a stride shrinks after a failure, and grows while the rate creeps.
_AS_GOOD_AS_ZERO = 1 / 10  # In tolerances.
# While the required rate is out of reach, growth must close this share of the distance to go on.
_LEAST_APPROACH = 0.03
_ROUGH_SHARE = 0.1  # Of its gain, what a solve may leave: the next one starts from it anyway.
_LONE_SHARE = 0.01  # A lone solve also ranks the edges, by multipliers that settle later.
_MANY_EDGES = 100  # Below this, one more solve costs too little to be worth avoiding.
_TIGHT = 5e-5  # Of the greatest pressure. A slack edge's is about the solve's accuracy.


@dataclass(frozen=True)
class Fastest:
    """Lower the rate until it is at most ``target``. It must end at or below ``required``.

    The first solve aims ``expected_gain`` below the rate that it starts from.
    """

    target: float = 0.0
    required: float = STABLE
    tolerance: float = _TOLERANCE
    expected_gain: float = 0.0
    patience: int = _PATIENCE

    def improve(self, candidate: Candidate, report: Report, *, thorough: bool) -> Candidate:
        """Take Dinkelbach steps, each aimed at Newton's estimate from the one before.

        A step can fall short, so the search ends only when a solve just below the best rate
        fails, or when two estimates in a row agree with the rate achieved.
        """
        best = candidate
        stride = self.expected_gain  # How far below the best rate the next solve aims.
        previous = math.inf  # The estimate before this one.
        creeping = 0  # Solves in a row that gained more than their estimates predicted.
        for _ in range(_MAX_SOLVES if thorough else 1):
            tolerance = self._tolerance(best.rate)
            if self.reached(best):
                break
            lowest = max(best.rate / _LONGEST_LEAP, self.target * _PAST_TARGET)
            aim = max(best.rate - max(stride, tolerance), lowest)
            accuracy = _ACCURACY * tolerance / max(1.0, best.rate)
            step = widest_margin(best, aim, accuracy, _ROUGH_SHARE if thorough else _LONE_SHARE)
            if step.candidate is not None and self.score(step.candidate) < self.score(best):
                best = step.candidate
            elif best.pressure is None:
                best = replace(best, pressure=step.pressure)
            report(best)
            if best.rate > aim + _NEAR_MISS * tolerance or step.estimate is None:
                if best.rate - aim <= _SETTLED * tolerance:
                    break
                stride = (best.rate - aim) / _STRIDE_FACTOR
                previous = math.inf
                creeping = 0
                continue
            predicted = best.rate - step.estimate
            if predicted < tolerance and abs(step.estimate - previous) < _SETTLED * tolerance:
                break
            gap = _TIGHT_GAP * tolerance
            if (
                thorough
                and predicted < gap
                and _tight_edges_forbid(best, best.rate - gap, accuracy)
            ):
                break
            # While the estimates predict no gain and yet the steps succeed, lengthen the steps.
            creep = tolerance * _STRIDE_FACTOR**creeping
            creeping = creeping + 1 if predicted < _SETTLED * creep else 0
            # Stop just short of the estimate, so that the solve succeeds if the estimate is right.
            stride = max(predicted - tolerance / 2, creep if creeping else 0.0)
            previous = step.estimate
        return best

    def _tolerance(self, rate: float) -> float:
        """Near 1 it is ``1 − rate`` that matters, so the tolerance shrinks with it."""
        near_one = max(_SHARE_OF_DECAY * abs(1 - rate), _FINEST_TOLERANCE)
        return min(self.tolerance, near_one) * max(1.0, rate)

    def score(self, candidate: Candidate) -> float:
        """Return the rate achieved."""
        return candidate.rate if candidate.respects_limits else math.inf

    def good_enough(self, score: float) -> float:
        """Allow a few tolerances, but never cross the required rate. Any rate on target will do."""
        if score <= self.target:
            return self.target
        allowed = score + _SETTLED * self._tolerance(score)
        if score <= self.required:
            return min(allowed, self.required)
        return max(allowed, score + _LEAST_APPROACH * (score - self.required))

    def reached(self, candidate: Candidate) -> bool:
        """Whether the target is met, or the rate is as good as zero."""
        return self.score(candidate) <= (self.target or _AS_GOOD_AS_ZERO * self.tolerance)

    def usable(self, candidate: Candidate) -> bool:
        """Whether the required rate is met."""
        return self.score(candidate) <= self.required

    def strain(self, candidate: Candidate, steps: Array) -> Array:
        """Return the rate ``‖M‖`` of each possible edge."""
        return spectral_norm(steps)


def _tight_edges_forbid(candidate: Candidate, rate: float, accuracy: float) -> bool:
    """Whether the few tight edges alone rule ``rate`` out, which is cheaper to ask than of all."""
    graph, pressure = candidate.graph, candidate.pressure
    if pressure is None or rate <= 0 or candidate.problem.recover is not None:
        return False
    edges = graph.edges[pressure > _TIGHT * pressure.max()]
    if len(graph.edges) < _MANY_EDGES or not 0 < len(edges) < len(graph.edges) / 2:
        return False
    nodes, ends = np.unique(edges[:, :2], return_inverse=True)
    edges = np.column_stack([ends.reshape(-1, 2), edges[:, 2]])
    tight = Graph(tuple(map(str, nodes)), edges, graph.n_modes, graph.phase[nodes])
    step = widest_margin(candidate.on(tight, nodes), rate, accuracy, _ROUGH_SHARE)
    return step.estimate is not None and step.estimate > rate
