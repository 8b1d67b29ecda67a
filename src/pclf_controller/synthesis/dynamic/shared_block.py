"""Widen the region of a proof whose nodes must share all that the controller cannot know."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pclf_controller.core.arrays import Array, symmetric, transpose
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.inequality import SHARE, first_not_positive_definite
from pclf_controller.core.operating_point import room_within
from pclf_controller.synthesis.certify import required_rate
from pclf_controller.synthesis.effort import Allowance
from pclf_controller.synthesis.lmis.affine import Affine
from pclf_controller.synthesis.lmis.program import Program
from pclf_controller.synthesis.lmis.solvers import Method, Solver
from pclf_controller.synthesis.lmis.workload import Workload

_KEPT = 0.8  # The share of the decay which a larger region must leave.
_SPARE = 1e-3  # Of the decay and of the limits, for the solver's error.


def widened(
    loop: Certificate, own: Array, feedback: Certificate, allowance: Allowance
) -> Certificate | None:
    """Return ``P_s = a own_s + X`` with the largest region, for any ``X`` in place of ``c S``.

    ``eᵀ S e`` alone leaves little room for a state that is not measured.
    """
    model, legs, size, plant = loop.model, loop.legs, loop.P.shape[1], loop.model.plant
    room = feedback.demand
    if plant.design.recover_from is not None and plant.input_limits is not None:
        room = room_within(plant.input_limits, plant.input_trim) / (1 + _SPARE)
    scale = float(np.square(feedback.demand / np.where(room > 0, room, 1.0)).max()) or 1.0
    L = np.linalg.cholesky(scale * loop.P.mean(axis=0))
    E = np.linalg.inv(L).T
    F = L.T @ model.labels.closed_loops(model.A, model.B, model.mode_of, loop.gains, legs) @ E
    rate = max(loop.rate, min(1 - _KEPT * (1 - loop.rate), plant.design.rate or 1.0))
    rate -= _SPARE * (1 - rate) + (0.0 if model.remainder is None else 2 * SHARE)

    def solve(method: Method) -> Array | None:
        program = Program(1)
        X, a = program.symmetric_matrices(1, size), program.scalar()
        P = X[np.zeros(len(own), dtype=np.intp)] + a.times(scale * E.T @ own @ E)
        program.require_psd([[P[legs.b]], [transpose(F) / rate @ P[legs.b], P[legs.a]]])
        each = np.repeat(np.arange(len(own)), len(plant.modes))
        for j in np.flatnonzero((room > 0) & np.isfinite(room)):
            K = loop.gains[:, :, j].reshape(-1, 1, size) @ E / room[j]
            program.require_psd(
                [[P[each]], [Affine.constant(K), Affine.constant(1 + 0 * K[..., :1])]]
            )
        for z in model.recovery_states().reshape(-1, size):
            nodes = loop.graph.least_in_each_phase((own @ z) @ z)
            value = (np.outer(L.T @ z, L.T @ z)[None] @ P[nodes]).trace()
            program.require_psd([[Affine.constant(np.ones((len(nodes), 1, 1))) - value]])
        starts = (
            L.T @ model.starts[0] / np.sqrt(np.diag(feedback.P.mean(axis=0)))[: len(model.kept)]
        )
        weight = starts @ starts.T
        point = method.solve(program, (weight[None] / weight.trace() / len(own) @ P).trace(), 1e-6)
        if point is None:
            return None
        return np.asarray(a.value(point.x) * scale * own + symmetric(L @ X.value(point.x) @ L.T))

    workload = Workload(size, 0, 1, 1, len(legs.edge))
    P = Solver.named(allowance.left().solver).run(workload, solve)
    if P is None or first_not_positive_definite(P) is not None:
        return None
    found = replace(loop, P=P)
    achieved = float(found.edge_rates().max())
    return replace(found, rate=achieved) if achieved <= required_rate(model) else None
