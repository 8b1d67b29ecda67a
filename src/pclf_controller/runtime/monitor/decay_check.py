"""The monitor's test of one step, where the state is measured: does ``V`` fall as proved?

The measured state obeys the proved loop up to a disturbance ``d``, so ``√V⁺ ≤ rate √V + ‖d‖``.
Noise ``v`` and a push ``w`` give ``d = v⁺ − A v + w``, which counts by its root mean square. The
rest of ``d`` is known: the drift of a robot that is on target, and what the limits withheld. Each
entry of that counts by the most ``√V`` that a unit of it can add.
"""

from __future__ import annotations

import math

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.runtime.law.limits import Lookahead
from pclf_controller.runtime.law.memory import Memory
from pclf_controller.runtime.law.regulator import Regulator, Step
from pclf_controller.runtime.law.setpoint import Setpoint
from pclf_controller.runtime.monitor.innovation_check import ROUNDING, SIGMAS
from pclf_controller.runtime.monitor.model_set import ModelSet

LEAST = 1e-300  # Of any allowance.
_SMALL = 20.0  # Allowances for one sample. An error beyond them is worth explaining.
SINGLE = 2e-7  # The share of a setpoint that rounding to single precision may change.


class DecayCheck:
    """Bounds ``√V`` at the next cycle. ``noise`` and ``pushes`` are deviations, one per state."""

    def __init__(self, regulator: Regulator, models: ModelSet, noise: Array, pushes: Array) -> None:
        certificate = regulator.certificate
        model = self._model = certificate.model
        n, m = len(model.regulated), len(model.plant.inputs)
        self._regulator = regulator
        self._models = models
        self.small = _SMALL / (1 + model.plant.timing.lost)
        self._rate = certificate.rate + ROUNDING
        lookahead = self._lookahead = Lookahead(certificate)
        v, w = (model.at_rest(np.diag(size)).T for size in (noise, pushes))
        # The integrators add up the measured state, so noise reaches only the plant's rows.
        Av = model.A @ v * model.at_rest(np.ones(len(noise)))[:, None]
        spread = np.concatenate(np.broadcast_arrays(v, Av, w), axis=2)
        nodes = np.array_split(np.arange(len(certificate.graph)), 1 + len(certificate.graph) // 64)
        each = np.concatenate([lookahead.norms(spread, some) for some in nodes])
        # The hull law spreads the state over several nodes, and lost states pass through several.
        if model.plant.blending or model.plant.timing.lost:
            each[:] = (1 + model.plant.timing.lost) * each.max()
        self.for_noise = (SIGMAS * each).tolist()
        unit = lookahead.slack * np.sqrt(np.diagonal(certificate.P, axis1=1, axis2=2).max(axis=0))
        self.per_state = unit[:n]
        self.per_integral = unit[regulator.integral_columns]
        effects = self.per_state @ np.abs(models.Theta[..., n:-1]).sum(axis=1).max(axis=0)
        by_age = np.concatenate([effects, unit[model.estimated.stop :]])
        self.per_input = by_age.reshape(-1, m).sum(axis=0) if m else by_age
        each_state = zip(model.regulated.tolist(), self.per_state.tolist(), strict=True)
        self._angles = [pair for pair in each_state if pair[0] in regulator.setpoints.angles]
        self._aim: tuple[Setpoint, int] | None = None
        self._for_aim = 0.0

    def allowance(self, x: Array, step: Step, memory: Memory) -> float:
        """Return what noise, rounding and drift may add. ``memory`` is the next."""
        aim = step.setpoint, self._models.index(step.mode)
        fed = [
            age
            for age, sent in enumerate(memory.sent[: self._models.ages])
            if sent is not memory.feedback[age]
        ]
        if fed or aim != self._aim:
            self._aim = None if fed else aim
            self._for_aim = self._for_setpoint(*aim, memory)
        allowance = self.for_noise[step.node] + self._for_aim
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
        """Return a closer bound for a saturated step, from each vertex. It is too dear to test."""
        u = step.command - step.setpoint.steady_input()
        worst = self._lookahead.worst_norm(step.z, u, step.node, step.mode)
        held = 0.0 if step.withheld is None else self.per_integral.dot(np.abs(step.withheld))
        return float(max(self._rate * step.norm, worst + ROUNDING * step.norm) + held)

    def is_small(self, step: Step, allowance: float) -> bool:
        """Whether what hides in each step's allowance could have brought the robot here.

        That is so up to ``√V = allowance / (1 − rate)``. But a slow integrator makes that vast, so
        the plant's own error must be small too.
        """
        regulator = self._regulator
        if step.norm > regulator.region(step.setpoint, step.offset):
            return False
        if step.norm > allowance / (1 - regulator.certificate.rate):
            return False
        most = self.small * allowance
        return (
            step.norm <= most or self.per_state.dot(np.abs(step.z[: len(self.per_state)])) <= most
        )

    def _for_setpoint(self, setpoint: Setpoint, k: int, memory: Memory) -> float:
        kept, models = self._model.regulated, self._models
        commands = zip(memory.sent[: models.ages], memory.feedback, strict=False)
        feedforward = [sent - feedback for sent, feedback in commands]
        on_target = models.regressor((setpoint.target - setpoint.origin)[kept], feedforward)
        drift = np.abs(models.Theta[k].dot(on_target)).sum(axis=0)
        moved = drift + SINGLE * np.abs(setpoint.target[kept])
        rounded = SINGLE * np.abs(setpoint.steady_input())
        return float(LEAST + self.per_state.dot(moved) + self.per_input.dot(rounded))
