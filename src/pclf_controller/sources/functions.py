"""Plants from nonlinear equations, given as Python functions."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, as_array, as_vector
from pclf_controller.common.errors import invalid
from pclf_controller.plant.plant import Plant

Dynamics = Callable[[Array, Array], Any]


def linearize(
    f: Dynamics | Sequence[Dynamics],
    points: Sequence[tuple[Any, Any]],
    dt: float,
    *,
    time: str = "continuous",
    trim: bool = False,
    **settings: Any,
) -> Plant:
    """Return a plant with one mode per operating point of ``ẋ = f(x, u)``, by central differences.

    Args:
        f: A function of two arrays, or a list with one such function per mode.
        points: A list of pairs ``(x, u)``: one per mode, or one for all.
        dt: The sample time in seconds.
        time: ``"discrete"`` if ``f`` gives the next state, and not its derivative.
        trim: Keep the points as the plant's trims, so that a controller takes the robot's own
            states and gives its own commands. Otherwise both are deviations from the point.
        **settings: Any other keyword of ``Plant``.

    Raises:
        InputError: ``f`` is not smooth at a point. A point that is no equilibrium gets a warning.

    >>> def hover(x, u):
    ...     return [x[1], u[0] - 9.81]
    >>> linearize(hover, [([1, 0], [9.81])], dt=0.01, trim=True).input_trim.tolist()
    [[9.81]]
    """
    functions = [f] if callable(f) else list(f)
    count = max(len(functions), len(points))
    if {len(functions), len(points)} - {1, count} or not count:
        raise invalid(("points",), f"there are {len(functions)} functions but {len(points)} points")
    for i, point in enumerate(points):
        if not isinstance(point, (tuple, list)) or len(point) != 2:
            raise invalid(("points", i), "expected a pair; points is a list such as [(x, u)]")
    A, B, states, inputs = [], [], [], []
    for i in range(count):
        function, point = functions[i % len(functions)], points[i % len(points)]
        x, u = (as_array(part, ("points", i)).ravel() for part in point)
        value, jacobian = _jacobian(function, x, u)
        drift = value - x if time == "discrete" else value
        if np.abs(drift).max() > 1e-6 * np.abs(jacobian).max():
            message = f"points[{i}] is no equilibrium: the state drifts by {drift.tolist()}"
            warnings.warn(message, stacklevel=2)
        A.append(jacobian[:, : len(x)])
        B.append(jacobian[:, len(x) :])
        states.append(x)
        inputs.append(u)
    if trim:
        given = sorted({"state_trim", "input_trim"} & settings.keys())
        if given:
            raise invalid((given[0],), "comes from the points when trim is true; give only one")
        settings |= {"state_trim": states, "input_trim": inputs if len(u) else None}
    return Plant(A, B, dt, time=time, **settings)


def _jacobian(f: Dynamics, x: Array, u: Array) -> tuple[Array, Array]:
    """Return ``f(x, u)`` (n,) and its Jacobian ``[A B]`` (n, n + m), good to about ten digits.

    Each column is ``(4 D(h) − D(2h)) / 3``, with ``D(h)`` the central difference of step ``h``.
    """
    point = np.concatenate([x, u])

    def at(offset: Array) -> Array:
        moved = point + offset
        return as_vector(f(moved[: len(x)], moved[len(x) :]), len(x), ("f(x, u)",))

    centre = at(np.zeros_like(point))
    columns = []
    roughness = []
    for h in np.diag(1e-5 * np.maximum(1.0, np.abs(point))):
        ahead, behind = at(h), at(-h)
        near, far = (ahead - behind) / (2 * h.sum()), (at(2 * h) - at(-2 * h)) / (4 * h.sum())
        kink = (ahead + behind - 2 * centre) / h.sum()
        columns.append((4 * near - far) / 3)
        roughness.append(np.abs([near - far, kink]).max())
    jacobian = np.column_stack(columns)
    if max(roughness) > 1e-2 * np.abs(jacobian).max():
        j = int(np.argmax(roughness))
        entry = f"x[{j}]" if j < len(x) else f"u[{j - len(x)}]"
        problem = f"is not smooth in {entry} at x = {x.tolist()}, so it has no linearisation"
        raise invalid(("f(x, u)",), f"{problem}; leave dry friction and the like out of it")
    return centre, jacobian
