"""Each mode's own LQR and LQG controller: what a design is judged against. None is a proof."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.linear.linear_loop import as_certificate, loop_model, with_feedthrough
from pclf_controller.linear.lqr import (
    Lqr,
    definite_weight,
    least_cost,
    provable_lqr,
    steady_state_kalman,
    true_cost,
)
from pclf_controller.model.layout import Estimator
from pclf_controller.model.model import Model
from pclf_controller.plant.outputs import noise_sizes
from pclf_controller.proof.certificate import Certificate

_SAME_COST = 1.01  # A gain that costs under this factor more is the LQR, to the printed digits.


def own_lqrs(model: Model, unit: Array) -> list[Lqr | None]:
    """Return each nominal vertex's LQR, where it has one.

    ``unit`` (n,) is a typical size for each state. A state that the cost lets drift is brought
    back, but as slowly as a proof allows.
    """
    assert model.plant.design.cost is not None
    W, R = model.stage_cost(model.plant.design.cost)
    input_unit = np.diag(R) ** -0.5
    A = model.A[model.nominal_vertices] * unit / unit[:, None]
    B = model.B[model.nominal_vertices] * input_unit / unit[:, None]
    R = R * np.outer(input_unit, input_unit)
    W = definite_weight(A, B, W * np.outer(unit, unit), R)
    scaled = (provable_lqr(A_i, B_i, W, R) for A_i, B_i in zip(A, B, strict=True))
    return [
        own and Lqr(own.P / np.outer(unit, unit), own.K * input_unit[:, None] / unit)
        for own in scaled
    ]


def unit_states(model: Model) -> Array:
    """Return the first ``z`` for a unit of each regulated state, as rows: (starts, n)."""
    starts = model.at_rest(np.eye(len(model.plant.states)))
    return np.asarray(starts[starts.any(axis=1)])


def linear_costs(model: Model, K: Array, starts: Array) -> Array:
    """Return each nominal vertex's cost ``Σ zᵀ P z`` over the rows ``z`` of ``starts``.

    ``P`` is the cost to go under the vertex's entry of ``K`` (vertices, m, n). An unstable loop's
    cost is infinite.
    """
    assert model.plant.design.cost is not None
    W, R = model.stage_cost(model.plant.design.cost)
    modes = zip(model.A[model.nominal_vertices], model.B[model.nominal_vertices], K, strict=True)
    totals = (true_cost(*mode, W, R) for mode in modes)
    return np.array([np.inf if P is None else ((starts @ P) * starts).sum() for P in totals])


def least_costs(model: Model, lqrs: Sequence[Lqr | None]) -> Array:
    """Return each nominal vertex's true LQR cost over a unit of each state, or infinity.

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
    """Return the nominal vertices whose true LQR is too slow for a proof, by position.

    With each comes the cost of what ``own_lqrs`` gives in its place, over the true LQR's.
    """
    model = replace(model, estimator=None)
    lqrs = own_lqrs(model, unit)
    blank = np.zeros(model.B.shape[:0:-1])
    K = np.array([blank if own is None else own.K for own in lqrs])
    costs = linear_costs(model, K, unit_states(model))
    each = enumerate(zip(costs.tolist(), least_costs(model, lqrs).tolist(), strict=True))
    return {k: cost / least for k, (cost, least) in each if 0 < least * _SAME_COST < cost}


def lqr_loop(model: Model, lqrs: Sequence[Lqr | None], mode: int | None) -> Certificate | None:
    """Return the LQR of nominal vertex ``mode`` as a controller. It proves nothing yet.

    With no ``mode``, each plant mode uses its own. Return None if an LQR that is needed is missing.
    """
    delays = len(model.plant.delay)
    # A controller may be told its mode but never its delay, so it is ready for the longest.
    wanted = lqrs[delays - 1 :: delays] if mode is None else [lqrs[mode]]
    chosen = [own for own in wanted if own is not None]
    if len(chosen) < len(wanted):
        return None
    P = np.mean([own.P for own in chosen], axis=0)
    K = np.array([own.K for own in chosen])
    return as_certificate(loop_model(model.plant, len(K)), K, P)


class Nominal(NamedTuple):
    """The plant that each gain's observer assumes: ``x⁺ = A x + Σ B_d u_d`` and ``y = C x``.

    ``u_d`` is the command of ``d`` samples ago. ``A`` is (gains, n, n), ``B`` (gains, ages, n, m)
    and ``C`` (gains, p, n).
    """

    A: Array
    B: Array
    C: Array

    @classmethod
    def of(cls, model: Model, groups: Sequence[Any] | None = None) -> Nominal:
        """Return the mean of each group of vertices: by default, of each gain's with no loss."""
        if groups is None:
            lossless = np.array(
                [not (c.measurement_lost or any(c.lost_before)) for c in model.cases]
            )
            gains = range(model.gain_index.max() + 1)
            groups = [lossless[model.case_of] & (model.gain_index == gain) for gain in gains]
        n = len(model.regulated)
        AB = np.concatenate([model.A, model.B], axis=2)
        means = np.array([AB[vertices].mean(axis=0)[:n] for vertices in groups])
        C = np.array([model.C[model.mode_of[vertices]].mean(axis=0) for vertices in groups])
        return cls(means[:, :, :n], means[:, None] @ model.sent.swapaxes(1, 2), C)

    def observer(self, L: Array) -> Estimator:
        """Return the observer ``ξ⁺ = A ξ + Σ B_d u_d + L (y − C ξ)``, for ``L`` (gains, n, p)."""
        return Estimator(self.A - L @ self.C, L, self.B)

    def on_estimate(self, K: Array, M: Array, integrators: int) -> Array:
        """Return the state feedback ``K`` with the estimate ``ξ + M (y − C ξ)`` in place of ``x``.

        ``K`` acts on ``[x; integrals; past commands]``, and the result on ``[y; integrals; ξ; past
        commands]``. Both are (..., gains, m, columns), and ``M`` is (gains, n, p).
        """
        n = self.A.shape[1]
        own, integrals, past = np.split(K, [n, n + integrators], axis=-1)
        return np.concatenate([own @ M, integrals, own - own @ M @ self.C, past], axis=-1)


def kalman_gains(
    model: Model, nominal: Nominal, process_scale: float = 1.0, *, strict: bool = True
) -> Array | None:
    """Return the Kalman gains (gains, n, p), with the process noise times ``process_scale``.

    If one plant has sensors but no Kalman filter, return None; or, unless ``strict``, a guess.
    """
    measurement_std, process_std = noise_sizes(model.plant)
    stds = measurement_std[model.used_outputs], process_scale * process_std[model.regulated]
    gains = []
    for A, C in zip(nominal.A, nominal.C, strict=True):
        M = steady_state_kalman(A, C, *stds)
        if M is None and strict and C.any():
            return None
        gains.append(np.linalg.pinv(C) / 2 if M is None else M)
    return np.array(gains)


def own_lqgs(model: Model, unit: Array) -> list[tuple[Estimator, Array] | None]:
    """Return each nominal vertex's LQR behind its Kalman filter, with one gain, where it has both.

    ``unit`` is a typical size for each entry of the model's state, the estimator's apart.
    """
    model = replace(model, estimator=None)
    found: list[tuple[Estimator, Array] | None] = []
    for v, own in zip(model.nominal_vertices, own_lqrs(model, unit), strict=True):
        nominal = Nominal.of(model, [[v]])
        M = None if own is None else kalman_gains(model, nominal)
        if own is None or M is None:
            found.append(None)
        else:
            K = nominal.on_estimate(own.K[None], M, len(model.integrated))
            left = (model.D - model.assumed_D)[model.mode_of[v]]
            found.append(with_feedthrough(model, nominal.observer(nominal.A @ M), K, -left))
    return found
