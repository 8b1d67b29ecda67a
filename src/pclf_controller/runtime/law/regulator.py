"""One cycle of control as a pure function: a memory and a state in, a command and a memory out."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pclf_controller.common.arrays import Array, as_array, as_vector
from pclf_controller.common.errors import invalid
from pclf_controller.evaluation.steady_error import loaded_region
from pclf_controller.plant.design import MODE_DEPENDENT
from pclf_controller.plant.operating_point import room_within
from pclf_controller.plant.plant import Plant
from pclf_controller.proof.certificate import Certificate
from pclf_controller.runtime.law.estimators import Filter, Observer
from pclf_controller.runtime.law.governor import Governor, Setpoint
from pclf_controller.runtime.law.limits import AntiWindup, Limiter
from pclf_controller.runtime.law.memory import Memory, Progress, RuleFollower
from pclf_controller.runtime.law.modes import Mode, leading_mode
from pclf_controller.runtime.law.sensing import FullState, Sensing
from pclf_controller.runtime.law.target import Reference, Target, Targets

# An offset fades with this time constant, so that a sagging arm is seen to sag and not to drop.
_FADE_SECONDS = 2.0
_FADE_CYCLES = 50  # The shortest time constant, so that a slow loop also fades in small steps.

Order = Reference | Setpoint | None
"""Where the user has sent the robot: to a whole state, or to a setpoint through the governor.

With None, it is held at the trim; or, with a governor, where its target already is.
"""


@dataclass(slots=True)
class Step:
    """One evaluation of the law at the model state ``z``. ``norm`` is ``√V(z)``.

    With an estimator, ``z`` begins with a guess at ``x`` and is followed by ``y``, and ``norm`` is
    the least for any ``x``.

    ``wanted`` (m,) is the command before the limits, and includes the memory's ``offset``.
    ``withheld`` (integrals,) is what anti-windup kept out of the integrators. ``broken`` is the
    switching rule that the mode broke. ``progress`` is the governor's, where one set the target.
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
    progress: Progress | None = None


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
        self._region = self._region_within(room, self.targets.state_trim)
        self.governor = None
        if certificate.governor is not None:
            share = certificate.governor.share
            cap = self.half_turn if share == 1 else math.sqrt(share) * self._region
            self.governor = Governor(certificate, self.targets, self.limiter, self.sensing, cap)
        as_in_file = np.array_equal(self._trims, plant.input_trim)  # type: ignore[arg-type]
        if plant.state_limits and not np.array_equal(self.targets.state_trim, plant.state_trim):  # type: ignore[arg-type]
            as_in_file = False
        self.loaded = loaded_region(certificate, self.sensing.wrapping) if as_in_file else None

    def step(
        self, memory: Memory, message: Array, mode: Mode, order: Order = None
    ) -> tuple[Step, Memory]:
        """Return the command for the robot's message, and the memory once it has gone out.

        The integrals move by ``dt`` times their errors, less what anti-windup withholds.
        """
        group = self.group(memory, mode)
        progress = reference = None
        if isinstance(order, Reference):
            reference = order
        elif self.governor is not None:
            memory = self.governor.advance(memory, message, mode, order, group)
            progress = memory.progress
            assert progress is not None
            reference = progress.reference
        target = self.targets.at(mode, reference)
        z = self.sensing.state(memory, message, target, mode)
        step = self.evaluate(z, mode, target, memory.offset, group)
        if progress is not None and (
            progress.saturated != step.saturated or step.norm > progress.bound
        ):
            bound = max(progress.bound, step.norm)  # A disturbance has raised V past its bound.
            progress = progress._replace(bound=bound, saturated=step.saturated)
        step.progress = progress
        place = memory.place
        if self.follows_rules and isinstance(mode, int):
            if group != place.row:
                step.broken = self._rules.broken(place, mode)
            place = self._rules.after(place, group, mode)
        integrals = offset = None
        if self._integrates:
            gain = self.leading_gain(mode)
            change = self.plant.dt * self.sensing.integrands(z, gain)
            if step.saturated:
                excess = step.wanted - np.clip(step.wanted, *self.limiter.bounds(target.trim).T)
                step.withheld = self.anti_windup.withheld(step.node, gain, excess, change)
                change = change - step.withheld
            integrals = z[self.integral_columns] + change
        if memory.offset is not None and (step.wanted + memory.offset != step.wanted).any():
            offset = memory.offset * self._fade
        command = step.command
        estimate = self.sensing.next_estimate(z, (command, *memory.sent), target, mode)
        parts = integrals, offset, place, estimate, progress
        return step, memory.after(command, target.feedforward, *parts)

    def first_target(self, memory: Memory, message: Array, mode: Mode, order: Order) -> Target:
        """Return the target of a step that starts afresh."""
        if isinstance(order, Reference):
            return self.targets.at(mode, order)
        if self.governor is None:
            return self.targets.at(mode)
        progress = self.governor.start(message, mode, Memory(memory.sent))
        return self.targets.at(mode, progress.reference)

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
        if self.loaded is None or step.target.feedforward is not None or step.offset is not None:
            return False
        if self.plant.state_limits and not np.array_equal(step.target.state, step.target.origin):
            return False
        rests = np.pad(self.loaded.rests, ((0, 0), (0, len(step.z) - self.size)))
        norms = (self.sensing.laws[0].select(step.z - rest)[1] for rest in rests)
        return min(norms) ** 2 <= self.loaded.level

    def starts_outside(self, step: Step) -> bool:
        """Whether a first step is outside the region. What is not measured is taken to be still."""
        if self.sensing.measures_state:
            return not self.is_in_region(step)
        norm = self.certificate.worst_norm(step.z[: self.size])
        return norm > self.region(step.target, step.offset)

    def region(self, target: Target, offset: Array | None = None) -> float:
        """Return the ``√V`` up to which no angle wraps, and every limit is kept."""
        if offset is None and target.radius is not None:
            return target.radius
        has_moved = bool(self.plant.state_limits) and target.state is not target.origin
        if target.feedforward is None and offset is None and not has_moved:
            return self._region
        terms = (self._trims, target.feedforward, offset)
        constant = sum((term for term in terms if term is not None), np.zeros((1, 1)))
        room = room_within(self.limiter.bounds(None), constant)
        return self._region_within(room, target.state[None])

    def _region_within(self, room: Array, centres: Array | None) -> float:
        level = self.certificate.region_level(room)
        if self.plant.state_limits:
            level = min(level, self.certificate.state_limit_level(centres))
        return min(math.sqrt(level), self.half_turn)


def read_order(
    plant: Plant, setpoint: object, reference: object, feedforward: object
) -> Reference | Setpoint:
    """Return the ``Order`` for a call's three keywords, of which at least one is not None."""
    if reference is None and feedforward is not None:
        raise invalid(("feedforward",), "goes with a reference; a setpoint works out its own")
    if reference is None:
        return Setpoint.of(setpoint, plant)
    if setpoint is not None:
        raise invalid(("setpoint",), "takes the place of a reference; give only one of the two")
    if feedforward is None:
        return Reference.of(np.ravel(as_array(reference, ("reference",))), plant)
    _, n, m = plant.B.shape
    state = as_vector(reference, n, ("reference",))
    return Reference(state, as_vector(feedforward, m, ("feedforward",)))


def _sensing(certificate: Certificate, angles: tuple[int, ...]) -> Sensing:
    """Decide, once for the whole runtime, how the controller knows the state."""
    estimator = certificate.model.estimator
    if estimator is None:
        return FullState(certificate, angles)
    return (Observer if estimator.observes else Filter)(certificate, angles)
