"""Change controllers without a bump: the new one takes over the load that the old one held."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.plant.operating_point import trim_for
from pclf_controller.plant.plant import sensors_of
from pclf_controller.runtime.law.memory import Estimate, Memory
from pclf_controller.runtime.law.modes import Mode
from pclf_controller.runtime.law.regulator import Regulator
from pclf_controller.runtime.law.setpoint import Setpoint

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
        z = regulator.model_state(memory, x, setpoint, mode)
        node, norm, command = regulator.wanted(
            z, mode, setpoint, memory.offset, regulator.group(memory, mode)
        )
        leading = int(mode.argmax()) if isinstance(mode, np.ndarray) else mode or 0
        return regulator.certificate.gains[node, leading], norm, command

    def having_sent(self, command: Array, memory: Memory) -> Memory:
        """Return ``memory`` as if this command had gone out all along."""
        feedforward = self.setpoint.feedforward
        steady = Memory.holding(command if feedforward is None else command - feedforward)
        estimate = self.settled(self.on_target, command)
        return memory._replace(sent=steady.sent, feedback=steady.feedback, estimate=estimate)

    @property
    def on_target(self) -> Array:
        """What the robot sends when it is on target."""
        plant = self.regulator.plant
        return np.asarray(trim_for(sensors_of(plant).C @ self.setpoint.target, 0, self.mode))

    def settled(self, x: Array, command: Array) -> Estimate | None:
        """Return the estimate that a robot would leave which stood at ``x`` under this command."""
        (_, mode, setpoint), observer = self, self.regulator.observer
        if observer is None or not observer.observes:
            return None
        return observer.settled(observer.error(x, setpoint, mode), command, setpoint, mode)

    def error_of(self, estimate: Estimate, x: Array) -> Array:
        """Return an observer's estimate as an error, when the robot sends ``x``."""
        observer = self.regulator.observer
        assert observer is not None
        y = observer.error(x, self.setpoint, self.mode)
        return observer.carried(estimate, y, self.setpoint)


def hand_over(memory: Memory, x: Array, old: Party, new: Party) -> Memory:
    """Return the memory with which the new regulator carries on.

    Its integrators take all that they can of the steady load, and the rest becomes an offset that
    fades. They also make up the difference between the two commands at ``x``, if that is cheap.
    It is not when a gentle law gives way to a firm one in mid-motion: the integrators would then
    cancel the very effort that the robot needs.
    """
    names, held = new.regulator.plant.design.integrate, memory.integrals
    # The rules start anew, as after a fault.
    afresh = Memory(memory.sent, memory.feedback, estimate=_carried(memory, x, old, new))
    if held is None and not names and _same_filter(old.regulator, new.regulator):
        return afresh._replace(offset=memory.offset, estimate=memory.estimate)
    loaded_before = held is not None or memory.offset is not None or _has_filter(old.regulator)
    if not (loaded_before or names):
        return afresh
    known = (
        {} if held is None else dict(zip(old.regulator.plant.design.integrate, held, strict=True))
    )
    start = Memory(integrals=np.array([known.get(name, 0.0) for name in names]) if names else None)

    load = _steady_load(memory, x, old)
    resting, left = _fit(new, new.having_sent(load, start), new.on_target, load)
    offset = left if loaded_before else None
    estimate = afresh.estimate or (new.settled(x, load) if loaded_before else None)
    loaded = afresh._replace(integrals=resting.integrals, offset=offset, estimate=estimate)
    smooth, _ = _fit(new, loaded, x, old.ask(memory, x)[2])
    before, after = (new.ask(each, x)[1] for each in (loaded, smooth))
    region = new.regulator.region(new.setpoint, offset)
    return smooth if after <= min(_PRICE * before, max(region, before)) else loaded


def _carried(memory: Memory, x: Array, old: Party, new: Party) -> Estimate | None:
    """Return the new observer's estimate: its own at rest, plus the motion that the old one saw.

    Under a load, each observer rests with a bias of its own, which its integrators make up for.
    """
    before, after = (party.settled(x, memory.sent[0]) for party in (old, new))
    same_states = old.regulator.plant.design.ignore == new.regulator.plant.design.ignore
    if memory.estimate is None or before is None or after is None or not same_states:
        return None
    seen, rest = (old.error_of(estimate, x) for estimate in (memory.estimate, before))
    return after._replace(state=after.state + seen - rest)


def _same_filter(old: Regulator, new: Regulator) -> bool:
    """Whether both are the same state-space controller, whose state then carries over as it is."""
    first, second = (each.certificate for each in (old, new))
    if not (_has_filter(old) and _has_filter(new)):
        return False
    assert first.model.estimator is not None and second.model.estimator is not None
    updates = first.model.estimator.update, second.model.estimator.update
    return np.array_equal(*updates) and np.array_equal(first.K[0], second.K[0])


def _has_filter(regulator: Regulator) -> bool:
    return regulator.observer is not None and not regulator.observer.observes


def _steady_load(memory: Memory, now: Array, party: Party) -> Array:
    """Return the command on which the regulator would settle, were its robot kept on target."""
    regulator, last, x = party.regulator, memory.sent[0], party.on_target
    K, _, asked = party.ask(party.having_sent(last, memory), x)
    if _has_filter(regulator):  # Its own integrators hold what a fresh start here would not give.
        asked = asked + last - party.ask(party.having_sent(last, memory), now)[2]
    m, own = len(last), regulator.certificate.model.estimated
    echo = K[:, own.stop :].reshape(m, -1, m).sum(axis=1)  # Of past commands.
    if (estimate := party.settled(x, last)) is not None:
        moved = np.array([(party.settled(x, last + u) or estimate).state for u in np.eye(m)])
        echo = echo + K[:, own] @ (moved - estimate.state).T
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
