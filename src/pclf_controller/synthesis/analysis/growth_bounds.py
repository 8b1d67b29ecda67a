"""Bound the growth rate under arbitrary switching, with no input or under a linear gain."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from pclf_controller.core.arrays import Array, Indices, spectral_radius
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.common_quadratic import common_quadratic
from pclf_controller.core.design import MODE_DEPENDENT, ROBUST, Design
from pclf_controller.core.errors import choice, invalid
from pclf_controller.core.fixed_modes import steady_names
from pclf_controller.core.graph import Graph
from pclf_controller.core.linear_loop import as_certificate, loop_model
from pclf_controller.core.model import Model
from pclf_controller.core.phases import phases
from pclf_controller.core.plain_lqr import lqr_loop, own_lqrs
from pclf_controller.core.plant import Plant, operating_point
from pclf_controller.core.timing import Timing
from pclf_controller.synthesis.analysis.cycles import Cycle, growing_state, worst_cycle
from pclf_controller.synthesis.analysis.proved_growth import proved_growth
from pclf_controller.synthesis.analysis.thrift import until_dear
from pclf_controller.synthesis.certify import certify_finely
from pclf_controller.synthesis.design_controller import finer_models, provable_model
from pclf_controller.synthesis.effort import Effort
from pclf_controller.synthesis.lmis.balance import balance
from pclf_controller.synthesis.objectives.fastest_rate import STABLE, Fastest

_CLOSED = 1 + 1e-6  # Bounds this near each other agree in all six digits of a claimed rate.
_TOLERANCE = 3e-7  # On the rate: fine enough for the search to close them so far.
_ROOM_TO_GROW = 1e-4  # A replay starts this far inside the input limits, so that it can grow.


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


def linear_loop(plant: Plant, K: Array | None) -> Certificate:
    """Return ``u = K x``, or no input, in the form that the runtime takes. It proves nothing."""
    _, n, m = plant.B.shape
    if K is None:
        K, plant = np.zeros((1, m, n)), replace(plant, delay=(0,), timing=Timing())
    left_out = [plant.states.index(name) for name in plant.design.ignore]
    design = Design(
        integrate=plant.design.integrate if K.shape[2] > n else (),
        ignore=() if K[..., left_out].any() else plant.design.ignore,  # Then they act after all.
    )
    model = loop_model(provable_model(replace(plant, design=design)).plant, len(K))
    K = np.concatenate([K[..., model.kept], K[..., n:]], axis=2)
    K = np.pad(K, ((0, 0), (0, 0), (0, len(model.states) - K.shape[2])))
    return as_certificate(model, K, np.eye(len(model.states)))


def plain_lqr_loop(plant: Plant, mode: str | int | None) -> Certificate:
    """Return a model mode's LQR, or with None each mode's own, as ``linear_loop`` would."""
    if plant.design.cost is None or not plant.inputs:
        raise invalid(("lqr",), "an LQR needs a plant with B, and weights in design.cost")
    feedback = MODE_DEPENDENT if mode is None else ROBUST
    model = provable_model(replace(plant, design=replace(plant.design, feedback=feedback)))
    position, names = None, steady_names(model)
    if mode is not None:
        # A plant mode stands for itself at its longest delay, and a name wins over a position.
        longest = range(len(plant.delay) - 1, len(names), len(plant.delay))
        known = {str(i): k for i, k in enumerate(longest)}
        known |= dict(zip(plant.modes, longest, strict=True)) | {s: k for k, s in enumerate(names)}
        is_name = isinstance(mode, str)
        spelled = choice(str(mode), known if is_name else map(str, range(len(longest))), ("lqr",))
        position = known[spelled] if is_name else longest[int(spelled)]
    lqrs = own_lqrs(model, balance(model.A, model.B)[0])
    loop = lqr_loop(model, lqrs, position)
    if loop is None:
        name = names[lqrs.index(None) if position is None else position]
        raise invalid(("lqr",), f'no LQR was found for mode "{name}", taken on its own')
    return loop


def bound_growth(plant: Plant, loop: Certificate, graph: str | Graph, effort: Effort) -> Analysis:
    """Return both bounds for a linear loop around ``plant``."""
    model = loop.model
    search = effort.search(model, graph, loop.tolerance, loop.K[0])
    cycle = _worst_cycle(plant, loop, search.problem.A)
    required = STABLE if cycle.rate < STABLE else math.inf
    goal = Fastest(min(cycle.rate * _CLOSED, required), required, tolerance=_TOLERANCE)
    # A graph or a node budget that was asked for by name is solved to the end.
    by_default = isinstance(graph, str) and graph.strip().lower() == "auto"
    best = search.run(until_dear(goal, cycle.rate) if by_default else goal)
    if best.rate > cycle.rate * _CLOSED**2:  # Look again, in a norm that fits the plant.
        cycle = _worst_cycle(plant, loop, best.L_inverse[0] @ search.problem.A @ best.L[0], cycle)

    K = np.repeat(loop.K[:1], len(best.graph), axis=0)
    proof = certify_finely(best, finer_models(model), loop.tolerance, math.inf, K)
    # A summary may have promised this proof, so never miss it.
    if proof.rate >= 1 > cycle.rate and model.is_plain:
        proof = common_quadratic(loop) or proof
    unsaturated = min(1.0, _ROOM_TO_GROW * math.sqrt(loop.region_level()))
    cases, F = (
        [model.cases[label] for label in cycle.modes],
        _closed(loop)[_vertices(model, cycle.latency)],
    )
    x0 = operating_point(plant, cases[0].mode)[0].copy()
    x0[model.kept] += growing_state(F, cycle, len(model.kept)) * unsaturated
    return Analysis(
        lower=min(cycle.rate, proof.rate),
        upper=proof.rate,
        cycle=tuple(case.mode for case in cases),
        delays=tuple(case.delay for case in cases),
        x0=x0,
        nodes=len(proof.graph),
        latency=cycle.latency,
        lost=tuple(case.held for case in cases),
        _proof=proof,
    )


def _worst_cycle(plant: Plant, loop: Certificate, F: Array, known: Cycle | None = None) -> Cycle:
    """Search what can really happen, at each end of the latency. ``F`` begins with the vertices."""
    model, found = loop.model, [known] if known else []
    table = phases(model.rules, model.cases, model.plant.timing.lost, seen=True).follows
    for latency in dict.fromkeys(model.plant.timing.latency or [None]):
        prove = cache(partial(proved_growth, plant, loop, latency))
        rival = known if known and known.latency == latency else None
        cycle = worst_cycle(F[_vertices(model, latency)], table, prove, rival)
        # A run cannot begin with a lost state.
        first = [model.cases[label].held for label in cycle.modes].index(False)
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
    model = loop.model
    loops = (_closed(replace(loop, K=sign * loop.K))[model.steady] for sign in (1, -1))
    radii = [spectral_radius(F).min() for F in loops]
    latency = (model.plant.timing.latency or [None])[-1]
    growth = (proved_growth(plant, loop, latency, [i]) for i in model.case_of[model.steady])
    return bool(radii[0] > 1 > radii[1]) and all(rate > 1 for rate in growth)


def _closed(loop: Certificate) -> Array:
    return np.asarray(loop.model.A + loop.model.B @ loop.K[0, loop.model.gain])
