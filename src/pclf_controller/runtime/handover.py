"""Change controllers without a bump: the new one takes over the load that the old one held."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.runtime.memory import Memory
from pclf_controller.runtime.modes import Mode
from pclf_controller.runtime.regulator import Regulator
from pclf_controller.runtime.setpoint import Setpoint

_ATTEMPTS = 6  # New integrals may select another node, whose gains call for another attempt.
_ROUNDING = 1e-12
_PRICE = 1.5  # The factor on √V, and so on the motion to come, that a smooth start may cost.


class Party(NamedTuple):
    """A regulator, with the mode and the setpoint at which it runs."""

    regulator: Regulator
    mode: Mode
    setpoint: Setpoint

    def ask(self, memory: Memory, x: Array) -> tuple[Array, float, Array]:
        """Return the gain that acts at ``x``, ``√V``, and the command before the limits."""
        regulator, mode, setpoint = self
        z = regulator.model_state(memory, x, setpoint)
        node, norm, command = regulator.wanted(
            z, mode, setpoint, memory.offset, regulator.group(memory, mode)
        )
        return regulator.certificate.K[node, regulator.leading_gain(mode)], norm, command

    def having_sent(self, command: Array, memory: Memory) -> Memory:
        """Return ``memory`` as if this command had gone out all along."""
        feedforward = self.setpoint.feedforward
        steady = Memory.holding(command if feedforward is None else command - feedforward)
        return memory._replace(sent=steady.sent, feedback=steady.feedback)


def hand_over(memory: Memory, x: Array, old: Party, new: Party) -> Memory:
    """Return the memory with which the new regulator carries on.

    Its integrators take all that they can of the steady load, and the rest becomes an offset that
    fades. They also make up the difference between the two commands at ``x``, if that is cheap.
    It is not when a gentle law gives way to a firm one in mid-motion: the integrators would then
    cancel the very effort that the robot needs.
    """
    names, held = new.regulator.plant.design.integrate, memory.integrals
    afresh = Memory(memory.sent, memory.feedback)  # The rules start anew, as after a fault.
    if held is None and memory.offset is None and not names:
        return afresh
    known = (
        {} if held is None else dict(zip(old.regulator.plant.design.integrate, held, strict=True))
    )
    start = Memory(integrals=np.array([known.get(name, 0.0) for name in names]) if names else None)

    load = _steady_load(memory, old)
    resting, left = _fit(new, new.having_sent(load, start), new.setpoint.target, load)
    offset = None if held is None and memory.offset is None else left
    loaded = afresh._replace(integrals=resting.integrals, offset=offset)
    smooth, _ = _fit(new, loaded, x, old.ask(memory, x)[2])
    before, after = (new.ask(each, x)[1] for each in (loaded, smooth))
    region = new.regulator.region(new.setpoint, offset)
    return smooth if after <= min(_PRICE * before, max(region, before)) else loaded


def _steady_load(memory: Memory, party: Party) -> Array:
    """Return the command on which the regulator would settle, were its robot kept on target."""
    regulator, last = party.regulator, memory.sent[0]
    K, _, asked = party.ask(party.having_sent(last, memory), party.setpoint.target)
    m = len(last)
    echo = (
        K[:, regulator.integral_columns.stop :].reshape(m, -1, m).sum(axis=1)
    )  # Of past commands.
    load = last + np.linalg.lstsq(np.eye(m) - echo, asked - last, rcond=None)[0]
    return np.asarray(np.clip(load, *regulator.limiter.bounds(party.setpoint.trim).T))


def _fit(party: Party, memory: Memory, x: Array, command: Array) -> tuple[Memory, Array | None]:
    """Return the memory whose integrals come nearest to ``command`` at ``x``, and what is left."""
    demand = party.regulator.certificate.demand
    unit = np.where(demand > 0, demand, 1.0)  # Makes the inputs comparable.
    attempts = []
    for _ in range(_ATTEMPTS):
        K, _, asked = party.ask(memory, x)
        gap = command - asked
        if (np.abs(gap) <= _ROUNDING * (np.abs(command) + np.abs(asked))).all():
            return memory, None
        attempts.append((memory, gap))
        if memory.integrals is None:
            break
        K = K[:, party.regulator.integral_columns] / unit[:, None]
        change = np.linalg.lstsq(K, gap / unit, rcond=None)[0]
        memory = memory._replace(integrals=memory.integrals + change)
    return min(attempts, key=lambda attempt: float(np.linalg.norm(attempt[1] / unit)))
