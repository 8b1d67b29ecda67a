"""Move a linear controller and its proof together, by Newton's method inside the inequalities.

The controller ``Θ``, the nodes' norms ``R`` and the log rate ``g`` lower

    log cost(Θ) + price · (log u + 1 / u) + weight · Φ(Θ, R, g) / (inequalities · states),

where ``Φ`` is the barrier, and ``u = 2 − g / aim`` is 1 at the log rate that is aimed at. Any start
is inside the inequalities for a large enough ``g``, so every iterate proves its own rate. The
cost's Hessian is a BFGS estimate. The problem is not convex, and the answer is a local one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pclf_controller.common.arrays import Array, cholesky, transpose
from pclf_controller.synthesis.output_feedback.barrier import Inequalities, Iterate, NewtonEquations

Cost = Callable[[Array], tuple[float, Array]]
"""From ``Θ`` to the logarithm of its cost, which may be infinite, and the gradient."""

_MAX_STEPS = 60  # For one weight. Most take 5 to 30.
_SETTLED = 0.02  # Of the weight: a step that predicts a smaller fall is not worth another.
_INSIDE = 0.3  # A start outside the inequalities is put this share of u inside them.
_LEAST_CURVATURE = 0.3  # Stands in where log u is concave. One step then shrinks u by about e.
_ENOUGH_FALL = 0.1  # Armijo's rule: the share of its predicted fall that a step must achieve.
_BACKTRACK = 0.6  # The factor by which the line search shortens a step,
_TRIALS = 25  # at most this many times.
_MOST_SHRINK = 0.8  # The share of any direction of a P that one step may take away.
_FIRST_DAMPING = 1e-2  # Levenberg–Marquardt's, in scaled unknowns.
_DAMPING_RANGE = (1e-6, 10.0)
_POWELL = 0.2  # BFGS keeps at least this share of its curvature along a step.


@dataclass(frozen=True)
class Goal:
    """The log rate to ``aim`` at, and the ``price`` of missing it, in the cost's logarithm."""

    aim: float
    price: float

    def distance(self, log_rate: float) -> float:
        """Return ``u``."""
        return 2 - log_rate / self.aim

    def penalty(self, log_rate: float) -> float:
        """Return ``price · (log u + 1 / u − 1)``, which is 0 at the aim."""
        u = self.distance(log_rate)
        return self.price * (math.log(u) + 1 / u - 1) if u > 0 else math.inf


class Descent:
    """Moves the entries of ``Θ`` at which ``scale``, a fair size for a change, is not zero.

    Given ``starts`` (nodes, n, k), it also lowers the cost bound ``log Σ ‖R_s starts_s‖²``.
    """

    def __init__(self, cost: Cost, scale: Array, starts: Array | None = None) -> None:
        self._cost, self._starts = cost, starts
        self._free = np.flatnonzero(scale)
        self._scale = scale.ravel()[self._free]
        self._curvature = np.eye(len(self._free))

    def run(
        self,
        inequalities: Inequalities,
        at: Iterate,
        goal: Goal,
        weight: float,
        until: Callable[[Iterate], bool],
    ) -> tuple[Iterate, Array]:
        """Return the minimum for this barrier weight, and each inequality's multiplier there.

        ``at`` must lie ``inside``. ``until`` is given each iterate, and may end the descent there.
        The multipliers are ``Reduced.weights``, as (inequalities,).
        """
        equations = NewtonEquations(inequalities, len(at.R))
        weight_each = weight / (len(inequalities.a) * at.R.shape[1])
        unknowns = np.append(self._free, at.theta.size)

        def merit(point: Iterate) -> tuple[float, Array]:
            value = weight_each * inequalities.barrier(point) + goal.penalty(point.log_rate)
            if math.isinf(value):
                return value, self._scale
            cost, slope = self._cost(point.theta)
            return value + cost + self._bound(point)[0], slope.ravel()[self._free] * self._scale

        value, cost_slope = merit(at)
        damping = _FIRST_DAMPING
        multipliers = np.ones(len(inequalities.a))
        for _ in range(_MAX_STEPS):
            try:
                model = equations.reduced(at, self._bound(at)[1] / weight_each)
            except np.linalg.LinAlgError:  # Rounding leaves no step from here.
                break
            multipliers = model.weights
            u = goal.distance(at.log_rate)
            scale = np.append(self._scale, -goal.aim * u)
            gradient = weight_each * model.gradient[unknowns] * scale
            gradient += np.append(cost_slope, goal.price * (1 - 1 / u))
            hessian = weight_each * model.hessian[np.ix_(unknowns, unknowns)]
            hessian *= np.outer(scale, scale)
            hessian[:-1, :-1] += self._curvature
            hessian[-1, -1] += goal.price * max(2 / u - 1, _LEAST_CURVATURE)
            values, vectors = np.linalg.eigh(hessian)
            step = -vectors @ (gradient @ vectors / (np.abs(values) + damping))
            predicted = weight_each * model.fall - gradient @ step

            change = np.zeros(at.theta.size + 1)
            change[unknowns] = step * scale
            X = model.response @ np.append(change, 1.0)
            length = _MOST_SHRINK / max(-np.linalg.eigvalsh(X).min(), _MOST_SHRINK)
            for _ in range(_TRIALS):
                trial = _moved(at, length * change, length * X)
                there, new_slope = merit(trial)
                if there < value - _ENOUGH_FALL * length * predicted:
                    break
                length *= _BACKTRACK
            else:
                break
            self._learn(length * step[:-1], new_slope - cost_slope)
            damping = np.clip(damping / 3 if length > 0.5 else damping * 2, *_DAMPING_RANGE)
            at, value, cost_slope = trial, there, new_slope
            if until(at) or predicted < _SETTLED * weight:
                break
        return at, multipliers

    def _bound(self, at: Iterate) -> tuple[float, Array]:
        """Return the cost bound's logarithm, and its gradient in ``X``."""
        if self._starts is None:
            return 0.0, np.zeros(at.R.shape)
        images = at.R @ self._starts
        total = float(np.square(images).sum())
        return math.log(total), images @ transpose(images) / total

    def _learn(self, move: Array, change: Array) -> None:
        """Update the cost's Hessian by BFGS with Powell's damping, given its gradient's change."""
        expected = self._curvature @ move
        before = float(move @ expected)
        if not before > 0:
            return
        seen = float(move @ change)
        if seen < _POWELL * before:
            share = (1 - _POWELL) * before / (before - seen)
            change = share * change + (1 - share) * expected
        self._curvature += np.outer(change, change) / (move @ change)
        self._curvature -= np.outer(expected, expected) / before


def inside(inequalities: Inequalities, at: Iterate, goal: Goal) -> Iterate:
    """Return the point with a rate at which the barrier and the penalty are finite."""
    if inequalities.barrier(at) + goal.penalty(at.log_rate) < math.inf:
        return at
    least = inequalities.least_log_rate(at)
    return at._replace(log_rate=max(least - _INSIDE * goal.aim * goal.distance(least), goal.aim))


def _moved(at: Iterate, change: Array, X: Array) -> Iterate:
    """Take the step ``change = [ΔΘ; Δg]``, and make each ``P`` into ``Rᵀ (I + X) R``."""
    factors = cholesky(np.eye(X.shape[1]) + X)
    theta = at.theta + change[:-1].reshape(at.theta.shape)
    return Iterate(theta, transpose(factors) @ at.R, at.log_rate + float(change[-1]))
