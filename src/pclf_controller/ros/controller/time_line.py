"""The node's time line: across a simulation's pauses, and across stalls of the process itself."""

from __future__ import annotations

import math

_USUAL_STEP = 0.25  # Seconds. Gazebo Classic's clock steps by 0.1.
_FROZEN = 2.0  # Seconds' worth of states, after which a clock that has not moved is not paused.


class SimulatedTime:
    """Follows the simulated clock through pauses and rewinds.

    While that clock is ``missing``, steady time passes instead, so that a state still goes stale.
    It is missing until it is first received, and whenever the robot carries on without it.
    ``step`` is how far it last moved at once, and so by how much an age may be overstated.
    """

    def __init__(self) -> None:
        self.missing = True
        self.step = 0.0
        self._now = self._offset = 0.0
        self._steady: float | None = None
        self._simulated: float | None = None
        self._lived = 0.0

    def read(self, steady: float, simulated: float | None) -> float:
        """Return the time, given both clocks. ``simulated`` is None until it has been received."""
        if self.missing and self._steady is not None:
            self._now += steady - self._steady
        if simulated is not None and simulated != self._simulated:
            if self.missing or self._simulated is None:
                self._offset = self._now - simulated
                self.step = 0.0
            else:
                # A longer jump is a step only if the states that came meanwhile bear it out.
                longest = max(_USUAL_STEP, 2 * self._lived)
                self.step = min(max(simulated - self._simulated, 0.0), longest)
                self._now = simulated + self._offset
            self.missing = False
            self._simulated = simulated
            self._lived = 0.0
        self._steady = steady
        return self._now

    def on_state(self, dt: float) -> None:
        """Note that the robot has lived through another sample."""
        self._lived += dt
        if self._lived > _FROZEN + 2 * dt:
            self.missing = True


class StallDetector:
    """Expects a ``beat`` at least every ``period`` seconds of real time."""

    def __init__(self, period: float, timeout: float) -> None:
        self._period, self._timeout = period, timeout
        self._last = math.inf
        self.held_up = False
        """Whether the last beat was late enough to be the cause of a stale state."""
        self._stall = 0.0
        self._suspect_until = -math.inf

    def beat(self, now: float) -> float:
        """Return how long a message that is taken now may have waited, if that is too long."""
        overdue = now - self._last - self._period
        self._last = now
        self.held_up = overdue > self._timeout / 2
        if overdue > self._timeout:
            # The backlog may still be on its way up through the middleware.
            self._stall = overdue
            self._suspect_until = now + self._period
        return self._stall if now <= self._suspect_until else 0.0
