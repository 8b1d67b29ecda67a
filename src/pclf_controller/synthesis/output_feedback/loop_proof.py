"""From a linear controller and matrices that prove its rate, to all that its design claims."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pclf_controller.common.arrays import Array, inverse
from pclf_controller.common.errors import ProofError
from pclf_controller.linear.lqr import is_well_conditioned, solve_discrete_lyapunov
from pclf_controller.model.model import Model
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.graph import Graph
from pclf_controller.synthesis.certify import checked, draft, law_tolerance, required_rate
from pclf_controller.synthesis.effort import Allowance, Stopped
from pclf_controller.synthesis.graphs.graph_choice import Auto
from pclf_controller.synthesis.lmis.balance import balance
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.lmis.scaled_problem import Problem
from pclf_controller.synthesis.objectives.fastest_rate import Fastest
from pclf_controller.synthesis.sdp.solvers import Solver

_ENOUGH = 0.8  # The share of the decay that is seen which is worth proving.
_ROUNDNESS = 1e-2  # The weight, beside the cost, that keeps a first guess from being thin.
_TRACE = 1e-8  # The weight, beside the cost, on a state that the cost never sees.


def candidate_of(model: Model, K: Array, graph: Graph, P: Array) -> Candidate:
    """Return the loop under the gains ``K``, with ``P`` (nodes, n, n) in the user's units."""
    unit = np.diag(P.mean(axis=0)) ** -0.5
    problem = Problem.of_loop(model, K, Solver(), law_tolerance(model), unit)
    gains = Candidate.open_loop(problem).K[:1].repeat(len(P), axis=0)
    return Candidate(problem, graph, inverse(P * np.outer(unit, unit)), gains)


def swept_candidate(model: Model, K: Array, allowance: Allowance, seen: float) -> Candidate:
    """Look for a proof of the gains ``K`` by sweeps. No proof can be faster than ``seen``."""
    target = worth_proving(model, seen)
    P = first_guess(model, K, target)
    unit = np.diag(P) ** -0.5
    search = allowance.left().search(model, "auto", law_tolerance(model), K, unit)
    start = Candidate.open_loop(search.problem)
    search.plan = Auto(len(start.Q), len(start.Q), swept=True)
    Q = inverse(P[None] * np.outer(unit, unit)).repeat(len(start.Q), axis=0)
    goal = Fastest(target, required_rate(model))
    best = search.run(goal, start=replace(start, Q=Q))
    if search.stopped is not None and not goal.usable(best):
        raise Stopped(search.stopped)
    allowance.cut_short = allowance.cut_short or search.stopped
    return best


def certificate_of(model: Model, K: Array, candidate: Candidate) -> Certificate | None:
    """Return the checked certificate, if the candidate meets the design and survives rounding."""
    if candidate.rate > required_rate(model) or not candidate.respects_limits:
        return None
    if model.plant.design.cost is not None:
        candidate = candidate.tightened()
    try:
        return checked(draft(candidate, model, law_tolerance(model), K))
    except ProofError:
        return None


def worth_proving(model: Model, seen: float) -> float:
    """Return the rate to prove of a loop that is ``seen`` to be no faster than that."""
    return min(required_rate(model), 1 - _ENOUGH * (1 - seen))


def first_guess(model: Model, K: Array, rate: float) -> Array:
    """Return the mean of the ``P`` (n, n) that prove this rate and the cost in each nominal mode.

    Each solves ``P = Fᵀ P F / rate² + W + Uᵀ R U``, with a little added to keep it round. If no
    mode is that fast, return a sphere in balanced units.
    """
    nominal = model.nominal_vertices
    U = model.on_state(K)[model.mode_of[nominal]]
    loops = (model.A[nominal] + model.B[nominal] @ U) * (1 + law_tolerance(model))
    roundness = _ROUNDNESS * abs(1 - rate)
    loops = loops / (rate - roundness)
    even = np.diag(balance(loops, loops[..., :0])[0] ** -2.0)
    weights = np.array([even] * len(loops))
    if model.plant.design.cost is not None:
        W, R = model.stage_cost(model.plant.design.cost)
        stage = W + U.swapaxes(1, 2) @ R @ U
        weights = stage + _TRACE * (np.diag(stage.sum(axis=0)) / np.diag(even)).max() * even
    found = []
    for F, weight in zip(loops, weights, strict=True):
        P = solve_discrete_lyapunov(F, weight)
        if P is not None:
            P = solve_discrete_lyapunov(F, weight + roundness * np.diag(np.diag(P)))
        found += [] if P is None else [P]
    mean = np.mean(found, axis=0) if found else even
    return mean if is_well_conditioned(mean) else even
