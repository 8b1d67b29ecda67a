"""A copy of the controller that follows a run, to say what ``V`` is and what it would do next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.laws import HullLaw, MinLaw
from pclf_controller.runtime.law.memory import Memory
from pclf_controller.runtime.law.modes import Mode
from pclf_controller.runtime.law.regulator import Order, Regulator
from pclf_controller.runtime.law.target import Reference


class Reading(NamedTuple):
    """The controller's side of one step. What does not apply to it is NaN.

    Attributes:
        node: The graph node.
        norm: ``√V``, about this step's target.
        norm_before: The same about the previous step's target, which is what the proof bounds.
        goal: (n,). The state to end at: a reference, or the equilibrium of ``setpoint``.
        target: (q,). Where the governor has got to.
        setpoint: (q,). Where it is going: as near to the given setpoint as can be held.
    """

    node: int
    norm: float
    norm_before: float
    goal: Array
    target: Array
    setpoint: Array


class Replica:
    """Runs the controller's law beside a simulated robot, and works out ``V`` from the true state.

    It also knows the true phase, whose graph nodes measure ``V`` while states are lost.
    """

    def __init__(self, certificate: Certificate) -> None:
        self._certificate = certificate
        self._regulator = Regulator(certificate)
        model = certificate.model
        _, n, m = model.plant.B.shape
        self._memory = Memory.holding(np.zeros(m)) if model.plant.input_trim is None else Memory()
        self._order: Order = None
        self._reference: Reference | None = None  # That of the last step.
        self._no_goal = np.full(n, np.nan)
        self._no_target = np.full(len(model.plant.design.track), np.nan)
        self._phase = 0
        self._counts_losses = model.plant.timing.lost > 0
        # Past commands are given. Anything else in the memory needs the controller's own step.
        is_static = self._regulator.sensing.measures_state and not model.plant.design.integrate
        is_governed = certificate.governor is not None
        self._must_step = self._regulator.follows_rules or is_governed or not is_static
        keys = ((case.mode, case.measurement_lost, case.lost_before) for case in model.cases)
        self._labels = {key: label for label, key in enumerate(keys)}
        self._laws: dict[int, MinLaw | HullLaw] = {}

    def take(self, order: Order) -> None:
        """Note the setpoint or the reference that the controller was given."""
        if order is not None and not order.equals(self._order):
            self._order = order

    def restart(self) -> None:
        """Note a fault, after which a governor starts again where the robot is."""
        self._memory = self._memory._replace(integrals=None, estimate=None, progress=None)
        self._reference = None

    def value(self, x: Array, measured: Array, mode: Mode, *, lost: bool) -> Reading:
        """Return what holds at the true state ``x``, once this cycle has moved the target."""
        regulator, memory, order = self._regulator, self._memory, self._order
        governor, group = regulator.governor, regulator.group(memory, mode)
        law = self._phase_law() if lost and self._counts_losses else self._certificate.laws[group]
        if isinstance(order, Reference):
            reference, aim = order, (order.state, self._no_target, self._no_target)
        elif governor is None:
            reference, aim = None, (self._no_goal, self._no_target, self._no_target)
        else:
            if not lost or memory.progress is None:
                memory = governor.advance(memory, measured, mode, order, group)
            progress = memory.progress
            assert progress is not None
            reference = progress.reference
            aim = governor.reference(progress.goal, mode).state, progress.position, progress.goal
        node, norm = law.select(self._true_state(memory, x, measured, mode, reference))[:2]
        norm_before = norm
        if reference is not self._reference:
            z = self._true_state(self._memory, x, measured, mode, self._reference)
            norm_before = law.select(z)[1]
        return Reading(node, norm, norm_before, *aim)

    def follow(self, measured: Array, mode: Mode, command: Array, *, lost: bool) -> None:
        """Move on by one sample, in which ``command`` was sent or held."""
        regulator, memory = self._regulator, self._memory
        if self._must_step and not lost:
            step, stepped = regulator.step(memory, measured, mode, self._order)
            sent = (command, *memory.sent)
            estimate = regulator.sensing.next_estimate(step.z, sent, step.target, mode)
            past = stepped.feedback[1:]
            memory = stepped._replace(sent=memory.sent, feedback=past, estimate=estimate)
        self._reference = self._reference_in(memory)
        if not (lost and self._counts_losses):
            feedforward = None if self._reference is None else self._reference.feedforward
            kept = memory.integrals, None, memory.place, memory.estimate, memory.progress
            self._memory = memory.after(command, feedforward, *kept)
        if self._counts_losses:
            phases = self._certificate.model.phases
            case = mode if isinstance(mode, int) else 0, lost, phases.each[self._phase].lost
            label = self._labels.get(case)
            following = -1 if label is None else int(phases.follows[self._phase, label])
            group = self._memory.place.row
            in_step = following >= 0 and phases.group[following] == group
            self._phase = following if in_step else int(np.argmax(phases.group == group))

    def command(self, measured: Array, mode: Mode) -> tuple[Array, Memory]:
        """Return what the controller would send, and its memory then."""
        step, memory = self._regulator.step(self._memory, measured, mode, self._order)
        return step.command, memory

    def next_norm(self, x: Array, measured: Array, mode: Mode, memory: Memory | None) -> float:
        """Return ``√V`` at the next, finite ``x``, given the next memory if there was a cycle.

        It is about this step's target: a governor's next move fills whatever room is left.
        """
        memory = memory or self._memory
        z = self._true_state(memory, x, measured, mode, self._reference_in(memory))
        return self._certificate.laws[memory.place.row].select(z)[1]

    def _phase_law(self) -> MinLaw | HullLaw:
        if self._phase not in self._laws:
            nodes = np.flatnonzero(self._certificate.graph.phase == self._phase)
            self._laws[self._phase] = self._certificate.law_on(nodes)
        return self._laws[self._phase]

    def _reference_in(self, memory: Memory) -> Reference | None:
        """Return the reference of the cycle that left this memory. None is the trim."""
        if isinstance(self._order, Reference):
            return self._order
        return None if memory.progress is None else memory.progress.reference

    def _true_state(
        self, memory: Memory, x: Array, measured: Array, mode: Mode, reference: Reference | None
    ) -> Array:
        target = self._regulator.targets.at(mode, reference)
        return self._regulator.true_state(memory, x, measured, target, mode)
