"""What follows from a plant's keys, as arrays: its noise, its outputs and its state limits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.plant.plant import ExactState, Plant, has_sensors, sensors_of
from pclf_controller.plant.sensors import Noise, with_defaults
from pclf_controller.plant.timing import depth, lag


def noise_sizes(plant: Plant) -> tuple[Array, Array]:
    """Return a discrete plant's standard deviations of measurement (p) and process noise (n).

    Only a plant with sensors, which needs an estimator, assumes any by default.
    """
    if has_sensors(plant):
        return with_defaults(plant.noise, plant.A, sensors_of(plant).C)
    measured, state = plant.noise.measured, plant.noise.state
    zeros = np.zeros(len(plant.states))
    return zeros if measured is None else measured, zeros if state is None else state


def resting_outputs(
    plant: Plant, state_trim: Array | None, input_trim: Array | None
) -> Array | None:
    """Return ``C_i x_i + D_i u_i`` (modes, p) at the trims (modes, n) and (modes, m), if not 0."""
    sensors = sensors_of(plant)
    pairs = (sensors.C, state_trim), (sensors.D, input_trim)
    terms = [(M * trim[:, None]).sum(axis=2) for M, trim in pairs if trim is not None]
    return np.asarray(sum(terms)) if terms else None


def rows_of(plant: Plant, names: Sequence[str]) -> Array:
    """Return the rows (modes, names, n) that give these states or outputs from the state."""
    count, n, _ = plant.B.shape
    rows = np.broadcast_to(np.eye(n), (count, n, n))
    if plant.C is not None:
        rows = np.concatenate([rows, plant.C], axis=1)
    known = (*plant.states, *(plant.outputs or ()))
    return np.asarray(rows[:, list(map(known.index, names))])


def input_rows_of(plant: Plant, names: Sequence[str]) -> Array:
    """Return the rows (modes, names, m) of ``D`` for these outputs. A state's row is 0."""
    count, _, m = plant.B.shape
    rows = np.zeros((count, len(names), m))
    for k, name in enumerate(names):
        if plant.D is not None and name not in plant.states:
            rows[:, k] = plant.D[:, (plant.outputs or ()).index(name)]
    return rows


def feedthrough_age(plant: Plant) -> int:
    """Return how many cycles ago the command was sent that a reading sees through ``D``, or 0."""
    if plant.D is None:
        return 0
    return math.floor(lag(plant.timing, plant.delay, plant.dt)[1]) + 1


def past_commands(plant: Plant) -> int:
    """Return how many past commands may still act, on the state or on a reading."""
    return max(depth(plant.timing, plant.delay, plant.dt), feedthrough_age(plant))


def state_bounds(plant: Plant) -> Array:
    """Return ``[low, high]`` for every state, (n, 2). They are infinite where it has no limits."""
    return np.array([plant.state_limits.get(name, (-np.inf, np.inf)) for name in plant.states])


def without_sensors(plant: Plant) -> Plant:
    """Return the plant as if it sent its exact state. Its model has the same memory."""
    keys = {entry.name: getattr(plant, entry.name) for entry in fields(plant)}
    keys.update(measured=None, noise=Noise(), design=replace(plant.design, track=()))
    return ExactState(**keys)
