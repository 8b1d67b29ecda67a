"""Turn a candidate into a certificate, in the user's units, whose every claim has been checked."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pclf_controller.common.arrays import Array, rounded, symmetric, transpose
from pclf_controller.common.errors import ProofError
from pclf_controller.model.model import Model
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.check import check_proof, check_rate
from pclf_controller.proof.inequality import SHARE
from pclf_controller.proof.laws import DEFAULT_TOLERANCE
from pclf_controller.synthesis.discretise import finer_models
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.objectives.fastest_rate import STABLE

# Relative room between what the matrices achieve and what is claimed, least first. The least
# covers rounding in the selector; the others, rounding in a badly conditioned P.
_MARGINS = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
_LEAST_RATE = 1e-2  # In margins. A deadbeat loop achieves 0, and no factor gives that any room.
_NEGLIGIBLE = 0.001  # The share of the decay that a remainder may take.
# Scaling P up gains only in proportion to the stage cost, not to P, so a cost needs more room.
_COST_ROOMS = (1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 1e-2, 1e-1)
_DIGITS = 6  # Of a claimed rate: finer than the searches' tolerance, and still easy to read.
_NEAREST_TO_ONE = 1e-12  # A rate nearer to 1 than this gets no more digits.
_ROUNDING_ROOM = 2e-7  # How far to beat a required rate: twice a certificate's least margin.
BELOW_ONE = 1 - 1e-9  # The most that rounding up may make of a rate that must prove decay.

Designed = tuple[Certificate, "str | None"]
"""A checked certificate, and why its search was cut short if it was."""


def required_rate(model: Model) -> float:
    """Return the rate that a search must reach, to leave room for the claim's rounding."""
    wanted = model.plant.design.rate
    return STABLE if wanted is None else wanted * (1 - _ROUNDING_ROOM)


def law_tolerance(model: Model) -> float:
    """Return how far from the best split a new design's law may stop."""
    return DEFAULT_TOLERANCE if model.plant.blending else 0.0


def checked(solved: Certificate, level: int = 0) -> Certificate:
    """Return a design with its claims checked. ``level`` is that of its latency's enclosure."""
    ceiling = solved.model.plant.design.rate or BELOW_ONE
    return certify_finely(solved, finer_models(solved.model, level), ceiling)


def draft(
    candidate: Candidate, model: Model, tolerance: float, K: Array | None = None
) -> Certificate:
    """Return the candidate in the user's units, with the rate that was solved for. It is unchecked.

    ``K``, one node's in the user's units, takes the place of the candidate's gains.
    """
    problem = candidate.problem
    z, u = problem.state_unit, problem.input_unit
    P = symmetric(candidate.P / np.outer(z, z))
    if problem.W is None:  # Only a cost gives P a scale.
        P = P / np.trace(P, axis1=1, axis2=2).min() * len(z)
    K = candidate.K * u[:, None] / z if K is None else np.repeat(K[None], len(P), axis=0)
    return Certificate(model, candidate.graph, P, K, candidate.rate, tolerance)


def certify(solved: Certificate, ceiling: float) -> Certificate:
    """Return the certificate with the lowest claim that holds, and no rate above ``ceiling``."""
    achieved = float(solved.edge_rates().max())
    cost = solved.model.plant.design.cost
    margins, rooms = list(_MARGINS), [0.0] if cost is None else list(_COST_ROOMS)
    while margins and rooms:  # The rate and the cost each get the least room that they need.
        rate = min(round_up(max(achieved * (1 + margins[0]), margins[0] * _LEAST_RATE)), ceiling)
        certificate = replace(solved, rate=rate, P=solved.P * (1 + rooms[0]))
        try:
            (check_proof if ceiling < 1 else check_rate)(certificate)
        except ProofError as error:
            failure = error
            (rooms if _proves_rate(certificate) else margins).pop(0)
        else:
            return certificate
    raise ProofError(f"the solution does not survive rounding ({failure}); lower max_condition")


def certify_finely(solved: Certificate, models: Iterable[Model], ceiling: float) -> Certificate:
    """Certify on the first of these models whose remainder costs next to nothing, or on the best.

    They enclose a latency ever more finely. A finer hull lies within the one that was solved for,
    but for that one's remainder, so that no solve need be repeated.
    """
    enough = solved.rate + _NEGLIGIBLE * abs(1 - solved.rate) + 2 * SHARE
    found: list[Certificate] = []
    failures: list[ProofError] = []

    def attempt(each: Certificate) -> bool:
        try:
            found.append(certify(each, ceiling))
        except ProofError as error:
            failures.append(error)
            return False
        return found[-1].rate <= enough

    coarse = []  # A check is expensive, so those that cannot be enough wait until the end.
    for model in models:
        each = replace(solved, model=model)
        if model.remainder is None:
            return certify(each, ceiling)
        achieved = float(each.edge_rates().max())
        if achieved > enough:
            coarse.append((achieved, each))
        elif attempt(each):
            return found[-1]
    for achieved, each in sorted(coarse, key=lambda pair: pair[0]):
        if found or (failures and achieved > ceiling):
            break
        attempt(each)
    if not found:
        raise failures[-1]
    return min(found, key=lambda certificate: certificate.rate)


def scaled_for_cost(loop: Certificate) -> Certificate:
    """Scale every ``P`` by about the least factor that makes ``V`` a bound on the cost."""
    model, edge_corners = loop.model, loop.edge_corners
    if model.plant.design.cost is None:
        return loop
    W, R = model.stage_cost(model.plant.design.cost)
    U = model.labels.commands(model.mode_of, loop.gains, edge_corners, model.lost_sample_cost_gain)
    E = loop.ellipsoids[edge_corners.a]
    steps = loop.whitened_loops()
    whiten = np.linalg.inv(np.linalg.cholesky(np.eye(len(W)) - transpose(steps) @ steps))
    paid = whiten @ transpose(E) @ (W + transpose(U) @ R @ U) @ E @ transpose(whiten)
    return replace(loop, P=loop.P * np.linalg.eigvalsh(symmetric(paid)).max())


def _proves_rate(certificate: Certificate) -> bool:
    try:
        check_rate(certificate)
    except ProofError:
        return False
    return True


def round_up(rate: float) -> float:
    """Round up to six digits, or to as many as show three digits of the distance from 1."""
    near_one = 2 - math.floor(math.log10(max(abs(1 - rate), _NEAREST_TO_ONE)))
    digits = max(_DIGITS, near_one) + (rate >= 1)
    return rounded(rate, digits, up=True)
