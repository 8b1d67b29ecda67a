"""What follows from a plant's keys, as arrays: its noise, its outputs and its state limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.plant.plant import Plant, has_sensors, sensors_of
from pclf_controller.plant.sensors import Noise, with_defaults


def noise_sizes(plant: Plant) -> tuple[Array, Array]:
    """Return a discrete plant's standard deviations of measurement (p) and process noise (n).

    Only a plant with sensors, which needs an estimator, assumes any by default.
    """
    if has_sensors(plant):
        return with_defaults(plant.noise, plant.A, sensors_of(plant).C)
    measured, state = plant.noise.measured, plant.noise.state
    zeros = np.zeros(len(plant.states))
    return zeros if measured is None else measured, zeros if state is None else state


def resting_outputs(plant: Plant, state_trim: Array | None) -> Array | None:
    """Return ``C_i x_i`` (modes, p) at the ``state_trim`` (modes, n), if there are both."""
    if plant.C is None or state_trim is None:
        return None
    return np.asarray((plant.C * state_trim[:, None]).sum(axis=2))


def rows_of(plant: Plant, names: Sequence[str]) -> Array:
    """Return the rows (modes, names, n) that give these states or outputs from the state."""
    count, n, _ = plant.B.shape
    rows = np.broadcast_to(np.eye(n), (count, n, n))
    if plant.C is not None:
        rows = np.concatenate([rows, plant.C], axis=1)
    known = (*plant.states, *(plant.outputs or ()))
    return np.asarray(rows[:, list(map(known.index, names))])


def state_bounds(plant: Plant) -> Array:
    """Return ``[low, high]`` for every state, (n, 2). They are infinite where it has no limits."""
    return np.array([plant.state_limits.get(name, (-np.inf, np.inf)) for name in plant.states])


def without_sensors(plant: Plant) -> Plant:
    """Return the plant as if it sent its exact state."""
    design = replace(plant.design, track=())  # It may name an output.
    return replace(plant, measured=None, C=None, outputs=None, noise=Noise(), design=design)
