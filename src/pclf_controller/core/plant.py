"""The switched linear plant ``x⁺ = A_i x + B_i u``, as the user describes it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pclf_controller.core.arrays import Array, as_array, as_number
from pclf_controller.core.design import Design, as_design, check_fits
from pclf_controller.core.errors import Key, choice, invalid
from pclf_controller.core.matrices import each_A, looks_continuous, nesting, stack_A, stack_B

DEFAULT_DT = 0.01
MAX_DELAY = 50


@dataclass(frozen=True, eq=False, init=False)
class Plant:
    """A plant with ``M`` modes, ``n`` states and ``m`` inputs.

    The arguments are the keys of a plant file. ``A`` is one matrix per mode. ``B`` is one
    matrix per mode, one matrix for all modes, or absent. ``modes`` holds the modes' names,
    and ``parameters`` their physical parameters for the nonlinear ``dynamics``.
    """

    A: Array
    B: Array
    dt: float
    time: str
    name: str
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    modes: tuple[str, ...]
    blending: bool
    delay: tuple[int, ...]
    input_limits: Array | None
    design: Design
    dynamics: str | None
    parameters: tuple[Mapping[str, float], ...]

    def __init__(
        self,
        A: Any,
        B: Any = None,
        dt: float | None = None,
        *,
        time: str | None = None,
        name: str = "plant",
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        modes: Sequence[str] | None = None,
        blending: bool = False,
        delay: int | Sequence[int] = 0,
        input_limits: Any = None,
        design: Design | Mapping[str, Any] | None = None,
        dynamics: str | None = None,
        parameters: Sequence[Mapping[str, float]] = (),
    ) -> None:
        unstated = time is None
        time = choice(time or "discrete", ("discrete", "continuous"), ("time",))
        if dt is None and time == "continuous":
            raise invalid(("time",), "a continuous plant needs dt, its sample time in seconds")
        if not isinstance(blending, (bool, np.bool_)):
            raise invalid(("blending",), f"expected true or false, found {blending!r}")
        listed = each_A(A)
        mode_names = _names(modes, len(listed), "mode", 0, ("modes",))
        A = stack_A(listed, mode_names)
        B = stack_B(B, A.shape[1], mode_names)
        _, n, m = B.shape
        values = {
            "A": A,
            "B": B,
            "dt": DEFAULT_DT if dt is None else as_number(dt, ("dt",), above=0),
            "time": time,
            "name": str(name),
            "states": _names(states, n, "x", 1, ("states",)),
            "inputs": _names(inputs, m, "u", 1, ("inputs",)),
            "modes": mode_names,
            "blending": bool(blending),
            "delay": _delays(delay),
            "input_limits": None if input_limits is None else _limits(input_limits, m),
            "design": as_design(design),
            "dynamics": dynamics,
            "parameters": tuple(parameters),
        }
        for field, value in values.items():
            object.__setattr__(self, field, value)
        check_fits(self.design, self.states, m, has_limits=input_limits is not None)
        if unstated and dt is not None and looks_continuous(A):
            message = "the plant is read as discrete, but a row of A looks like x' = v"
            warnings.warn(f"{message}; set `time` to continuous or discrete", stacklevel=2)


def describe(plant: Plant) -> str:
    """Return the plant's size and kind, so that a person can see how it was read."""
    count, n, m = plant.B.shape
    kind = plant.time + (", blending" if plant.blending else "")
    return f"{n} state(s), {m} input(s), {count} mode(s); {kind}, dt {plant.dt:g} s"


def _names(
    given: Sequence[str] | None, count: int, prefix: str, first: int, key: Key
) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{prefix}{first + i}" for i in range(count))
    names = (given,) if isinstance(given, str) else tuple(map(str, given))
    if len(names) != count:
        raise invalid(key, f"the matrices call for {count} names, but there are {len(names)}")
    for i, name in enumerate(names):
        if name in names[:i]:
            raise invalid((*key, i), f'the name "{name}" is used twice; rename one')
    return names


def _delays(value: Any) -> tuple[int, ...]:
    delays = set(as_array(value, ("delay",)).flat)
    if not delays or not delays <= set(range(MAX_DELAY + 1)):
        problem = f"expected a whole number of samples (not seconds) from 0 to {MAX_DELAY}"
        raise invalid(("delay",), f"{problem}, or a list of them")
    return tuple(sorted(map(int, delays)))


def _limits(value: Any, m: int) -> Array:
    """Return one ``[low, high]`` row per input."""
    key = ("input_limits",)
    if nesting(value) == 0:
        value = [value] * m
    rows = [as_array(entry, (*key, j), allow_infinite=True) for j, entry in enumerate(value)]
    if len(rows) != m or any(row.shape not in ((), (1,), (2,)) for row in rows):
        forms = f"{[10] * m} or {[[-5, 10]] * m}"
        raise invalid(key, f"expected one entry for each of {m} input(s), such as {forms}")
    limits = np.array([row if row.size == 2 else [-row.item(), row.item()] for row in rows])
    for j, (low, high) in enumerate(limits):
        if not low < 0 < high:
            raise invalid(
                (*key, j),
                f"[{low:g}, {high:g}] must have 0 strictly inside it; "
                "state the input as a deviation from its steady value",
            )
    return as_array(limits.reshape(m, 2), key, allow_infinite=True)
