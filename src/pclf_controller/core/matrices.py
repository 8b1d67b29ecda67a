"""Stack and name the modes' ``A`` and ``B``, however they are given, or say which is wrong."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pclf_controller.core.arrays import Array, as_array, shape_text
from pclf_controller.core.errors import InputError, Key, invalid


def as_input_matrix(B: Array, states: int) -> Array:
    """Return ``B`` with two axes. A flat list is one column, or one row if there is one state."""
    return B if B.ndim >= 2 else B.reshape((1, -1) if states == 1 else (-1, 1))


def nesting(value: Any) -> int:
    """Return how many levels of lists or axes ``value`` has, even if it is ragged."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.ndim
    if isinstance(value, (list, tuple, np.ndarray)):
        return 1 + max(map(nesting, value), default=0)
    return 0


def each_A(A: Any) -> list[Any]:
    """Return a list of modes. One matrix is one mode, and a flat list is one 1x1 per mode."""
    each = [A] if nesting(A) in (0, 2) else list(A)
    if not each:
        raise invalid(("modes",), "the plant needs at least one mode")
    return each


def _mode_error(i: int, names: Sequence[str], matrix: str, problem: str) -> InputError:
    return InputError(f'modes[{i}] ("{names[i]}"): {problem}', ("modes", i, matrix))


def stack_A(each: list[Any], names: Sequence[str]) -> Array:
    """Return the state matrices, which must be square and alike."""
    stack = [np.atleast_2d(as_array(A, ("modes", i, "A"))) for i, A in enumerate(each)]
    for i, A in enumerate(stack):
        if A.ndim != 2 or A.shape[0] != A.shape[1] or A.size == 0:
            rows = "; end each row with ; or give each its own brackets" if len(A) == 1 else ""
            raise _mode_error(i, names, "A", f"A is {shape_text(A)}, but it must be square{rows}")
        if A.shape != stack[0].shape:
            problem = f"A is {shape_text(A)}, but the first mode's is {shape_text(stack[0])}"
            raise _mode_error(i, names, "A", problem + "; all modes need the same states")
    return as_array(np.array(stack), ("modes",))


def stack_B(value: Any, n: int, names: Sequence[str]) -> Array:
    """Return one input matrix per mode, given that, or one for all, or none."""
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
    depth = nesting(B)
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


def as_names(
    given: Sequence[str] | None, count: int, prefix: str, first: int, key: Key
) -> tuple[str, ...]:
    """Return ``count`` distinct names: those given, or else numbered ones."""
    if given is None:
        return tuple(f"{prefix}{first + i}" for i in range(count))
    names = (given,) if isinstance(given, str) else tuple(map(str, given))
    if len(names) != count:
        raise invalid(key, f"the matrices call for {count} names, but there are {len(names)}")
    for i, name in enumerate(names):
        if name in names[:i]:
            raise invalid((*key, i), f'the name "{name}" is used twice; rename one')
    return names
