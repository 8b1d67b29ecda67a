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
from pclf_controller.runtime.memory import Memory
from pclf_controller.runtime.motion import SENSOR_ROUNDING, Motion, change
from pclf_controller.runtime.regulator import Step

_SIGMAS = 8.0  # A sum holds the difference of two noise samples: this is 5.7 of its deviations.
# Of the noise, per second and at most per step. Two rare samples far apart then make no strike.
_LEAK, _MAX_LEAK = 1.0, 0.02
_WANDER = 1.5  # Of each step's error that does not cancel. A sum then passes _SIGMAS once in e²⁴.


class Course(NamedTuple):
    """From the state ``x``, each regulated state changes by ``low`` to ``high``."""

    x: Array
    low: Array
    high: Array


class RunawayCheck:
    """Predicts each state's change, and keeps score. ``noise`` and ``disturbance`` are sizes."""

    def __init__(self, model: Model, noise: Array, disturbance: Array) -> None:
        self._kept = kept = model.kept
        noise, disturbance = noise[kept], disturbance[kept]
        # Noise that the model carries on, and pushes, do not cancel.
        wander = np.hypot(np.linalg.norm(change(model) * noise, axis=2).max(axis=0), disturbance)
        slack = _WANDER * wander + min(_LEAK * model.plant.dt, _MAX_LEAK) * noise
        self.motion = Motion(model, slack)
        self.threshold = _SIGMAS * (noise + wander) + 1e-300

    def course(self, x: Array, step: Step, memory: Memory, before: Course | None) -> Course:
        """Return where ``step`` leads; from ``before``, if no new state has come since that."""
        low, high = self.motion.range(step.z[: len(self._kept)], step, memory)
        if before is None:
            return Course(x, low, high)
        return Course(before.x, before.low + low, before.high + high)

    def score(self, sums: Array | None, course: Course, x: Array, step: Step) -> Array | None:
        """Return the sums after the state ``x``; or None, if one of them has grown too large."""
        moved = step.setpoint.wrapped(x - course.x)[self._kept]
        beyond = np.array([moved - course.high, course.low - moved])
        sums = np.maximum(beyond if sums is None else sums + beyond, 0.0)
        return (
            None
            if (sums > self.threshold + SENSOR_ROUNDING * np.abs(x[self._kept])).any()
            else sums
        )
