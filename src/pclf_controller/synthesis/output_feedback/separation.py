"""With the mode known, design state feedback and an observer apart, and join their proofs.

With ``e = x − ξ``, ``V = min_s [ξ; …]ᵀ P_s [ξ; …] + c eᵀ S e``. The error ``e`` decays by itself
and only drives the rest, so a large ``c`` proves nearly the slower of the two rates. Where the
observer cannot know which command acted, the loop drives ``e`` too, and there may be no such ``c``.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pclf_controller.common import arrays
from pclf_controller.common.arrays import Array, inverse, spectral_radius, symmetric, transpose
from pclf_controller.common.errors import ProofError
from pclf_controller.linear.lqg import Nominal, kalman_gains
from pclf_controller.linear.lqr import correction
from pclf_controller.model.model import Model
from pclf_controller.plant.design import MODE_DEPENDENT, Cost, Design
from pclf_controller.plant.operating_point import room_within
from pclf_controller.plant.outputs import noise_sizes, without_sensors
from pclf_controller.plant.plant import Plant, operating_point
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.check import MAX_CONDITION
from pclf_controller.proof.graph import Graph
from pclf_controller.proof.inequality import SHARE, first_not_positive_definite
from pclf_controller.synthesis.certify import checked, required_rate, scaled_for_cost
from pclf_controller.synthesis.effort import Allowance, Stopped
from pclf_controller.synthesis.sdp.affine import Affine
from pclf_controller.synthesis.sdp.program import Program
from pclf_controller.synthesis.sdp.solvers import Method, Solver
from pclf_controller.synthesis.sdp.workload import Workload
from pclf_controller.synthesis.state_feedback import state_feedback

_MORE_DECAY = 1.03  # Each part is asked for this factor on a required decay,
_FURTHER = 1.02  # and the state feedback for this factor on `recover_from`.
_WEIGHTS = 10 ** np.arange(-2, 10.1, 0.25)  # Values of c, beside one that weighs both parts alike.
_ENOUGH = 0.9  # The share of the best decay at which a larger c is not worth a thinner region.
_DECAY_LEFT = 0.8  # The share of the decay which a larger region must leave.
_SPARE = 1e-3  # Of the decay and of the limits, for the solver's error.


class Parts(NamedTuple):
    """State feedback with its proof, and an observer with its own.

    The observer is ``ξ⁺ = A ξ + B u + L (y − C ξ)``, and the feedback acts on ``ξ + M (y − C ξ)``.
    ``L`` and ``M`` are (gains, n, p). ``eᵀ S e`` decays, where ``S`` (n, n) is given.
    """

    feedback: Certificate
    L: Array
    M: Array
    S: Array | None


def gains(plant: Plant, graph: str | Graph, allowance: Allowance) -> Certificate:
    """Return state feedback with a little to spare. Raise SynthesisError if there is none."""
    design = plant.design
    trim = operating_point(plant)[0]
    if design.recover_from is not None:
        design = replace(design, recover_from=trim + _FURTHER * (design.recover_from - trim))
    return _designed(replace(without_sensors(plant), design=_stricter(design)), graph, allowance)


def with_observer(model: Model, feedback: Certificate, allowance: Allowance) -> Parts:
    """Add an observer with one gain per mode, by the LMIs of the transposed plant.

    One mode gets its Kalman filter, unless a rate forbids that. This may raise SynthesisError.
    """
    nominal = Nominal.of(model)
    rate = model.plant.design.rate
    M = kalman_gains(model, nominal) if len(nominal.A) == len(feedback.graph) == 1 else None
    if M is not None and spectral_radius(nominal.observer(nominal.A @ M).A).max() < (rate or 1.0):
        return Parts(feedback, nominal.A @ M, M, None)
    measurement_std, process_std = noise_sizes(model.plant)
    measurement_std = measurement_std[model.used_outputs]
    cost = Cost(process_std[model.regulated] ** 2, measurement_std**2)
    design = _stricter(Design(MODE_DEPENDENT, rate=rate, cost=cost))
    transposed = Plant(transpose(nominal.A), transpose(nominal.C), time="discrete", design=design)
    dual = _designed(transposed, "auto:1", allowance)
    M = np.array([correction(dual.P[0], C, measurement_std) for C in nominal.C])
    return Parts(feedback, -transpose(dual.K[0]), M, inverse(dual.P)[0])


def joined(model: Model, parts: Parts, allowance: Allowance) -> Certificate | None:
    """Return the min law on the estimate with a checked proof, if some ``c`` gives one."""
    feedback = parts.feedback
    nominal = Nominal.of(model)
    n = len(model.regulated)
    if parts.S is None or model.plant.blending:
        return None
    model = replace(model, estimator=nominal.observer(parts.L))
    K = nominal.on_estimate(feedback.K, parts.M, len(model.integrated))
    whole = np.eye(len(model.states))
    error = whole[:n] - whole[model.estimated]
    known = np.concatenate([whole[model.estimated], np.delete(whole, model.estimated, 0)[n:]])
    # Every node gets the very same rows for x, so that the choice among them never needs it.
    own, shared = symmetric(known.T @ feedback.P @ known), symmetric(error.T @ parts.S @ error)
    shared *= np.diag(feedback.P.mean(axis=0))[:n].dot(1 / np.diag(parts.S)) / n
    tries = [Certificate(model, feedback.graph, own + c * shared, K, 0.0) for c in _WEIGHTS]
    tries = [each for each in tries if arrays.conditioning(each.P).max() < MAX_CONDITION / 10]
    rates = np.array([each.edge_rates().max() for each in tries])
    enough = min(required_rate(model), 1 - _ENOUGH * (1 - rates.min(initial=1.0)))
    tries = [replace(c, rate=float(r)) for c, r in zip(tries, rates, strict=True) if r <= enough]
    rounder = _widened(tries[0], own, feedback, allowance) if tries else None
    for each in [rounder, *tries] if rounder else tries:
        try:
            return checked(scaled_for_cost(each))
        except ProofError:  # Such as a state to recover from that needs a larger c.
            continue
    return None


def _stricter(design: Design) -> Design:
    if design.rate is None:
        return design
    return replace(design, rate=max(1 - _MORE_DECAY * (1 - design.rate), design.rate / _MORE_DECAY))


def _designed(plant: Plant, graph: str | Graph, allowance: Allowance) -> Certificate:
    certificate, stopped = state_feedback(plant, graph, allowance.left(1 / 2))
    if stopped == "interrupted":
        raise Stopped(stopped)
    allowance.cut_short = allowance.cut_short or stopped
    return certificate


def _widened(
    loop: Certificate, own: Array, feedback: Certificate, allowance: Allowance
) -> Certificate | None:
    """Return ``P_s = c own_s + X`` with the largest region, for any ``c`` and symmetric ``X``.

    ``own`` (nodes, n, n) is the state feedback's part of ``P``. The observer's ``eᵀ S e`` alone
    leaves little room for a state that is not measured, so ``X`` takes its place. This minimises
    the mean of ``V`` over the starts from rest, subject to

        [ P_b             (transpose) ]            [ P_s            (transpose) ]
        [ Fᵀ P_b / rate   P_a         ]  ⪰ 0,      [ K_j / room_j   1           ]  ⪰ 0,

    and to ``V(z) ≤ 1`` at each state ``z`` to recover from.
    """
    model, plant = loop.model, loop.model.plant
    _, a, b, _, _ = loop.edge_corners
    size = len(model.states)
    room = feedback.demand
    if plant.design.recover_from is not None and plant.input_limits is not None:
        room = room_within(plant.input_limits, plant.input_trim) / (1 + _SPARE)
    scale = float(np.square(feedback.demand / np.where(room > 0, room, 1.0)).max()) or 1.0
    L = np.linalg.cholesky(scale * loop.P.mean(axis=0))
    E = np.linalg.inv(L).T
    F = L.T @ loop.closed_loops() @ E
    rate = max(loop.rate, min(1 - _DECAY_LEFT * (1 - loop.rate), plant.design.rate or 1.0))
    rate -= _SPARE * (1 - rate) + (0.0 if model.remainder is None else 2 * SHARE)

    def solve(method: Method) -> Array | None:
        program = Program(1)
        X, c = program.symmetric_matrices(1, size), program.scalar()
        P = X[np.zeros(len(own), dtype=np.intp)] + c.times(scale * E.T @ own @ E)
        program.require_psd([[P[b]], [transpose(F) / rate @ P[b], P[a]]])
        each = np.repeat(np.arange(len(own)), len(plant.modes))
        one = Affine.constant(np.ones((len(each), 1, 1)))
        for j in np.flatnonzero((room > 0) & np.isfinite(room)):
            K = loop.gains[:, :, j].reshape(-1, 1, size) @ E / room[j]
            program.require_psd([[P[each]], [Affine.constant(K), one]])
        for z in model.recovery_states().reshape(-1, size):
            nodes = loop.graph.least_in_each_phase((own @ z) @ z)
            value = (np.outer(L.T @ z, L.T @ z)[None] @ P[nodes]).trace()
            program.require_psd([[Affine.constant(np.ones((len(nodes), 1, 1))) - value]])
        sizes = np.sqrt(np.diag(feedback.P.mean(axis=0)))[: len(model.regulated)]
        starts = L.T @ model.starts[0] / sizes
        weight = starts @ starts.T
        point = method.solve(program, (weight[None] / weight.trace() / len(own) @ P).trace(), 1e-6)
        if point is None:
            return None
        return np.asarray(c.value(point.x) * scale * own + symmetric(L @ X.value(point.x) @ L.T))

    P = Solver.named(allowance.left().solver).run(Workload(size, 0, 1, 1, len(a)), solve)
    if P is None or first_not_positive_definite(P) is not None:
        return None
    found = replace(loop, P=P)
    achieved = float(found.edge_rates().max())
    return replace(found, rate=achieved) if achieved <= required_rate(model) else None
