"""Array types, checked conversion to them, and helpers for stacks of matrices."""

from __future__ import annotations

import math
import numbers
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any, TypeAlias

import numpy as np

from pclf_controller.common.errors import Key, invalid

Array: TypeAlias = "np.ndarray[Any, np.dtype[np.float64]]"
Indices: TypeAlias = "np.ndarray[Any, np.dtype[np.intp]]"

EPS = float(np.finfo(float).eps)


def as_array(value: Any, key: Key, *, allow_infinite: bool = False) -> Array:
    """Return ``value`` as a read-only array of finite floats, or say what is wrong with it."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        array = np.array(value, dtype=float)
    else:
        try:
            entries = np.array(value, dtype=object)
        except ValueError:
            raise invalid(key, "the rows differ in length") from None
        for entry in entries.flat:
            if isinstance(entry, (list, tuple, np.ndarray)):
                raise invalid(key, "the rows differ in length")
            if isinstance(entry, bool) or not isinstance(entry, numbers.Real):
                raise invalid(key, f"expected real numbers, found {entry!r}")
        array = entries.astype(float)
    bad = np.isnan(array) if allow_infinite else ~np.isfinite(array)
    if bad.any():
        raise invalid(key, f"expected finite numbers, found {array[bad].flat[0]}")
    array.flags.writeable = False
    return array


def as_number(value: Any, key: Key, *, above: float = -math.inf, below: float = math.inf) -> float:
    """Return ``value`` as a finite float strictly between ``above`` and ``below``."""
    array = as_array(value, key)
    if array.ndim != 0:
        raise invalid(key, "expected one number, found a list")
    if not above < array < below:
        upper = f" and below {below:g}" if below < math.inf else ""
        raise invalid(key, f"must be above {above:g}{upper}, but is {float(array):g}")
    return float(array)


def as_boolean(value: Any, key: Key) -> bool:
    """Return ``value`` if it is true or false, and no mere stand-in for one."""
    if not isinstance(value, (bool, np.bool_)):
        raise invalid(key, f"expected true or false, found {value!r}")
    return bool(value)


def as_count(value: Any, key: Key, *, least: int = 0) -> int:
    """Return ``value`` as a whole number of at least ``least``."""
    number = as_number(value, key)
    if number != int(number) or number < least:
        raise invalid(key, f"expected a whole number of at least {least}, found {number:g}")
    return int(number)


def as_vector(value: Any, size: int, key: Key, *, spread: bool = False) -> Array:
    """Return ``value`` as ``size`` floats. With ``spread``, one number stands for them all."""
    array = as_array(value, key)
    if spread and array.size == 1:
        return np.full(size, array.item())
    if array.size != size or array.squeeze().ndim > 1:
        also = "1 or " if spread and size != 1 else ""
        raise invalid(key, f"expected {also}{size} numbers, found {shape_text(array)}")
    return array.reshape(size)


def rounded(value: float, digits: int, *, up: bool) -> float:
    """Round to significant digits in one direction, so that a bound stays true."""
    context = Context(prec=digits, rounding=ROUND_CEILING if up else ROUND_FLOOR)
    return float(context.create_decimal_from_float(value))


def shape_text(array: Array) -> str:
    """Return ``3x1`` for a matrix of that shape."""
    return "x".join(map(str, array.shape)) or "1"


def transpose(stack: Array) -> Array:
    """Transpose each matrix of a stack."""
    return stack.swapaxes(-1, -2)


def symmetric(stack: Array) -> Array:
    """Return the symmetric part of each matrix of a stack."""
    return (stack + transpose(stack)) / 2


def cholesky(stack: Array) -> Array:
    """Return the lower factor ``L`` with ``L Lᵀ`` equal to each matrix of a stack."""
    return np.asarray(np.linalg.cholesky(stack), dtype=float)


def precise_cholesky(stack: Array) -> Array:
    """Return ``cholesky(stack)`` worked in extended precision, where the platform has it.

    LAPACK's factor loses a digit of ``‖Lᵀ z‖`` per decade of condition number; this one, half.
    """
    rest, L = stack.astype(np.longdouble), np.zeros(stack.shape)
    for j in range(stack.shape[-1]):
        column = rest[:, j:, j] / np.sqrt(rest[:, j, j, None])
        L[:, j:, j] = column
        rest[:, j:, j:] -= column[:, :, None] * column[:, None, :]
    return L


def conditioning(stack: Array) -> Array:
    """Return each positive definite matrix's condition number, with its diagonal scaled to 1."""
    values = np.linalg.eigvalsh(unit_diagonal(stack)[0])
    return np.asarray(values[:, -1] / np.maximum(values[:, 0], 1e-30))


def inverse(stack: Array) -> Array:
    """Invert each positive definite matrix of a stack, however its rows are scaled."""
    unit, scale = unit_diagonal(stack)
    return symmetric(np.linalg.inv(unit) * scale)


def unit_diagonal(stack: Array) -> tuple[Array, Array]:
    """Return ``D P D`` with ones on its diagonal, and the entrywise factor that gives it."""
    d = 1 / np.sqrt(np.diagonal(stack, axis1=-2, axis2=-1))
    scale = d[..., :, None] * d[..., None, :]
    return stack * scale, scale


def spectral_norm(stack: Array) -> Array:
    """Return the largest singular value of each matrix of a stack."""
    return np.asarray(np.linalg.svd(stack, compute_uv=False)[..., 0], dtype=float)


def spectral_radius(stack: Array) -> Array:
    """Return the largest eigenvalue modulus of each matrix of a stack."""
    return np.asarray(np.abs(np.linalg.eigvals(stack)).max(axis=-1), dtype=float)
