"""One cycle of control as a pure function: a memory and a state in, a command and a memory out."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.common.errors import invalid
from pclf_controller.evaluation.steady_error import loaded_region
from pclf_controller.plant.design import MODE_DEPENDENT
from pclf_controller.plant.operating_point import room_within
from pclf_controller.proof.certificate import Certificate
from pclf_controller.runtime.law.estimators import Filter, Observer
from pclf_controller.runtime.law.limits import AntiWindup, Limiter
from pclf_controller.runtime.law.memory import Memory, RuleFollower
from pclf_controller.runtime.law.modes import Mode, leading_mode
from pclf_controller.runtime.law.sensing import FullState, Sensing
from pclf_controller.runtime.law.target import Reference, Target, Targets

# An offset fades with this time constant, so that a sagging arm is seen to sag and not to drop.
_FADE_SECONDS = 2.0
_FADE_CYCLES = 50  # The shortest time constant, so that a slow loop also fades in small steps.


@dataclass(slots=True)
class Step:
    """One evaluation of the law at the model state ``z``. ``norm`` is ``√V(z)``.

    With an estimator, ``z`` begins with a guess at ``x`` and is followed by ``y``, and ``norm`` is
    the least for any ``x``.

    ``wanted`` (m,) is the command before the limits, and includes the memory's ``offset``.
    ``withheld`` (integrals,) is what anti-windup kept out of the integrators. ``broken`` is the
    switching rule that the mode broke.
    """

    z: Array
    node: int
    norm: float
    mode: Mode
    target: Target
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
        targets: Targets | None = None,
        limiter: Limiter | None = None,
    ) -> None:
        model, plant = certificate.model, certificate.model.plant
        self.certificate, self.plant = certificate, plant
        self.targets = targets or Targets(plant)
        self.limiter = limiter or Limiter(certificate)
        self.sensing = _sensing(certificate, self.targets.angles)
        self.needs_mode = plant.design.feedback == MODE_DEPENDENT or self.targets.depend_on_mode
        self.size = len(model.states)
        self.depth = model.depth
        self.integral_columns = slice(len(model.regulated), model.estimated.start)
        self._integrates = len(model.integrated) > 0
        integral_gains = self.sensing.K[..., self.integral_columns]
        self.anti_windup = AntiWindup(integral_gains, certificate.demand)
        self._gain = list(model.plant_gain)
        self._rules = RuleFollower(model.phases.tracks, plant)
        self.follows_rules = len(model.phases.tracks) > 1
        self._fade = math.exp(-min(plant.dt / _FADE_SECONDS, 1 / _FADE_CYCLES))

        trims = self.targets.input_trim
        self._trims = None if self.limiter.about_trim else trims
        room = room_within(self.limiter.bounds(None), self._trims)
        if (room <= 0).any():
            given = np.unique(np.zeros((1, len(room))) if trims is None else trims, axis=0)
            problem = f"{given.ravel().tolist()} is not inside the input limits"
            hint = "false" if self.limiter.about_trim else "true"
            raise invalid(("input_trim",), f"{problem}; is limits_about_trim meant to be {hint}?")
        self.half_turn = math.sqrt(certificate.half_turn_level(angles=self.sensing.wrapping))
        """The ``√V`` up to which no angle wraps. Settings may name other angles than the file."""
        self._region = self._region_within(room)
        as_in_file = np.array_equal(self._trims, plant.input_trim)  # type: ignore[arg-type]
        self._loaded = loaded_region(certificate, self.sensing.wrapping) if as_in_file else None

    def step(
        self, memory: Memory, message: Array, mode: Mode, reference: Reference | None = None
    ) -> tuple[Step, Memory]:
        """Return the command for the robot's message, and the memory once it has gone out.

        The integrals move by ``dt`` times their errors, less what anti-windup withholds.
        """
        target = self.targets.at(mode, reference)
        z = self.sensing.state(memory, message, target, mode)
        group = self.group(memory, mode)
        step = self.evaluate(z, mode, target, memory.offset, group)
        place = memory.place
        if self.follows_rules and isinstance(mode, int):
            if group != place.row:
                step.broken = self._rules.broken(place, mode)
            place = self._rules.after(place, group, mode)
        integrals = offset = None
        if self._integrates:
            change = self.plant.dt * self.sensing.integrands(z)
            if step.saturated:
                excess = step.wanted - np.clip(step.wanted, *self.limiter.bounds(target.trim).T)
                gain = self.leading_gain(mode)
                step.withheld = self.anti_windup.withheld(step.node, gain, excess, change)
                change = change - step.withheld
            integrals = z[self.integral_columns] + change
        if memory.offset is not None and (step.wanted + memory.offset != step.wanted).any():
            offset = memory.offset * self._fade
        command = step.command
        estimate = self.sensing.next_estimate(z, (command, *memory.sent), target, mode)
        return step, memory.after(command, target.feedforward, integrals, offset, place, estimate)

    def group(self, memory: Memory, mode: Mode) -> int:
        """Return the group of graph nodes among which the law chooses, once ``mode`` has come."""
        if self.follows_rules and isinstance(mode, int):
            return self._rules.fit(memory.place, mode)
        return 0

    def true_state(
        self, memory: Memory, x: Array, message: Array, target: Target, mode: Mode
    ) -> Array:
        """Return the model's ``z`` for a robot that is really at ``x``, and sends ``message``."""
        z = self.sensing.state(memory, message, target, mode)[: self.size]
        regulated = self.certificate.model.regulated
        z[: len(regulated)] = target.error(x)[regulated]
        return z

    def evaluate(
        self, z: Array, mode: Mode, target: Target, offset: Array | None = None, group: int = 0
    ) -> Step:
        """Return the command at ``z``, within the limits."""
        node, norm, wanted = self.wanted(z, mode, target, offset, group)
        if self.limiter.admits(wanted, target.trim):
            return Step(z, node, norm, mode, target, wanted, wanted, offset)
        command, qp_failed = self.limiter.limit(wanted, z[: self.size], node, mode, target)
        return Step(z, node, norm, mode, target, wanted, command, offset, True, qp_failed)

    def wanted(
        self, z: Array, mode: Mode, target: Target, offset: Array | None, group: int
    ) -> tuple[int, float, Array]:
        """Return the graph node, ``√V``, and the command (m,) at ``z`` before the limits.

        The command is ``K z + trim + feedforward + offset``, where ``K`` is the node's gain for the
        mode. A blend of modes takes the same blend of their gains.
        """
        node, norm, commands = self.sensing.laws[group].select(z)
        if isinstance(mode, np.ndarray):
            command = mode.dot(commands[self._gain])
        else:
            command = commands[0 if mode is None else self._gain[mode]]
        for term in (target.trim, target.feedforward, offset):
            if term is not None:
                command = command + term
        return node, norm, command

    def leading_gain(self, mode: Mode) -> int:
        """Return which of a node's gains acts in this mode; in a blend, that of the heaviest."""
        return self._gain[leading_mode(mode)]

    def is_in_region(self, step: Step) -> bool:
        """Whether a step is within the proved region, about the trim or a loaded mode's rest."""
        if step.norm <= self.region(step.target, step.offset):
            return True
        if self._loaded is None or step.target.feedforward is not None or step.offset is not None:
            return False
        rests = np.pad(self._loaded.rests, ((0, 0), (0, len(step.z) - self.size)))
        norms = (self.sensing.laws[0].select(step.z - rest)[1] for rest in rests)
        return min(norms) ** 2 <= self._loaded.level

    def region(self, target: Target, offset: Array | None = None) -> float:
        """Return the ``√V`` up to which no angle wraps and no command saturates."""
        if target.feedforward is None and offset is None:
            return self._region
        terms = (self._trims, target.feedforward, offset)
        constant = sum((term for term in terms if term is not None), np.zeros((1, 1)))
        return self._region_within(room_within(self.limiter.bounds(None), constant))

    def _region_within(self, room: Array) -> float:
        return min(math.sqrt(self.certificate.region_level(room)), self.half_turn)


def _sensing(certificate: Certificate, angles: tuple[int, ...]) -> Sensing:
    """Decide, once for the whole runtime, how the controller knows the state."""
    estimator = certificate.model.estimator
    if estimator is None:
        return FullState(certificate, angles)
    return (Observer if estimator.observes else Filter)(certificate, angles)
