"""The modes' ``A`` and ``B``: stack and name them, and tell continuous from discrete."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, as_array, shape_text
from pclf_controller.common.errors import InputError, Key, invalid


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
    if A is None:
        raise invalid(("A",), "is missing; give it, or a transfer_function")
    if hasattr(A, "dt"):
        raise invalid(("A",), f"is a {type(A).__name__}; give that to from_state_space")
    each = [A] if nesting(A) in (0, 2) else list(A)
    if not each:
        raise invalid(("modes",), "the plant needs at least one mode")
    return each


def _mode_error(i: int, names: Sequence[str], matrix: str, problem: str) -> InputError:
    return InputError(f'modes[{i}] ("{names[i]}"): {problem}', ("modes", i, matrix))


def stack_A(each: list[Any], names: Sequence[str]) -> Array:
    """Return the state matrices (modes, n, n), which must be square and alike."""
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
    """Return the input matrices (modes, n, m), given one per mode, one for all, or none."""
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


def warn_if_continuous(A: Array) -> None:
    """Warn if the modes ``A`` (modes, n, n), which are read as discrete, look like ``ẋ = A x``."""
    diagonal = np.diagonal(A, axis1=1, axis2=2)
    copies = (np.count_nonzero(A, axis=2) == 1) & (A.sum(axis=2) == 1) & (diagonal == 0)
    if copies.all(axis=0).any():
        sign = "a row of A looks like x' = v"
    elif (diagonal <= 0).all() and np.abs(A).max() > 1:  # Sampling leaves a diagonal near 1.
        sign = "A has no positive entry on its diagonal, as if it gave x'"
    else:
        return
    message = f"the plant is read as discrete, but {sign}; set `time` to continuous or discrete"
    warnings.warn(message, stacklevel=3)


def time_base(system: Any) -> tuple[str, float | None]:
    """Return a python-control or scipy system's ``time``, and its sample time if it has one.

    Continuous is None in scipy and 0 in python-control, where None leaves the matter open.
    True is discrete with no sample time.
    """
    if system.dt is None and hasattr(system, "isctime") and np.size(system.poles()):
        message = "a system with dt=None is read as continuous; give it dt=0 or its sample time"
        warnings.warn(message, stacklevel=3)
    if not system.dt:
        return "continuous", None
    return "discrete", None if system.dt is True else float(system.dt)


def shared_time_base(
    systems: Sequence[Any], dt: float | None, key: Key
) -> tuple[str, float | None]:
    """Return the ``time`` and the ``dt`` of a plant with these modes, given the user's ``dt``."""
    bases = set(map(time_base, systems))
    if len(bases) != 1:
        found = ", ".join(sorted(str(period or time) for time, period in bases)) or "no system"
        raise invalid(key, f"all need one sample time, found {found}")
    [(time, period)] = bases
    if time == "discrete" and period is None and dt is None:
        raise invalid(("dt",), "the systems are discrete but do not say how fast; give dt")
    if period is not None and dt not in (None, period):
        raise invalid(("dt",), f"is {dt}, but the systems are sampled at {period}")
    return time, period or dt
