"""Change controllers without a bump: the new one takes over the load that the old one bore."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.plant.plant import sensors_of
from pclf_controller.runtime.law.memory import Estimate, Memory
from pclf_controller.runtime.law.modes import Mode
from pclf_controller.runtime.law.regulator import Order, Regulator
from pclf_controller.runtime.law.target import Target

_ATTEMPTS = 6  # New integrals may select another node, whose gains call for another attempt.
_ROUNDING = 1e-12  # Two commands this close, in proportion, are the same.
_MAX_NORM_GROWTH = 1.5  # The factor on √V, and so on later motion, that a smooth start may cost.


class Party(NamedTuple):
    """One side of a handover: a regulator, with the mode and the target at which it runs."""

    regulator: Regulator
    mode: Mode
    target: Target

    @classmethod
    def at(
        cls, regulator: Regulator, memory: Memory, message: Array, mode: Mode, order: Order
    ) -> Party:
        """Return the party whose target goes with this mode and order."""
        return cls(regulator, mode, regulator.first_target(memory, message, mode, order))

    def state(self, memory: Memory, message: Array) -> Array:
        """Return ``Step.z`` for the robot's message."""
        return self.regulator.sensing.state(memory, message, self.target, self.mode)

    def evaluate(self, memory: Memory, message: Array) -> tuple[Array, float, Array]:
        """Return the gain that acts on ``Step.z``, ``√V``, and the command before the limits."""
        regulator, mode, target = self
        z = self.state(memory, message)
        group = regulator.group(memory, mode)
        node, norm, command = regulator.wanted(z, mode, target, memory.offset, group)
        return regulator.sensing.K[node, regulator.leading_gain(mode)], norm, command

    def having_sent(self, command: Array, memory: Memory) -> Memory:
        """Return ``memory`` as if this command had gone out all along."""
        feedforward = self.target.feedforward
        steady = Memory.holding(command if feedforward is None else command - feedforward)
        estimate = self.steady_estimate(self.on_target, command)
        return memory._replace(sent=steady.sent, feedback=steady.feedback, estimate=estimate)

    @property
    def on_target(self) -> Array:
        """The message that the robot sends when it is on target."""
        sensors, target = sensors_of(self.regulator.plant), self.target
        return sensors.read(target.state, target.steady_input(), self.mode)

    def steady_estimate(self, message: Array, command: Array) -> Estimate | None:
        """Return an observer's steady state under a constant message and command, or None."""
        return self.regulator.sensing.steady_estimate(message, command, self.target, self.mode)


def hand_over(memory: Memory, message: Array, old: Party, new: Party) -> Memory:
    """Return the memory with which the new regulator carries on: a bumpless transfer.

    Its integrators take all that they can of the steady load, and the rest becomes an offset that
    fades. They also make up the difference between the two commands at ``message``, if that adds
    little to ``√V``. It adds much when a gentle law gives way to a firm one in mid-motion: the
    integrators would then cancel the very effort that the robot needs.
    """
    names = new.regulator.plant.design.integrate
    # The rules start anew, as after a fault.
    afresh = Memory(memory.sent, memory.feedback, estimate=_carried(memory, message, old, new))
    has_integrals = memory.integrals is not None
    if not (has_integrals or names) and _same_filter(old.regulator, new.regulator):
        return afresh._replace(offset=memory.offset, estimate=memory.estimate)
    was_loaded = has_integrals or memory.offset is not None or old.regulator.sensing.may_integrate
    if not (was_loaded or names):
        return afresh
    integrals = () if memory.integrals is None else memory.integrals
    known = dict(zip(old.regulator.plant.design.integrate, integrals, strict=False))
    start = Memory(integrals=np.array([known.get(name, 0.0) for name in names]) if names else None)

    load = _steady_load(memory, message, old)
    resting, left = _fit(new, new.having_sent(load, start), new.on_target, load)
    offset = left if was_loaded else None
    estimate = afresh.estimate or (new.steady_estimate(message, load) if was_loaded else None)
    loaded = afresh._replace(integrals=resting.integrals, offset=offset, estimate=estimate)
    smooth, _ = _fit(new, loaded, message, old.evaluate(memory, message)[2])
    before, after = (new.evaluate(each, message)[1] for each in (loaded, smooth))
    region = new.regulator.region(new.target, offset)
    return smooth if after <= min(_MAX_NORM_GROWTH * before, max(region, before)) else loaded


def _carried(memory: Memory, message: Array, old: Party, new: Party) -> Estimate | None:
    """Return the new observer's estimate, ``ξ_new = steady_new + (ξ_old − steady_old)``.

    That is its own steady state, plus the motion that the old one saw. Under a load, each observer
    rests with a bias of its own, which its integrators make up for.
    """
    before, after = (party.steady_estimate(message, memory.sent[0]) for party in (old, new))
    same_states = old.regulator.plant.design.ignore == new.regulator.plant.design.ignore
    if memory.estimate is None or before is None or after is None or not same_states:
        return None
    columns = old.regulator.certificate.model.estimated
    seen, rest = (old.state(each, message)[columns] for each in (memory, Memory(estimate=before)))
    return after._replace(state=after.state + seen - rest)


def _same_filter(old: Regulator, new: Regulator) -> bool:
    """Whether both are the same dynamic compensator, whose state then carries over as it is."""
    first, second = old.certificate.model.estimator, new.certificate.model.estimator
    if first is None or second is None or first.observes or second.observes:
        return False
    same_gains = np.array_equal(old.certificate.K[0], new.certificate.K[0])
    return same_gains and np.array_equal(first.update, second.update)


def _steady_load(memory: Memory, message: Array, party: Party) -> Array:
    """Return the command (m,) on which the regulator would settle, were its robot kept on target.

    The law feeds back on its own commands, through the delay line, an observer and ``D``. So if
    ``last`` leads it to ask for ``asked``, the fixed point solves ``u = asked + G (u − last)``,
    where ``G`` (m, m) is the steady-state gain of that inner loop.
    """
    regulator, on_target = party.regulator, party.on_target
    last = memory.sent[0]
    steady = party.having_sent(last, memory)
    K, _, asked = party.evaluate(steady, on_target)
    if regulator.sensing.may_integrate:  # It bears a load that a fresh start here would not give.
        asked = asked + last - party.evaluate(steady, message)[2]
    m = len(last)
    moved = [party.state(party.having_sent(last + u, memory), on_target) for u in np.eye(m)]
    G = K @ (np.array(moved) - party.state(steady, on_target)).T
    load = last + np.linalg.lstsq(np.eye(m) - G, asked - last, rcond=None)[0]
    return np.asarray(np.clip(load, *regulator.limiter.bounds(party.target.trim).T))


def _fit(
    party: Party, memory: Memory, message: Array, command: Array
) -> tuple[Memory, Array | None]:
    """Return the memory whose integrals come nearest to giving ``command``, and the gap (m,).

    Each attempt solves ``K_integrals Δ = gap`` by least squares. A gap of 0 is returned as None.
    """
    demand = party.regulator.certificate.demand
    unit = np.where(demand > 0, demand, 1.0)  # Makes the inputs comparable.
    attempts = []
    for _ in range(_ATTEMPTS):
        K, _, asked = party.evaluate(memory, message)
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
