"""From the user's plant to the discrete model that a proof can be about."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg

from pclf_controller.core.errors import invalid
from pclf_controller.core.plant import Plant
from pclf_controller.synthesis.lmis.balance import balance, chains


def discretise(plant: Plant) -> Plant:
    """Return the exact zero-order-hold equivalent: ``[A_d B_d; 0 I] = exp([A B; 0 0] dt)``."""
    if plant.time == "discrete":
        return plant
    count, n, m = plant.B.shape
    AB = np.zeros((count, n + m, n + m))
    AB[:, :n] = np.concatenate([plant.A, plant.B], axis=2) * plant.dt
    # The exponential errs in proportion to its largest entry, so even the entries out first.
    unit = 2 ** np.round(np.log2(np.concatenate(balance(AB[:, :n, :n], AB[:, :n, n:]))))
    scale = unit / unit[:, None]
    with np.errstate(all="ignore"):
        held = np.array([scipy.linalg.expm(matrix * scale) / scale for matrix in AB])
    if not np.isfinite(held).all():
        raise invalid(("dt",), f"the plant overflows within one sample of {plant.dt:g} s; lower dt")
    # Where no chain of couplings leads from one variable to another, the true entry is 0.
    held = np.where(chains(AB != 0), held, 0.0)
    return replace(plant, A=held[:, :n, :n], B=held[:, :n, n:], time="discrete")
