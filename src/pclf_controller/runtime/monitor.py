"""Compare the Lyapunov value with what the proof promised."""

from __future__ import annotations

from collections import deque

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.certificate import Certificate
from pclf_controller.runtime.lookahead import Lookahead
from pclf_controller.runtime.regulator import Step
from pclf_controller.runtime.setpoint import Setpoint

_SIGMAS = 4.0  # Gaussian noise passes this many times its root mean square once in 15,000 or less.
_ROUNDING = 1e-6  # Relative. It also covers a sensor that reports in single precision.


class Monitor:
    """Raises ``alarm`` while ``limit`` of the last ``window`` cycles have broken the promise.

    With measurement noise ``v`` and a push ``w`` per step, the measured state obeys the model up
    to ``d = v⁺ − A v + w``. The promise is therefore ``√V⁺ ≤ rate √V + ‖d‖``, in the norm of the
    node that the edge leads to. ``noise`` and ``disturbance`` are the sizes of ``v`` and ``w``.
    """

    def __init__(
        self, certificate: Certificate, noise: Array, disturbance: Array, window: int, limit: int
    ) -> None:
        model = certificate.model
        self._model, self._rate, self._limit = model, certificate.rate, limit
        self._lookahead = Lookahead(certificate)
        v, w = (model.at_rest(np.diag(size)).T for size in (noise, disturbance))
        # The integrators add up the measured state, so noise reaches only the plant's rows.
        Av = model.A @ v * model.at_rest(np.ones(len(noise)))[:, None]
        spread = np.concatenate(np.broadcast_arrays(v, Av, w), axis=2)
        self._for_noise = _SIGMAS * self._lookahead.norms(spread)
        self._unit_norms = np.sqrt(np.diagonal(certificate.P, axis1=1, axis2=2).max(axis=0))
        self._blending = model.plant.blending
        self._recent: deque[bool] = deque(maxlen=window)
        self._count = 0
        self.promised: float | None = None
        """The bound on ``√V`` at the next cycle, if there is one."""
        self.violations = 0
        self._allowance: list[float] = []

    @property
    def alarm(self) -> bool:
        """Whether the violation is sustained."""
        return self._count >= self._limit

    def aim_at(self, setpoint: Setpoint) -> None:
        """Allow for the drift at a setpoint that is no equilibrium, and for rounding around it."""
        model, size = self._model, np.abs(setpoint.target)
        if setpoint.trim is not None:
            trim = np.abs(setpoint.trim)
            size = size + np.abs(model.plant.B).max(axis=0) @ trim
            past = np.tile(trim, max(model.plant.delay))
            size = np.concatenate([size, np.zeros(len(model.integrated)), past])
        allowance = self._for_noise + 1e-300 + 2e-7 * float(self._unit_norms[: len(size)] @ size)
        if setpoint.drift.any():
            drift = model.at_rest(np.repeat(setpoint.drift, len(model.plant.delay), axis=0))
            allowance = allowance + self._lookahead.norms(drift[..., None])
        # The hull law spreads the state over several nodes, so take the largest allowance.
        self._allowance = np.maximum(allowance, allowance.max() * self._blending).tolist()

    def expect(self, step: Step, trim: Array | None) -> None:
        """Note what the command that was just sent promises for the next cycle."""
        bound = self._rate * step.norm
        if step.saturated:  # The rate is void, but the model still says what must follow.
            u = step.command if trim is None else step.command - trim
            bound = max(bound, self._lookahead.worst_norm(step.z, u, step.node, step.mode))
        self.promised = bound + _ROUNDING * step.norm + self._allowance[step.node]

    def extend(self, step: Step) -> None:
        """Let the promise stand over a cycle that had no new state, with one more step of noise."""
        if self.promised is not None:
            self.promised += self._allowance[step.node]

    def observe(self, norm: float) -> None:
        """Judge the ``√V`` that came of the last command."""
        if self.promised is None:
            return
        broken = norm > self.promised
        if len(self._recent) == self._recent.maxlen:
            self._count -= self._recent[0]
        self._recent.append(broken)
        self._count += broken
        self.violations += broken

    def clear(self) -> None:
        """Forget the promise and the recent verdicts."""
        self.promised, self._count = None, 0
        self._recent.clear()
