"""One cycle of control as a pure function: a memory and a state in, a command and a memory out."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.design import MODE_DEPENDENT
from pclf_controller.core.errors import invalid
from pclf_controller.core.operating_point import room_within
from pclf_controller.core.steady_error import loaded_region
from pclf_controller.runtime.anti_windup import AntiWindup
from pclf_controller.runtime.limits import Limiter
from pclf_controller.runtime.memory import Memory
from pclf_controller.runtime.modes import Mode
from pclf_controller.runtime.rule_follower import RuleFollower
from pclf_controller.runtime.setpoint import Reference, Setpoint, Setpoints

# An offset fades with this time constant, so that a sagging arm is seen to sag and not to drop.
_FADE_SECONDS, _FADE_CYCLES = 2.0, 50


@dataclass(slots=True)
class Step:
    """One evaluation of the law at the model state ``z``. ``norm`` is ``√V(z)``.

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
        n, count = len(model.kept), len(model.integrated)
        self.integral_columns = slice(n, n + count)
        self._selects, self._gain = [law.select for law in certificate.laws], list(model.plant_gain)
        self._rules = RuleFollower(model.phases.tracks, plant)
        self.follows_rules = len(model.phases.tracks) > 1
        self._kept = model.kept if plant.design.ignore else None
        self._integrated, self._empty = model.integrated, np.zeros(count)
        self.depth, self._has_memory = model.depth, model.has_memory
        self._resting = [np.zeros(len(plant.inputs))] * self.depth
        self._anti_windup = AntiWindup(certificate, self.integral_columns)
        self._fade = math.exp(-min(plant.dt / _FADE_SECONDS, 1 / _FADE_CYCLES))

        trims = self.setpoints.input_trim
        self._trims = None if self.limiter.about_trim else trims
        room = room_within(self.limiter.bounds(None), self._trims)
        if (room <= 0).any():
            given = np.unique(np.zeros((1, len(room))) if trims is None else trims, axis=0)
            problem = f"{given.ravel().tolist()} is not inside the input limits"
            hint = "false" if self.limiter.about_trim else "true"
            raise invalid(("input_trim",), f"{problem}; is limits_about_trim meant to be {hint}?")
        self._region = math.sqrt(certificate.region_level(room))
        as_in_file = np.array_equal(self._trims, plant.input_trim)  # type: ignore[arg-type]
        self._loaded = loaded_region(certificate) if as_in_file else None

    def step(
        self, memory: Memory, x: Array, mode: Mode, reference: Reference | None = None
    ) -> tuple[Step, Memory]:
        """Return the command for the state ``x``, and the memory once that command has gone out."""
        setpoint = self.setpoints.at(mode, reference)
        z = self.model_state(memory, x, setpoint)
        group, place, integrals, offset = self.group(memory, mode), memory.place, None, None
        step = self.evaluate(z, mode, setpoint, memory.offset, group)
        if self.follows_rules and isinstance(mode, int):
            if group != place.row:
                step.broken = self._rules.broken(place, mode)
            place = self._rules.after(place, group, mode)
        if len(self._integrated):
            change = self.plant.dt * z[self._integrated]
            if step.saturated:
                excess = step.wanted - np.clip(step.wanted, *self.limiter.bounds(setpoint.trim).T)
                step.withheld = self._anti_windup.withheld(
                    step.node, self.leading_gain(mode), excess, change
                )
                change = change - step.withheld
            integrals = z[self.integral_columns] + change
        if memory.offset is not None and (step.wanted + memory.offset != step.wanted).any():
            offset = memory.offset * self._fade
        return step, memory.after(step.command, setpoint.feedforward, integrals, offset, place)

    def group(self, memory: Memory, mode: Mode) -> int:
        """Return the group of nodes among which the law chooses, now that ``mode`` has come."""
        if self.follows_rules and isinstance(mode, int):
            return self._rules.fit(memory.place, mode)
        return 0

    def model_state(self, memory: Memory, x: Array, setpoint: Setpoint) -> Array:
        """Return ``z``: the state's error, the integrals, and past commands less the trim."""
        error = setpoint.error(x)
        if self._kept is not None:
            error = error[self._kept]
        if not self._has_memory:
            return error
        past = memory.feedback[: self.depth]
        if setpoint.trim is not None:
            past = tuple(command - setpoint.trim for command in past)
        integrals = self._empty if memory.integrals is None else memory.integrals
        return np.concatenate([error, integrals, *past, *self._resting[len(past) :]])

    def evaluate(
        self, z: Array, mode: Mode, setpoint: Setpoint, offset: Array | None = None, group: int = 0
    ) -> Step:
        """Return the command at ``z``, within the limits."""
        node, norm, wanted = self.wanted(z, mode, setpoint, offset, group)
        if self.limiter.admits(wanted, setpoint.trim):
            return Step(z, node, norm, mode, setpoint, wanted, wanted, offset)
        command, qp_failed = self.limiter.limit(wanted, z, node, mode, setpoint)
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
        norms = (self._selects[0](step.z - rest)[1] for rest in self._loaded.rests)
        return min(norms) ** 2 <= self._loaded.level

    def region(self, setpoint: Setpoint, offset: Array | None = None) -> float:
        """Return the ``√V`` up to which no command saturates, with all that is added to it."""
        if setpoint.feedforward is None and offset is None:
            return self._region
        terms = (self._trims, setpoint.feedforward, offset)
        steady = sum((term for term in terms if term is not None), np.zeros((1, 1)))
        room = room_within(self.limiter.bounds(None), steady)
        return math.sqrt(self.certificate.region_level(room))
