"""Quasi-Newton descent on a function that has kinks, and is infinite where a loop is unstable.

scipy's minimisers want the strong Wolfe conditions and finite values, and stop at the first kink or
the first unstable trial. Bisection on the weak conditions passes both (Lewis and Overton, 2013).
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from pclf_controller.core.arrays import Array

Function = Callable[[Array], tuple[float, Array]]
"""From a point to the value and the gradient."""

_ENOUGH_FALL, _ENOUGH_FLATTENING = 1e-4, 0.9  # The Wolfe conditions' usual constants.
_TRIALS = 30  # For one step. They halve it by nine decades.
_MEMORY = 40  # Steps whose curvature is kept.
_FIRST_STEP = 0.05  # The unknowns are scaled so that this is a modest change.
_WINDOW = 25  # Steps over which progress is measured.


def descend(function: Function, x: Array, steps: int, tolerance: float) -> Array:
    """Return the point after these steps, or once the value hardly falls by ``tolerance``."""
    value, slope = function(x)
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    values: deque[float] = deque([value], maxlen=_WINDOW)
    for _ in range(steps if value < math.inf else 0):
        if not slope.any() or (len(values) == _WINDOW and values[0] - value < tolerance):
            break
        if (found := _step(function, x, value, slope, _direction(slope, pairs))) is None:
            if not pairs:
                break
            pairs.clear()
            continue
        move, change = found[0] - x, found[2] - slope
        if (curvature := float(move @ change)) > 0:
            pairs.append((move, change, 1 / curvature))
        x, value, slope = found
        values.append(value)
    return x


def _direction(slope: Array, pairs: deque[tuple[Array, Array, float]]) -> Array:
    """Return L-BFGS's step, by the two-loop recursion."""
    if not pairs:
        return -_FIRST_STEP * slope / float(np.linalg.norm(slope))
    step, shares = -slope, []
    for move, change, weight in reversed(pairs):
        shares.append(weight * float(move @ step))
        step = step - shares[-1] * change
    step = step / (pairs[-1][2] * float(pairs[-1][1] @ pairs[-1][1]))
    for (move, change, weight), share in zip(pairs, reversed(shares), strict=True):
        step = step + (share - weight * float(change @ step)) * move
    return step


def _step(
    function: Function, x: Array, value: float, slope: Array, direction: Array
) -> tuple[Array, float, Array] | None:
    fall, low, high, length, best = float(slope @ direction), 0.0, math.inf, 1.0, None
    for _ in range(_TRIALS if fall < 0 else 0):
        trial = x + length * direction
        there, gradient = function(trial)
        if not there <= value + _ENOUGH_FALL * length * fall:
            high = length
        else:
            best, low = (trial, there, gradient), length
            if gradient @ direction >= _ENOUGH_FLATTENING * fall:
                break
        length = 2 * low if high == math.inf else (low + high) / 2
    return best
