"""Watch whether the robot is the model: step by step, and over many steps where that fails."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from pclf_controller.core.arrays import Array
from pclf_controller.runtime.decay_check import DecayCheck
from pclf_controller.runtime.memory import Memory
from pclf_controller.runtime.regulator import Regulator, Step
from pclf_controller.runtime.residual_check import ResidualCheck, Track
from pclf_controller.runtime.runaway_check import Course, RunawayCheck

PROGRESS = 2.0  # A fall of √V by this many allowances is no accident of noise.
FORGIVEN = 30.0  # Seconds with no strike, after which those before were chance.


class Checks(NamedTuple):
    """A regulator, and the two tests of a robot that sends its state."""

    regulator: Regulator
    decay: DecayCheck
    runaway: RunawayCheck


class OutputChecks(NamedTuple):
    """A regulator, and the test of a robot that sends only measurements."""

    regulator: Regulator
    residual: ResidualCheck


AnyChecks = Checks | OutputChecks


@dataclass(slots=True)
class _Promise:
    """What the last command, with the memory that it left, says of the next state."""

    checks: Checks
    step: Step
    memory: Memory
    allowance: float
    bound: float
    course: Course | None


class Monitor:
    """Raises ``alarm`` on either of two findings.

    One is that ``limit`` of the last ``window`` cycles broke their promise. The other is ``limit``
    strikes of the runaway check in one spell of trouble: while ``V`` is beyond what is proved or
    what noise explains, and is not falling. A robot that is on its way back is left alone.
    Where the state is not measured, a cycle's promise is that the residual check passes.
    """

    def __init__(self, window: int, limit: int) -> None:
        self._limit = limit
        self._recent: deque[bool] = deque(maxlen=window)
        self.violations = 0
        self._broken = self._strikes = 0
        self._quiet = 0.0
        self._promise: _Promise | None = None
        self._sums: Array | None = None
        self._track: tuple[OutputChecks, Track] | None = None
        self._peaks: dict[Regulator, float] = {}  # Of √V in this spell. Each has a V of its own.

    @property
    def alarm(self) -> bool:
        """Whether the violation is sustained."""
        return self._broken >= self._limit or self._strikes >= self._limit

    @property
    def promised(self) -> float | None:
        """The bound on ``√V`` at the next cycle, if there is one."""
        return None if self._promise is None else self._promise.bound

    def watch(
        self, checks: AnyChecks, x: Array, step: Step, memory: Memory, *, fresh: bool
    ) -> None:
        """Judge the state ``x``, and note what ``step`` and the ``memory`` after it promise.

        ``fresh`` is false if ``x`` has been used before. The promise then stands for another step.
        """
        if isinstance(checks, OutputChecks):
            self._watch_outputs(checks, x, step, memory, fresh)
            return
        last, allowance = self._promise, checks.decay.allowance(x, step, memory)
        regulator, before, course = checks.regulator, None, None
        if fresh and last is not None:
            self._judge(last, x, step, same_law=last.checks is checks)
        self.void()
        if len(memory.sent) <= regulator.depth:  # A command may act that we know nothing of.
            return
        if fresh:
            bound = checks.decay.bound(step)
        elif last is not None and last.checks is checks:
            # The robot's course does not depend on the setpoint, but the bound on V does.
            bound = last.bound if last.step.setpoint is step.setpoint else math.inf
            before = last.course
        else:
            return
        # No robot that keeps its promises gets beyond the second bound.
        region = regulator.region(step.setpoint, step.offset)
        calm = min(region, allowance / (1 - regulator.certificate.rate))
        if step.norm <= calm:
            self._end_spell()
        elif fresh or before is not None:
            course = checks.runaway.course(x, step, memory, before)
        self._promise = _Promise(checks, step, memory, allowance, bound + allowance, course)

    def void(self) -> None:
        """Drop the promise, since another command has gone out. Past verdicts still count."""
        self._promise = self._track = None

    def clear(self) -> None:
        """Forget the promise and the verdicts."""
        self._recent.clear()
        self._broken = 0
        self._end_spell()
        self.void()

    def _watch_outputs(
        self, checks: OutputChecks, y: Array, step: Step, memory: Memory, fresh: bool
    ) -> None:
        before = self._track[1] if self._track and self._track[0] is checks else None
        track, astray = checks.residual.follow(before, y, step, memory, fresh=fresh)
        self._track = checks, track
        if astray is not None:
            self._count(astray)

    def _count(self, broken: bool) -> None:
        if len(self._recent) == self._recent.maxlen:
            self._broken -= self._recent[0]
        self._recent.append(broken)
        self._broken += broken
        self.violations += broken

    def _judge(self, last: _Promise, x: Array, step: Step, *, same_law: bool) -> None:
        norm, regulator, withheld = step.norm, last.checks.regulator, last.step.withheld
        moved = not same_law or step.broken or last.step.setpoint is not step.setpoint
        if moved or withheld is not None:
            # The promise was about the old phase and setpoint, and integrators that never hold.
            z = regulator.model_state(last.memory, x, last.step.setpoint)
            if withheld is not None:
                z[regulator.integral_columns] += withheld
            norm = regulator.certificate.laws[last.memory.place.row].select(z)[1]
        broken = norm > last.bound
        self._count(broken)
        if last.course is None:
            return
        peak = self._peaks[regulator] = max(self._peaks.get(regulator, -math.inf), last.step.norm)
        if last.step.norm < peak - PROGRESS * last.allowance:
            self._end_spell()
            return
        self._sums = last.checks.runaway.score(self._sums, last.course, x, last.step)
        self._quiet += regulator.plant.dt
        if self._quiet > FORGIVEN:
            self._strikes = 0
        if self._sums is None:
            self._strikes, self._quiet = self._strikes + 1, 0.0
            self.violations += not broken

    def _end_spell(self) -> None:
        self._strikes, self._sums, self._peaks = 0, None, {}
