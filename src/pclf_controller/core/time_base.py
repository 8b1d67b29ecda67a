"""Whether a model is continuous or discrete, where the user has not said so in words."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from pclf_controller.core.arrays import Array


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
    if system.dt is None and hasattr(system, "isctime") and np.size(system.A):
        message = "a system with dt=None is read as continuous; give it dt=0 or its sample time"
        warnings.warn(message, stacklevel=3)
    if not system.dt:
        return "continuous", None
    return "discrete", None if system.dt is True else float(system.dt)
