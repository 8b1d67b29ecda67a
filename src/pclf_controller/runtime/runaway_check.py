"""The monitor's test over many steps: does the robot move as any of its modes would?

One step's mismatch can hide in the sensor's noise for ever, while the robot runs away. But the
noise in ``x⁺ − x`` cancels from step to step, and a mismatch adds up. So for each state, this sums
how far its change lies above and below all that the modes and delays allow (Page's CUSUM test).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.model import Model
from pclf_controller.core.timing import lag
from pclf_controller.runtime.memory import Memory
from pclf_controller.runtime.regulator import Step

_MODEL_ERROR = 0.25  # The share of each modelled effect that may be wrong. A dead motor's is 1.
_SIGMAS = 8.0  # A sum holds the difference of two noise samples: this is 5.7 of its deviations.
# Of the noise, per second and at most per step. Two rare samples far apart then make no strike.
_LEAK, _MAX_LEAK = 1.0, 0.02
_WANDER = 1.5  # Of each step's error that does not cancel. A sum then passes _SIGMAS once in e²⁴.
_SINGLE = 1e-6  # Of the state's size, for a sensor that reports in single precision.


class Course(NamedTuple):
    """From the state ``x``, each regulated state changes by ``low`` to ``high``."""

    x: Array
    low: Array
    high: Array


class RunawayCheck:
    """Predicts each state's change, and keeps score. ``noise`` and ``disturbance`` are sizes."""

    def __init__(self, model: Model, noise: Array, disturbance: Array) -> None:
        plant, kept = model.plant, model.kept
        self._kept, self._lost = kept, plant.timing.lost
        # Within a sample, or after a loss, the command that acts is some mix of these.
        least = 0 if plant.timing.lost else int(lag(plant.timing, plant.delay, plant.dt)[0])
        self._delays = range(least, model.depth + 1) if plant.timing else plant.delay
        self._change = plant.A[:, kept][:, :, kept] - np.eye(len(kept))
        self._B = plant.B[:, kept]
        noise, disturbance = noise[kept], disturbance[kept]
        # Noise that the model carries on, and pushes, do not cancel.
        wander = np.hypot(np.linalg.norm(self._change * noise, axis=2).max(axis=0), disturbance)
        self._slack = _WANDER * wander + min(_LEAK * plant.dt, _MAX_LEAK) * noise
        self._threshold = _SIGMAS * (noise + wander) + 1e-300

    def course(self, x: Array, step: Step, memory: Memory, before: Course | None) -> Course:
        """Return where ``step`` leads; from ``before``, if no new state has come since that."""
        setpoint, sent = step.setpoint, memory.sent
        trim = 0.0 * sent[0] if setpoint.trim is None else setpoint.trim
        acting = np.array([sent[d] if d < len(sent) else trim for d in self._delays]) - trim
        modes = slice(step.mode, step.mode + 1) if isinstance(step.mode, int) else slice(None)
        error, drift = step.z[: len(self._kept)], setpoint.drift[:, self._kept]
        low, high = least, most = self._one_sample(error, acting, drift, modes)
        for _ in range(self._lost):  # In a gap, any mode may act on any state that may have come.
            middle, spread = error + (least + most) / 2, (most - least) / 2
            more = self._one_sample(middle, acting, drift, slice(None))
            doubt = (1 + _MODEL_ERROR) * np.abs(self._change).max(axis=0) @ spread
            least, most = least + more[0] - doubt, most + more[1] + doubt
            low, high = np.minimum(low, least), np.maximum(high, most)
        if before is None:
            return Course(x, low, high)
        return Course(before.x, before.low + low, before.high + high)

    def _one_sample(
        self, error: Array, acting: Array, drift: Array, modes: slice
    ) -> tuple[Array, Array]:
        free, forced = self._change[modes] @ error + drift[modes], self._B[modes] @ acting.T
        middle = free[..., None] + forced
        doubt = _MODEL_ERROR * (np.abs(free)[..., None] + np.abs(forced))
        low, high = (middle - doubt).min(axis=(0, 2)), (middle + doubt).max(axis=(0, 2))
        return low - self._slack, high + self._slack

    def score(self, sums: Array | None, course: Course, x: Array, step: Step) -> Array | None:
        """Return the sums after the state ``x``; or None, if one of them has grown too large."""
        change = step.setpoint.wrapped(x - course.x)[self._kept]
        beyond = np.array([change - course.high, course.low - change])
        sums = np.maximum(beyond if sums is None else sums + beyond, 0.0)
        return None if (sums > self._threshold + _SINGLE * np.abs(x[self._kept])).any() else sums
