"""The real period of the loop, against the one that the proof assumes."""

from __future__ import annotations

from collections import deque

_WINDOW = 50  # Cycles. A mean over these ignores jitter.
_ENOUGH = 10


class PeriodMeter:
    """Measures the mean period, and counts the cycles that came more than half a period late."""

    def __init__(self, dt: float) -> None:
        self._dt, self._clock_step = dt, 0.0
        self._times: deque[float] = deque(maxlen=_WINDOW + 1)
        self.overruns = 0

    def tick(self, now: float, clock_step: float = 0.0) -> None:
        """Note a cycle, at a time that may be behind by up to ``clock_step``."""
        self._clock_step = clock_step
        if self._times and now - self._times[-1] > 1.5 * self._dt + clock_step:
            self.overruns += 1
        self._times.append(now)

    def mean(self) -> float | None:
        """Return the recent mean period, once there are enough cycles to tell."""
        times = self._times
        if len(times) <= _ENOUGH or times[-1] == times[0]:  # A coarse clock may not have moved yet.
            return None
        return (times[-1] - times[0]) / (len(times) - 1)

    def is_off(self, tolerance: float) -> bool:
        """Whether the mean surely differs from ``dt`` by more than this share of it."""
        if (mean := self.mean()) is None:
            return False
        doubt = self._clock_step / (len(self._times) - 1)
        return abs(mean - self._dt) > tolerance * self._dt + doubt

    def clear(self) -> None:
        """Start the mean afresh."""
        self._times.clear()
