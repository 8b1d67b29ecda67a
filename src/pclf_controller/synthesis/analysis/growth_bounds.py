"""Bound the growth rate under arbitrary switching, with no input or under a linear gain."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pclf_controller.core.arrays import Array, spectral_radius
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.design import MODE_DEPENDENT, ROBUST, Design
from pclf_controller.core.graph import Graph, de_bruijn
from pclf_controller.core.model import Model
from pclf_controller.core.plant import Plant
from pclf_controller.synthesis.analysis.cycles import growing_state, worst_cycle
from pclf_controller.synthesis.certify import certify
from pclf_controller.synthesis.design_controller import provable_model
from pclf_controller.synthesis.effort import Effort
from pclf_controller.synthesis.graphs.graph_choice import over_delays
from pclf_controller.synthesis.objectives.fastest_rate import STABLE, Fastest


@dataclass(frozen=True, eq=False)
class Analysis:
    """``lower ≤ worst growth per step ≤ upper``.

    Repeating the modes in ``cycle``, with the delays in ``delays``, grows ``x0`` by ``lower`` per
    step. ``upper`` is proved on a graph of ``nodes`` nodes.
    """

    lower: float
    upper: float
    cycle: tuple[int, ...]
    delays: tuple[int, ...]
    x0: Array
    nodes: int
    _proof: Certificate = field(repr=False)

    @property
    def verdict(self) -> str:
        """``stable``, ``unstable`` or ``undecided``."""
        if self.upper < 1:
            return "stable"
        return "unstable" if self.lower > 1 + 1e-7 else "undecided"


def linear_loop(plant: Plant, K: Array | None) -> Certificate:
    """Return ``u = K x``, or no input, in the form that the runtime takes. It proves nothing."""
    _, n, m = plant.B.shape
    if K is None:
        K, plant = np.zeros((1, m, n)), replace(plant, delay=(0,))
    design = Design(
        feedback=ROBUST if len(K) == 1 else MODE_DEPENDENT,
        integrate=plant.design.integrate if K.shape[2] > n else (),
    )
    model = provable_model(replace(plant, design=design))
    # Under a linear gain, blends grow no faster than switching does, so no hull law is needed.
    model = replace(model, plant=replace(model.plant, blending=False))
    sphere = np.eye(len(model.states))[None]
    return Certificate(
        model, de_bruijn(len(model.modes), 0), sphere, model.at_rest(K)[None], math.inf
    )


def bound_growth(loop: Certificate, graph: str | Graph, effort: Effort) -> Analysis:
    """Return both bounds for a ``linear_loop``."""
    model, plant = loop.model, loop.model.plant
    F = _closed(loop)
    unforced = Model.of(Plant(F))
    search = effort.search(
        unforced, over_delays(graph, model) if isinstance(graph, Graph) else graph
    )
    cycle = worst_cycle(search.problem.A)
    required = STABLE if cycle.rate < STABLE else math.inf
    best = search.run(Fastest(min(cycle.rate * (1 + 1e-6), required), required, tolerance=3e-7))
    if best.rate > cycle.rate * (1 + 2e-6):  # Look again, in a norm that fits the plant.
        again = worst_cycle(best.L_inverse[0] @ search.problem.A @ best.L[0])
        cycle = again if again.rate > cycle.rate * (1 + 1e-9) else cycle

    proof = certify(best, model, 0.0, math.inf, K=np.repeat(loop.K, len(best.graph), axis=0))
    unsaturated = min(1.0, 1e-4 * math.sqrt(loop.region_level()))  # Leaves it room to grow.
    modes, delays = np.divmod(cycle.modes, len(plant.delay))
    return Analysis(
        lower=min(cycle.rate, proof.rate),
        upper=proof.rate,
        cycle=tuple(modes.tolist()),
        delays=tuple(plant.delay[d] for d in delays),
        x0=growing_state(F, cycle, len(plant.states)) * unsaturated,
        nodes=len(proof.graph),
        _proof=proof,
    )


def sign_looks_flipped(loop: Certificate) -> bool:
    """Whether every mode is unstable under ``K`` while one is stable under ``−K``."""
    radii = [spectral_radius(_closed(replace(loop, K=sign * loop.K))).min() for sign in (1, -1)]
    return bool(radii[0] > 1 > radii[1])


def _closed(loop: Certificate) -> Array:
    return np.asarray(loop.model.A + loop.model.B @ loop.K[0, loop.model.gain])
