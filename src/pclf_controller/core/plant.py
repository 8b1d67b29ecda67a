"""The switched linear plant ``x⁺ = A_i x + B_i u``, as the user describes it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pclf_controller.core.arrays import Array, as_array, as_number, shape_text
from pclf_controller.core.design import Design
from pclf_controller.core.errors import InputError, Key, choice, invalid, suggest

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
        each_A = _each_A(A)
        mode_names = _names(modes, len(each_A), "mode", 0, ("modes",))
        A = _stack_A(each_A, mode_names)
        B = _stack_B(B, A.shape[1], mode_names)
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
            "design": _design(design),
            "dynamics": dynamics,
            "parameters": tuple(parameters),
        }
        for field, value in values.items():
            object.__setattr__(self, field, value)
        _check_design_fits(self)
        if unstated and dt is not None and _looks_continuous(A):
            message = "the plant is read as discrete, but a row of A looks like x' = v"
            warnings.warn(f"{message}; set `time` to continuous or discrete", stacklevel=2)


def _looks_continuous(A: Array) -> bool:
    """Whether, in every mode, one state's row just copies another state."""
    copies = (np.count_nonzero(A, axis=2) == 1) & (A.sum(axis=2) == 1)
    return bool((copies & (np.diagonal(A, axis1=1, axis2=2) == 0)).all(axis=0).any())


def describe(plant: Plant) -> str:
    """Return the plant's size and kind, so that a person can see how it was read."""
    count, n, m = plant.B.shape
    kind = plant.time + (", blending" if plant.blending else "")
    return f"{n} state(s), {m} input(s), {count} mode(s); {kind}, dt {plant.dt:g} s"


def as_input_matrix(B: Array, states: int) -> Array:
    """Return ``B`` with two axes. A flat list is one column, or one row if there is one state."""
    return B if B.ndim >= 2 else B.reshape((1, -1) if states == 1 else (-1, 1))


def _depth(value: Any) -> int:
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.ndim
    if isinstance(value, (list, tuple, np.ndarray)):
        return 1 + max(map(_depth, value), default=0)
    return 0


def _each_A(A: Any) -> list[Any]:
    """One matrix alone is one mode; a flat list is one 1x1 matrix per mode."""
    each = [A] if _depth(A) in (0, 2) else list(A)
    if not each:
        raise invalid(("modes",), "the plant needs at least one mode")
    return each


def _mode_error(i: int, names: Sequence[str], matrix: str, problem: str) -> InputError:
    return InputError(f'modes[{i}] ("{names[i]}"): {problem}', ("modes", i, matrix))


def _stack_A(each: list[Any], names: Sequence[str]) -> Array:
    stack = [np.atleast_2d(as_array(A, ("modes", i, "A"))) for i, A in enumerate(each)]
    for i, A in enumerate(stack):
        if A.ndim != 2 or A.shape[0] != A.shape[1] or A.size == 0:
            rows = "; end each row with ; or give each its own brackets" if len(A) == 1 else ""
            raise _mode_error(i, names, "A", f"A is {shape_text(A)}, but it must be square{rows}")
        if A.shape != stack[0].shape:
            problem = f"A is {shape_text(A)}, but the first mode's is {shape_text(stack[0])}"
            raise _mode_error(i, names, "A", problem + "; all modes need the same states")
    return as_array(np.array(stack), ("modes",))


def _stack_B(value: Any, n: int, names: Sequence[str]) -> Array:
    if value is None:
        return np.zeros((len(names), n, 0))
    stack = []
    for i, entry in enumerate(_each_B(value, n, len(names))):
        B = as_input_matrix(as_array(entry, ("modes", i, "B")), n)
        if B.ndim != 2 or len(B) != n:
            problem = f"B is {shape_text(B)}, but A is {n}x{n}, so B needs {n} rows"
            raise _mode_error(i, names, "B", problem)
        stack.append(B)
        if B.shape != stack[0].shape:
            problem = f"B is {shape_text(B)}, but the first mode's is {shape_text(stack[0])}"
            raise _mode_error(i, names, "B", problem + "; all modes need the same inputs")
    return as_array(np.array(stack), ("modes",))


def _each_B(B: Any, n: int, count: int) -> list[Any]:
    depth = _depth(B)
    if depth >= 3:
        if len(B) not in (1, count):
            raise invalid(("B",), f"there are {count} A matrices, but {len(B)} B matrices")
        return list(B) * (count // len(B))
    if depth == 1 and n == 1 and len(B) == count:
        return list(B)
    if depth == 2 and len(B) == count and all(np.size(row) == n for row in B):
        if count != n:
            return list(B)
        if n > 1 and not isinstance(B, np.ndarray):
            raise invalid(
                ("B",),
                f"this could be one {n}x{n} matrix for all modes or one column per mode; "
                f"give a list of {count} two-dimensional matrices",
            )
    return [B] * count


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
    if _depth(value) == 0:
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


def _design(value: Design | Mapping[str, Any] | None) -> Design:
    if isinstance(value, Design):
        return value
    known = [field.name for field in fields(Design)]
    for name in value or {}:
        if name not in known:
            raise invalid(("design", name), f"unknown key; {suggest(name, known)}")
    return Design(**(value or {}))


def _check_design_fits(plant: Plant) -> None:
    design = plant.design
    _, n, m = plant.B.shape
    for i, name in enumerate(design.integrate):
        key = ("design", "integrate", i)
        if name not in plant.states:
            raise invalid(key, f'no state is named "{name}"; {suggest(str(name), plant.states)}')
        if name in design.integrate[:i]:
            raise invalid(key, f'"{name}" is listed twice')
    if design.cost is not None:
        Q, R = design.cost.Q, design.cost.R
        if len(Q) not in (n, n + len(design.integrate)):
            more = ", then optionally one per integrator" if design.integrate else ""
            problem = f"has {len(Q)} weights, but needs one for each of {n} states{more}"
            raise invalid(("design", "cost", "Q"), problem)
        if len(R) != m:
            problem = f"has {len(R)} weights, but needs one for each of {m} input(s)"
            raise invalid(("design", "cost", "R"), problem)
    if design.recover_from is not None:
        key_r = ("design", "recover_from")
        if design.recover_from.shape[1:] != (n,):
            found = shape_text(design.recover_from)
            raise invalid(key_r, f"expected a list of states of {n} numbers, found {found}")
        if plant.input_limits is None:
            raise invalid(key_r, "has no meaning without input_limits; add them")
