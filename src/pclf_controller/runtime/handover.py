"""Change controllers without a bump: the new one starts from the old one's command."""

from __future__ import annotations

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.runtime.memory import Memory
from pclf_controller.runtime.modes import Mode
from pclf_controller.runtime.regulator import Regulator
from pclf_controller.runtime.setpoint import Reference

_ATTEMPTS = 6  # New integrals may select another node, whose gains call for another attempt.
_ROUNDING = 1e-12


def hand_over(
    memory: Memory,
    x: Array,
    reference: Reference | None,
    old: tuple[Regulator, Mode],
    new: tuple[Regulator, Mode],
) -> Memory:
    """Return the memory with which the new regulator, in its mode, asks what the old one would.

    The new integrators take over all that they can. What is left of a load that the old ones held
    becomes an offset, which fades. Between two regulators that hold no load, nothing changes.
    """
    (giver, last_mode), (taker, mode) = old, new
    setpoint = giver.setpoints.at(last_mode, reference)
    z = giver.model_state(memory, x, setpoint)
    command = giver.wanted(z, last_mode, setpoint, memory.offset)[2]
    held_a_load = memory.integrals is not None or memory.offset is not None

    names = taker.plant.design.integrate
    known = dict(zip(giver.plant.design.integrate, z[giver.integral_columns], strict=True))
    integrals = np.array([known.get(name, 0.0) for name in names]) if names else None
    setpoint = taker.setpoints.at(mode, reference)
    demand = taker.certificate.demand
    unit = np.where(demand > 0, demand, 1.0)  # Makes the inputs comparable.
    attempts = []
    for _ in range(_ATTEMPTS):
        trial = memory._replace(integrals=integrals, offset=None)
        node, _, asked = taker.wanted(taker.model_state(trial, x, setpoint), mode, setpoint)
        gap = command - asked
        if (np.abs(gap) <= _ROUNDING * (np.abs(command) + np.abs(asked))).all():
            return trial
        attempts.append((np.linalg.norm(gap / unit), trial._replace(offset=gap)))
        if integrals is None:
            break
        K = taker.certificate.K[node, taker.leading_gain(mode)][:, taker.integral_columns]
        integrals = integrals + np.linalg.lstsq(K / unit[:, None], gap / unit, rcond=None)[0]
    best = min(attempts, key=lambda attempt: attempt[0])[1]
    return best if held_a_load else best._replace(offset=None)
