"""All that a controller remembers from one cycle to the next, its place in the rules included."""

from __future__ import annotations

from typing import NamedTuple

from pclf_controller.common.arrays import Array, Indices
from pclf_controller.plant import rules
from pclf_controller.plant.plant import Plant
from pclf_controller.plant.timing import MAX_DELAY
from pclf_controller.runtime.law.modes import Mode
from pclf_controller.runtime.law.target import Reference


class Place(NamedTuple):
    """The rule table's ``row``. The last ``mode`` and its ``stay`` serve to word a broken rule."""

    row: int = 0
    mode: int | None = None
    stay: int = 0


class RuleFollower:
    """``table[row, mode]`` is the next row, or -1 if that breaks a rule. Row 0 allows them all."""

    def __init__(self, table: Indices, plant: Plant) -> None:
        self._table: list[list[int]] = table.tolist()
        self._plant = plant

    def fit(self, place: Place, mode: int) -> int:
        """Return the row in which ``mode`` comes: the present one, if that allows it.

        Otherwise it is where a robot would be that had started one sample ago, or else just now.
        """
        if self._table[place.row][mode] >= 0:
            return place.row
        restart = self._table[0][place.mode or 0]
        return restart if self._table[restart][mode] >= 0 else 0

    def after(self, place: Place, row: int, mode: int) -> Place:
        """Return the place once ``mode`` has come in the ``row`` that fits it."""
        return Place(self._table[row][mode], mode, place.stay + 1 if mode == place.mode else 1)

    def broken(self, place: Place, mode: int) -> str:
        """Say which rule ``mode`` breaks."""
        plant = self._plant
        stay = None if plant.timing.lost else place.stay
        return rules.broken(plant.switching, plant.modes[place.mode or 0], stay, plant.modes[mode])


_START = Place()
_DEPTH = MAX_DELAY + 1  # This cycle's command, and as many before it as any controller may need.


class Estimate(NamedTuple):
    """An estimator's next state, and the turn that each wrapping angle was then taken to be on."""

    state: Array
    angles: Array


class Progress(NamedTuple):
    """Where a governor stands.

    Attributes:
        position: (q,). The target ``r``. It is ``goal`` itself once it has arrived.
        bound: ``β``, the bound on ``√V``.
        reference: The target's equilibrium, in the ``mode``.
        goal: (q,). The ``setpoint``; or, if it ``falls_short``, the nearest that can be held.
        saturated: Whether the last command saturated.
        waits: Whether the target has stopped for the robot to catch up.
    """

    position: Array
    bound: float
    reference: Reference
    mode: Mode
    goal: Array
    setpoint: object = None
    falls_short: bool = False
    saturated: bool = False
    waits: bool = False


class Memory(NamedTuple):
    """A value that ``Regulator.step`` takes and returns. ``Memory()`` is a robot at rest.

    ``sent`` is the commands (m,) that went out, newest first. Before them, the robot had its trim.
    ``feedback`` is the same commands less the feedforward that each had. ``integrals`` is None
    while they are all 0. ``offset`` (m,) is what a change of controller has left to fade away.
    ``place`` is where the switching rules stand. ``estimate`` is None if the estimator is to start
    from the next measurement, and ``progress`` if a governor is to start where the robot is.
    """

    sent: tuple[Array, ...] = ()
    feedback: tuple[Array, ...] = ()
    integrals: Array | None = None
    offset: Array | None = None
    place: Place = _START
    estimate: Estimate | None = None
    progress: Progress | None = None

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
        progress: Progress | None = None,
    ) -> Memory:
        """Return the memory once ``command`` has gone out. By default, control starts afresh."""
        feedback = command if feedforward is None else command - feedforward
        sent = (command, *self.sent[:MAX_DELAY])
        past = (feedback, *self.feedback[:MAX_DELAY])
        return Memory(sent, past, integrals, offset, place, estimate, progress)
