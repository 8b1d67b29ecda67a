"""Design gains on the whole state, by the LMIs alone."""

from __future__ import annotations

from dataclasses import replace

from pclf_controller.core.errors import ProofError
from pclf_controller.core.graph import Graph
from pclf_controller.core.plant import Plant
from pclf_controller.synthesis.analysis.failure_causes import failure, refusal
from pclf_controller.synthesis.certify import Designed, checked, draft, law_tolerance, required_rate
from pclf_controller.synthesis.discretise import provable_model, without_its_round_off
from pclf_controller.synthesis.effort import Effort
from pclf_controller.synthesis.graphs.graph_choice import Auto
from pclf_controller.synthesis.graphs.graph_search import Search
from pclf_controller.synthesis.objectives.fastest_rate import Fastest
from pclf_controller.synthesis.objectives.least_cost import Cheapest

# Each level halves a latency's cells, and so takes 16-fold off the remainder. A solve costs much
# more for that.
_SOLVED_LEVELS = 3


def state_feedback(plant: Plant, graph: str | Graph, effort: Effort) -> Designed:
    """Return the certificate, and why the search was cut short if it was."""
    level = 0
    while True:
        try:
            return _design(plant, graph, effort, level)
        except ProofError:  # The design may lean on what a coarse enclosure of the latency misses.
            if plant.timing.latency is None or (level := level + 1) == _SOLVED_LEVELS:
                raise


def _design(plant: Plant, graph: str | Graph, effort: Effort, level: int) -> Designed:
    model = provable_model(plant, level)
    tolerance = law_tolerance(model)
    wanted = plant.design.rate
    required, meant = required_rate(model), without_its_round_off(plant) or model
    if error := refusal(model, meant):
        raise error
    search = effort.search(model, graph, tolerance)

    cheapest = None
    if plant.design.cost is not None:
        cheapest = Cheapest(search.problem, None if wanted is None else required)
    # With a cost, the rate search only has to find a foothold for the cost search.
    fastest = Fastest(0.0 if wanted is None and cheapest is None else required, required)
    best = search.run(fastest, cheapest)
    if cheapest is None and not fastest.usable(best) and search.stopped is None:
        if (gentle := _in_gentle_units(search, fastest)) is not None:
            search, best = gentle, gentle.run(fastest)

    if not (cheapest or fastest).usable(best):
        if search.stopped == "interrupted":
            raise KeyboardInterrupt
        raise failure(best, model, meant, search.plan, search.stopped)
    if cheapest is not None:
        best = cheapest.tightened(best)
    return checked(draft(best, model, tolerance), level), search.stopped


def _in_gentle_units(search: Search, fastest: Fastest) -> Search | None:
    """Return the search in other units, if the least graph has a controller in those."""
    if search.problem.is_ruled or (problem := search.problem.in_gentle_units()) is None:
        return None
    least = problem.labels.phases
    probe = replace(search.resumed_in(problem), plan=Auto(least, least), progress=None)
    found = probe.run(replace(fastest, target=fastest.required))
    return search.resumed_in(problem) if fastest.usable(found) else None
