"""What the operators, functions and brackets of a formula do. A ValueError says what is wrong."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from pclf_controller.common.arrays import shape_text
from pclf_controller.files.notation import MAX_SIDE

Value = Any
"""A float, a flat array for a list, or a matrix."""

CONSTANTS = {"pi": math.pi, "π": math.pi, "inf": math.inf, "Inf": math.inf}

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}
_ANGLES = ("sin", "cos", "tan")
_OF_ONE: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "log2", "log10")},
    **{name + h: getattr(math, name + h) for name in _ANGLES for h in ("", "h")},
    **{a + name: getattr(math, "a" + name) for name in _ANGLES for a in ("a", "arc")},
    **dict.fromkeys(("deg2rad", "radians"), math.radians),
    **dict.fromkeys(("rad2deg", "degrees"), math.degrees),
    **dict.fromkeys(("abs", "fabs"), math.fabs),
    "sind": lambda x: math.sin(math.radians(x)),
    "cosd": lambda x: math.cos(math.radians(x)),
    "tand": lambda x: math.tan(math.radians(x)) if x % 180 != 90 else math.inf,
    "sign": lambda x: (x > 0) - (x < 0),
    "floor": math.floor,
    "ceil": math.ceil,
    "float64": float,
}
_OF_TWO: dict[str, Callable[..., float]] = {
    **dict.fromkeys(("atan2", "arctan2"), math.atan2),
    **dict.fromkeys(("pow", "power"), math.pow),
    **dict.fromkeys(("min", "minimum"), min),
    **dict.fromkeys(("max", "maximum"), max),
    "hypot": math.hypot,
}
_FILLED = ("eye", "zeros", "ones")
_OF_A_LIST = ("diag", "array", "asarray", "matrix")
FUNCTIONS = (*_OF_ONE, *_OF_TWO, *_FILLED, *_OF_A_LIST)


def is_number(value: Value) -> bool:
    """Whether the value is one number, and no list."""
    return isinstance(value, float)


def combine(left: Value, sign: str, right: Value) -> Value:
    """Return ``left sign right``. Matrices take only what MATLAB and numpy agree on."""
    if is_number(left) and is_number(right):
        return _finite(_OPERATORS[sign], (left, right), f"{{:g}} {sign} {{:g}}")
    scaled = (sign in "*/" and is_number(right)) or (sign == "*" and is_number(left))
    if not scaled and not (sign in "+-" and np.shape(left) == np.shape(right)):
        sizes = f" {sign} ".join(_size(side) for side in (left, right))
        allowed = "a matrix may be scaled by a number, or added to one of its own size"
        raise ValueError(f"cannot work out {sizes}: {allowed}; write out the entries")
    with np.errstate(all="ignore"):
        result = _OPERATORS[sign](left, right)
    if not np.isfinite(result).all():
        raise ValueError(f'"{sign}" leaves an entry that is not finite; check the parameters')
    return result


def call(name: str, arguments: list[Value], *, from_numpy: bool) -> Value:
    """Return the value of one of ``FUNCTIONS``."""
    if name in _FILLED:
        return _filled(name, arguments, from_numpy)
    if name in _OF_A_LIST:
        if len(arguments) != 1 or is_number(arguments[0]):
            raise ValueError(f"{name}() needs one list, as in {name}([a, b])")
        [listed] = arguments
        if name != "diag":
            return listed
        if max(listed.shape) != listed.size or listed.size > MAX_SIDE:
            raise ValueError(f"diag() needs one list of at most {MAX_SIDE} numbers")
        return np.diag(listed.ravel())
    function, count = (_OF_ONE[name], 1) if name in _OF_ONE else (_OF_TWO[name], 2)
    if len(arguments) != count or not all(map(is_number, arguments)):
        needed = "one number" if count == 1 else "two numbers"
        raise ValueError(f"{name}() takes {needed}; write any decimals with a point")
    return _finite(function, tuple(arguments), f"{name}({', '.join(['{:g}'] * count)})")


def join(rows: list[list[Value]]) -> Value:
    """Return what stands between brackets: numbers, Python's list of rows, or MATLAB's blocks."""
    entries = [entry for row in rows for entry in row]
    if not entries:
        raise ValueError("there is no value; give a number or a list")
    if all(map(is_number, entries)):
        if len(rows) == 1:
            return np.array(entries)
    elif all(np.ndim(entry) == 1 for entry in entries) and len(rows) in (1, len(entries)):
        rows = [entry.tolist() for entry in entries]
    else:
        try:
            return np.block([[np.atleast_2d(entry) for entry in row] for row in rows])
        except ValueError:
            sizes = "; ".join(", ".join(map(_size, row[:8])) for row in rows[:8])
            raise ValueError(f"the blocks do not fit together: [{sizes}]") from None
    lengths = dict.fromkeys(map(len, rows))
    if len(lengths) > 1:
        found = " and ".join(map(str, list(lengths)[:2]))
        spaces = "`a -b` is two entries, while `a - b` and `a-b` are one"
        raise ValueError(f"the rows differ in length ({found}); {spaces}")
    return np.array(rows)


def _filled(name: str, sizes: list[Value], from_numpy: bool) -> Value:
    whole = all(is_number(size) and size.is_integer() and 1 <= size <= MAX_SIDE for size in sizes)
    if len(sizes) not in (1, 2) or not whole:
        raise ValueError(f"{name}() takes one or two whole numbers from 1 to {MAX_SIDE}")
    rows, columns = int(sizes[0]), int(sizes[-1])
    if name == "eye":
        return np.eye(rows, columns)
    shape = (rows,) if from_numpy and len(sizes) == 1 else (rows, columns)
    return np.full(shape, float(name == "ones"))


def _finite(function: Callable[..., float], arguments: tuple[float, ...], shown: str) -> float:
    try:
        result = float(function(*arguments))
    except (ArithmeticError, ValueError):
        result = math.nan
    if not math.isfinite(result):
        raise ValueError(f"{shown.format(*arguments)} is no finite real number; check the values")
    return result


def _size(value: Value) -> str:
    return "a number" if is_number(value) else shape_text(np.atleast_2d(value))
