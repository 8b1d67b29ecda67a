"""Look for the proof of a linear controller, with all that its design claims."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pclf_controller.core.arrays import Array, inverse
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.errors import ProofError
from pclf_controller.core.graph import Graph
from pclf_controller.core.lqr import is_well_conditioned, summed
from pclf_controller.core.model import Model
from pclf_controller.synthesis.certify import checked, draft, law_tolerance, required_rate
from pclf_controller.synthesis.effort import Allowance, Stopped
from pclf_controller.synthesis.graphs.graph_choice import Auto, is_default
from pclf_controller.synthesis.graphs.graph_search import Search
from pclf_controller.synthesis.lmis.balance import balance
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.lmis.lmi import least_cost
from pclf_controller.synthesis.objectives.fastest_rate import Fastest

MORE_NODES = 15
"""Than the least graph has, for `auto`. Beyond that, it is cheaper to move the gains."""

_ENOUGH = 0.8  # The share of the decay that is seen which is worth proving.
_KEPT_FOR_COST = 0.75  # The share of the proved decay that a lower cost bound must leave.
_ROUNDNESS = 1e-2  # The weight, beside the cost, that keeps a first guess from being thin.
_TRACE = 1e-8  # The weight, beside the cost, on a state that the cost never sees.
_TOLERANCE = 3e-4  # On the rate. The gains that are tried next matter more than its last digits.


@dataclass(frozen=True, eq=False)
class LoopProof:
    """The best that was found for the gains ``K`` on ``model``, which need not be enough."""

    model: Model
    K: Array
    search: Search
    best: Candidate

    @classmethod
    def sought(
        cls, model: Model, K: Array, graph: str | Graph, allowance: Allowance, seen: float
    ) -> LoopProof:
        """Search on this graph. ``seen`` is the worst rate along any cycle that is known."""
        goal = _goal(model, seen)
        P = _first_guess(model, K, max(goal.target, 1 - _ENOUGH * (1 - seen)))
        search = _search(model, K, graph, allowance, P)
        free = replace(search, problem=replace(search.problem, room=None, recover=None))
        start = Candidate.open_loop(free.problem)
        if P is not None:
            unit = free.problem.state_unit
            Q = inverse(P[None] * np.outer(unit, unit))
            start = replace(start, Q=Q.repeat(len(start.Q), axis=0))
        best = replace(free.run(goal, start=start), problem=search.problem)
        search.stopped = free.stopped
        return cls(model, K, search, best)._within_limits(goal)

    def moved(self, model: Model, K: Array, Q: Array, allowance: Allowance) -> LoopProof:
        """Return the proof on the same graph for other gains, from ``Q`` in the user's units."""
        search = _search(model, K, "auto:1", allowance, inverse(Q).mean(axis=0))
        search.plan, problem = self.search.plan, search.problem
        fixed = Candidate.open_loop(problem).K[:1].repeat(len(Q), axis=0)
        unit = problem.state_unit
        best = Candidate(problem, self.best.graph, Q / np.outer(unit, unit), fixed)
        proof = LoopProof(model, K, search, best)
        return proof if proof.holds else proof._improved(_goal(model, best.rate))

    @property
    def holds(self) -> bool:
        """Whether the rate and the input limits are as the design asks."""
        return self.best.rate <= required_rate(self.model) and self.best.respects_limits

    def certificate(self) -> Certificate | None:
        """Return the checked certificate, if the proof holds and survives rounding."""
        if not self.holds:
            return None
        tries = [self.best]
        if self.model.plant.design.cost is not None:
            tries = [replace(c, Q=c.Q / c.cost_factor) for c in (*self._cheaper(), self.best)]
            tries.sort(key=lambda c: float(np.trace(c.P.mean(axis=0))))
        for candidate in tries:
            try:
                return checked(draft(candidate, self.model, law_tolerance(self.model), self.K))
            except ProofError:
                continue
        return None

    def check_stopped(self) -> None:
        """Raise Stopped if the search was cut short."""
        if self.search.stopped is not None:
            raise Stopped(self.search.stopped)

    def _within_limits(self, goal: Fastest) -> LoopProof:
        decays = self.best.rate <= goal.required and self.search.stopped is None
        return self._improved(goal) if decays and not self.best.respects_limits else self

    def _improved(self, goal: Fastest) -> LoopProof:
        if self._is_swept:
            return self
        found = replace(self, best=goal.improve(self.best, lambda _: None, thorough=True))
        return found if found.holds else self

    def _cheaper(self) -> list[Candidate]:
        """Return the same graph solved for the cost bound, where a solve has anything to add."""
        best = self.best
        if best.pressure is None or self._is_swept or self.search.stopped is not None:
            return []
        start = replace(best, Q=best.Q / best.cost_factor)
        rate = min(required_rate(self.model), 1 - _KEPT_FOR_COST * (1 - best.rate))
        aim = max(best.rate, rate - (1 - rate) * _ROUNDNESS)
        found = least_cost(start, np.eye(best.Q.shape[1]), aim, 0.0).candidate
        return [found] if found is not None and replace(self, best=found).holds else []

    @property
    def _is_swept(self) -> bool:
        return isinstance(self.search.plan, Auto) and self.search.plan.swept


def _goal(model: Model, seen: float) -> Fastest:
    required = required_rate(model)
    return Fastest(min(required, 1 - _ENOUGH * (1 - seen)), required, _TOLERANCE)


def _search(
    model: Model, K: Array, graph: str | Graph, allowance: Allowance, P: Array | None
) -> Search:
    unit = None if P is None else np.diag(P) ** -0.5
    search = allowance.left().search(model, graph, law_tolerance(model), K, unit)
    if is_default(graph) and isinstance(plan := search.plan, Auto):
        nodes = min(plan.usual, model.labels.phases + MORE_NODES)
        search.plan = replace(plan, usual=nodes, most=nodes)
    return search


def _first_guess(model: Model, K: Array, rate: float) -> Array | None:
    """Return the mean of the ``P`` that prove this rate and the cost in each steady mode."""
    U = model.on_state(K)[model.mode_of[model.steady]]
    loops = (model.A[model.steady] + model.B[model.steady] @ U) * (1 + law_tolerance(model))
    loops = loops / (rate - _ROUNDNESS * abs(1 - rate))
    even = np.diag(balance(loops, loops[..., :0])[0] ** -2.0)
    weights = np.array([even] * len(loops))
    if (cost := model.plant.design.cost) is not None:
        W, R = model.stage_cost(cost)
        paid = W + U.swapaxes(1, 2) @ R @ U
        weights = paid + _TRACE * (np.diag(paid.sum(axis=0)) / np.diag(even)).max() * even
    found = []
    for F, weight in zip(loops, weights, strict=True):
        if (P := summed(F, weight)) is not None:
            P = summed(F, weight + _ROUNDNESS * abs(1 - rate) * np.diag(np.diag(P)))
        found += [] if P is None else [P]
    return mean if found and is_well_conditioned(mean := np.mean(found, axis=0)) else None
