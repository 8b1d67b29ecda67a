"""The monitor's test of one step, where the state is measured: does ``V`` fall as proved?

The measured state obeys the proved loop up to a disturbance ``d``, so ``√V⁺ ≤ rate √V + ‖d‖``.
Sensor noise ``v`` and process noise ``w`` give ``d = v⁺ − A v + w``, which counts by its root mean
square. The rest of ``d`` is known: the drift of a robot that is on target, and what the limits
withheld. Each entry of that counts by the most ``√V`` that a unit of it can add. Deep in saturation
that would excuse anything, so ``√V⁺`` must also be no more than some vertex of the model gives.
"""

from __future__ import annotations

import math
import operator

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.runtime.law.limits import Lookahead
from pclf_controller.runtime.law.memory import Memory
from pclf_controller.runtime.law.regulator import Step
from pclf_controller.runtime.law.target import Target
from pclf_controller.runtime.monitor.innovation_check import ROUNDING, SIGMAS
from pclf_controller.runtime.monitor.model_set import ModelSet

LEAST = 1e-300  # No allowance is smaller, so that underflow is no violation.
_SMALL = 20.0  # Allowances for one sample. An error beyond them is worth explaining.
SINGLE = 2e-7  # The share of a target that rounding to single precision may change.


class DecayCheck:
    """Bounds ``√V`` at the next cycle. The standard deviations are one for each plant state."""

    def __init__(self, models: ModelSet, measurement_std: Array, process_std: Array) -> None:
        regulator = models.regulator
        certificate = regulator.certificate
        model = self._model = certificate.model
        n, m = len(model.regulated), len(model.plant.inputs)
        self._models = models
        self.small = _SMALL / (1 + model.plant.timing.lost)
        self._rate = certificate.rate + ROUNDING
        lookahead = Lookahead(certificate)
        self.lookahead = lookahead
        v, w = (model.at_rest(np.diag(size)).T for size in (measurement_std, process_std))
        # The integrators add up the measured state, so noise reaches only the plant's rows.
        Av = model.A @ v * model.at_rest(np.ones(len(measurement_std)))[:, None]
        directions = np.concatenate(np.broadcast_arrays(v, Av, w), axis=2)
        nodes = np.array_split(np.arange(len(certificate.graph)), 1 + len(certificate.graph) // 64)
        each = np.concatenate([lookahead.norms(directions, some) for some in nodes])
        # The hull law splits the state over several nodes, and lost states pass through several.
        if model.plant.blending or model.plant.timing.lost:
            each[:] = (1 + model.plant.timing.lost) * each.max()
        self.for_noise = (SIGMAS * each).tolist()
        unit = lookahead.slack * np.sqrt(np.diagonal(certificate.P, axis1=1, axis2=2).max(axis=0))
        self.per_state = unit[:n]
        self.per_integral = unit[regulator.integral_columns]
        effects = self.per_state @ np.abs(models.Theta[..., n:-1]).sum(axis=1).max(axis=0)
        by_age = np.concatenate([effects, unit[model.estimated.stop :]])
        self.per_input = by_age.reshape(-1, m).sum(axis=0) if m else by_age
        wrapping = regulator.sensing.wrapping
        self._angles = [(int(model.regulated[i]), float(self.per_state[i])) for i in wrapping]
        self._cached_for: tuple[Target, int] | None = None
        self._for_drift = 0.0

    def allowance(self, x: Array, step: Step, memory: Memory) -> float:
        """Return what noise, rounding and drift may add. ``memory`` is the next."""
        key = step.target, self._models.index(step.mode)
        fed_forward = any(map(operator.is_not, memory.sent[: self._models.ages], memory.feedback))
        if fed_forward or key != self._cached_for:
            self._cached_for = None if fed_forward else key
            self._for_drift = self._for_target(*key, memory)
        allowance = self.for_noise[step.node] + self._for_drift
        for i, per_radian in self._angles:  # It was rounded before it was wrapped.
            allowance += SINGLE * per_radian * (abs(x[i]) + math.tau)
        return float(allowance)

    def bound(self, step: Step) -> float:
        """Return the bound on the next ``√V``, less the allowance."""
        if self._model.blind and step.mode is None:  # V depends on a phase that is not known.
            return math.inf
        bound = self._rate * step.norm
        if step.saturated:
            bound += self.per_input.dot(np.abs(step.command - step.wanted))
        if step.withheld is not None:
            bound += self.per_integral.dot(np.abs(step.withheld))
        if step.offset is not None:
            bound += self.per_input.dot(np.abs(step.offset))
        return float(bound)

    def at_limit(self, step: Step) -> float:
        """Return a closer bound for a saturated step, from each vertex."""
        u = step.command - step.target.steady_input()
        worst = self.lookahead.worst_norm(step.z, u, step.node, step.mode)
        withheld = 0.0 if step.withheld is None else self.per_integral.dot(np.abs(step.withheld))
        return float(max(self._rate * step.norm, worst + ROUNDING * step.norm) + withheld)

    def is_small(self, step: Step, allowance: float) -> bool:
        """Whether what hides in each step's allowance could have brought the robot here.

        That is so up to ``√V = allowance / (1 − rate)``. But a slow integrator makes that vast, so
        the plant's own error must be small too.
        """
        regulator = self._models.regulator
        if step.norm > regulator.region(step.target, step.offset):
            return False
        if step.norm > allowance / (1 - regulator.certificate.rate):
            return False
        most = self.small * allowance
        n = len(self.per_state)
        return step.norm <= most or self.per_state.dot(np.abs(step.z[:n])) <= most

    def _for_target(self, target: Target, k: int, memory: Memory) -> float:
        """Return the most ``√V`` that rounding and drift, set ``k``'s ``Θ φ``, may add."""
        regulated, models = self._model.regulated, self._models
        commands = zip(memory.sent[: models.ages], memory.feedback, strict=False)
        feedforward = [sent - feedback for sent, feedback in commands]
        on_target = models.regressor((target.state - target.origin)[regulated], feedforward)
        drift = np.abs(models.Theta[k].dot(on_target)).sum(axis=0)
        moved = drift + SINGLE * np.abs(target.state[regulated])
        rounded = SINGLE * np.abs(target.steady_input())
        return float(LEAST + self.per_state.dot(moved) + self.per_input.dot(rounded))
