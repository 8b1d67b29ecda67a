"""Check a mode, or a blend of modes, that comes from outside."""

from __future__ import annotations

import numbers

import numpy as np

from pclf_controller.core.arrays import Array, as_vector
from pclf_controller.core.errors import invalid, suggest
from pclf_controller.core.plant import Plant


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
