"""The simulated robot: a plant with its switching, delays, sensors, noise and losses."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from pclf_controller.common.arrays import Array, as_vector
from pclf_controller.common.errors import invalid
from pclf_controller.plant.plant import Plant, has_sensors, operating_point, sensors_of, sent_names
from pclf_controller.proof.certificate import Certificate
from pclf_controller.runtime.swap.compatibility import check_compatible, check_names
from pclf_controller.simulation.actuator import Actuator, Lateness, lateness_options
from pclf_controller.simulation.dynamics import continuous, stepper
from pclf_controller.simulation.replica import Replica
from pclf_controller.simulation.run import Sample
from pclf_controller.simulation.scenario import Scenario
from pclf_controller.simulation.switching import SequenceReader, Switcher

_DIVERGED = 1e100  # A run ends here, while squares are still in range.
_NEAR = 0.05  # In radians and metres. A described robot's linear model is good this far.


class SimulatedSensors:
    """The sensors that the controller's ``own`` plant has: as ``plant`` models them, if it does."""

    def __init__(self, own: Plant, plant: Plant, scenario: Scenario) -> None:
        self.names = sent_names(own) if has_sensors(own) else plant.states
        self._sensors = None
        if has_sensors(own):
            self._sensors = sensors_of(plant if has_sensors(plant) else own)
            if has_sensors(plant):
                check_names("measurements", sent_names(plant), self.names, "the simulated plant")
            self._same_modes = len(self._sensors.C) == len(plant.modes)
        p = len(self.names)
        self._measurement_std = as_vector(scenario.noise or 0.0, p, ("noise",), spread=True)
        self._steps = as_vector(scenario.resolution or 0.0, p, ("resolution",), spread=True)
        if (self._steps < 0).any():
            raise invalid(("resolution",), "must not be negative")

    def draw(self, rng: np.random.Generator) -> Array:
        """Return one sample's sensor noise, (p,)."""
        return np.asarray(self._measurement_std * rng.standard_normal(len(self.names)))

    def read(self, x: Array, u: Array, mode: int | Array, noise: Array) -> Array:
        """Return ``y = C x + D u + noise`` (p,), rounded to encoder steps."""
        y = x
        if self._sensors is not None:
            y = self._sensors.read(x, u, mode if self._same_modes else None)
        y = y + noise
        if not self._steps.any():
            return np.asarray(y)
        steps = np.where(self._steps > 0, self._steps, 1.0)
        return np.where(self._steps > 0, np.round(y / steps) * steps, y)


class Robot:
    """Publish ``measured`` and ``mode``, unless ``dropped``; then ``advance`` with the command.

    ``plant`` is the controller's own unless another is given.
    """

    def __init__(
        self,
        certificate: Certificate,
        scenario: Scenario,
        plant: Plant | None,
        read_sequence: SequenceReader,
    ) -> None:
        own = certificate.model.plant
        self.plant = plant = plant or own
        check_compatible(plant, own, "the simulated plant")
        _, n, m = plant.B.shape
        seeds = np.random.SeedSequence(scenario.seed).spawn(4)
        switching, delays, self._noise_rng, drops = map(np.random.default_rng, seeds)
        physics = continuous(plant)
        self._step = stepper(physics)
        self._same_modes = len(plant.modes) == len(own.modes)
        self.switcher = Switcher(scenario.switching, plant, switching, read_sequence)
        adversarial = self.switcher.kind == "adversarial"
        self._lateness = lateness_options(scenario, physics, delays, adversarial=adversarial)
        self._losses = self._loss_options(scenario, drops, adversarial)
        self._gap = 0
        self.sensors = SimulatedSensors(own, plant, scenario)
        self._process_std = as_vector(scenario.disturbance or 0.0, n, ("disturbance",), spread=True)
        self._bias = as_vector(scenario.bias or 0.0, m, ("bias",), spread=True)
        self.order = scenario.order(own)
        self.replica = Replica(certificate)
        self.replica.take(self.order)
        self._actuator = Actuator()
        self._acting: Array | None = None  # The input at the end of the last sample.
        for key in ("x0", "setpoint", "reference"):
            if max(map(abs, getattr(scenario, key)), default=0) >= _DIVERGED:
                raise invalid((key,), f"must be smaller than {_DIVERGED:g}")
        modes = self.switcher.options()
        if scenario.x0:
            self.x = as_vector(scenario.x0, n, ("x0",))
        elif self.order is None and certificate.governor is None:
            self.x = default_state(certificate)
        else:
            self.x = np.array(operating_point(own, self._known(modes[0]))[0])
        self._proved = own.timing
        self.beyond: dict[str, str] = {}
        """How the run has gone beyond each part of the controller's `timing`."""
        self._begin_step(modes)

    @property
    def diverged(self) -> bool:
        """Whether the state has run so far away that the run must end."""
        return not np.abs(self.x).max() < _DIVERGED

    def advance(self, command: Array) -> Sample:
        """Run for one sample, in which ``command`` was sent or held. Return the step's record."""
        known = self._known(self.mode)
        late = self._late
        reading = self.replica.value(self.x, self.measured, known, lost=self.dropped)
        latency = late.latency or 0.0
        step = self.x, command, self.mode, late.delay, latency, self.dropped
        sample = Sample(*step, reading, self._input(self.mode))
        self.replica.follow(self.measured, known, command, lost=self.dropped)
        self.switcher.take(self.mode)
        self._actuator = self._actuator.given(command, late, self.plant.dt, lost=self.dropped)
        x, self._acting = self._next(self._actuator, self.mode, late)
        self.x = x + self._process_std * self._noise_rng.standard_normal(len(x))
        if not self.diverged:
            self._begin_step(self.switcher.options())
        return sample

    def _begin_step(self, modes: Sequence[int | Array]) -> None:
        self._noise = self.sensors.draw(self._noise_rng)
        offered = modes, next(self._lateness), next(self._losses)
        options = list(itertools.product(*offered))
        chosen = options[0] if len(options) == 1 else max(options, key=self._next_norm)
        self.mode, self._late, self.dropped = chosen
        self.measured = self._reading(self.mode)
        self._gap = self._gap + 1 if self.dropped else 0
        timing, latency = self._proved, self._late.latency
        if timing and self._gap > timing.lost:
            self.beyond["lost"] = f"more states are lost in a row than timing.lost, {timing.lost}"
        if timing.latency and latency is not None:
            if not timing.latency[0] <= latency <= timing.latency[1]:
                span = list(timing.latency)
                self.beyond["latency"] = f"a latency of {latency:g} s is outside the proved {span}"

    def _input(self, mode: int | Array) -> Array:
        """Return the input that has acted until now. Before the first command, it is the trim."""
        u = operating_point(self.plant, mode)[1] if self._acting is None else self._acting
        return np.asarray(u + self._bias)

    def _reading(self, mode: int | Array) -> Array:
        return self.sensors.read(self.x, self._input(mode), mode, self._noise)

    def _next(self, actuator: Actuator, mode: int | Array, late: Lateness) -> tuple[Array, Array]:
        """Return the state after one sample, and the command that acts at its end."""
        plant, x = self.plant, self.x
        for applied, share in actuator.pieces(late, operating_point(plant, mode)[1]):
            if plant.input_limits is not None:
                applied = np.clip(applied, *plant.input_limits.T)
            with np.errstate(all="ignore"):
                x = self._step(x, applied + self._bias, mode, share)
        return x, applied

    def _next_norm(self, option: tuple[int | Array, Lateness, bool]) -> float:
        """Return the next ``√V`` if this mode, lateness and loss come."""
        mode, late, lost = option
        sent = self._actuator.commands
        measured = self._reading(mode)
        command, memory = self.replica.command(measured, self._known(mode))
        if lost:
            command = sent[0][0] if sent else operating_point(self.plant, mode)[1]
        x, _ = self._next(self._actuator.given(command, late, self.plant.dt, lost=lost), mode, late)
        if not np.abs(x).max() < _DIVERGED:
            return math.inf
        return self.replica.next_norm(x, measured, self._known(mode), None if lost else memory)

    def _known(self, mode: int | Array) -> int | Array | None:
        return mode if self._same_modes else None

    def _loss_options(
        self, scenario: Scenario, rng: np.random.Generator, adversarial: bool
    ) -> Iterator[Sequence[bool]]:
        """Yield whether each state may be lost. Chance and an adversary keep to `timing`."""
        if scenario.lost:
            yield from itertools.cycle([bool(flag)] for flag in scenario.lost)
        most = self.plant.timing.lost
        for k in itertools.count():
            by_chance = bool(rng.random() < scenario.drop)
            if most and (self._gap == most or k == 0):
                yield [False]
            else:
                yield [False, True] if most and adversarial else [by_chance]


def default_state(certificate: Certificate) -> Array:
    """Return the first state to recover from; or one that is all ones off, within the region."""
    plant = certificate.model.plant
    if plant.design.recover_from is not None:
        return np.array(plant.design.recover_from[0])
    x = np.ones(len(plant.states))
    norm = certificate.worst_norm(certificate.model.at_rest(x))
    most = _NEAR if "robot" in certificate.record else 1.0
    share = min(most, 0.9 * math.sqrt(certificate.region_level()) / norm)
    return operating_point(plant)[0] + share * x
