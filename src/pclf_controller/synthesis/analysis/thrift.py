"""Stop lowering an upper bound once the verdict is settled and further digits are dear."""

from __future__ import annotations

from dataclasses import dataclass, field, fields

from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.objectives.fastest_rate import STABLE, Fastest
from pclf_controller.synthesis.objectives.objective import Report

# Work is counted in edges of a one-state plant, never by a clock, so that the result is repeatable.
_BUDGET = 2000  # A second or two, and over six times what the published radii need.
_EVEN_ENTRIES = 20  # An edge with this many entries costs twice the least; then, as their square.
_LEAST_SOLVES = 6  # However dear: this many bring one node's bound near its best.


@dataclass(eq=False)
class _Meter:
    work: float = 0.0
    solves: int = 0
    upper: float = float("inf")


@dataclass(frozen=True)
class _Thrifty(Fastest):
    lower: float = 0.0
    meter: _Meter = field(default_factory=_Meter)

    def improve(self, candidate: Candidate, report: Report, *, thorough: bool) -> Candidate:
        def metered(best: Candidate) -> None:
            self.meter.work += _work(best)
            self.meter.solves += 1
            self.meter.upper = min(self.meter.upper, best.rate)
            report(best)

        return super().improve(candidate, metered, thorough=thorough)

    def reached(self, candidate: Candidate) -> bool:
        meter = self.meter
        # Only an upper bound below 1 can change a verdict, and no graph gives one below `lower`.
        settled = self.lower >= STABLE or meter.upper <= STABLE
        dear = meter.solves >= _LEAST_SOLVES and meter.work + _work(candidate) > _BUDGET
        return (settled and dear) or super().reached(candidate)


def until_dear(goal: Fastest, lower: float) -> Fastest:
    """Return ``goal`` with a budget, which binds only once no graph can change the verdict."""
    return _Thrifty(**{f.name: getattr(goal, f.name) for f in fields(goal)}, lower=lower)


def _work(candidate: Candidate) -> float:
    n = len(candidate.problem.state_unit)
    return len(candidate.legs.edge) * (1 + (n * (2 * n + 1) / _EVEN_ENTRIES) ** 2)
