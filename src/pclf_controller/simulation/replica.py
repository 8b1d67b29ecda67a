"""A copy of the controller that follows a run, to say what ``V`` is and what it would do next."""

from __future__ import annotations

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.laws import HullLaw, MinLaw
from pclf_controller.runtime.law.memory import Memory
from pclf_controller.runtime.law.modes import Mode
from pclf_controller.runtime.law.regulator import Regulator


class Replica:
    """It also knows the true phase, whose graph nodes measure ``V`` while states are lost."""

    def __init__(self, certificate: Certificate) -> None:
        self._certificate = certificate
        self._regulator = Regulator(certificate)
        self._memory = Memory()
        self._phase = 0
        model = certificate.model
        self._counts_losses = model.plant.timing.lost > 0
        # Past commands are given. Anything else in the memory needs the controller's own step.
        is_static = self._regulator.sensing.measures_state and not model.plant.design.integrate
        self._must_step = self._regulator.follows_rules or not is_static
        keys = ((case.mode, case.measurement_lost, case.lost_before) for case in model.cases)
        self._labels = {key: label for label, key in enumerate(keys)}
        self._laws: dict[int, MinLaw | HullLaw] = {}

    def value(self, x: Array, measured: Array, mode: Mode, *, lost: bool) -> tuple[int, float]:
        """Return the graph node and ``√V`` at the true state ``x``."""
        certificate = self._certificate
        z = self._true_state(self._memory, x, measured, mode)
        if not (lost and self._counts_losses):
            return certificate.laws[self._regulator.group(self._memory, mode)].select(z)[:2]
        if self._phase not in self._laws:
            nodes = np.flatnonzero(certificate.graph.phase == self._phase)
            self._laws[self._phase] = certificate.law_on(nodes)
        return self._laws[self._phase].select(z)[:2]

    def follow(self, measured: Array, mode: Mode, command: Array, *, lost: bool) -> None:
        """Move on by one sample, in which ``command`` was sent or held."""
        regulator, memory = self._regulator, self._memory
        if self._must_step and not lost:
            step, stepped = regulator.step(memory, measured, mode)
            sent = (command, *memory.sent)
            estimate = regulator.sensing.next_estimate(step.z, sent, step.target, mode)
            memory = stepped._replace(sent=memory.sent, feedback=memory.feedback, estimate=estimate)
        if not (lost and self._counts_losses):
            kept = memory.integrals, None, memory.place, memory.estimate, memory.progress
            self._memory = memory.after(command, None, *kept)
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
        step, memory = self._regulator.step(self._memory, measured, mode)
        return step.command, memory

    def next_norm(self, x: Array, measured: Array, mode: Mode, memory: Memory | None) -> float:
        """Return ``√V`` at the next, finite ``x``, given the next memory if there was a cycle."""
        memory = memory or self._memory
        z = self._true_state(memory, x, measured, mode)
        return self._certificate.laws[memory.place.row].select(z)[1]

    def _true_state(self, memory: Memory, x: Array, measured: Array, mode: Mode) -> Array:
        target = self._regulator.targets.at(mode)
        return self._regulator.true_state(memory, x, measured, target, mode)
