"""Share a load among redundant actuators so that each keeps clear of its limits."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.optimize

from pclf_controller.core.arrays import Array

_CLEAR = 0.05  # Of an input's range. With this much room in every input, nothing is changed.


def shared(B: Array, u: Array, limits: Array) -> Array:
    """Return ``u``; or, if that is near a limit, the input with its effect and the most room."""
    low, high = limits.T
    if (low >= high).any():
        return u
    span = np.where(np.isfinite(high - low), high - low, np.maximum(np.abs(u).max(), 1.0))
    rows = B * span
    rows = rows / np.maximum(
        np.abs(rows).max(axis=1, keepdims=True), 1e-9 * np.abs(rows).max() or 1.0
    )
    free = scipy.linalg.null_space(np.nan_to_num(rows), rcond=1e-9)
    room = np.concatenate([high - u, u - low]) / np.tile(span, 2)
    if not free.size or room.min() >= _CLEAR:
        return u
    # Maximise t, with each input at least t spans from each of its limits.
    sides = np.column_stack([np.vstack([free, -free]), np.ones(len(room))])[np.isfinite(room)]
    bounds = [(None, None)] * free.shape[1] + [(None, 0.5)]
    aim = -np.eye(len(bounds))[-1]
    best = scipy.optimize.linprog(aim, sides, room[np.isfinite(room)], bounds=bounds)
    return np.asarray(u + span * (free @ best.x[:-1])) if best.success else u
