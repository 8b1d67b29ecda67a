"""One cycle of control as a pure function: a memory and a state in, a command and a memory out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.common.errors import invalid
from pclf_controller.evaluation.steady_error import loaded_region
from pclf_controller.plant.design import MODE_DEPENDENT
from pclf_controller.plant.operating_point import room_within
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.laws import Selection
from pclf_controller.runtime.law.limits import AntiWindup, Limiter
from pclf_controller.runtime.law.memory import Estimate, Memory, RuleFollower
from pclf_controller.runtime.law.modes import Mode
from pclf_controller.runtime.law.observer import MemoryLaw, Observer
from pclf_controller.runtime.law.setpoint import Reference, Setpoint, Setpoints

# An offset fades with this time constant, so that a sagging arm is seen to sag and not to drop.
_FADE_SECONDS, _FADE_CYCLES = 2.0, 50

_Select = Callable[[Array], Selection]


@dataclass(slots=True)
class Step:
    """One evaluation of the law at the model state ``z``. ``norm`` is ``√V(z)``.

    With an estimator, ``z`` begins with a guess at ``x`` and is followed by ``y``, and ``norm`` is
    the least for any ``x``.
    ``wanted`` is the command before the limits. ``offset`` is the memory's, which it includes.
    ``withheld`` is what anti-windup kept out of the integrators. ``broken`` is the switching rule
    that the mode broke.
    """

    z: Array
    node: int
    norm: float
    mode: Mode
    setpoint: Setpoint
    wanted: Array
    command: Array
    offset: Array | None
    saturated: bool = False
    qp_failed: bool = False
    withheld: Array | None = None
    broken: str | None = None


class Regulator:
    """A certificate made ready to run. It remembers nothing: all that changes is in ``Memory``."""

    def __init__(
        self,
        certificate: Certificate,
        setpoints: Setpoints | None = None,
        limiter: Limiter | None = None,
    ) -> None:
        model, plant = certificate.model, certificate.model.plant
        self.certificate, self.plant = certificate, plant
        self.setpoints = setpoints or Setpoints(plant)
        self.limiter = limiter or Limiter(certificate)
        self.needs_mode = plant.design.feedback == MODE_DEPENDENT or self.setpoints.depend_on_mode
        n, count = len(model.regulated), len(model.integrated)
        self.integral_columns = slice(n, n + count)
        self._selects: list[_Select] = [law.select for law in certificate.laws]
        self._gain = list(model.plant_gain)
        self.observer, self.size = None, len(model.states)
        if model.estimator is not None:
            self.observer = Observer(model, self.setpoints.angles)
            self._selects = [MemoryLaw(certificate, nodes).select for nodes in certificate.groups]
        self._estimated = model.estimated
        self._rules = RuleFollower(model.phases.tracks, plant)
        self.follows_rules = len(model.phases.tracks) > 1
        self._kept = model.regulated if plant.design.ignore else None
        self._integrated, self._empty = model.integrated, np.zeros(count)
        self.depth, self._has_memory = model.depth, model.has_memory
        self._resting = [np.zeros(len(plant.inputs))] * self.depth
        self.anti_windup = AntiWindup(certificate, self.integral_columns)
        self._fade = math.exp(-min(plant.dt / _FADE_SECONDS, 1 / _FADE_CYCLES))

        trims = self.setpoints.input_trim
        self._trims = None if self.limiter.about_trim else trims
        room = room_within(self.limiter.bounds(None), self._trims)
        if (room <= 0).any():
            given = np.unique(np.zeros((1, len(room))) if trims is None else trims, axis=0)
            problem = f"{given.ravel().tolist()} is not inside the input limits"
            hint = "false" if self.limiter.about_trim else "true"
            raise invalid(("input_trim",), f"{problem}; is limits_about_trim meant to be {hint}?")
        angles = np.flatnonzero(np.isin(model.regulated, self.setpoints.angles))
        self.half_turn = math.sqrt(certificate.half_turn_level(angles=angles))
        """The ``√V`` up to which no angle wraps. Settings may name other angles than the file."""
        self._region = self._region_within(room)
        as_in_file = np.array_equal(self._trims, plant.input_trim)  # type: ignore[arg-type]
        self._loaded = loaded_region(certificate, angles) if as_in_file else None

    def step(
        self, memory: Memory, x: Array, mode: Mode, reference: Reference | None = None
    ) -> tuple[Step, Memory]:
        """Return the command for the robot's message ``x``, and the memory once it has gone out."""
        setpoint = self.setpoints.at(mode, reference)
        z = self.model_state(memory, x, setpoint, mode)
        group, place, integrals, offset = self.group(memory, mode), memory.place, None, None
        step = self.evaluate(z, mode, setpoint, memory.offset, group)
        if self.follows_rules and isinstance(mode, int):
            if group != place.row:
                step.broken = self._rules.broken(place, mode)
            place = self._rules.after(place, group, mode)
        if len(self._integrated):
            change = self.plant.dt * self._integrands(z)
            if step.saturated:
                excess = step.wanted - np.clip(step.wanted, *self.limiter.bounds(setpoint.trim).T)
                step.withheld = self.anti_windup.withheld(
                    step.node, self.leading_gain(mode), excess, change
                )
                change = change - step.withheld
            integrals = z[self.integral_columns] + change
        if memory.offset is not None and (step.wanted + memory.offset != step.wanted).any():
            offset = memory.offset * self._fade
        estimate = None if self.observer is None else self.estimate(step, memory, step.command)
        feedforward = setpoint.feedforward
        return step, memory.after(step.command, feedforward, integrals, offset, place, estimate)

    def estimate(self, step: Step, memory: Memory, command: Array) -> Estimate:
        """Return the estimator's next state, if ``command`` follows those in ``memory``."""
        assert self.observer is not None
        z, sent = step.z, (command, *memory.sent[: self.depth])
        return self.observer.after(
            z[self._estimated], z[self.size :], sent, step.setpoint, step.mode
        )

    def _integrands(self, z: Array) -> Array:
        if (observer := self.observer) is None:
            return z[self._integrated]
        return np.asarray(z[self.size + observer.integrated] * observer.integrated_scale)

    def group(self, memory: Memory, mode: Mode) -> int:
        """Return the group of nodes among which the law chooses, now that ``mode`` has come."""
        if self.follows_rules and isinstance(mode, int):
            return self._rules.fit(memory.place, mode)
        return 0

    def model_state(self, memory: Memory, x: Array, setpoint: Setpoint, mode: Mode = None) -> Array:
        """Return ``Step.z``: the error, the integrals, the estimate, and commands less the trim."""
        if self.observer is None:
            error = setpoint.error(x)
            if self._kept is not None:
                error = error[self._kept]
            if not self._has_memory:
                return error
        past = memory.feedback[: self.depth]
        if setpoint.trim is not None:
            past = tuple(command - setpoint.trim for command in past)
        past += tuple(self._resting[len(past) :])
        integrals = self._empty if memory.integrals is None else memory.integrals
        if self.observer is None:
            return np.concatenate([error, integrals, *past])
        y = self.observer.error(x, setpoint, mode)
        estimate = self.observer.estimate(memory, y, setpoint, mode)
        guess = self.observer.guess(estimate, y, mode)
        return np.concatenate([guess, integrals, estimate, *past, y])

    def true_state(
        self, memory: Memory, x: Array, measured: Array, setpoint: Setpoint, mode: Mode
    ) -> Array:
        """Return the model's ``z`` for a robot that is really at ``x``, and sends ``measured``."""
        if self.observer is None:
            return self.model_state(memory, x, setpoint)
        z = self.model_state(memory, measured, setpoint, mode)[: self.size]
        kept = self.certificate.model.regulated
        z[: len(kept)] = setpoint.error(x)[kept]
        return z

    def evaluate(
        self, z: Array, mode: Mode, setpoint: Setpoint, offset: Array | None = None, group: int = 0
    ) -> Step:
        """Return the command at ``z``, within the limits."""
        node, norm, wanted = self.wanted(z, mode, setpoint, offset, group)
        if self.limiter.admits(wanted, setpoint.trim):
            return Step(z, node, norm, mode, setpoint, wanted, wanted, offset)
        command, qp_failed = self.limiter.limit(wanted, z[: self.size], node, mode, setpoint)
        return Step(z, node, norm, mode, setpoint, wanted, command, offset, True, qp_failed)

    def wanted(
        self, z: Array, mode: Mode, setpoint: Setpoint, offset: Array | None, group: int
    ) -> tuple[int, float, Array]:
        """Return the node, ``√V`` and the command at ``z``, whatever the limits."""
        node, norm, commands = self._selects[group](z)
        if isinstance(mode, np.ndarray):
            command = mode.dot(commands[self._gain])
        else:
            command = commands[0 if mode is None else self._gain[mode]]
        for term in (setpoint.trim, setpoint.feedforward, offset):
            if term is not None:
                command = command + term
        return node, norm, command

    def leading_gain(self, mode: Mode) -> int:
        """Return which of a node's gains acts in this mode; in a blend, the weightiest."""
        return self._gain[int(mode.argmax()) if isinstance(mode, np.ndarray) else mode or 0]

    def is_in_region(self, step: Step) -> bool:
        """Whether a step is within the proved region, about the trim or a loaded mode's rest."""
        if step.norm <= self.region(step.setpoint, step.offset):
            return True
        if self._loaded is None or step.setpoint.feedforward is not None or step.offset is not None:
            return False
        rests = np.pad(self._loaded.rests, ((0, 0), (0, len(step.z) - self.size)))
        norms = (self._selects[0](step.z - rest)[1] for rest in rests)
        return min(norms) ** 2 <= self._loaded.level

    def region(self, setpoint: Setpoint, offset: Array | None = None) -> float:
        """Return the ``√V`` up to which no angle wraps and no command, all told, saturates."""
        if setpoint.feedforward is None and offset is None:
            return self._region
        terms = (self._trims, setpoint.feedforward, offset)
        steady = sum((term for term in terms if term is not None), np.zeros((1, 1)))
        return self._region_within(room_within(self.limiter.bounds(None), steady))

    def _region_within(self, room: Array) -> float:
        return min(math.sqrt(self.certificate.region_level(room)), self.half_turn)
