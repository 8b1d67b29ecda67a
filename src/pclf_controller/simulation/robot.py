"""The simulated robot: a plant with its switching, delays, noise and lost messages."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from pclf_controller.core.arrays import Array, as_count, as_vector
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.errors import invalid
from pclf_controller.core.plant import MAX_DELAY, Plant, operating_point
from pclf_controller.runtime.compatibility import check_compatible
from pclf_controller.runtime.memory import Memory
from pclf_controller.runtime.regulator import Regulator
from pclf_controller.simulation.dynamics import stepper
from pclf_controller.simulation.run import Sample
from pclf_controller.simulation.scenario import Scenario
from pclf_controller.simulation.switching import SequenceReader, signal

_DIVERGED = 1e100


class Robot:
    """Publish ``measured`` and ``mode``, unless ``dropped``; then ``advance`` with the command.

    ``plant`` is the controller's own unless another is given. A shadow of the controller follows
    along, to report the Lyapunov value and to let an adversary look one step ahead.
    """

    def __init__(
        self,
        certificate: Certificate,
        scenario: Scenario,
        plant: Plant | None,
        read_sequence: SequenceReader,
    ) -> None:
        self._certificate, own = certificate, certificate.model.plant
        self.plant = plant = plant or own
        check_compatible(plant, own, "the simulated plant")
        _, n, m = plant.B.shape
        switching, self._delay_rng, self._noise_rng, self._drop_rng = map(
            np.random.default_rng, np.random.SeedSequence(scenario.seed).spawn(4)
        )
        self._step, self._drop = stepper(plant), scenario.drop
        self._modes = signal(scenario.switching, plant, switching, read_sequence)
        self._delays = self._delay_options(scenario)
        self._noise = as_vector(scenario.noise or 0.0, n, ("noise",), spread=True)
        self._push = as_vector(scenario.disturbance or 0.0, n, ("disturbance",), spread=True)
        self._bias = as_vector(scenario.bias or 0.0, m, ("bias",), spread=True)
        self._shadow, self._memory = Regulator(certificate), Memory()
        self.x = as_vector(scenario.x0, n, ("x0",)) if scenario.x0 else default_state(certificate)
        if self.diverged:
            raise invalid(("x0",), f"must be smaller than {_DIVERGED:g}")
        self._begin_step()

    @property
    def diverged(self) -> bool:
        """Whether the state has run so far away that the run must end."""
        return not np.abs(self.x).max() < _DIVERGED

    def advance(self, command: Array) -> Sample:
        """Hold the command that the delay lets through for one sample. Return the step's record."""
        shadow, known, integrals = self._shadow, self._known(self.mode), self._memory.integrals
        z = shadow.model_state(self._memory, self.x, shadow.setpoints.at(known))
        node, norm, _ = self._certificate.law.select(z)
        sample = Sample(self.x, command, self.mode, self._delay, node, norm)
        if shadow.plant.design.integrate and not self.dropped:
            integrals = shadow.step(self._memory, self.measured, known)[1].integrals
        x = self._next(command, self.mode, self._delay)
        self.x = x + self._push * self._noise_rng.standard_normal(len(x))
        self._memory = self._memory.after(command, integrals=integrals)
        if not self.diverged:
            self._begin_step()
        return sample

    def _begin_step(self) -> None:
        self.measured = self.x + self._noise * self._noise_rng.standard_normal(len(self.x))
        self.dropped = bool(self._drop_rng.random() < self._drop)
        options = list(itertools.product(next(self._modes), next(self._delays)))
        self.mode, self._delay = options[0] if len(options) == 1 else max(options, key=self._harm)

    def _next(self, command: Array, mode: int | Array, delay: int) -> Array:
        sent = (command, *self._memory.sent)
        applied = sent[delay] if delay < len(sent) else operating_point(self.plant, mode)[1]
        if self.plant.input_limits is not None:
            applied = np.clip(applied, *self.plant.input_limits.T)
        with np.errstate(all="ignore"):
            return self._step(self.x, applied + self._bias, mode)

    def _harm(self, option: tuple[int | Array, int]) -> float:
        """Return the next ``√V`` if this mode and delay come."""
        shadow, known = self._shadow, self._known(option[0])
        step, memory = shadow.step(self._memory, self.measured, known)
        x = self._next(step.command, *option)
        if not np.abs(x).max() < _DIVERGED:
            return math.inf
        return self._certificate.law.select(shadow.model_state(memory, x, step.setpoint))[1]

    def _known(self, mode: int | Array) -> int | Array | None:
        return mode if len(self.plant.modes) == len(self._certificate.model.plant.modes) else None

    def _delay_options(self, scenario: Scenario) -> Iterator[Sequence[int]]:
        pattern = [as_count(delay, ("delay",)) for delay in scenario.delay]
        if max(pattern, default=0) > MAX_DELAY:
            raise invalid(("delay",), f"must be at most {MAX_DELAY} samples")
        if pattern:
            return itertools.cycle([delay] for delay in pattern)
        own = self.plant.delay
        if len(own) == 1 or scenario.switching.strip().lower() == "adversarial":
            return itertools.repeat(own)
        return ([own[self._delay_rng.integers(len(own))]] for _ in itertools.count())


def default_state(certificate: Certificate) -> Array:
    """Return the first state to recover from; or one that is all ones off, within the region."""
    plant = certificate.model.plant
    if plant.design.recover_from is not None:
        return np.array(plant.design.recover_from[0])
    x = np.ones(len(plant.states))
    norm = certificate.law.select(certificate.model.at_rest(x))[1]
    return operating_point(plant)[0] + x * min(
        1.0, 0.9 * math.sqrt(certificate.region_level()) / norm
    )
