"""One time line from two clocks: the simulation's while it runs, and the steady one if not."""

from __future__ import annotations

_USUAL_STEP = 0.25  # Seconds. Gazebo Classic's clock steps by 0.1.
_FROZEN = 2.0  # Seconds' worth of states, after which a clock that has not moved is not paused.


class SimulatedTime:
    """Follows the simulated clock through pauses and rewinds.

    While that clock is ``missing``, steady time passes instead, so that a state still goes stale.
    It is missing until it is first heard, and whenever the robot carries on without it.
    ``step`` is how far it last moved at once, and so by how much an age may be overstated.
    """

    def __init__(self) -> None:
        self.missing, self.step = True, 0.0
        self._now, self._offset = 0.0, 0.0
        self._steady: float | None = None
        self._simulated: float | None = None
        self._lived = 0.0

    def read(self, steady: float, simulated: float | None) -> float:
        """Return the time, given both clocks. ``simulated`` is None until it has been heard."""
        if self.missing and self._steady is not None:
            self._now += steady - self._steady
        if simulated is not None and simulated != self._simulated:
            if self.missing or self._simulated is None:
                self._offset, self.step = self._now - simulated, 0.0
            else:
                # A longer jump is a step only if the states that came meanwhile bear it out.
                longest = max(_USUAL_STEP, 2 * self._lived)
                self.step = min(max(simulated - self._simulated, 0.0), longest)
                self._now = simulated + self._offset
            self.missing, self._simulated, self._lived = False, simulated, 0.0
        self._steady = steady
        return self._now

    def on_state(self, dt: float) -> None:
        """Note that the robot has lived through another sample."""
        self._lived += dt
        if self._lived > _FROZEN + 2 * dt:
            self.missing = True
