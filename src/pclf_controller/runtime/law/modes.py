"""A mode, or a blend of modes, that comes from outside: checked, and used while it is fresh."""

from __future__ import annotations

import math
import numbers

import numpy as np

from pclf_controller.common.arrays import Array, as_vector
from pclf_controller.common.errors import InputError, invalid, suggest
from pclf_controller.plant.plant import Plant

Mode = int | np.ndarray | None
"""A plant mode, or the weights of a blend of modes, or None if it is not known."""


def checked_mode(value: object, plant: Plant) -> int | Array:
    """Return a mode's position, given that or its name; or weights that sum to 1."""
    count = len(plant.modes)
    if isinstance(value, str):
        if value not in plant.modes:
            raise invalid(("mode",), f'there is no mode "{value}"; {suggest(value, plant.modes)}')
        return plant.modes.index(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if float(value) not in range(count):
            raise invalid(("mode",), f"{value} is not a mode; they count from 0 to {count - 1}")
        return int(float(value))
    if not plant.blending:
        problem = f"expected a mode from 0 to {count - 1}; weights need a blending plant"
        raise invalid(("mode",), problem)
    weights = as_vector(value, count, ("weights",))
    if weights.min() < -1e-6 or abs(weights.sum() - 1) > 1e-6:
        raise invalid(("weights",), f"{weights.tolist()} must be at least 0 and sum to 1")
    weights = np.maximum(weights, 0.0)
    return np.asarray(weights / weights.sum())


def leading_mode(mode: Mode) -> int:
    """Return the mode; the heaviest of a blend; or the first, if the mode is not known."""
    return int(mode.argmax()) if isinstance(mode, np.ndarray) else mode or 0


class ModeTracker:
    """The last mode received. While there is no valid one, ``problem`` says why."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout or math.inf
        self._given: object = None
        self._mode: Mode = None
        self._time = -math.inf
        self.problem = "none has been received"

    def take(self, value: object, plant: Plant, now: float) -> None:
        """Take a value. A bad one makes the mode unknown."""
        self._given = value
        self._time = now
        self.read_for(plant)

    def read_for(self, plant: Plant) -> None:
        """Check the last value against a plant. A latched topic will not send it again."""
        if self._given is not None:
            try:
                self._mode = checked_mode(self._given, plant)
            except InputError as error:
                self._mode = None
                self.problem = str(error)

    def current(self, now: float, clock_step: float = 0.0) -> Mode:
        """Return the mode, unless it has timed out or dates from before a rewind."""
        if self._mode is not None and abs(now - self._time) > self._timeout + clock_step:
            self._given = self._mode = None
            self.problem = f"none for over {self._timeout:g} s"
        return self._mode
