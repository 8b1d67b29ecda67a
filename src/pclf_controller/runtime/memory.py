"""All that a controller remembers from one cycle to the next."""

from __future__ import annotations

from typing import NamedTuple

from pclf_controller.core.arrays import Array
from pclf_controller.core.timing import MAX_DELAY
from pclf_controller.runtime.rule_follower import Place

_START = Place()
_DEPTH = MAX_DELAY + 1  # This cycle's command, and as many before it as any controller may need.


class Estimate(NamedTuple):
    """An estimator's next state, and the turn that each wrapping angle was then taken to be on."""

    state: Array
    angles: Array


class Memory(NamedTuple):
    """A value that ``Regulator.step`` takes and returns. ``Memory()`` is a robot at rest.

    ``sent`` holds the commands that went out, newest first. Before them, the robot had its trim.
    ``feedback`` holds the same commands less the feedforward that each had. ``integrals`` is None
    while they are empty. ``offset`` is what a change of controller has left to fade away. ``place``
    is where the switching rules stand. ``estimate`` is None if the estimator is to
    start from the next measurement.
    """

    sent: tuple[Array, ...] = ()
    feedback: tuple[Array, ...] = ()
    integrals: Array | None = None
    offset: Array | None = None
    place: Place = _START
    estimate: Estimate | None = None

    @classmethod
    def holding(cls, command: Array) -> Memory:
        """Return the memory of a robot that has had one command for long, and no control."""
        return cls((command,) * _DEPTH, (command,) * _DEPTH)

    def after(
        self,
        command: Array,
        feedforward: Array | None = None,
        integrals: Array | None = None,
        offset: Array | None = None,
        place: Place = _START,
        estimate: Estimate | None = None,
    ) -> Memory:
        """Return the memory once ``command`` has gone out. By default, control starts afresh."""
        feedback = command if feedforward is None else command - feedforward
        return Memory(
            (command, *self.sent[:MAX_DELAY]),
            (feedback, *self.feedback[:MAX_DELAY]),
            integrals,
            offset,
            place,
            estimate,
        )
