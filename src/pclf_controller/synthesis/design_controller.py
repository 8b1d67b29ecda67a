"""Plant in, checked certificate out."""

from __future__ import annotations

from dataclasses import replace

from pclf_controller.core.certificate import Certificate
from pclf_controller.core.design import MODE_DEPENDENT
from pclf_controller.core.errors import invalid
from pclf_controller.core.graph import Graph
from pclf_controller.core.hull_law import DEFAULT_TOLERANCE
from pclf_controller.core.model import Model
from pclf_controller.core.plant import Plant
from pclf_controller.synthesis.analysis.failure_causes import failure, refusal
from pclf_controller.synthesis.certify import certify
from pclf_controller.synthesis.discretise import discretise
from pclf_controller.synthesis.effort import Effort
from pclf_controller.synthesis.lmis.balance import without_round_off
from pclf_controller.synthesis.objectives.fastest_rate import STABLE, Fastest
from pclf_controller.synthesis.objectives.least_cost import Cheapest

_ROUNDING_ROOM = 2e-7  # How far to beat a required rate: twice a certificate's least margin.
_BELOW_ONE = 1 - 1e-9  # The most that rounding up may make of a rate that must prove decay.


def design(plant: Plant, graph: str | Graph, effort: Effort) -> tuple[Certificate, str | None]:
    """Return the certificate, and why the search was cut short if it was."""
    if not plant.inputs:
        problem = "B is missing; give every mode a B, or use `pclf analyze` if there is no input"
        raise invalid(("modes", 0), problem)
    model = provable_model(plant)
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

    if not (cheapest or fastest).usable(best):
        if search.stopped == "interrupted":
            raise KeyboardInterrupt
        raise failure(best, model, meant, search.plan, search.stopped)
    if cheapest is not None:
        best = cheapest.tightened(best)
    return certify(best, model, tolerance, wanted or _BELOW_ONE), search.stopped


def provable_model(plant: Plant) -> Model:
    """Return the plant's model, or refuse a combination of features that has no proof."""
    model = Model.of(replace(discretise(plant), dynamics=None, parameters=()))
    if plant.blending and plant.design.feedback == MODE_DEPENDENT and not model.shares_one_B():
        held = " after the zero-order hold" if plant.time == "continuous" else ""
        raise invalid(
            ("blending",),
            f"mode-dependent feedback on a blending plant needs one B for all modes, but B differs"
            f"{held}: a blend of gains then meets a blend of Bs, and no edge covers the cross "
            "terms. Use robust feedback, or a delay of at least 1, which moves B into the state",
        )
    return model


def _without_round_off(plant: Plant) -> Model | None:
    """Return the model that the plant would have without its round-off, if it has any."""
    A, B = without_round_off(plant.A, plant.B)
    if (A == plant.A).all() and (B == plant.B).all():
        return None
    return Model.of(discretise(replace(plant, A=A, B=B)))
