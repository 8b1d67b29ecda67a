"""The monitor's test of one step: does ``V`` fall as the proof promises?"""

from __future__ import annotations

import math

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.runtime.lookahead import Lookahead
from pclf_controller.runtime.memory import Memory
from pclf_controller.runtime.regulator import Regulator, Step
from pclf_controller.runtime.setpoint import Setpoint

_SIGMAS = 4.0  # Gaussian noise passes this many times its root mean square once in 15,000 or less.
ROUNDING = 1e-6  # Of √V itself. It also covers a sensor that reports in single precision.
LEAST = 1e-300  # Of any allowance.
_SINGLE = 2e-7  # The same, of the setpoint's size.


class DecayCheck:
    """Bounds ``√V`` at the next cycle.

    With measurement noise ``v`` and a push ``w`` per step, the measured state obeys the model up
    to ``d = v⁺ − A v + w``. The promise is therefore ``√V⁺ ≤ rate √V + ‖d‖``, in the norm of the
    node that the edge leads to. ``noise`` and ``disturbance`` are the sizes of ``v`` and ``w``.
    """

    def __init__(self, regulator: Regulator, noise: Array, disturbance: Array) -> None:
        certificate = regulator.certificate
        model = self._model = certificate.model
        self._rate, self.lookahead = certificate.rate, Lookahead(certificate)
        v, w = (model.at_rest(np.diag(size)).T for size in (noise, disturbance))
        # The integrators add up the measured state, so noise reaches only the plant's rows.
        Av = model.A @ v * model.at_rest(np.ones(len(noise)))[:, None]
        spread = np.concatenate(np.broadcast_arrays(v, Av, w), axis=2)
        nodes = np.array_split(np.arange(len(certificate.graph)), 1 + len(certificate.graph) // 64)
        each = np.concatenate([self.lookahead.norms(spread, some) for some in nodes])
        # The hull law spreads the state over several nodes, and lost states pass through several.
        self.anywhere = model.plant.blending or model.plant.timing.lost > 0
        self.for_noise = (_SIGMAS * np.maximum(each, each.max() * self.anywhere)).tolist()
        self._samples = 1 + model.plant.timing.lost
        self._whole = np.concatenate([model.A, model.B], axis=2)[:, : len(model.kept)]
        self.unit_norms = np.sqrt(np.diagonal(certificate.P, axis1=1, axis2=2).max(axis=0))
        own, past = self.unit_norms[: len(model.kept)], self.unit_norms[model.estimated.stop :]
        effect = own @ np.abs(model.plant.B).max(axis=0)[model.kept]
        self.target_rounding = _SINGLE * own
        self.input_rounding = _SINGLE * (
            effect + past.reshape(model.depth, len(effect)).sum(axis=0)
        )
        each_state = zip(model.kept.tolist(), self.target_rounding.tolist(), strict=True)
        self._angles = [pair for pair in each_state if pair[0] in regulator.setpoints.angles]
        self._setpoint: Setpoint | None = None
        self._for_rounding, self._drifts = 0.0, False

    def bound(self, step: Step) -> float:
        """Return what the model alone allows after this step."""
        if self._model.blind and step.mode is None:  # V depends on a phase that is not known.
            return math.inf
        bound = self._rate * step.norm
        if step.saturated or step.offset is not None:
            # The rate is void, but the model still says what must follow.
            u = step.command - step.setpoint.steady_input()
            bound = max(bound, self.lookahead.worst_norm(step.z, u, step.node, step.mode))
        return bound + ROUNDING * step.norm

    def allowance(self, x: Array, step: Step, memory: Memory) -> float:
        """Return what noise, rounding and a setpoint that moves may add. ``memory`` is the next."""
        if step.setpoint is not self._setpoint:
            self._aim_at(step.setpoint)
        allowance = self.for_noise[step.node] + self._for_rounding
        for i, per_radian in self._angles:  # It was rounded before it was wrapped.
            allowance += per_radian * (abs(x[i]) + math.tau)
        if (drift := self._drift(step.setpoint, memory)) is not None:
            nodes = slice(None) if self.anywhere else slice(step.node, step.node + 1)
            allowance += float(self.lookahead.norms(drift[..., None], nodes).max())
        return float(self._samples * allowance)

    def _aim_at(self, setpoint: Setpoint) -> None:
        target, steady = np.abs(setpoint.target[self._model.kept]), np.abs(setpoint.steady_input())
        self._for_rounding = float(
            LEAST + self.target_rounding @ target + self.input_rounding @ steady
        )
        self._setpoint, self._drifts = setpoint, bool(setpoint.drift.any())

    def _drift(self, setpoint: Setpoint, memory: Memory) -> Array | None:
        """Return how far each vertex carries a robot that is on target, if it moves at all."""
        model, known = self._model, slice(self._model.depth + 1)
        commands = list(zip(memory.sent[known], memory.feedback[known], strict=True))
        if not self._drifts and all(sent is feedback for sent, feedback in commands):
            return None
        drift = model.at_rest(setpoint.drift[model.mode_of])
        now, *before = (sent - feedback for sent, feedback in commands)
        if len(before) == model.depth:  # Until then, nothing is judged.
            fed, n = np.concatenate([*before, now]), len(model.kept)
            drift[:, :n] += self._whole[:, :, -len(fed) :] @ fed
        return drift
