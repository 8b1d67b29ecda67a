"""Put one state together from messages that each hold a part of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple


class Reading(NamedTuple):
    """A whole state, the position of its oldest entry, and that entry's age."""

    values: list[float]
    oldest: int
    age: float


class StateAssembler:
    """Keeps the newest value of each entry, with its time.

    A state is complete when every entry has a value, and each of the ``triggers`` has a new one.
    """

    def __init__(self, size: int, triggers: Sequence[int], dt: float) -> None:
        self._size = size
        self._triggers = frozenset(triggers)
        self._dt = dt
        self.clear()

    def clear(self) -> None:
        """Forget every value."""
        self._values, self._times = [math.nan] * self._size, [-math.inf] * self._size
        self._unset, self._awaited = set(range(self._size)), set(self._triggers)

    def put(self, entries: Sequence[int], values: Sequence[float | None], time: float) -> None:
        """Take one message's values for these entries. None is a value that it does not hold."""
        given = {i: value for i, value in zip(entries, values, strict=True) if value is not None}
        if not given:
            return
        previous = max(self._times[i] for i in given)
        for i, value in given.items():
            self._values[i], self._times[i] = value, time
        self._unset.difference_update(given)
        self._awaited.difference_update(given)
        if len(given) < len(self._triggers) and given.keys() <= self._triggers:
            self._realign(previous, time)

    def drop(self, entries: Sequence[int]) -> None:
        """Forget these entries, since their last message was bad."""
        self._unset.update(entries)
        self._awaited.update(self._triggers.intersection(entries))

    def take(self, now: float) -> Reading | None:
        """Return the state if it is complete, and then wait for the next."""
        if max(self._times) > now:  # The clock has gone back since.
            self.drop([i for i, time in enumerate(self._times) if time > now])
            self._times = [time if time <= now else -math.inf for time in self._times]
        if self._awaited or self._unset:
            return None
        self._awaited.update(self._triggers)
        time = min(self._times)
        return Reading(self._values.copy(), self._times.index(time), now - time)

    def missing(self) -> list[int]:
        """Return the entries that hold the state up, unless it is all of the triggers alike."""
        partly = len(self._awaited) < len(self._triggers)
        return sorted(self._unset | self._awaited if partly else self._unset)

    def _realign(self, previous: float, time: float) -> None:
        """Do not pair a message with one that belongs to the sample before it.

        Two drivers that publish together would otherwise stay one sample apart for ever, if the
        later of them happened to arrive first.
        """
        if abs(time - previous - self._dt) < self._dt / 4:
            earlier = (i for i in self._triggers if abs(self._times[i] - previous) < self._dt / 4)
            self._awaited.update(earlier)
