"""Each mode's own LQR and LQG controller: what a design is judged against. None is a proof."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.evaluation.fixed_modes import linear_costs, unit_states
from pclf_controller.linear.common_quadratic import common_quadratic
from pclf_controller.linear.linear_loop import as_certificate, loop_model
from pclf_controller.linear.lqr import (
    SLIVER,
    Lqr,
    definite_weight,
    drifts,
    least_cost,
    lqr,
    steady_state_kalman,
)
from pclf_controller.model.layout import Estimator
from pclf_controller.model.model import Model
from pclf_controller.plant.design import MODE_DEPENDENT
from pclf_controller.plant.outputs import noise_sizes
from pclf_controller.plant.plant import has_rules
from pclf_controller.proof.certificate import Certificate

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
    A, B = (
        model.A[model.nominal_vertices] * unit / unit[:, None],
        model.B[model.nominal_vertices] * u / unit[:, None],
    )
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
            for v, own in zip(model.nominal_vertices, lqrs, strict=True)
        ]
    )


def too_slow_lqrs(model: Model, unit: Array) -> dict[int, float]:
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
    closed = model.A + model.B @ loop.K[0, model.gain_index]
    return rate is None or bool(np.abs(np.linalg.eigvals(closed)).max() <= rate)


def cheaper_lqrs(model: Model, lqrs: Sequence[Lqr | None], costs: Array) -> tuple[Rival, ...]:
    """Return plain LQRs that are proved stable and beat ``costs`` in every mode, best first."""
    if model.plant.timing or has_rules(model.plant):
        return ()
    plant, options = model.plant, []
    told = plant.design.feedback == MODE_DEPENDENT and not model.pairs
    for mode in [None] * told + [*range(len(lqrs))]:
        if (loop := lqr_loop(model, lqrs, mode)) is not None:
            own = linear_costs(model, loop.K[0, loop.model.gain_index])
            if (own < _CHEAPER * costs).all() and _keeps_rate(loop, plant.design.rate):
                options.append(Rival(mode, own, loop))
    options.sort(key=lambda rival: float((rival.costs / costs).mean()))
    tries = min(_MAX_TRIES, 1 + int(_PROOF_WORK / (len(lqrs) * len(model.states) ** 4)))
    proofs = ((rival, common_quadratic(rival.proof)) for rival in options[:tries])
    return tuple(replace(rival, proof=proof) for rival, proof in proofs if proof is not None)


class Nominal(NamedTuple):
    """The plant that each gain's observer believes in. ``B[gain, age]`` is for each command."""

    A: Array
    B: Array
    C: Array

    @classmethod
    def of(cls, model: Model, groups: Sequence[Any] | None = None) -> Nominal:
        """Return the mean of each group of vertices: by default, of each gain's with no loss."""
        if groups is None:
            calm = np.array([not (c.measurement_lost or any(c.lost_before)) for c in model.cases])[
                model.case_of
            ]
            groups = [
                calm & (model.gain_index == gain) for gain in range(model.gain_index.max() + 1)
            ]
        n, AB = len(model.regulated), np.concatenate([model.A, model.B], axis=2)
        means = np.array([AB[vertices].mean(axis=0)[:n] for vertices in groups])
        C = np.array([model.C[model.mode_of[vertices]].mean(axis=0) for vertices in groups])
        return cls(means[:, :, :n], means[:, None] @ model.sent.swapaxes(1, 2), C)

    def observer(self, L: Array) -> Estimator:
        """Return the observer ``ξ⁺ = A ξ + Σ B_d u_d + L (y − C ξ)``."""
        return Estimator(self.A - L @ self.C, L, self.B)

    def on_estimate(self, K: Array, M: Array, integrators: int) -> Array:
        """Return gains on ``[x; integrals; past commands]`` with ``x`` as ``ξ + M (y − C ξ)``."""
        n = self.A.shape[1]
        own, integrals, past = np.split(K, [n, n + integrators], axis=-1)
        return np.concatenate([own @ M, integrals, own - own @ M @ self.C, past], axis=-1)


def kalman_gains(
    model: Model, nominal: Nominal, haste: float = 1.0, *, strict: bool = True
) -> Array | None:
    """Return each nominal plant's ``M``, for ``haste`` times the plant's pushes.

    If one has sensors but no Kalman filter, return None; or, unless ``strict``, a rough guess.
    """
    noise, pushes = noise_sizes(model.plant)
    sizes = noise[model.used_outputs], haste * pushes[model.regulated]
    gains = []
    for A, C in zip(nominal.A, nominal.C, strict=True):
        if (own := steady_state_kalman(A, C, *sizes)) is None and strict and C.any():
            return None
        gains.append(np.linalg.pinv(C) / 2 if own is None else own.gain)
    return np.array(gains)


def own_lqgs(model: Model, unit: Array) -> list[tuple[Estimator, Array] | None]:
    """Return each steady vertex's LQR behind its Kalman filter, with one gain, where it has both.

    ``unit`` is a fair size for each entry of the model's state, the estimator's apart.
    """
    model = replace(model, estimator=None)
    found: list[tuple[Estimator, Array] | None] = []
    for v, own in zip(model.nominal_vertices, own_lqrs(model, unit), strict=True):
        nominal = Nominal.of(model, [[v]])
        if own is None or (M := kalman_gains(model, nominal)) is None:
            found.append(None)
        else:
            K = nominal.on_estimate(own.K[None], M, len(model.integrated))
            found.append((nominal.observer(nominal.A @ M), K))
    return found
