"""Bound the growth rate under arbitrary switching, with no input or under a linear gain."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from pclf_controller.core.arrays import Array, spectral_radius
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.common_quadratic import common_quadratic
from pclf_controller.core.design import MODE_DEPENDENT, ROBUST, Design
from pclf_controller.core.errors import choice, invalid
from pclf_controller.core.graph import Graph, de_bruijn
from pclf_controller.core.model import Model
from pclf_controller.core.plain_lqr import lqr_loop, own_lqrs
from pclf_controller.core.plant import Plant, operating_point
from pclf_controller.synthesis.analysis.cycles import growing_state, worst_cycle
from pclf_controller.synthesis.analysis.proved_growth import proved_growth
from pclf_controller.synthesis.analysis.thrift import until_dear
from pclf_controller.synthesis.certify import certify
from pclf_controller.synthesis.design_controller import provable_model
from pclf_controller.synthesis.effort import Effort
from pclf_controller.synthesis.graphs.graph_choice import over_delays
from pclf_controller.synthesis.lmis.balance import balance
from pclf_controller.synthesis.objectives.fastest_rate import STABLE, Fastest

_CLOSED = 1 + 1e-6  # Bounds this near each other agree in all six digits of a claimed rate.
_TOLERANCE = 3e-7  # On the rate: fine enough for the search to close them so far.
_ROOM_TO_GROW = 1e-4  # A replay starts this far inside the input limits, so that it can grow.


@dataclass(frozen=True, eq=False)
class Analysis:
    """``lower ≤ worst growth per step ≤ upper``.

    Both bounds are proved, rounding included. Repeating the modes in ``cycle``, with the delays in
    ``delays``, grows ``x0`` by ``lower`` per step. The proof of ``upper`` has ``nodes`` nodes.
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
        return "unstable" if self.lower > 1 else "undecided"


def linear_loop(plant: Plant, K: Array | None) -> Certificate:
    """Return ``u = K x``, or no input, in the form that the runtime takes. It proves nothing."""
    _, n, m = plant.B.shape
    if K is None:
        K, plant = np.zeros((1, m, n)), replace(plant, delay=(0,))
    left_out = [plant.states.index(name) for name in plant.design.ignore]
    design = Design(
        feedback=ROBUST if len(K) == 1 else MODE_DEPENDENT,
        integrate=plant.design.integrate if K.shape[2] > n else (),
        ignore=() if K[..., left_out].any() else plant.design.ignore,  # Then they act after all.
    )
    model = provable_model(replace(plant, design=design))
    # Under a linear gain, blends grow no faster than switching does, so no hull law is needed.
    model = replace(model, plant=replace(model.plant, blending=False))
    sphere = np.eye(len(model.states))[None]
    K = np.concatenate([K[..., model.kept], K[..., n:]], axis=2)
    K = np.pad(K, ((0, 0), (0, 0), (0, len(model.states) - K.shape[2])))
    return Certificate(model, de_bruijn(len(model.modes), 0), sphere, K[None], math.inf)


def plain_lqr_loop(plant: Plant, mode: str | int | None) -> Certificate:
    """Return a model mode's LQR, or with None each mode's own, as ``linear_loop`` would."""
    if plant.design.cost is None or not plant.inputs:
        raise invalid(("lqr",), "an LQR needs a plant with B, and weights in design.cost")
    feedback = MODE_DEPENDENT if mode is None else ROBUST
    model = provable_model(replace(plant, design=replace(plant.design, feedback=feedback)))
    position, names = None, model.modes
    if mode is not None:
        # A plant mode stands for itself at its longest delay, and a name wins over a position.
        longest = range(len(plant.delay) - 1, len(names), len(plant.delay))
        known = {str(i): k for i, k in enumerate(longest)}
        known |= dict(zip(plant.modes, longest, strict=True)) | {s: k for k, s in enumerate(names)}
        is_name = isinstance(mode, str)
        spelled = choice(str(mode), known if is_name else map(str, range(len(longest))), ("lqr",))
        position = known[spelled] if is_name else longest[int(spelled)]
    loop = lqr_loop(model, own_lqrs(model, balance(model.A, model.B)[0]), position)
    if loop is None:
        whose = "one of the modes" if position is None else f'mode "{names[position]}"'
        raise invalid(("lqr",), f"no LQR was found for {whose}; `pclf synthesize` says why")
    return loop


def bound_growth(plant: Plant, loop: Certificate, graph: str | Graph, effort: Effort) -> Analysis:
    """Return both bounds for a linear loop around ``plant``."""
    model, delay = loop.model, loop.model.plant.delay
    F = _closed(loop)
    search = effort.search(
        Model.of(Plant(F)), over_delays(graph, model) if isinstance(graph, Graph) else graph
    )
    prove = cache(partial(proved_growth, plant, loop))
    cycle = worst_cycle(search.problem.A, prove)
    required = STABLE if cycle.rate < STABLE else math.inf
    goal = Fastest(min(cycle.rate * _CLOSED, required), required, tolerance=_TOLERANCE)
    # A graph or a node budget that was asked for by name is solved to the end.
    by_default = isinstance(graph, str) and graph.strip().lower() == "auto"
    best = search.run(until_dear(goal, cycle.rate) if by_default else goal)
    if best.rate > cycle.rate * _CLOSED**2:  # Look again, in a norm that fits the plant.
        cycle = worst_cycle(best.L_inverse[0] @ search.problem.A @ best.L[0], prove, cycle)

    proof = certify(best, model, 0.0, math.inf, K=np.repeat(loop.K, len(best.graph), axis=0))
    if proof.rate >= 1 > cycle.rate:  # A summary may have promised this proof, so never miss it.
        proof = common_quadratic(loop) or proof
    unsaturated = min(1.0, _ROOM_TO_GROW * math.sqrt(loop.region_level()))
    modes, delays = np.divmod(cycle.modes, len(delay))
    x0 = operating_point(plant, int(modes[0]))[0].copy()
    x0[model.kept] += growing_state(F, cycle, len(model.kept)) * unsaturated
    return Analysis(
        lower=min(cycle.rate, proof.rate),
        upper=proof.rate,
        cycle=tuple(modes.tolist()),
        delays=tuple(delay[d] for d in delays),
        x0=x0,
        nodes=len(proof.graph),
        _proof=proof,
    )


def sign_looks_flipped(plant: Plant, loop: Certificate) -> bool:
    """Whether every mode is proved unstable under ``K``, while one looks stable under ``−K``."""
    radii = [spectral_radius(_closed(replace(loop, K=sign * loop.K))).min() for sign in (1, -1)]
    modes = range(len(loop.model.modes))
    return bool(radii[0] > 1 > radii[1]) and all(proved_growth(plant, loop, [i]) > 1 for i in modes)


def _closed(loop: Certificate) -> Array:
    return np.asarray(loop.model.A + loop.model.B @ loop.K[0, loop.model.gain])
