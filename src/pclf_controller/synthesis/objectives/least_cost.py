"""The search for the least guaranteed quadratic cost on a fixed graph."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from pclf_controller.common import arrays
from pclf_controller.common.arrays import Array, cholesky, inverse, spectral_norm, transpose
from pclf_controller.linear.lqr import SLIVER, is_well_conditioned
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.lmis.programs import is_expensive, least_cost
from pclf_controller.synthesis.lmis.riccati import MeanLqr, mean_lqr, phase_lqrs
from pclf_controller.synthesis.lmis.scaled_problem import Problem
from pclf_controller.synthesis.objectives.objective import Report

SLOWEST = 1 - 5e-7
"""The slowest rate that a cost design may prove: it leaves room to round the rate up."""

_MAX_SOLVES = 8  # Each starts from the last answer. More than three are rarely needed.
# Where W is singular, the optimal P proves a rate of exactly 1. Asking for this share of the LQR's
# own decay keeps the rate below 1, and moves the gain by about as much.
_DECAY_SHARE = 1e-4
_SOLVER_DECAY = 4e-6  # The least decay of V per step that stands out from a solver's error.
# Where the cost lets a state drift, its whole inequality is of the size of that decay, and the
# solver's error on it inflates the bound. More decay is more accurate, but has a true cost.
_DRIFT_DECAY = 2e-5
_DECAY_STEP = 4  # By how much to ask for more, when rounding swallows the decay.
_MAX_DECAY_STEPS = 8  # Up to 2% per step. Beyond that, the LMIs give the better design.
_SAMPLES = 256  # Initial states that score a candidate. They rank graphs to well within 1%.
_AT_THE_LQR = 1 + 1e-5  # Rounding in an ill-conditioned P puts the LQR's own score this high.
_RATE_ROOM = 1e-6  # How far below a required rate to aim, to cover the solver's error.
_DIVERGED = 1.01  # A solve that ends above this rate is no place to start another from.
_SOLVER_NOISE = 1e-3  # An answer this much worse still wins: it comes with the edges' pressures.
_NEAR = 2.0  # A solve is accurate if no axis of an ellipsoid changed by more than e to this power.
_MISSES = 2  # After so many expensive solves with no usable answer, the rate search is surer.
_WORTH_A_NODE = 1.01  # A larger graph must lower the cost by this factor.


class Cheapest:
    """Lower the cost bound, measured against ``P_ref``, the mean of the modes' own LQR costs.

    That reference makes the answer independent of units. With one mode it is the LQR itself.
    """

    patience = 2  # A cost has few plateaus, and its solves are expensive.

    def __init__(self, problem: Problem, rate: float | None) -> None:
        self._rate = rate
        self.guess, self._P_ref, self._strictness = _first_guess(problem, rate)
        # Under rules, a mode may be too short to cost what its LQR does, so that is no floor.
        self._floor = 0.0 if problem.is_ruled else 1.0
        # The same initial states score every candidate. They are equally costly for the LQR.
        directions = np.random.default_rng(0).standard_normal((len(self._P_ref), _SAMPLES))
        self._sphere = cholesky(inverse(self._P_ref[None]))[0]
        self._samples = self._sphere @ (directions / np.linalg.norm(directions, axis=0))

    @property
    def aim(self) -> float:
        """The rate to design for: the guaranteed one, or just enough decay to show."""
        return min(self._rate or 1.0, 1 - self._strictness / 2)

    def improve(self, candidate: Candidate, report: Report, *, thorough: bool) -> Candidate:
        """Solve, and solve again from the answer if that is far from where it started."""
        best = start = candidate.tightened() if self.usable(candidate) else candidate
        if self.score(best) <= _AT_THE_LQR * self._floor:
            return best  # Nothing beats the LQR, and a solver would only blur it.
        rate = None if self._rate is None else self._rate * (1 - _RATE_ROOM)
        misses = 0
        for _ in range(_MAX_SOLVES if thorough else 1):
            step = least_cost(start, self._P_ref, rate, self._strictness)
            if step.candidate is None or not step.candidate.rate < _DIVERGED:
                break
            moved = np.linalg.svd(start.L_inverse @ step.candidate.L, compute_uv=False)
            start = step.candidate
            is_accurate = np.abs(np.log(moved)).max() < _NEAR
            if self.usable(start):
                is_tight = abs(start.cost_factor - 1) < _SOLVER_NOISE
                is_accurate |= is_tight and len(start.graph) > 1 and is_expensive(start)
                start = start.tightened()
                if self._objective(start) <= self._objective(best) * (1 + _SOLVER_NOISE):
                    best = start
            else:
                misses += 1
            report(best)
            if (best is start and is_accurate) or (misses >= _MISSES and is_expensive(start)):
                break
        return best

    def _objective(self, candidate: Candidate) -> float:
        """Return what a solve minimises: the mean of ``trace(P_ref⁻¹ P_s)``, per entry of ``P``."""
        if not self.usable(candidate):
            return math.inf
        return float(np.square(candidate.L_inverse @ self._sphere).mean())

    def score(self, candidate: Candidate) -> float:
        """Return the mean of the bound ``min_s zᵀ P_s z`` over samples with ``zᵀ P_ref z = 1``."""
        if not self.usable(candidate):
            return math.inf
        values = np.square(candidate.tightened().L_inverse @ self._samples).sum(axis=1)
        group = candidate.problem.labels.group[candidate.graph.phase]
        least = np.full((group.max() + 1, _SAMPLES), np.inf)
        np.minimum.at(least, group, values)
        return float(least.mean())

    def good_enough(self, score: float) -> float:
        """Allow one percent."""
        return score * _WORTH_A_NODE

    def reached(self, candidate: Candidate) -> bool:
        """Whether the bound is as low as the modes' own LQR costs: nothing is left to gain."""
        return self.score(candidate) <= self.good_enough(self._floor)

    def usable(self, candidate: Candidate) -> bool:
        """Whether the loop decays, at the guaranteed rate if there is one, within the limits."""
        return candidate.rate <= (self._rate or SLOWEST) and candidate.respects_limits

    def strain(self, candidate: Candidate, steps: Array) -> Array:
        """Return the share of ``P_a`` that each possible edge's cost or rate inequality uses up."""
        steps = candidate.problem.slack * steps
        used = spectral_norm(transpose(steps) @ steps + candidate.stage_costs[:, None])
        return np.maximum(used, (spectral_norm(steps) / (self._rate or 1.0)) ** 2)


def _first_guess(problem: Problem, rate: float | None) -> tuple[Candidate, Array, float]:
    """Return the start, ``P_ref`` (n, n), and the decay of ``V`` per step to ask of a solver."""
    guess, strictness, is_whole = _mean_guess(problem, rate)
    if not problem.is_ruled:
        return guess, guess.P[0], strictness
    P, K = phase_lqrs(problem, guess.P[0] if is_whole else None)
    if is_whole:
        return replace(guess, Q=inverse(P), K=K), guess.P[0], strictness
    return replace(guess, Q=inverse(P), K=K), P.mean(axis=0), _DRIFT_DECAY


def _mean_guess(problem: Problem, rate: float | None) -> tuple[Candidate, float, bool]:
    """Return the mean of the modes' LQRs, that decay, and whether every mode has an LQR.

    With one mode, the guess has just enough decay to be the answer with no solve.
    """
    W, R = problem.W, problem.R
    assert W is not None and R is not None

    A, B, gain = problem.modes
    blank = Candidate.open_loop(problem)

    def mean(decay: float) -> tuple[Candidate, MeanLqr]:
        found = mean_lqr(problem.slack * A, problem.slack * B, gain, W, R, decay)
        alike = replace(blank, Q=inverse(found.P[None]), K=found.K[None])
        return alike.on(blank.graph, 0 * blank.graph.phase), found

    guess, (_, _, drifts, is_whole) = mean(SLIVER)
    radius = float(arrays.spectral_radius(A + B @ guess.K[0, gain]).min())
    share = _DECAY_SHARE * (1 - radius**2)
    strictness = max(share, _SOLVER_DECAY)
    alone = len(problem.A) == 1
    if not drifts:
        guess, _ = mean(0.0)
    elif rate is not None or not alone:
        # The reference must pay for the decay that the LMIs demand of a drifting state. If it did
        # not, that state's ratio would be huge, and all else would be given up to lower it.
        strictness = _DRIFT_DECAY
        return mean(max(strictness, 1 - (rate or 1)))[0], strictness, is_whole
    if alone:
        decays = max(share, SLIVER) * _DECAY_STEP ** np.arange(_MAX_DECAY_STEPS)
        tries = itertools.chain([guess], (mean(decay)[0] for decay in decays))
        guess = next((c for c in tries if is_well_conditioned(c.P[0]) and c.rate <= SLOWEST), guess)
    return guess, strictness, is_whole
