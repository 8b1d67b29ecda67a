"""The real period of the loop, against the one that the proof assumes."""

from __future__ import annotations

from collections import deque

_WINDOW = 50  # Cycles. A mean over these ignores jitter.
_ENOUGH = 10


class PeriodMeter:
    """Measures the mean period, and counts the cycles that came more than half a period late."""

    def __init__(self, dt: float) -> None:
        self._late = 1.5 * dt
        self._times: deque[float] = deque(maxlen=_WINDOW + 1)
        self.overruns = 0

    def tick(self, now: float) -> None:
        """Note a cycle."""
        if self._times and now - self._times[-1] > self._late:
            self.overruns += 1
        self._times.append(now)

    def mean(self) -> float | None:
        """Return the recent mean period, once there are enough cycles to tell."""
        times = self._times
        return (times[-1] - times[0]) / (len(times) - 1) if len(times) > _ENOUGH else None

    def clear(self) -> None:
        """Start the mean afresh."""
        self._times.clear()
