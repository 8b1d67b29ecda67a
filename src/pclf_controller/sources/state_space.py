"""Plants from python-control's and scipy's state spaces and transfer functions."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.common.errors import check_order, invalid
from pclf_controller.plant.matrices import shared_time_base
from pclf_controller.plant.plant import Plant
from pclf_controller.plant.transfer.reading import is_transfer_function, with_dead_time


def from_state_space(
    systems: Any,
    dt: float | None = None,
    *,
    use_C: bool = False,
    dead_time: Any = 0,
    **settings: Any,
) -> Plant:
    """Return a plant with one mode per python-control or scipy system.

    Args:
        systems: One ``StateSpace`` or ``TransferFunction``, or a list of one kind. All are
            continuous, or all have one sample time.
        dt: The sample time in seconds. Discrete systems bring their own.
        use_C: Control from each system's outputs ``y = C x + D u``. Otherwise
            ``C`` and ``D`` are not used, and the feedback acts on the whole state. A transfer
            function is always controlled from its output.
        dead_time: Seconds by which the output lags the input, or ``[least, most]``.
        **settings: Any other keyword of ``Plant``. Names default to the first system's labels.

    Raises:
        InputError: A system is of neither kind, or the sample times are missing or differ.

    >>> from scipy.signal import StateSpace
    >>> carts = [StateSpace([[0, 1], [0, 0]], [[0], [1 / m]], [[1, 0]], 0) for m in (1, 3)]
    >>> from_state_space(carts, dt=0.02, delay=1).modes
    ('mode0', 'mode1')
    """
    systems = list(systems) if isinstance(systems, (list, tuple)) else [systems]
    are_transfer_functions = bool(systems) and all(map(is_transfer_function, systems))
    for i, system in enumerate(() if are_transfer_functions else systems):
        if is_transfer_function(system):
            problem = "is a transfer function among state spaces, whose states would mean other "
            raise invalid(
                ("systems", i), f"{problem}things; give every mode in one of the two ways"
            )
        if not all(hasattr(system, name) for name in ("A", "B", "dt")):
            problem = f"expected a StateSpace or a TransferFunction, found {type(system).__name__}"
            raise invalid(("systems", i), problem)
    time, dt = shared_time_base(systems, dt, ("systems",))
    settings = with_dead_time(dict(**settings, time=time, dt=dt), dead_time, ("dead_time",))
    if use_C and not are_transfer_functions:
        settings["C"] = _output_matrices(systems, settings)
        settings["D"] = [np.atleast_2d(system.D) for system in systems]
    for key in ("states", "inputs", *(["outputs"] if use_C or are_transfer_functions else [])):
        labels = [getattr(system, f"{key[:-1]}_labels", None) or [] for system in systems]
        if labels[0] and not labels[0][0].endswith("[0]"):  # python-control's default names do.
            settings.setdefault(key, labels[0])
        for i, own in enumerate(labels):
            check_order(own, labels[0], ("systems", i))
    if are_transfer_functions:
        return Plant(transfer_function=systems, **settings)
    A, B = ([np.asarray(getattr(system, name)) for system in systems] for name in "AB")
    plant = Plant(A, B, **settings)
    if plant.C is None or "D" in settings:
        return plant
    D = [_own_feedthrough(systems[i], C, i) for i, C in enumerate(plant.C)]
    return replace(plant, D=np.array(D))


def _output_matrices(systems: list[Any], settings: dict[str, Any]) -> list[Any]:
    for name in sorted({"C", "D", "measured"} & settings.keys()):
        raise invalid((name,), "comes from the systems when use_C is true; give only one")
    for i, system in enumerate(systems):
        if np.shape(system.C) != np.shape(systems[0].C):
            raise invalid(("systems", i), "all need the same outputs, but its C has another shape")
    return [np.asarray(system.C) for system in systems]


def _own_feedthrough(system: Any, C: Array, position: int) -> Array:
    """An output of the system keeps its row of ``D``, even if its row of ``C`` is given apart."""
    D = np.zeros((len(C), np.shape(system.B)[1]))
    own = np.asarray(getattr(system, "C", C[:0]))
    for j, row in enumerate(C):
        alike = np.flatnonzero((own == row).all(axis=1))
        if not len(alike):
            continue
        rows = np.asarray(system.D)[alike]
        if (rows != rows[0]).any():
            problem = f"has several rows that could go with row {j} of C; give D beside C"
            raise invalid(("systems", position, "D"), problem)
        D[j] = rows[0]
    return D
