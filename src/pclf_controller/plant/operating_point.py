"""A plant's operating point, and the room that it leaves within the input limits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, as_array, shape_text
from pclf_controller.common.errors import choice, invalid
from pclf_controller.plant.matrices import nesting


def as_trim(value: Any, count: int, size: int, name: str) -> Array | None:
    """Return a trim (count, size), given that, one row for all, or the rows end to end."""
    if value is None:
        return None
    given = as_array(value, (name,))
    flat = given.squeeze().ndim <= 1 and given.size in (size, count * size)
    if not size or not (flat or given.shape == (count, size)):
        each = f", or {count * size} for one row per mode" if count > 1 else ""
        raise invalid((name,), f"expected {size} numbers{each}; found {shape_text(given)}")
    return as_array(np.broadcast_to(given.reshape(-1, size), (count, size)), (name,))


def trim_for(trim: Array | None, size: int, mode: int | Array | None) -> Array:
    """Return the row (size,) of ``trim`` (modes, size) as ``for_mode`` does; with no trim, 0."""
    return np.zeros(size) if trim is None else for_mode(trim, mode)


def for_mode(stack: Array, mode: int | Array | None) -> Array:
    """Return a mode's entry of ``stack`` (modes, …), or a blend's; with neither, the mean."""
    if isinstance(mode, int):
        return np.asarray(stack[mode])
    apart = stack - stack[0]  # So that the answer is exact where the entries agree.
    return np.asarray(
        stack[0] + (apart.mean(axis=0) if mode is None else np.tensordot(mode, apart, 1))
    )


def as_limits(value: Any, m: int) -> Array | None:
    """Return the input limits (m, 2), with one ``[low, high]`` row per input."""
    if value is None:
        return None
    key = ("input_limits",)
    if nesting(value) == 0:
        value = [value] * m
    rows = [as_array(entry, (*key, j), allow_infinite=True) for j, entry in enumerate(value)]
    if len(rows) != m or any(row.shape not in ((), (1,), (2,)) for row in rows):
        forms = f"{[10] * m} or {[[-5, 10]] * m}"
        raise invalid(key, f"expected one entry for each of {m} input(s), such as {forms}")
    limits = np.array([row if row.size == 2 else [-row.item(), row.item()] for row in rows])
    return as_array(limits.reshape(m, 2), key, allow_infinite=True)


def as_state_limits(
    value: Any, states: Sequence[str], outputs: Sequence[str]
) -> dict[str, tuple[float, float]]:
    """Return ``(low, high)`` for each state that has limits."""
    if not (value is None or isinstance(value, Mapping)):
        raise invalid(("state_limits",), f"expected entries such as {{{states[0]}: [-1, 2]}}")
    limits = {}
    for given, entry in (value or {}).items():
        key = ("state_limits", str(given))
        ends = as_array(entry, key, allow_infinite=True).ravel().tolist()
        ends = [-ends[0], ends[0]] if len(ends) == 1 else ends
        if len(ends) != 2 or not ends[0] < ends[1]:
            raise invalid(key, "expected a size above 0, or [low, high]")
        if given in outputs and given not in states:
            problem = f'"{given}" is an output, and only states have limits'
            raise invalid(key, f"{problem}; use one of: {', '.join(states)}")
        name = choice(given, states, key)
        if name in limits:
            raise invalid(key, f'"{name}" is listed twice')
        limits[name] = (ends[0], ends[1])
    return limits


def room_within(limits: Array, trim: Array | None) -> Array:
    """Return how far (m) each input may go either way from any mode's trim.

    That is ``min_i min(trim_i − low, high − trim_i)``, for ``limits`` (m, 2) and ``trim`` (modes,
    m). A level set is symmetric and limits need not be, so the nearer side counts.
    """
    trim = np.zeros((1, len(limits))) if trim is None else trim
    return np.asarray(np.minimum(trim - limits[:, 0], limits[:, 1] - trim).min(axis=0))


def differs_by_mode(*trims: Array | None) -> bool:
    """Whether the operating point cannot be known without the mode."""
    return any(trim is not None and (trim != trim[0]).any() for trim in trims)
