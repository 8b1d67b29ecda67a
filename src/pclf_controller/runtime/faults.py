"""Why the safe command is being sent, and whether it must be sent until a reset."""

from __future__ import annotations

import enum
import math

_START_UP = 5.0  # Seconds from the first good cycle, while a launch's processes find each other.
_HICCUP = 1.5  # Seconds. Fast DDS holds messages up for at most one.


class Fault(enum.Enum):
    """The kinds of fault."""

    NO_STATE = "no state yet"
    STALE_STATE = "stale state"
    BAD_STATE = "bad state"
    UNKNOWN_MODE = "unknown mode"
    PROOF_VIOLATED = "proof violated"
    RULE_BROKEN = "switching rule broken"
    OUTSIDE_REGION = "start outside the proved region"
    INTERNAL_ERROR = "internal error"


_ALWAYS_LATCHED = (Fault.PROOF_VIOLATED, Fault.RULE_BROKEN)


class FaultLatch:
    """The present fault, if there is one, and a count of them all.

    Topics connect in any order at start-up, so only a loop that has run latches.
    """

    def __init__(self, latching: bool) -> None:
        self._latching = latching
        self.fault: Fault | None = None
        self.detail = ""
        self.latched = False
        self.count = 0
        self.restart()

    def restart(self) -> None:
        """Latch nothing until the next good cycle."""
        self._armed = self._excused = False
        self._first_cycle, self._last_cycle = math.inf, -math.inf

    def on_cycle(self, now: float) -> None:
        """Note a good cycle."""
        self.fault = None
        self._armed = True
        self._last_cycle = now
        self._excused = False
        if now < self._first_cycle:
            self._first_cycle = now

    def excuse(self, now: float) -> None:
        """Take evidence that the robot's states were held up on their way to the loop.

        At start-up, a state that is stale for that reason does not latch. Fast DDS checks a
        process's shared-memory port when it first sends to it, and sleeps for a third of a second
        if the port has been idle. That stops whichever thread was sending: ours, or the robot's.
        """
        if self._last_cycle - self._first_cycle < _START_UP and now - self._last_cycle < _HICCUP:
            self._excused = True
            self.latched = self.latched and self.fault is not Fault.STALE_STATE

    def wait(self, detail: str = "") -> None:
        """Note that there is no state yet, which is no failure."""
        if not self.latched:
            self.fault, self.detail = Fault.NO_STATE, detail

    def trip(self, fault: Fault, detail: str) -> None:
        """Note a fault. One that is latched is not replaced."""
        if not self.latched:
            self.count += self.fault is not fault
            self.fault, self.detail = fault, detail
            counts = self._armed and not (self._excused and fault is Fault.STALE_STATE)
            self.latched = (self._latching and counts) or fault in _ALWAYS_LATCHED

    def release(self) -> None:
        """Let the next good cycle clear the fault."""
        self.latched = self._armed = False
