"""Bound the joint spectral radius of a given loop: with no input, or under a user's controller."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

import numpy as np

from pclf_controller.analysis.cycles import Cycle, growing_state, worst_cycle
from pclf_controller.analysis.quadratic_stability import common_quadratic
from pclf_controller.common.arrays import Array, Indices, spectral_radius
from pclf_controller.evaluation.margins import Margins, fixed_mode_margins
from pclf_controller.model.labels import phases
from pclf_controller.model.model import Model
from pclf_controller.plant.plant import Plant, operating_point
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.graph import Graph
from pclf_controller.synthesis.certify import certify_finely, draft
from pclf_controller.synthesis.diagnosis.proved_growth import proved_growth
from pclf_controller.synthesis.discretise import finer_models
from pclf_controller.synthesis.effort import Effort
from pclf_controller.synthesis.graphs.graph_choice import is_default
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.objectives.fastest_rate import STABLE, Fastest
from pclf_controller.synthesis.objectives.objective import Report

# Work is counted in edges of a one-state plant, never by a clock, so that the result is repeatable.
_BUDGET = 2000  # A second or two, and over six times what the published radii need.
_EVEN_ENTRIES = 20  # An edge with this many entries costs twice the least; then, as their square.
_LEAST_SOLVES = 6  # However expensive: this many bring one node's bound near its best.
_CLOSED = 1 + 1e-6  # Bounds this near each other agree in all six digits of a claimed rate.
_TOLERANCE = 3e-7  # On the rate: fine enough for the search to close them so far.
_ROOM_TO_GROW = 1e-4  # A replay starts this far inside the input limits, so that it can grow.


@dataclass(eq=False)
class _Meter:
    """The work and the solves so far, and the least upper bound that they have given."""

    work: float = 0.0
    solves: int = 0
    upper: float = float("inf")


@dataclass(frozen=True)
class _WithinBudget(Fastest):
    """A goal with a budget of work, which binds only once no graph can change the verdict.

    ``lower`` is the proved lower bound.
    """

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
        is_spent = meter.solves >= _LEAST_SOLVES and meter.work + _work(candidate) > _BUDGET
        return (settled and is_spent) or super().reached(candidate)


def _work(candidate: Candidate) -> float:
    n = len(candidate.problem.state_unit)
    return len(candidate.edge_corners.edge) * (1 + (n * (2 * n + 1) / _EVEN_ENTRIES) ** 2)


@dataclass(frozen=True, eq=False)
class Analysis:
    """``lower ≤ worst growth per step ≤ upper``.

    Both bounds are proved, rounding included. Repeating the modes in ``cycle``, with the delays in
    ``delays``, grows ``x0`` by ``lower`` per step; under `timing`, at the constant ``latency`` and
    with the states ``lost``. The proof of ``upper`` has ``nodes`` nodes.
    """

    lower: float
    upper: float
    cycle: tuple[int, ...]
    delays: tuple[int, ...]
    x0: Array
    nodes: int
    latency: float | None
    lost: tuple[bool, ...]
    _proof: Certificate = field(repr=False)

    @property
    def verdict(self) -> str:
        """``stable``, ``unstable`` or ``undecided``."""
        if self.upper < 1:
            return "stable"
        return "unstable" if self.lower > 1 else "undecided"

    @cached_property
    def margins(self) -> tuple[Margins, ...]:
        """Each fixed mode's gain, phase and delay margins, at each input. They prove nothing."""
        return fixed_mode_margins(self._proof)


def bound_growth(plant: Plant, loop: Certificate, graph: str | Graph, effort: Effort) -> Analysis:
    """Return both bounds for a linear loop around ``plant``."""
    model = loop.model
    search = effort.search(model, graph, loop.tolerance, loop.K[0])
    cycle = _worst_cycle(plant, loop, search.problem.A)
    required = STABLE if cycle.rate < STABLE else math.inf
    target = min(cycle.rate * _CLOSED, required)
    goal = Fastest(target, required, _TOLERANCE)
    if is_default(graph):  # A graph or a size that was asked for by name is solved to the end.
        goal = _WithinBudget(target, required, _TOLERANCE, lower=cycle.rate)
    best = search.run(goal)
    if best.rate > cycle.rate * _CLOSED**2:  # Look again, in a norm that fits the plant.
        cycle = _worst_cycle(plant, loop, best.L_inverse[0] @ search.problem.A @ best.L[0], cycle)

    solved = draft(best, model, loop.tolerance, loop.K[0])
    proof = certify_finely(solved, finer_models(model), math.inf)
    # A summary may have promised this proof, so never miss it.
    if proof.rate >= 1 > cycle.rate and model.is_plain:
        proof = common_quadratic(loop) or proof
    unsaturated = min(1.0, _ROOM_TO_GROW * math.sqrt(loop.region_level()))
    cases = [model.cases[label] for label in cycle.modes]
    F = _closed(loop)[_vertices(model, cycle.latency)]
    start = model.starts[cases[0].mode % len(model.starts)]
    x0 = operating_point(plant, cases[0].mode)[0].copy()
    x0[model.regulated] += growing_state(F, cycle, start) * unsaturated
    return Analysis(
        lower=min(cycle.rate, proof.rate),
        upper=proof.rate,
        cycle=tuple(case.mode for case in cases),
        delays=tuple(case.delay for case in cases),
        x0=x0,
        nodes=len(proof.graph),
        latency=cycle.latency,
        lost=tuple(case.measurement_lost for case in cases),
        _proof=proof,
    )


def _worst_cycle(plant: Plant, loop: Certificate, F: Array, known: Cycle | None = None) -> Cycle:
    """Search what can really happen, at each end of the latency. ``F`` begins with the vertices."""
    model = loop.model
    found = [known] if known else []
    table = phases(model.rules, model.cases, model.plant.timing.lost, seen=True).follows
    for latency in dict.fromkeys(model.plant.timing.latency or [None]):
        prove = cache(partial(proved_growth, plant, loop, latency))
        rival = known if known and known.latency == latency else None
        cycle = worst_cycle(F[_vertices(model, latency)], table, prove, rival)
        # A run cannot begin with a lost state.
        first = [model.cases[label].measurement_lost for label in cycle.modes].index(False)
        found.append(Cycle(cycle.modes[first:] + cycle.modes[:first], cycle.rate, latency))
    return max(found, key=lambda cycle: cycle.rate)


def _vertices(model: Model, latency: float | None) -> Indices:
    """Return each case's vertex at one end of the range of latencies."""
    labels = np.arange(len(model.cases))
    if latency is None or latency == (model.plant.timing.latency or (0.0,))[0]:
        return np.searchsorted(model.case_of, labels)
    return np.searchsorted(model.case_of, labels, side="right") - 1


def sign_looks_flipped(plant: Plant, loop: Certificate) -> bool:
    """Whether every mode is proved unstable under ``K``, while one looks stable under ``−K``."""
    nominal = loop.model.nominal_vertices
    loops = (_closed(replace(loop, K=sign * loop.K))[nominal] for sign in (1, -1))
    given, flipped = (spectral_radius(F).min() for F in loops)
    latency = (loop.model.plant.timing.latency or [None])[-1]
    growth = (proved_growth(plant, loop, latency, [i]) for i in loop.model.case_of[nominal])
    return bool(given > 1 > flipped) and all(rate > 1 for rate in growth)


def _closed(loop: Certificate) -> Array:
    """Return ``A + B K`` (vertices, n, n)."""
    return np.asarray(loop.model.A + loop.model.B @ loop.gains[0, loop.model.mode_of])
