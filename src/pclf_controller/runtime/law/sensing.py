"""How a regulator knows the state: the interface, and the case in which it is measured in full.

A ``message`` is all the numbers that the robot sends. ``x`` (n,) is the error in the regulated
states. The other case, output feedback, is in ``estimators``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array, Indices
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.laws import HullLaw, MinLaw
from pclf_controller.runtime.law.memory import Estimate, Memory
from pclf_controller.runtime.law.modes import Mode
from pclf_controller.runtime.law.target import Target


class FixedOutputs(NamedTuple):
    """The used outputs whose rows of ``C`` (outputs, n) are the same in every mode.

    ``y_at`` is where they are in ``Step.z``, and ``sent_at`` where they are in the message.
    ``angles`` holds each state that wraps, with a row that reads it and that row's units.
    """

    y_at: Indices
    sent_at: Indices
    C: Array
    angles: list[tuple[int, int, float]]


class Sensing(ABC):
    """Builds ``Step.z``, on which the law acts, and moves the estimator on if there is one.

    ``angles`` are the positions of the plant's states that wrap.
    """

    measures_state = False
    """Whether ``x`` is known, and ``V`` with it."""
    may_integrate = False
    """Whether the estimator's own state may carry a constant load, as an integrator does."""
    laws: Sequence[MinLaw | HullLaw]
    """The law on ``Step.z``, for each group of graph nodes."""
    K: Array
    """The gains on ``Step.z``, (nodes, gains, m, its length)."""

    def __init__(self, certificate: Certificate, angles: Sequence[int]) -> None:
        model = self._model = certificate.model
        self._regulated = model.regulated
        self._depth = model.depth
        self.wrapping = np.flatnonzero(np.isin(model.regulated, angles))
        """The entries of ``x`` that are angles."""
        rows = model.integrand_gains
        self._integrands = rows if model.estimator is None else model.unfolded(rows)
        self._no_integrals = np.zeros(len(model.integrated))
        self._no_commands = (np.zeros(len(model.plant.inputs)),) * model.depth

    @abstractmethod
    def state(self, memory: Memory, message: Array, target: Target, mode: Mode) -> Array:
        """Return ``Step.z`` for the robot's message."""

    def integrands(self, z: Array, gain: int) -> Array:
        """Return the errors that the integrators add up, (integrals,), from ``Step.z``."""
        return np.asarray(self._integrands[gain].dot(z))

    @abstractmethod
    def fixed_outputs(self) -> FixedOutputs:
        """Return the outputs that mean the same in every mode."""

    def next_estimate(
        self, z: Array, sent: Sequence[Array], target: Target, mode: Mode
    ) -> Estimate | None:
        """Return the next ``Memory.estimate``. ``sent`` is the commands, this cycle's first."""
        return None

    def steady_estimate(
        self, message: Array, command: Array, target: Target, mode: Mode
    ) -> Estimate | None:
        """Return an observer's steady state under a constant message and command, or None."""
        return None

    def _remembered(self, memory: Memory, target: Target) -> tuple[Array, tuple[Array, ...]]:
        """Return the integrals, and the model's past commands less feedforward and trim."""
        past = memory.feedback[: self._depth]
        if target.trim is not None:
            past = tuple([command - target.trim for command in past])
        integrals = self._no_integrals if memory.integrals is None else memory.integrals
        return integrals, past + self._no_commands[len(past) :]


class FullState(Sensing):
    """State feedback: the message is the state, and ``Step.z = [x; integrals; past commands]``."""

    measures_state = True

    def __init__(self, certificate: Certificate, angles: Sequence[int]) -> None:
        super().__init__(certificate, angles)
        self.laws = certificate.laws
        self.K = certificate.K
        self._has_memory = certificate.model.has_memory

    def state(self, memory: Memory, message: Array, target: Target, mode: Mode) -> Array:
        """Return the model's ``z``."""
        error = target.error(message)
        if len(error) > len(self._regulated):
            error = error[self._regulated]
        if not self._has_memory:
            return error
        integrals, past = self._remembered(memory, target)
        return np.concatenate([error, integrals, *past])

    def fixed_outputs(self) -> FixedOutputs:
        """Return the regulated states, with ``C = I``."""
        n = len(self._regulated)
        angles = [(i, i, 1.0) for i in self.wrapping.tolist()]
        return FixedOutputs(np.arange(n), self._regulated, np.eye(n), angles)
