"""The search for the least guaranteed quadratic cost on a fixed graph."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pclf_controller.core.arrays import (
    Array,
    cholesky,
    inverse,
    spectral_norm,
    spectral_radius,
    transpose,
)
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.lmis.lmi import least_cost
from pclf_controller.synthesis.lmis.riccati import mean_lqr
from pclf_controller.synthesis.lmis.scaled_problem import Problem
from pclf_controller.synthesis.objectives.objective import Report

_MAX_SOLVES = 8


class Cheapest:
    """Lower the cost bound, measured against the mean of the modes' own LQR costs.

    That yardstick makes the answer independent of units. With one mode it is the LQR itself.
    """

    patience = 2

    def __init__(self, problem: Problem, rate: float | None) -> None:
        assert problem.W is not None and problem.R is not None
        self._rate = rate
        self._yardstick, K = mean_lqr(problem.A, problem.B, problem.gain, problem.W, problem.R)
        self.guess = replace(
            Candidate.open_loop(problem), Q=inverse(self._yardstick[None]), K=K[None]
        )
        # Where W is singular, the optimal P proves a rate of exactly 1. Asking for a sliver of the
        # LQR's own decay keeps the rate below 1, and moves the gain by about that share.
        radius = float(spectral_radius(problem.A + problem.B @ K[problem.gain]).min())
        self._strictness = max(1e-4 * (1 - radius**2), 4e-6)
        # The same initial states score every candidate. They are equally costly for the LQR.
        directions = np.random.default_rng(0).standard_normal((len(self._yardstick), 256))
        self._sphere = self.guess.L[0]
        self._samples = self._sphere @ (directions / np.linalg.norm(directions, axis=0))

    def improve(self, candidate: Candidate, report: Report, *, thorough: bool) -> Candidate:
        """Solve, and solve again from the answer if that is far from where it started."""
        best = start = self.tightened(candidate) if self.usable(candidate) else candidate
        if self.score(best) <= 1 + 1e-7:  # Nothing beats the LQR, and a solver would only blur it.
            return best
        rate = None if self._rate is None else self._rate * (1 - 1e-6)
        for _ in range(_MAX_SOLVES if thorough else 1):
            step = least_cost(start, self._yardstick, rate, self._strictness)
            if step.candidate is None or not step.candidate.rate < 1.01:
                break
            moved = np.linalg.svd(start.L_inverse @ step.candidate.L, compute_uv=False)
            start = step.candidate
            if self.usable(start):
                start = self.tightened(start)
                if self._objective(start) <= self._objective(best) * (1 + 1e-3):
                    best = start
            report(best)
            if best is start and np.abs(np.log(moved)).max() < 2:
                break
        return best

    def tightened(self, candidate: Candidate) -> Candidate:
        """Scale every ``P`` by the least factor that makes the cost inequalities true."""
        a, _, i = candidate.graph.edges.T
        steps = candidate.problem.slack * candidate.steps
        whiten = np.linalg.inv(cholesky(np.eye(steps.shape[1]) - transpose(steps) @ steps))
        factor = spectral_norm(whiten @ candidate.stage_costs[a, i] @ whiten.swapaxes(1, 2)).max()
        return replace(candidate, Q=candidate.Q / factor)

    def _objective(self, candidate: Candidate) -> float:
        if not self.usable(candidate):
            return math.inf
        return float(np.square(candidate.L_inverse @ self._sphere).mean())

    def score(self, candidate: Candidate) -> float:
        """Return the mean cost bound, as a multiple of the yardstick."""
        if not self.usable(candidate):
            return math.inf
        values = np.square(self.tightened(candidate).L_inverse @ self._samples).sum(axis=1)
        return float(values.min(axis=0).mean())

    def good_enough(self, score: float) -> float:
        """Allow one percent."""
        return score * 1.01

    def reached(self, candidate: Candidate) -> bool:
        """Whether the bound is as low as the modes' own LQR costs: nothing is left to gain."""
        return self.score(candidate) <= self.good_enough(1.0)

    def usable(self, candidate: Candidate) -> bool:
        """Whether the loop decays, at the guaranteed rate if there is one, within the limits."""
        return candidate.rate <= (self._rate or 1 - 5e-7) and candidate.respects_limits

    def strain(self, candidate: Candidate, steps: Array) -> Array:
        """Return how much of ``P_a`` each edge's inequalities use up."""
        steps = candidate.problem.slack * steps
        used = spectral_norm(transpose(steps) @ steps + candidate.stage_costs[:, :, None])
        return np.maximum(used, (spectral_norm(steps) / (self._rate or 1.0)) ** 2)
