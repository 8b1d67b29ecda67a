"""The loop's real timing, against the one that the proof assumes."""

from __future__ import annotations

import math
from collections import deque

from pclf_controller.plant.plant import Plant

_WINDOW = 50  # Cycles. A mean over these ignores jitter.
_ENOUGH = 10  # Cycles, before which no mean is given.


class PeriodMeter:
    """Measures the mean period, and counts the cycles that came over half a period too late.

    ``worst_gap`` and ``worst_age`` are the last gap and age that the design does not allow for,
    each with the time at which it was seen.
    """

    def __init__(self, plant: Plant) -> None:
        self._times: deque[float] = deque(maxlen=_WINDOW + 1)
        self._clock_step = 0.0
        self.overruns = 0
        self.worst_gap = self.worst_age = (0.0, -math.inf)
        self.expect(plant)

    def expect(self, plant: Plant) -> None:
        """Take the timing that a controller is proved for."""
        self._dt = plant.dt
        self._longest = (1 + plant.timing.lost) * plant.dt
        self._latest = math.inf if plant.timing.latency is None else plant.timing.latency[1]

    def tick(self, now: float, clock_step: float = 0.0, age: float = 0.0) -> None:
        """Note a cycle on a state of this age, at a time that may be behind by ``clock_step``."""
        self._clock_step = clock_step
        if self._times and now - self._times[-1] > self._longest + self._dt / 2 + clock_step:
            self.overruns += 1
            self.worst_gap = now - self._times[-1], now
        if age > self._latest + clock_step:
            self.worst_age = age, now
        self._times.append(now)

    def mean(self) -> float | None:
        """Return the recent mean period, once there are enough cycles to tell."""
        times = self._times
        if len(times) <= _ENOUGH or times[-1] == times[0]:  # A coarse clock may not have moved yet.
            return None
        return (times[-1] - times[0]) / (len(times) - 1)

    def is_off(self, tolerance: float) -> bool:
        """Whether the mean is surely off by more than this share of ``dt``, whatever was lost."""
        mean = self.mean()
        if mean is None:
            return False
        room = tolerance * self._dt + self._clock_step / (len(self._times) - 1)
        return not self._dt - room <= mean <= self._longest + room

    def clear(self) -> None:
        """Start the mean afresh."""
        self._times.clear()
