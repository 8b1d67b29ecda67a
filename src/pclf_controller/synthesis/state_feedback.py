"""Design gains on the whole state, by the LMIs alone."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from pclf_controller.common.errors import ProofError, SynthesisError
from pclf_controller.model.model import Model
from pclf_controller.plant.plant import Plant
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.check import check_proof
from pclf_controller.proof.graph import Graph
from pclf_controller.synthesis.certify import Designed, checked, draft, law_tolerance, required_rate
from pclf_controller.synthesis.diagnosis.failure_causes import check_not_hopeless, failure
from pclf_controller.synthesis.discretise import provable_model, without_its_round_off
from pclf_controller.synthesis.effort import Effort
from pclf_controller.synthesis.graphs.graph_choice import (
    Auto,
    has_too_many_phases,
    is_default,
    with_phases,
)
from pclf_controller.synthesis.graphs.graph_search import Search
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.lmis.programs import solve_seconds
from pclf_controller.synthesis.objectives.fastest_rate import Fastest
from pclf_controller.synthesis.objectives.least_cost import Cheapest

# Each level halves a latency's cells, and so takes 16-fold off the remainder. A solve costs much
# more for that.
_SOLVED_LEVELS = 3
_AFTER_SWEEPS_SECONDS = 30.0  # The longest solve, by estimate, that is tried where sweeps fail.


def state_feedback(plant: Plant, graph: str | Graph, effort: Effort) -> Designed:
    """Return the certificate, and why the search was cut short if it was."""
    # A design that fails its check may lean on what a coarse enclosure of the latency misses.
    last = 0 if plant.timing.latency is None else _SOLVED_LEVELS - 1
    for level in range(last):
        with suppress(ProofError):
            return _design(plant, graph, effort, level)
    return _design(plant, graph, effort, last)


def _design(plant: Plant, graph: str | Graph, effort: Effort, level: int) -> Designed:
    model = provable_model(plant, level)
    tolerance = law_tolerance(model)
    wanted = plant.design.rate
    required = required_rate(model)
    meant = without_its_round_off(plant) or model
    check_not_hopeless(model, meant)
    search = effort.search(model, graph, tolerance)
    if is_default(graph) and has_too_many_phases(search.problem):
        with suppress(SynthesisError):
            plain, stopped = _design(without_rules(plant), "auto:1", effort, level)
            return _under_rules(plain, plant), stopped

    cheapest = None
    if plant.design.cost is not None:
        cheapest = Cheapest(search.problem, None if wanted is None else required)
    # With a cost, the rate search only has to find a foothold for the cost search.
    fastest = Fastest(0.0 if wanted is None and cheapest is None else required, required)
    goal = cheapest or fastest
    best = search.run(fastest, cheapest)
    retry = None if goal.usable(best) else _in_place_of_sweeps(search)
    if retry is not None:
        search, best = retry, retry.run(fastest, cheapest)
    if cheapest is None and not goal.usable(best) and search.stopped is None:
        retry = _in_gentle_units(search, fastest)
        if retry is not None:
            search, best = retry, retry.run(fastest)

    if not goal.usable(best):
        if search.stopped == "interrupted":
            raise KeyboardInterrupt
        raise failure(best, model, meant, search.plan, search.stopped)
    if cheapest is not None:
        best = best.tightened()
    return checked(draft(best, model, tolerance), level), search.stopped


def without_rules(plant: Plant) -> Plant:
    """Return the plant under arbitrary switching."""
    return replace(plant, switching=None, automaton=None)


def _under_rules(plain: Certificate, plant: Plant) -> Certificate:
    """Return a controller that needs no rules, with a copy of its nodes for each phase."""
    ruled = replace(plain.model.plant, switching=plant.switching, automaton=plant.automaton)
    model = Model.of(ruled)
    graph, parents = with_phases(plain.graph, model.labels.follows)
    copied = replace(plain, model=model, graph=graph, P=plain.P[parents], K=plain.K[parents])
    check_proof(copied)
    return copied


def _in_place_of_sweeps(search: Search) -> Search | None:
    """Return the search by solves on the least graph, if sweeps stood in and that is bearable."""
    plan = search.plan
    least = Candidate.open_loop(search.problem)
    if search.stopped is not None or not (isinstance(plan, Auto) and plan.swept):
        return None
    if solve_seconds(least, cost=search.problem.W is not None) > _AFTER_SWEEPS_SECONDS:
        return None
    return replace(search.resumed_in(search.problem), plan=replace(plan, swept=False))


def _in_gentle_units(search: Search, fastest: Fastest) -> Search | None:
    """Return the search in other units, if the least graph has a controller in those."""
    problem = None if search.problem.is_ruled else search.problem.in_gentle_units()
    if problem is None:
        return None
    least = problem.labels.phases
    probe = replace(search.resumed_in(problem), plan=Auto(least, least), progress=None)
    found = probe.run(replace(fastest, target=fastest.required))
    return search.resumed_in(problem) if fastest.usable(found) else None
