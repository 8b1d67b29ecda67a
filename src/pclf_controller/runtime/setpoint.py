"""Where the robot should be: the operating point, the reference, and the error from them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pclf_controller.core.arrays import Array, as_vector
from pclf_controller.core.errors import choice, invalid
from pclf_controller.core.plant import Plant
from pclf_controller.runtime.modes import Mode
from pclf_controller.runtime.settings import Settings


@dataclass(frozen=True, eq=False)
class Setpoint:
    """The state to regulate to, and the input there, if any.

    ``drift[i]`` is how far mode ``i`` moves from that state in one step, under that input.
    """

    target: Array
    trim: Array | None
    drift: Array
    angles: tuple[int, ...]

    def error(self, x: Array) -> Array:
        """Return ``x`` less the target, the short way round for angles."""
        error = x - self.target
        for i in self.angles:
            error[i] = math.remainder(error[i], math.tau)
        return error


class Setpoints:
    """The setpoint for each mode. A reference takes the place of the operating point's state."""

    def __init__(self, plant: Plant, settings: Settings) -> None:
        count, n, m = plant.B.shape
        self._plant = plant
        self._states = _per_mode(settings.state_trim, count, n, "state_trim")
        self.trims = _per_mode(settings.input_trim, count, m, "input_trim")
        self.depend_on_mode = bool(
            np.ptp(self._states, axis=0).any() or np.ptp(self.trims, axis=0).any()
        )
        names = [choice(name, plant.states, ("angle_states",)) for name in settings.angle_states]
        self._angles = tuple(map(plant.states.index, names))
        self.reference: Array | None = None
        self._known: dict[int | None, Setpoint] = {}

    def set_reference(self, values: object) -> None:
        """Regulate to this state from now on."""
        reference = as_vector(values, self._states.shape[1], ("reference",))
        if self.reference is None or (reference != self.reference).any():
            self.reference, self._known = reference, {}

    def at(self, mode: Mode) -> Setpoint:
        """Return the setpoint for a mode or a blend. With no mode it is the mean of them all."""
        if not self.depend_on_mode:
            mode = 0
        if isinstance(mode, np.ndarray):
            return self._blend(mode)
        if mode not in self._known:
            count = len(self._states)
            weights = np.full(count, 1 / count) if mode is None else np.eye(count)[mode]
            self._known[mode] = self._blend(weights, guessed=mode is None)
        return self._known[mode]

    def _blend(self, weights: Array, *, guessed: bool = False) -> Setpoint:
        A, B = self._plant.A, self._plant.B
        state, trim = weights @ self._states, weights @ self.trims
        target = state if self.reference is None else self.reference
        offset = (target - (self._states if guessed else state))[..., None]
        drift = A @ offset - offset
        drift[np.abs(drift) <= 1e-12 * (np.abs(A) @ np.abs(offset))] = 0.0
        if guessed:
            drift += B @ (trim - self.trims)[..., None]
        return Setpoint(target, trim if self.trims.any() else None, drift[..., 0], self._angles)


def _per_mode(values: Sequence[float], count: int, size: int, name: str) -> Array:
    if len(values) not in (0, size, count * size):
        problem = f"expected {size} numbers, or {count * size} for one set per mode"
        raise invalid((name,), f"{problem}; found {len(values)}")
    if len(values) == count * size:
        return np.reshape(np.array(values, dtype=float), (count, size))
    return np.tile(np.array(values or [0.0] * size, dtype=float), (count, 1))
