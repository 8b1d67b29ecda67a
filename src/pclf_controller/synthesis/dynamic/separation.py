"""With the mode known, design state feedback and an observer apart, and join their proofs.

With ``e = x − ξ``, ``V = min_s [ξ; …]ᵀ P_s [ξ; …] + c eᵀ S e``. The error ``e`` decays by itself
and only pushes the rest, so a large ``c`` proves nearly the slower of the two rates. Where the
observer cannot know which command acted, the loop drives ``e`` too, and there may be no such ``c``.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pclf_controller.core.arrays import (
    Array,
    conditioning,
    inverse,
    spectral_radius,
    symmetric,
    transpose,
)
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.design import MODE_DEPENDENT, Cost, Design
from pclf_controller.core.errors import ProofError
from pclf_controller.core.graph import Graph
from pclf_controller.core.kalman import correction
from pclf_controller.core.lqg import Nominal, kalman_gains
from pclf_controller.core.model import Model
from pclf_controller.core.outputs import noise_sizes, without_sensors
from pclf_controller.core.plant import Plant, operating_point
from pclf_controller.core.proof import MAX_CONDITION
from pclf_controller.synthesis.certify import checked, required_rate
from pclf_controller.synthesis.dynamic.shared_block import widened
from pclf_controller.synthesis.effort import Allowance, Stopped
from pclf_controller.synthesis.state_feedback import state_feedback

_MORE_DECAY, _FURTHER = 1.03, 1.02  # Asked of each part, on a rate and on `recover_from`.
_WEIGHTS = 10 ** np.arange(-2, 10.1, 0.25)  # Values of c, beside one that weighs both parts alike.
_ENOUGH = 0.9  # The share of the best decay at which a larger c is not worth a thinner region.


class Parts(NamedTuple):
    """State feedback with its proof; and the observer's ``L`` and ``M``, with its proof ``S``."""

    feedback: Certificate
    L: Array
    M: Array
    S: Array | None


def gains(plant: Plant, graph: str | Graph, allowance: Allowance) -> Certificate:
    """Return state feedback with a little to spare. Raise SynthesisError if there is none."""
    design, trim = plant.design, operating_point(plant)[0]
    if design.recover_from is not None:
        design = replace(design, recover_from=trim + _FURTHER * (design.recover_from - trim))
    return _designed(replace(without_sensors(plant), design=_stricter(design)), graph, allowance)


def with_observer(model: Model, feedback: Certificate, allowance: Allowance) -> Parts:
    """Add an observer with one gain per mode, by the LMIs of the transposed plant.

    One mode gets its Kalman filter, unless a rate forbids that. This may raise SynthesisError.
    """
    nominal, (noise, pushes) = Nominal.of(model), noise_sizes(model.plant)
    noise, rate = noise[model.heard], model.plant.design.rate
    if len(nominal.A) == len(feedback.graph) == 1:
        if (M := kalman_gains(model, nominal)) is not None:
            L = nominal.A @ M
            if spectral_radius(nominal.observer(L).A).max() < (rate or 1.0):
                return Parts(feedback, L, M, None)
    cost = Cost(pushes[model.kept] ** 2, noise**2)
    design = _stricter(Design(MODE_DEPENDENT, rate=rate, cost=cost))
    transposed = Plant(transpose(nominal.A), transpose(nominal.C), time="discrete", design=design)
    dual = _designed(transposed, "auto:1", allowance)
    M = np.array([correction(dual.P[0], C, noise) for C in nominal.C])
    return Parts(feedback, -transpose(dual.K[0]), M, inverse(dual.P)[0])


def joined(model: Model, parts: Parts, allowance: Allowance) -> Certificate | None:
    """Return the min law on the estimate with a checked proof, if some ``c`` gives one."""
    feedback, nominal, n = parts.feedback, Nominal.of(model), len(model.kept)
    if parts.S is None or model.plant.blending:
        return None
    model = replace(model, estimator=nominal.observer(parts.L))
    K = nominal.behind(feedback.K, parts.M, len(model.integrated))
    whole = np.eye(len(model.states))
    error = whole[:n] - whole[model.estimated]
    known = np.concatenate([whole[model.estimated], np.delete(whole, model.estimated, 0)[n:]])
    # Every node gets the very same rows for x, so that the choice among them never needs it.
    own, shared = symmetric(known.T @ feedback.P @ known), symmetric(error.T @ parts.S @ error)
    shared *= np.diag(feedback.P.mean(axis=0))[:n].dot(1 / np.diag(parts.S)) / n
    tries = [Certificate(model, feedback.graph, own + c * shared, K, 0.0) for c in _WEIGHTS]
    tries = [each for each in tries if conditioning(each.P).max() < MAX_CONDITION / 10]
    rates = np.array([each.edge_rates().max() for each in tries])
    enough = min(required_rate(model), 1 - _ENOUGH * (1 - rates.min(initial=1.0)))
    tries = [replace(c, rate=float(r)) for c, r in zip(tries, rates, strict=True) if r <= enough]
    if tries and (rounder := widened(tries[0], own, feedback, allowance)) is not None:
        tries.insert(0, rounder)
    for each in tries:
        try:
            return checked(_for_cost(each))
        except ProofError:  # Such as a state to recover from that needs a larger c.
            continue
    return None


def _for_cost(loop: Certificate) -> Certificate:
    """Scale every ``P`` by about the least factor that makes ``V`` a bound on the cost."""
    model, legs = loop.model, loop.legs
    if model.plant.design.cost is None:
        return loop
    W, R = model.stage_cost(model.plant.design.cost)
    F = model.labels.closed_loops(model.A, model.B, model.mode_of, loop.gains, legs)
    U = model.labels.commands(model.mode_of, loop.gains, legs, model.holding)
    E = loop.ellipsoids[legs.a]
    steps = transpose(loop.L[legs.b]) @ F @ E
    whiten = np.linalg.inv(np.linalg.cholesky(np.eye(len(W)) - transpose(steps) @ steps))
    paid = whiten @ transpose(E) @ (W + transpose(U) @ R @ U) @ E @ transpose(whiten)
    return replace(loop, P=loop.P * np.linalg.eigvalsh(symmetric(paid)).max())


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
