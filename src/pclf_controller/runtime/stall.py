"""Notice that the process itself was held up, so that what waited in its queue is old."""

from __future__ import annotations

import math


class StallDetector:
    """Expects a ``beat`` at least every ``period`` seconds of real time."""

    def __init__(self, period: float, timeout: float) -> None:
        self._period, self._timeout = period, timeout
        self._last = math.inf
        self.held_up = False
        """Whether the last beat was late enough to be the cause of a stale state."""
        self._stall, self._suspect_until = 0.0, -math.inf

    def beat(self, now: float) -> float:
        """Return how long a message that is taken now may have waited, if that is too long."""
        overdue, self._last = now - self._last - self._period, now
        self.held_up = overdue > self._timeout / 2
        if overdue > self._timeout:
            # The backlog may still be on its way up through the middleware.
            self._stall, self._suspect_until = overdue, now + self._period
        return self._stall if now <= self._suspect_until else 0.0
