"""Watch whether the robot is the model, and raise the alarm if it keeps failing a test."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from pclf_controller.common.arrays import Array
from pclf_controller.runtime.law.memory import Memory
from pclf_controller.runtime.law.regulator import Regulator, Step
from pclf_controller.runtime.monitor.decay_check import DecayCheck
from pclf_controller.runtime.monitor.innovation_check import ROUNDING, InnovationCheck, Track
from pclf_controller.runtime.monitor.repeat_check import AWAY, REPEATS, Reading

PROGRESS = 2.0
"""A fall of ``√V`` by this many allowances is no accident of noise."""


class Checks(NamedTuple):
    """A regulator, and the tests of its robot. With an estimator there is no ``V`` to test."""

    regulator: Regulator
    innovation: InnovationCheck
    decay: DecayCheck | None


class Monitor:
    """Raises ``alarm`` while ``limit`` of the last ``window`` cycles have failed any test.

    Where ``V`` is known, a robot that converges is let be, though it may differ from the model: the
    innovations are tested only while ``V`` is too large and is not falling, or a reading is stuck.
    """

    def __init__(self, window: int, limit: int) -> None:
        self._limit = limit
        self._recent: deque[bool] = deque(maxlen=window)
        self._failed = 0
        self.violations = 0
        self._bound: float | None = None  # On √V at the next cycle.
        self._allowance = 0.0  # Its part for noise and drift.
        self._last: tuple[Checks, Step, Memory] | None = None
        self._readings: dict[int, Reading] = {}
        self._watched: tuple[Checks, list[tuple[int, Reading]]] | None = None
        self._track: Track | None = None
        self._time = -math.inf  # Of the last measurement.
        self._peak = -math.inf  # Of √V, since the robot last converged.

    @property
    def alarm(self) -> bool:
        """Whether the violation is sustained."""
        return self._failed >= self._limit

    @property
    def next_bound(self) -> float | None:
        """The bound on ``√V`` at the next cycle, if there is one. At a limit it is the model's."""
        return None if self._bound is None else self._closest(self._bound)

    def watch(
        self, checks: Checks, y: Array, step: Step, memory: Memory, time: float, *, fresh: bool
    ) -> None:
        """Judge the robot's message ``y``, and predict from ``step`` and the next ``memory``.

        ``time`` is when ``y`` was measured, or else when it came. ``fresh`` is false if ``y`` has
        been used before. The bound then stands for another step.
        """
        regulator, innovation, decay = checks
        last = self._last
        elapsed = time - self._time
        self._time = time
        failed, stuck = self._read(checks, y, step, fresh)
        if fresh and self._bound is not None:
            failed |= self._exceeds(self._bound, self._comparable_norm(checks, y, step))
        if last is not None and last[0] is not checks:
            self.void()
        if len(memory.sent) > regulator.depth:  # Or a command may act that we know nothing of.
            converges = decay is not None and self._converges(decay, y, step, memory, fresh)
            if converges and not stuck:
                self._track = None
            elif fresh:
                self._track, rejected = innovation.correct(self._track, step, y, elapsed)
                failed |= rejected
            self._track = innovation.depart(self._track, step, memory, stuck)
            self._last = checks, step, memory
        if fresh and last is not None:
            self._count(failed)

    def void(self) -> None:
        """Drop all predictions, since another command has gone out. Past verdicts still count."""
        self._bound = self._last = self._track = None
        self._peak = -math.inf

    def clear(self) -> None:
        """Forget the verdicts and the readings too."""
        self._recent.clear()
        self._failed = 0
        self._readings = {}
        self._watched = None
        self.void()

    def _read(self, checks: Checks, y: Array, step: Step, fresh: bool) -> tuple[bool, int]:
        """Return whether a reading is frozen, and how many repeat away from their target."""
        check = checks.innovation
        if self._watched is None or self._watched[0] is not checks:
            each = zip(check.sent_at.tolist(), check.measurement_std.tolist(), strict=True)
            readings = [(at, self._readings.setdefault(at, Reading(std))) for at, std in each]
            self._watched = checks, readings
        frozen = False
        stuck = 0
        values = y.tolist()
        for j, (at, reading) in enumerate(self._watched[1]):
            if fresh:
                reading.take(values[at])
            if reading.repeats >= REPEATS:
                frozen |= reading.is_frozen
                if abs(step.z[check.y_at[j]]) > AWAY * reading.std + ROUNDING * abs(values[at]):
                    stuck += 1
        return frozen, stuck

    def _comparable_norm(self, checks: Checks, x: Array, step: Step) -> float:
        """Return ``√V`` at ``x`` for the last cycle's regulator, phase and target."""
        assert self._last is not None
        before, last, memory = self._last
        if before is checks and last.target is step.target and not step.broken:
            return step.norm
        z = before.regulator.sensing.state(memory, x, last.target, last.mode)
        return before.regulator.certificate.laws[memory.place.row].select(z)[1]

    def _closest(self, bound: float) -> float:
        """Return the last step's ``bound``, or the model's if that step was at a limit."""
        assert self._last is not None
        (_, _, decay), step, _ = self._last
        if decay is None or not step.saturated or math.isinf(bound):
            return bound
        return min(bound, decay.at_limit(step) + self._allowance)

    def _exceeds(self, bound: float, norm: float) -> bool:
        """Whether ``norm`` is over the closest bound. That is slow, and never below the rate's."""
        assert self._last is not None
        (regulator, _, _), step, _ = self._last
        if norm <= min(bound, regulator.certificate.rate * step.norm + self._allowance):
            return False
        return norm > self._closest(bound)

    def _converges(
        self, decay: DecayCheck, x: Array, step: Step, memory: Memory, fresh: bool
    ) -> bool:
        """Set the next bound on ``√V``, and return whether ``V`` is small or is falling."""
        allowance = decay.allowance(x, step, memory)
        if fresh:
            self._bound = decay.bound(step) + allowance
            self._allowance = allowance
        elif self._bound is not None and self._last is not None:
            same_target = self._last[1].target is step.target
            self._bound += allowance if same_target else math.inf
            self._allowance = math.inf
        converges = step.norm < self._peak - PROGRESS * allowance or decay.is_small(step, allowance)
        if converges or step.norm > self._peak:
            self._peak = step.norm
        return converges

    def _count(self, failed: bool) -> None:
        if len(self._recent) == self._recent.maxlen:
            self._failed -= self._recent[0]
        self._recent.append(failed)
        self._failed += failed
        self.violations += failed
