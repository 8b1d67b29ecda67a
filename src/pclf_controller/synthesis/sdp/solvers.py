"""Which solver gets a program, and what happens if ours breaks down.

No status is reported: callers judge the point that comes back by its own matrices.
"""

from __future__ import annotations

import importlib.metadata
import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from pclf_controller.common.errors import InputError, suggest
from pclf_controller.synthesis.sdp.affine import Affine
from pclf_controller.synthesis.sdp.general_solvers import cvxpy_solvers, with_clarabel, with_cvxpy
from pclf_controller.synthesis.sdp.program import Point, Program, Watch
from pclf_controller.synthesis.sdp.structured.interior_point import minimise
from pclf_controller.synthesis.sdp.workload import MEMORY, Workload

AUTO = "AUTO"
STRUCTURED = "STRUCTURED"
CLARABEL = "CLARABEL"

# The estimates are rough. In a toss-up Clarabel is the safer choice, as it takes about as many
# iterations on every plant, while ours takes three times its usual number on the hardest.
_CLEAR_GAIN = 1.4
# For all the takeovers of one search. A program that broke ours takes Clarabel several times its
# estimate. Once this is spent, the search goes on from the best point that ours reached.
_TAKEOVER_SECONDS = 5.0

T = TypeVar("T")

LOG = logging.getLogger("pclf_controller.solver")
"""Gets a DEBUG record for each structured solve, and an INFO record for each takeover."""


class _Breakdown(Exception):
    """The structured solver stalled far from the answer, and Clarabel can take over."""


@dataclass(frozen=True)
class Method:
    """One solver, chosen for one program."""

    name: str
    watch: Watch
    has_fallback: bool = False

    @property
    def prefers_few_unknowns(self) -> bool:
        """Whether unknowns are expensive and large LMIs cheap. For the others it is the reverse."""
        return self.name == STRUCTURED

    def solve(
        self,
        program: Program,
        objective: Affine,
        accuracy: float,
        share: float = 0.0,
        gap: float = 0.0,
    ) -> Point | None:
        """Minimise the sum of ``objective``. Return None if there is no finite point to offer.

        An error of ``accuracy`` is allowed. Once the objective is negative, so is that ``share``
        of it, and so is a relative duality ``gap``. Only the structured solver makes use of those.
        """
        if not program.is_finite():
            return None
        c = objective.gradient(program.unknowns)
        if self.name == STRUCTURED:
            point, broke_down = minimise(program, c, accuracy, share, self.watch, gap)
            if broke_down and self.has_fallback:
                raise _Breakdown
        elif self.name == CLARABEL:
            point = with_clarabel(program, c, accuracy, self.watch)
        else:
            point = with_cvxpy(program, c, accuracy, self.name)
        return point if point is not None and point.is_finite() else None


@dataclass(eq=False)
class Solver:
    """The user's choice of solver, and who watches its iterations."""

    name: str = AUTO
    watch: Watch = lambda _iteration: False
    spent_seconds: float = 0.0
    """The sum of the estimates of its solves so far."""
    takeover_seconds: float = _TAKEOVER_SECONDS
    """What is left, by estimate, for Clarabel to redo solves on which ours broke down."""

    @classmethod
    def named(cls, name: str) -> Solver:
        """Return the solver of that name, or say why there is none."""
        name = name.upper()
        if name == "OSQP":
            raise InputError(
                "solver: OSQP solves quadratic programs, whose constraints are linear. Synthesis "
                "has semidefinite constraints (it is an SDP), so use auto, clarabel or scs. OSQP's "
                "place is online, under input limits: see the node's `saturation` parameter"
            )
        if name not in (AUTO, STRUCTURED, CLARABEL) and name not in cvxpy_solvers():
            hint = suggest(name, [AUTO, STRUCTURED, *cvxpy_solvers()])
            raise InputError(f'solver: "{name}" is not an installed SDP solver; {hint}')
        return cls(name)

    @property
    def is_accurate(self) -> bool:
        """Whether it is an interior-point method whose accuracy we know."""
        return self.name in (AUTO, STRUCTURED, CLARABEL)

    def seconds(self, workload: Workload) -> float:
        """Return an estimate of a solve's time."""
        ours = self._is_structured(workload)
        return workload.structured_seconds if ours else workload.general_seconds

    def fits(self, workload: Workload) -> bool:
        """Whether a solve should stay within the memory that it may take."""
        ours = self._is_structured(workload)
        return (workload.structured_bytes if ours else workload.general_bytes) <= MEMORY

    def _is_structured(self, workload: Workload) -> bool:
        if self.name != AUTO:
            return self.name == STRUCTURED
        if max(workload.general_bytes, workload.structured_bytes) > MEMORY:
            return workload.structured_bytes < workload.general_bytes
        return _CLEAR_GAIN * workload.structured_seconds < workload.general_seconds

    def run(self, workload: Workload, pose_and_solve: Callable[[Method], T]) -> T:
        """Call ``pose_and_solve`` with the method for the workload, and again on a breakdown."""
        self.spent_seconds += self.seconds(workload)
        if self.name not in (AUTO, STRUCTURED):
            return pose_and_solve(Method(self.name, self.watch))
        if self._is_structured(workload):
            LOG.debug("structured solve of %s", workload)
            fits = workload.general_bytes <= MEMORY
            has_fallback = fits and workload.general_seconds <= self.takeover_seconds
            try:
                return pose_and_solve(Method(STRUCTURED, self.watch, has_fallback))
            except _Breakdown:
                LOG.info("the structured solver broke down, so Clarabel takes over")
                self.takeover_seconds -= workload.general_seconds
        return pose_and_solve(Method(CLARABEL, self.watch))


@cache  # Reading them takes as long as a small design.
def versions(solver: str) -> dict[str, str]:
    """Return the version of each package that a solver's answers depend on."""
    own = ("scipy", "clarabel") if solver.upper() in (AUTO, STRUCTURED) else (solver.lower(),)
    found = {}
    for package in ("numpy", *own):
        with suppress(importlib.metadata.PackageNotFoundError):
            found[package] = importlib.metadata.version(package)
    return found


def one_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread. Its sums depend on how they are split, and our bytes must not."""
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1, user_api="blas")
    return limit


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController  # Only a search needs it, not a simulation.

    return ThreadpoolController()  # Finding the libraries takes as long as a small solve.
