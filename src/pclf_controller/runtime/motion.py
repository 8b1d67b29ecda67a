"""How far each state may move before the next measurement, by any of the modes and delays."""

from __future__ import annotations

from typing import Any

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.model import Model
from pclf_controller.core.timing import lag
from pclf_controller.runtime.memory import Memory
from pclf_controller.runtime.regulator import Step

MODEL_ERROR = 0.25
"""The share of each modelled effect that may be wrong. A dead motor's is 1."""

SENSOR_ROUNDING = 1e-6
"""Of a measurement's size, for a sensor that reports in single precision."""


def change(model: Model) -> Array:
    """Return each plant mode's ``A − I``, on the states that are regulated."""
    kept = model.kept
    return np.asarray(model.plant.A[:, kept][:, :, kept] - np.eye(len(kept)))


class Motion:
    """``slack`` widens each state's range. The entries of ``A`` marked ``sure`` have no error."""

    def __init__(self, model: Model, slack: Array, sure: Any = False) -> None:
        plant = model.plant
        self._kept, self._lost, self.slack = model.kept, plant.timing.lost, slack
        # Within a sample, or after a loss, the command that acts is some mix of these.
        least = 0 if plant.timing.lost else int(lag(plant.timing, plant.delay, plant.dt)[0])
        self.delays = tuple(range(least, model.depth + 1)) if plant.timing else plant.delay
        self.change, self.B = change(model), plant.B[:, model.kept]
        self.sure = np.where(sure, self.change, 0.0) if np.any(sure) else None
        self.spreading = (1 + MODEL_ERROR) * np.abs(self.change).max(axis=0)

    def range(self, error: Array, step: Step, memory: Memory) -> tuple[Array, Array]:
        """Return the least and the most change from ``error``. ``memory`` follows ``step``."""
        setpoint, sent = step.setpoint, memory.sent
        trim = 0.0 * sent[0] if setpoint.trim is None else setpoint.trim
        acting = np.array([sent[d] if d < len(sent) else trim for d in self.delays]) - trim
        modes = slice(step.mode, step.mode + 1) if isinstance(step.mode, int) else slice(None)
        drift = setpoint.drift[:, self._kept]
        low, high = least, most = self._one_sample(error, acting, drift, modes)
        for _ in range(self._lost):  # In a gap, any mode may act on any state that may have come.
            middle, spread = error + (least + most) / 2, (most - least) / 2
            more = self._one_sample(middle, acting, drift, slice(None))
            doubt = self.spreading @ spread
            least, most = least + more[0] - doubt, most + more[1] + doubt
            low, high = np.minimum(low, least), np.maximum(high, most)
        return low, high

    def _one_sample(
        self, error: Array, acting: Array, drift: Array, modes: slice
    ) -> tuple[Array, Array]:
        free, forced = self.change[modes] @ error + drift[modes], self.B[modes] @ acting.T
        middle = free[..., None] + forced
        unsure = free if self.sure is None else free - self.sure[modes] @ error
        doubt = MODEL_ERROR * (np.abs(unsure)[..., None] + np.abs(forced))
        low, high = (middle - doubt).min(axis=(0, 2)), (middle + doubt).max(axis=(0, 2))
        return low - self.slack, high + self.slack
