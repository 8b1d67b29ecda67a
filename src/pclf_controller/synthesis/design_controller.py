"""Plant in, checked certificate out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from pclf_controller.core.certificate import Certificate
from pclf_controller.core.errors import InputError, ProofError, invalid
from pclf_controller.core.graph import Graph
from pclf_controller.core.hull_law import DEFAULT_TOLERANCE
from pclf_controller.core.model import Model
from pclf_controller.core.plant import Plant, as_designed
from pclf_controller.synthesis.analysis.failure_causes import failure, refusal
from pclf_controller.synthesis.certify import certify_finely
from pclf_controller.synthesis.discretise import discretise
from pclf_controller.synthesis.effort import Effort
from pclf_controller.synthesis.graphs.graph_choice import Auto
from pclf_controller.synthesis.graphs.graph_search import Search
from pclf_controller.synthesis.lmis.balance import without_round_off
from pclf_controller.synthesis.objectives.fastest_rate import STABLE, Fastest
from pclf_controller.synthesis.objectives.least_cost import Cheapest

_ROUNDING_ROOM = 2e-7  # How far to beat a required rate: twice a certificate's least margin.
_BELOW_ONE = 1 - 1e-9  # The most that rounding up may make of a rate that must prove decay.
# Each level halves a latency's cells, and so takes 16-fold off the remainder. A solve costs much
# more for that, and a check only a little.
_SOLVED_LEVELS, _CHECKED_LEVELS = 3, 8


def design(plant: Plant, graph: str | Graph, effort: Effort) -> tuple[Certificate, str | None]:
    """Return the certificate, and why the search was cut short if it was."""
    if not plant.inputs:
        problem = "B is missing; give every mode a B, or use `pclf analyze` if there is no input"
        raise invalid(("modes", 0), problem)
    level = 0
    while True:
        try:
            return _design(plant, graph, effort, level)
        except ProofError:  # The design may lean on what a coarse enclosure of the latency misses.
            if plant.timing.latency is None or (level := level + 1) == _SOLVED_LEVELS:
                raise


def _design(
    plant: Plant, graph: str | Graph, effort: Effort, level: int
) -> tuple[Certificate, str | None]:
    model = provable_model(plant, level)
    tolerance = DEFAULT_TOLERANCE if plant.blending else 0.0
    wanted = plant.design.rate
    required = STABLE if wanted is None else wanted * (1 - _ROUNDING_ROOM)
    meant = _without_round_off(plant) or model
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
    models = finer_models(model, level)
    return certify_finely(best, models, tolerance, wanted or _BELOW_ONE), search.stopped


def _in_gentle_units(search: Search, fastest: Fastest) -> Search | None:
    """Return the search in other units, if the least graph has a controller in those."""
    if search.problem.is_ruled or (problem := search.problem.in_gentle_units()) is None:
        return None
    least = problem.labels.phases
    probe = replace(search.resumed_in(problem), plan=Auto(least, least), progress=None)
    found = probe.run(replace(fastest, target=fastest.required))
    return search.resumed_in(problem) if fastest.usable(found) else None


def provable_model(plant: Plant, level: int = 0) -> Model:
    """Return the plant's model, with its latency enclosed at this level of fineness."""
    return Model.of(as_designed(discretise(plant, level)))


def finer_models(model: Model, level: int = 0) -> Iterator[Model]:
    """Yield ``model``, and then the same with its latency enclosed ever more finely."""
    yield model
    for finer in range(level + 1, level + _CHECKED_LEVELS):
        model = replace(model, plant=discretise(model.plant, finer))
        try:
            if model.cases:
                yield model
        except InputError:  # It has too many vertices.
            return


def _without_round_off(plant: Plant) -> Model | None:
    """Return the model that the plant would have without its round-off, if it has any."""
    A, B = without_round_off(plant.A, plant.B)
    if (A == plant.A).all() and (B == plant.B).all():
        return None
    return Model.of(discretise(replace(plant, A=A, B=B)))
