"""Plants from python-control's and scipy's state-space objects."""

from __future__ import annotations

from typing import Any

import numpy as np

from pclf_controller.core.errors import invalid
from pclf_controller.core.plant import Plant


def from_state_space(
    systems: Any, dt: float | None = None, *, use_C: bool = False, **settings: Any
) -> Plant:
    """Return a plant with one mode per python-control or scipy ``StateSpace``.

    Args:
        systems: One system or a list of them, all continuous or all with one sample time.
        dt: The sample time in seconds. Discrete systems bring their own.
        use_C: Control from each system's outputs ``y = C x``; its ``D`` must be zero. Otherwise
            ``C`` and ``D`` are not used, and the feedback acts on the whole state.
        **settings: Any other keyword of ``Plant``. Names default to the first system's labels.

    Raises:
        InputError: A system is no ``StateSpace``, or the sample times are missing or differ.

    >>> from scipy.signal import StateSpace
    >>> carts = [StateSpace([[0, 1], [0, 0]], [[0], [1 / m]], [[1, 0]], 0) for m in (1, 3)]
    >>> from_state_space(carts, dt=0.02, delay=1).modes
    ('mode0', 'mode1')
    """
    systems = list(systems) if isinstance(systems, (list, tuple)) else [systems]
    for i, system in enumerate(systems):
        if not all(hasattr(system, name) for name in ("A", "B", "dt")):
            problem = f"expected a StateSpace, found {type(system).__name__}; convert it first"
            raise invalid(("systems", i), problem)
    # Continuous is None in scipy and 0 in python-control. True is discrete with no period given.
    periods = {"unknown" if system.dt is True else system.dt or 0 for system in systems}
    if len(periods) != 1:
        found = ", ".join(sorted(map(str, periods))) or "no system"
        raise invalid(("systems",), f"all need one sample time (0 is continuous), found {found}")
    [period] = periods
    if period == "unknown" and dt is None:
        raise invalid(("dt",), "the systems are discrete but do not say how fast; give dt")
    if period not in (0, "unknown"):
        if dt not in (None, period):
            raise invalid(("dt",), f"is {dt}, but the systems are sampled at {period}")
        dt = float(period)
    if use_C:
        settings["C"] = _output_matrices(systems, settings)
    for key in ("states", "inputs", *["outputs"] * use_C):
        names = getattr(systems[0], f"{key[:-1]}_labels", None)
        if names and not names[0].endswith("[0]"):  # python-control's own default names do.
            settings.setdefault(key, names)
    A, B = ([np.asarray(getattr(system, name)) for system in systems] for name in "AB")
    return Plant(A, B, dt, time="continuous" if period == 0 else "discrete", **settings)


def _output_matrices(systems: list[Any], settings: dict[str, Any]) -> list[Any]:
    for name in sorted({"C", "measured"} & settings.keys()):
        raise invalid((name,), "comes from the systems when use_C is true; give only one")
    for i, system in enumerate(systems):
        if np.shape(system.C) != np.shape(systems[0].C):
            raise invalid(("systems", i), "all need the same outputs, but its C has another shape")
        if np.any(system.D):
            problem = "its D is not zero, but a measurement cannot depend on the command it causes"
            raise invalid(("systems", i), f"{problem}; add the actuator's lag as a state")
    return [np.asarray(system.C) for system in systems]
