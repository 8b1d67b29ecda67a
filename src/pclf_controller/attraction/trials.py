"""Run a controller on the nonlinear plant from one start, and judge whether it recovers.

A load leaves a steady error, so a run is compared with the *nominal* run: the one from the trim,
under the same events. Its distance from that is ``√V(z − z_nominal)``, with no angle wrapped. It
recovers if it keeps to the state limits, and that distance falls to a quarter of the start's.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.evaluation.fixed_modes import in_fixed_modes
from pclf_controller.evaluation.steady_error import rests
from pclf_controller.plant.outputs import state_bounds
from pclf_controller.plant.plant import Plant, operating_point
from pclf_controller.plant.rules import rule_automaton
from pclf_controller.proof.certificate import Certificate
from pclf_controller.runtime.law.memory import Memory
from pclf_controller.runtime.law.regulator import Regulator
from pclf_controller.simulation.actuator import Actuator, Lateness, lateness_options
from pclf_controller.simulation.dynamics import continuous, stepper
from pclf_controller.simulation.robot import SimulatedSensors
from pclf_controller.simulation.scenario import Scenario
from pclf_controller.summary.caveats import has_loads, moves_with_mode

_STRIDE = 4  # Steps between two looks at V. The state limits are checked at every step.
_SETTLED = 0.25  # Of the start's distance.
_FALLEN = 10.0  # Times the start's distance.
_STUCK = 1.1  # Times the start's distance: the most that is put down to dry friction.
_TIME_CONSTANTS = 5  # Of the slowest fixed mode, in a whole run.
_FEWEST_STEPS, _MOST_STEPS = 60, 3000
_DIVERGED = 1e50
_TURN = 0.3  # The fastest pole times Runge-Kutta's step, at which it errs by 2e-5.


class Event(NamedTuple):
    """What happens in one sample, beside the command."""

    mode: int
    lateness: Lateness
    is_lost: bool


class _Sample(NamedTuple):
    x: Array
    z: Array
    saturated: bool


class _Nominal(NamedTuple):
    """``z`` (steps, size) from the trim, and the ``√V`` about it that keeps the state limits."""

    z: Array
    clearance: float


class Trials:
    """Runs a start under one of the ``sequences`` of events: a stay in one mode, or switching.

    ``plant`` is as the user gave it, and ``top`` is the ``√V`` of the largest region to be tried.
    ``steps`` counts all that have been simulated.
    """

    def __init__(
        self, certificate: Certificate, plant: Plant, top: float, rng: np.random.Generator
    ) -> None:
        own = certificate.model.plant
        self._certificate, self._plant, self._top = certificate, continuous(plant), top
        self._regulator = Regulator(replace(certificate, governor=None))  # It holds the trim.
        self._step = stepper(self._plant, _TURN)
        self._sensors = SimulatedSensors(own, plant, Scenario())
        self._bounds = np.clip(state_bounds(own), -_DIVERGED, _DIVERGED).tolist()
        self._trims = [operating_point(own, mode) for mode in range(len(own.modes))]
        slowest = max(in_fixed_modes(certificate).rates, default=certificate.rate)
        self._time_constant = 1 / (1 - min(float(slowest), certificate.rate))
        length = np.clip(_TIME_CONSTANTS * self._time_constant, _FEWEST_STEPS, _MOST_STEPS)
        self._length = int(length)
        self.sequences = list(self._sequences(rng))
        self._nominal: dict[int, _Nominal | None] = {}
        self.steps = 0

    def decay_ratio(self, error: Array, sequence: int, *, first_look_only: bool = False) -> float:
        """Return the most of ``√V_k / (rateᵏ √V_0)`` from a start ``error`` (regulated states,).

        That is at most 1 on the linear model, and ``inf`` if the start does not recover. With
        ``first_look_only``, the run ends at the first look at ``V``, which serves to rank starts.
        """
        nominal = self.nominal(sequence)
        if nominal is None:
            return math.inf
        certificate = self._certificate
        size = start_norm(certificate, error)
        settled = min(_SETTLED * size, nominal.clearance)
        distances, ratio = [], 0.0
        for k, sample in enumerate(self._run(error, sequence)):
            if k % _STRIDE or not k:
                continue
            distances.append(certificate.worst_norm(sample.z - nominal.z[k]))
            if not distances[-1] < _FALLEN * size:
                return math.inf
            ratio = max(ratio, distances[-1] / size / max(certificate.rate**k, _SETTLED))
            if distances[-1] <= settled or first_look_only:
                return ratio
        if k < self._length - 1:
            return math.inf
        late = distances[-len(distances) // 4 :]
        proved = size * certificate.rate ** (self._length - _STRIDE * (len(late) + 1))
        allowed = max(settled, proved + self._friction_error(size, sequence))
        return ratio if max(late) <= min(allowed, _STUCK * size) else math.inf

    def nominal(self, sequence: int) -> _Nominal | None:
        """Return the run from the trim, or None if even that does not recover."""
        if sequence not in self._nominal:
            self._nominal[sequence] = self._from_trim(sequence)
        return self._nominal[sequence]

    def _from_trim(self, sequence: int) -> _Nominal | None:
        certificate, model = self._certificate, self._certificate.model
        if not has_loads(model):
            return _Nominal(np.zeros((self._length, len(model.states))), math.inf)
        samples = list(self._run(np.zeros(len(model.regulated)), sequence))
        if len(samples) < self._length:
            return None
        x, z, saturated = map(np.array, zip(*samples, strict=True))
        load = max((certificate.worst_norm(r.z) for r in rests(certificate).values()), default=0)
        has_fallen = not certificate.worst_norm(z[-1]) <= self._top + 2 * load
        if has_fallen or saturated[-self._length // 10 :].all():
            return None
        return _Nominal(z, math.sqrt(certificate.state_limit_level(x)))

    def _is_within_limits(self, x: Array) -> bool:
        """Whether the state is finite, and within its limits."""
        each = zip(x.tolist(), self._bounds, strict=True)
        return all(low < value < high for value, (low, high) in each)

    def _run(self, error: Array, sequence: int) -> Iterator[_Sample]:
        """Yield each step of the loop, with the true state in ``z``, while it keeps the limits."""
        regulator, regulated = self._regulator, self._certificate.model.regulated
        events = self.sequences[sequence]
        x, acting = map(np.array, self._trims[events[0].mode])
        x[regulated] += error
        no_noise = np.zeros(len(self._sensors.names))
        memory, actuator = Memory(), Actuator()
        for mode, lateness, is_lost in events:
            origin, trim = self._trims[mode]
            message = self._sensors.read(x, acting, mode, no_noise)
            step, after = regulator.step(memory, message, mode if regulator.needs_mode else None)
            z = step.z[: regulator.size].copy()
            z[: len(regulated)] = (x - origin)[regulated]
            yield _Sample(x, z, step.saturated)
            memory = memory if is_lost else after
            pieces = [(step.command, 1.0)]
            if regulator.depth:
                actuator = actuator.given(memory.sent[0], lateness, self._plant.dt, lost=is_lost)
                pieces = actuator.pieces(lateness, trim)
            for acting, share in pieces:
                x = self._step(x, acting, mode, share)
            self.steps += 1
            if not self._is_within_limits(x):
                return

    def _friction_error(self, size: float, sequence: int) -> float:
        """Return the ``√V`` that dry friction may leave: its push, summed over a time constant.

        The push is what one step from rest lacks of the linear model's answer to each input. With
        no dry friction that is next to nothing, since a mechanism is linear in its forces.
        """
        certificate, model = self._certificate, self._certificate.model
        mode = self.sequences[sequence][-1].mode
        x, u = self._trims[mode]
        u = u if model.plant.holding_input is None else model.plant.holding_input[mode]
        still = self._step(x, u, mode, 1.0)
        push = 0.0
        for change in np.diag(certificate.demand * size):
            lacking = self._step(x, u + change, mode, 1.0) - still - model.plant.B[mode] @ change
            push += start_norm(certificate, lacking[model.regulated])
        return push * self._time_constant

    def _sequences(self, rng: np.random.Generator) -> Iterator[list[Event]]:
        """Stays have the longest latency. Switching is fast and slow, with jitter and losses."""
        plant, length = self._certificate.model.plant, self._length
        count = len(plant.modes)
        latest = next(lateness_options(Scenario(), self._plant, rng, adversarial=True))[-1]
        for mode in range(count):
            yield [
                Event(each, latest, is_lost=False) for each in _within_rules([mode] * length, plant)
            ]
        may_switch = count > 1 and not moves_with_mode(self._certificate.model)
        if not (may_switch or plant.timing or len(plant.delay) > 1):
            return
        jitter = lateness_options(Scenario(), self._plant, rng, adversarial=False)
        for stay in (1, math.ceil(length / _TIME_CONSTANTS / 4)):
            wanted = np.repeat(rng.integers(count if may_switch else 1, size=length), stay)
            gaps = rng.integers(plant.timing.lost + 1, size=length)
            losses = (k > 0 for gap in gaps for k in range(gap + 1))
            modes = _within_rules(wanted[:length].tolist(), plant)
            yield [Event(mode, next(jitter)[0], next(losses)) for mode in modes]


def start_norm(certificate: Certificate, error: Array) -> float:
    """Return ``√V`` at an ``error`` (regulated states,), for a controller that has just started."""
    return max(certificate.worst_norm(start @ error) for start in certificate.model.starts)


def _within_rules(wanted: list[int], plant: Plant) -> Iterator[int]:
    """Yield each wanted mode where the switching rules allow it, and otherwise one that they do."""
    rules = rule_automaton(plant.switching, plant.automaton, plant.modes).tolist()
    row = 0
    for wish in wanted:
        mode = wish if rules[row][wish] >= 0 else int(np.argmax(np.array(rules[row]) >= 0))
        row = rules[row][mode]
        yield mode
