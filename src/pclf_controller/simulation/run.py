"""The record of a closed-loop run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pclf_controller.core.arrays import Array, Indices
from pclf_controller.core.plant import Plant

_NEAR_TRIM = 1e-6  # Of the trim's size. Ten digits of the error are then left.


class Sample(NamedTuple):
    """One step: the true state, the command sent, what the plant did, and ``√V``."""

    x: Array
    u: Array
    mode: int | Array
    delay: int
    node: int
    norm: float
    latency: float
    lost: bool


@dataclass(frozen=True, eq=False)
class Run:
    """One row per step in each array. ``weights`` is each mode's share, and ``norm`` is ``√V``."""

    plant: Plant
    x: Array
    u: Array
    weights: Array
    delay: Indices
    node: Indices
    norm: Array
    latency: Array
    lost: Any
    diverged: bool = False

    @classmethod
    def of(cls, plant: Plant, samples: Sequence[Sample], *, diverged: bool = False) -> Run:
        """Return the run that these samples make."""
        x, u, modes, delay, node, norm, latency, lost = zip(*samples, strict=True)
        pure = np.eye(len(plant.modes))
        weights = [pure[mode] if isinstance(mode, int) else mode for mode in modes]
        arrays: Any = map(np.array, (x, u, weights, delay, node, norm, latency, lost))
        return replace(cls(plant, *arrays), diverged=diverged)

    @property
    def time(self) -> Array:
        """Each step's time in seconds."""
        return np.asarray(np.arange(len(self.x)) * self.plant.dt, dtype=float)

    @property
    def mode(self) -> Indices:
        """Each step's mode: in a blend, the one with the largest weight."""
        return np.asarray(self.weights.argmax(axis=1))

    @property
    def error(self) -> Array:
        """Each step's state less the state trim, the short way round for angles."""
        plant, trim = self.plant, self.plant.state_trim
        error = np.array(self.x, dtype=float)
        if trim is not None:
            error = error - trim[0] - self.weights @ (trim - trim[0])
        angles = [plant.states.index(name) for name in plant.angle_states]
        error[:, angles] -= math.tau * np.round(error[:, angles] / math.tau)
        return error

    @property
    def blended(self) -> bool:
        """Whether any step mixed modes."""
        return bool((self.weights.max(axis=1) < 1).any())

    def first(self, steps: int) -> Run:
        """Return the run cut off after ``steps`` steps."""
        if steps >= len(self.x):
            return self
        arrays = {name: v for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        cut: Any = {name: array[:steps] for name, array in arrays.items()}
        return replace(self, diverged=False, **cut)

    def worst_rate(self) -> float | None:
        """Return the largest one-step ratio of ``√V``, while rounding does not yet swamp it."""
        clear = self.norm[:-1] > 1e-290
        for values, trim in ((self.x, self.plant.state_trim), (self.u, self.plant.input_trim)):
            if trim is not None:  # Near a trim, the digits run out long before zero.
                apart = np.abs(values - self.weights @ trim).max(axis=1)
                clear &= apart[:-1] > _NEAR_TRIM * np.abs(trim).max()
        return float((self.norm[1:][clear] / self.norm[:-1][clear]).max()) if clear.any() else None
