"""The modes' own LQRs as controllers: what a cost design is judged against."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.common_quadratic import common_quadratic
from pclf_controller.core.design import MODE_DEPENDENT
from pclf_controller.core.fixed_modes import linear_costs, unit_states
from pclf_controller.core.linear_loop import as_certificate, loop_model
from pclf_controller.core.lqr import SLIVER, Lqr, definite_weight, drifts, least_cost, lqr
from pclf_controller.core.model import Model
from pclf_controller.core.plant import has_rules

_CHEAPER = 1 - 1e-3  # A smaller saving would not show in the digits that are printed.
_SAME_COST = 1.01  # A gain that costs under this factor more is the LQR, to the printed digits.
_MAX_TRIES = 4  # LQRs whose proof is tried. A reader has no use for more.
_PROOF_WORK = 3e5  # On modes · states⁴, summed over the LQRs whose proof is tried after the first.


@dataclass(frozen=True, eq=False)
class Rival:
    """A plain LQR with a checked proof, and its cost in each model mode.

    It is that of model mode ``mode``; or, if that is None, each mode's own in that mode.
    """

    mode: int | None
    costs: Array
    proof: Certificate


def own_lqrs(model: Model, unit: Array) -> list[Lqr | None]:
    """Return each steady vertex's LQR, where it has one. ``unit`` is a fair size for each state.

    A state that the cost lets drift is brought back, but as slowly as a proof allows.
    """
    assert model.plant.design.cost is not None
    W, R = model.stage_cost(model.plant.design.cost)
    u = np.diag(R) ** -0.5
    A, B = model.A[model.steady] * unit / unit[:, None], model.B[model.steady] * u / unit[:, None]
    R = R * np.outer(u, u)
    W, found = definite_weight(A, B, W * np.outer(unit, unit), R), []
    for A_i, B_i in zip(A, B, strict=True):
        own = lqr(A_i, B_i, W, R, SLIVER)
        if own is not None and not drifts(A_i, B_i, own.K):
            own = lqr(A_i, B_i, W, R)
        found.append(own and Lqr(own.P / np.outer(unit, unit), own.K * u[:, None] / unit))
    return found


def least_costs(model: Model, lqrs: Sequence[Lqr | None]) -> Array:
    """Return each steady vertex's true LQR cost over a unit of each state, or infinity.

    It is below that of the vertex's entry in ``lqrs`` if that was made to decay provably.
    """
    assert model.plant.design.cost is not None
    W, R = model.stage_cost(model.plant.design.cost)
    starts = unit_states(model)
    return np.array(
        [
            np.inf if own is None else least_cost(model.A[v], model.B[v], own.K, W, R, starts)
            for v, own in zip(model.steady, lqrs, strict=True)
        ]
    )


def stand_ins(model: Model, unit: Array) -> dict[int, float]:
    """Return the steady vertices whose true LQR is too slow for a proof, by position.

    With each comes the cost of what ``own_lqrs`` gives in its place, over the true LQR's.
    """
    model = replace(model, estimator=None)
    lqrs = own_lqrs(model, unit)
    blank = np.zeros(model.B.shape[:0:-1])
    costs = linear_costs(model, np.array([blank if own is None else own.K for own in lqrs]))
    each = enumerate(zip(costs.tolist(), least_costs(model, lqrs).tolist(), strict=True))
    return {k: cost / least for k, (cost, least) in each if 0 < least * _SAME_COST < cost}


def lqr_loop(model: Model, lqrs: Sequence[Lqr | None], mode: int | None) -> Certificate | None:
    """Return a ``Rival``'s gain in the form that the runtime takes. It proves nothing yet."""
    plant, delays = model.plant, len(model.plant.delay)
    # A controller may be told its mode but never its delay, so it is ready for the longest.
    wanted = lqrs[delays - 1 :: delays] if mode is None else [lqrs[mode]]
    if len(chosen := [own for own in wanted if own is not None]) < len(wanted):
        return None
    P, K = np.mean([own.P for own in chosen], axis=0), np.array([own.K for own in chosen])
    return as_certificate(loop_model(plant, len(K)), K, P)


def _keeps_rate(loop: Certificate, rate: float | None) -> bool:
    """An LQR that is slower than was asked, even in a fixed mode, is no rival."""
    model = loop.model
    closed = model.A + model.B @ loop.K[0, model.gain]
    return rate is None or bool(np.abs(np.linalg.eigvals(closed)).max() <= rate)


def cheaper_lqrs(model: Model, lqrs: Sequence[Lqr | None], costs: Array) -> tuple[Rival, ...]:
    """Return plain LQRs that are proved stable and beat ``costs`` in every mode, best first."""
    if model.plant.timing or has_rules(model.plant):
        return ()
    plant, options = model.plant, []
    told = plant.design.feedback == MODE_DEPENDENT and not model.pairs
    for mode in [None] * told + [*range(len(lqrs))]:
        if (loop := lqr_loop(model, lqrs, mode)) is not None:
            own = linear_costs(model, loop.K[0, loop.model.gain])
            if (own < _CHEAPER * costs).all() and _keeps_rate(loop, plant.design.rate):
                options.append(Rival(mode, own, loop))
    options.sort(key=lambda rival: float((rival.costs / costs).mean()))
    tries = min(_MAX_TRIES, 1 + int(_PROOF_WORK / (len(lqrs) * len(model.states) ** 4)))
    proofs = ((rival, common_quadratic(rival.proof)) for rival in options[:tries])
    return tuple(replace(rival, proof=proof) for rival, proof in proofs if proof is not None)
