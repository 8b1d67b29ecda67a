"""The control law with its memory and limits: an error in, a command out."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.plant import MAX_DELAY
from pclf_controller.runtime.limits import Limiter
from pclf_controller.runtime.modes import Mode


@dataclass(slots=True)
class Step:
    """One evaluation of the law at the model state ``z``. ``norm`` is ``√V(z)``."""

    z: Array
    node: int
    norm: float
    command: Array
    saturated: bool
    mode: Mode


def command_history(resting: Array) -> deque[Array]:
    """Return the record of commands sent, newest first, for a robot that has had ``resting``."""
    return deque([resting] * MAX_DELAY, maxlen=MAX_DELAY)


class Regulator:
    """Keeps the integrators. The caller adds to ``sent`` each command that really goes out."""

    def __init__(self, certificate: Certificate, limiter: Limiter, sent: deque[Array]) -> None:
        model = certificate.model
        self.certificate, self.limiter = certificate, limiter
        self.integrals = np.zeros(len(model.integrated))
        self.withheld: Array | None = None
        """What anti-windup kept out of the integrators in the last step, if anything."""
        self._sent = sent
        self._select = certificate.law.select
        self._gain = list(model.plant_gain)
        self._depth = max(model.plant.delay)
        self._integrated, self._dt = model.integrated, model.plant.dt
        self._integral_columns = len(model.plant.states) + np.arange(len(model.integrated))
        self._has_memory = model.has_memory

    def model_state(self, error: Array, trim: Array | None = None) -> Array:
        """Return ``z`` for a plant state's error, with past commands measured from ``trim``."""
        if not self._has_memory:
            return error
        past = [self._sent[d] if trim is None else self._sent[d] - trim for d in range(self._depth)]
        return np.concatenate([error, self.integrals, *past])

    def evaluate(self, z: Array, mode: Mode, trim: Array | None = None) -> Step:
        """Return the command at ``z``, trim added and within the limits. Nothing is remembered."""
        node, norm, commands = self._select(z)
        if isinstance(mode, np.ndarray):
            wanted = mode.dot(commands[self._gain])
        else:
            wanted = commands[0 if mode is None else self._gain[mode]]
        if trim is not None:
            wanted = wanted + trim
        if self.limiter.admits(wanted, trim):
            return Step(z, node, norm, wanted, False, mode)
        return Step(z, node, norm, self.limiter.limit(wanted, z, node, mode, trim), True, mode)

    def step(self, error: Array, mode: Mode, trim: Array | None = None) -> Step:
        """Return this cycle's command, and move the integrators on."""
        step = self.evaluate(self.model_state(error, trim), mode, trim)
        if len(self.integrals):
            change = self._dt * error[self._integrated]
            self.withheld = self._winding_up(step, change, trim) if step.saturated else None
            if self.withheld is not None:
                change = change - self.withheld
            self.integrals = self.integrals + change
        return step

    def _winding_up(self, step: Step, change: Array, trim: Array | None) -> Array:
        """Return the part of ``change`` that would push a saturated input further out."""
        K = self.certificate.K[
            step.node, self._gain[step.mode] if isinstance(step.mode, int) else 0
        ]
        wanted = K @ step.z if trim is None else K @ step.z + trim
        excess = wanted - np.clip(wanted, *self.limiter.bounds(trim).T)
        return np.where((excess @ K[:, self._integral_columns]) * change < 0, 0.0, change)

    def clear(self) -> None:
        """Empty the integrators."""
        self.integrals, self.withheld = np.zeros_like(self.integrals), None
