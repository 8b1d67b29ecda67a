"""The numbers that the C runs on, and a proof of the loop's rate if they are in single precision.

The gains and the estimator are rounded, and that loop's edges are checked like any other's, for a
rate ``ρ``. Rounding in the arithmetic then does two things. The selector may take a node whose norm
is ``β`` times the least. And the command and the memory err by at most ``γ`` times the sum of their
terms' sizes, which moves the next state by ``ε`` times the present one's norm. So ``√V`` falls by
``β (ρ + ε)``. The bound on a sum of ``k`` terms, ``γ = k u / (1 − k u)``, holds in any order, and
with or without fused multiplications.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, rounded, spectral_norm, transpose
from pclf_controller.common.errors import ProofError
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.check import check_moves, check_rate
from pclf_controller.proof.governor import GovernorClaim
from pclf_controller.proof.inequality import is_semidefinite

UNIT = 2.0**-24
"""The most by which one operation's result is off, as a share of itself."""

_RANGE = (1e-30, 1e30)  # A smaller entry becomes 0, and a larger one is refused.
_THINNEST = 1e-9  # Of a factor's axes, beside its largest entry. Squares then stay in range.
_SPARE = 1.01  # On each bound that is itself worked out in double precision.
_MARGINS = (1e-7, 1e-6, 1e-5, 1e-4)  # Between the rate achieved and the one checked, least first.
_SHARES_OF_DECAY = (1e-4, 1e-3, 1e-2, 0.1, 0.3)  # That the governor may give up, least first.
_LEAST_RATE = 1e-6  # A deadbeat loop's rate of 0 would leave the check no margin.
_DIGITS = 7  # Of the rate that is stated, as many as single precision has.


@dataclass(frozen=True, eq=False)
class Selector:
    """A graph node's norm is ``scale ‖R w‖``, for the last ``side`` entries ``w`` of ``z``.

    ``R`` is (nodes, side, side). With an estimator, ``w`` is the controller's memory, as in
    ``memory_law``; or nothing, if all the nodes have the same gains.
    """

    R: Array
    scale: float

    @classmethod
    def of(cls, certificate: Certificate) -> Selector:
        """Return the factors in double precision."""
        R = transpose(certificate.L)
        if certificate.model.estimator is not None:
            n = len(certificate.model.regulated)
            R = R[:, :0, :0] if certificate.is_linear else np.ascontiguousarray(R[:, n:, n:])
        scale = math.ldexp(1.0, math.frexp(float(np.abs(R).max(initial=0.0)))[1])
        return cls(R / scale, scale)

    @property
    def side(self) -> int:
        """The length of ``w``."""
        return int(self.R.shape[1])


@dataclass(frozen=True, eq=False)
class Rounded:
    """What the C stores. ``norm_error`` is the share by which its ``√V`` may err."""

    certificate: Certificate
    selector: Selector
    norm_error: float = 0.0


def to_single(values: Array) -> Array:
    """Return the nearest numbers in single precision, or refuse one that is too large for it."""
    sizes = np.abs(values)
    if ((sizes > _RANGE[1]) & (sizes < math.inf)).any():
        raise refusal(f"it holds a number over {_RANGE[1]:g}", "Choose other units")
    return np.where(sizes < _RANGE[0], 0.0, values).astype(np.float32).astype(float)


def in_single_precision(certificate: Certificate) -> Rounded:
    """Return the rounded controller with the rate that is proved for it, or raise ProofError."""
    model = certificate.model
    exact = Selector.of(certificate)
    if model.plant.blending and exact.side and len(certificate.graph) > 1:
        problem = "the hull law must certify each split to more digits than that has"
        raise refusal(problem, "Design it on one node (--graph debruijn:0, and no timing.lost)")
    if model.estimator is not None:
        parts: Any = {name: to_single(getattr(model.estimator, name)) for name in "ALB"}
        model = replace(model, estimator=replace(model.estimator, **parts))
    if model.plant.input_limits is not None:
        limits = _inwards(model.plant.input_limits)
        model = replace(model, plant=replace(model.plant, input_limits=limits))
    loop = replace(certificate, model=model, K=to_single(certificate.K))
    selector = replace(exact, R=to_single(exact.R))
    norm_error, beta = _selection(loop, selector)
    moved, commands = _arithmetic(loop)
    achieved = max(float(loop.edge_rates().max()), _LEAST_RATE)
    for margin in _MARGINS:
        checked = achieved * (1 + margin)
        rate = rounded(beta * (checked + moved), _DIGITS, up=True)
        if not rate < 1:
            break
        try:
            check_rate(replace(loop, rate=checked))
        except ProofError:
            continue
        # The tolerance is what shrinks the region and widens the overshoot by the same errors.
        tolerance = (1 + loop.tolerance) * beta * (1 + commands) * (1 + _first_estimate(loop)) - 1
        rate = max(rate, certificate.rate)
        claim = _governor(loop, beta, moved)
        proved = replace(loop, rate=rate, tolerance=tolerance, governor=claim)
        return Rounded(proved, selector, norm_error)
    problem = f"rounding may take its rate from {certificate.rate} to {max(rate, 1.0):.7g}"
    raise refusal(problem, "Design it with a faster --rate or a lower --max-condition")


def _governor(loop: Certificate, beta: float, moved: float) -> GovernorClaim | None:
    """Prove the governor's inequality again, for the rounded loop and with ``β`` and ``ε``.

    ``ε`` counts twice, as a feedforward and a target that moves add a few roundings to each sum.
    The weights are rounded up, to the squares of numbers that the C can hold.
    """
    claim = loop.governor
    if claim is None:
        return None
    weights = np.square(to_single(np.sqrt(claim.weights) * (1 + 2 * UNIT)))
    for share in _SHARES_OF_DECAY:
        checked = claim.rate + share * (1 - claim.rate)
        try:
            check_moves(loop, checked, weights)
        except ProofError:
            continue
        rate = beta * (checked + 2 * moved)
        if rate < 1:
            return replace(claim, rate=rate, weights=weights)
    raise refusal("rounding may void the governor's moves", "Design it with a faster --rate")


def refusal(problem: str, remedy: str) -> ProofError:
    """Return the error for a proof that rounding would void."""
    advice = f"{remedy}, or export it in double"
    return ProofError(f"the proof does not survive single precision: {problem}. {advice}")


def _inwards(limits: Array) -> Array:
    """Round the limits (m, 2) towards each other, so that no command is beyond the true ones."""
    nearest = to_single(limits).astype(np.float32)
    inside = np.array([np.inf, -np.inf], np.float32)
    beyond = np.column_stack([nearest[:, 0] < limits[:, 0], nearest[:, 1] > limits[:, 1]])
    return np.where(beyond, np.nextafter(nearest, inside), nearest).astype(float)


def _first_estimate(loop: Certificate) -> float:
    """Return the share by which the estimator's rounded start may add to the first norm."""
    model = loop.model
    if model.estimator is None:
        return 0.0
    first = np.abs(model.estimator.start(model.assumed_C(len(model.estimator.A))))
    sizes = (first @ np.abs(model.C)).max(axis=0)
    errors = np.abs(transpose(loop.L)[:, :, model.estimated]) @ sizes
    share = spectral_norm(errors) / spectral_norm(loop.from_rest).min(axis=1)
    return gamma(len(model.used_outputs) + 2 * len(model.plant.modes) + 4) * float(share.max())


def gamma(terms: int) -> float:
    """Return ``γ = k u / (1 − k u)`` for a sum of ``k`` terms, with a little to spare."""
    return _SPARE * terms * UNIT / (1 - terms * UNIT)


def _selection(loop: Certificate, selector: Selector) -> tuple[float, float]:
    """Return the share ``e`` by which a computed norm may err, and ``β = (1 + e) / (1 − e)``.

    ``β`` is 1 where there is no choice of graph node to get wrong.
    """
    if not selector.side:
        return 0.0, 1.0
    R, side = selector.R, selector.side
    if np.linalg.svd(R, compute_uv=False).min() < _THINNEST:
        raise refusal("its ellipsoids are too thin", "Choose units that are nearer in size")
    # ‖ |R| |w| ‖ ≤ κ ‖R w‖. One rounding is the table's, and two the measurement's.
    inverse = np.linalg.inv(R)
    kappa = float((np.linalg.norm(R, axis=1) * np.linalg.norm(inverse, axis=2)).sum(axis=1).max())
    table = gamma(2) * kappa
    error = (1 + table) * (1 + gamma(side + 2) * kappa) * (1 + gamma(side + 2)) - 1
    rivals = [s for nodes in loop.groups if len(nodes) > 1 and not loop.is_linear for s in nodes]
    if error >= 1 / 2 or not all(_is_near(R[s] * selector.scale, loop.P[s], table) for s in rivals):
        raise refusal("its ellipsoids are too thin", "Design it with a lower --max-condition")
    # With an estimator, x adds the same to every node's square, which only lessens their ratio.
    return error, (1 + error) / (1 - error) if rivals else 1.0


def _is_near(R: Array, P: Array, share: float) -> bool:
    """Decide, exactly, whether ``‖R w‖`` is within this share of the least norm of ``[x; w]``.

    ``P`` is the form on ``[x; w]``, and ``R`` (side, side) is the stored factor on ``w``.
    """
    n = len(P) - len(R)
    exact = np.frompyfunc(Fraction, 1, 1)
    off = Fraction(share)
    nearly_best = np.vstack([-np.linalg.solve(P[:n, :n], P[:n, n:]), np.eye(len(R))])
    form, stored, G = (np.asarray(exact(M)) for M in (P, np.pad(R, ((0, 0), (n, 0))), nearly_best))
    above: Any = form * (1 + off) ** 2 - stored.T @ stored
    below: Any = stored[:, n:].T @ stored[:, n:] - G.T @ form @ G * (1 - off) ** 2
    return is_semidefinite(above) and is_semidefinite(below)


def _arithmetic(loop: Certificate) -> tuple[float, float]:
    """Return ``ε``; and the command's error, as a share of the most that the law may ask.

    ``ε`` is the largest, over the edges from graph node ``a`` to ``b``, of the errors in the
    command and in the next memory while ``V_a ≤ 1``, each times the most ``√V_b`` that a unit of it
    adds.
    """
    model = loop.model
    _, a, b, v, w = loop.edge_corners
    size = len(model.states)
    n = len(model.regulated)
    estimator = model.estimator
    # The most that each entry of z, or of [z; y], and each command is while its node's norm is 1.
    views = np.eye(size)[None] if estimator is None else model.views
    sizes = np.linalg.norm(views @ loop.ellipsoids[:, None], axis=3).max(axis=1)
    if estimator is not None:
        # y is a reading less D u. That takes m + 4 roundings of |D| |u|, which is under twice as
        # many as any sum below allows each of its terms.
        seen = np.abs(model.D).max(axis=0) @ model.seen_command
        sizes[:, size:] += 2 * sizes[:, :size] @ seen.T
    K = np.abs(loop.K if estimator is None else model.unfolded(loop.K)).max(axis=1)
    weight = np.sqrt(np.diagonal(loop.P, axis1=1, axis2=2))
    blend = 2 * len(model.plant.modes) + 3 if model.plant.blending else 0
    if blend:  # Then V is the hull of the nodes, and z is in all of them at once.
        sizes, K, weight = (np.broadcast_to(x.max(axis=0), x.shape) for x in (sizes, K, weight))
    terms = (K @ sizes[..., None])[..., 0]
    command_error = gamma(model.known + 2 + blend) * terms

    memory = np.zeros((len(K), size))
    integrals = slice(n, model.estimated.start)
    adds = np.abs(model.integrand_gains).max(axis=0)
    added = sizes @ (adds if estimator is None else model.unfolded(adds)).T
    roundings = 5 + int(np.count_nonzero(adds, axis=1).max(initial=0))
    memory[:, integrals] = gamma(1) * sizes[:, integrals]
    memory[:, integrals] += gamma(roundings) * model.plant.dt * added
    if estimator is not None:
        rows = np.abs(np.concatenate([model.A_unfolded, model.B], axis=2)[:, model.estimated])
        fed = np.concatenate([sizes, terms + command_error], axis=1) @ rows.max(axis=0).T
        count = estimator.order + len(model.used_outputs) + math.prod(model.sent.shape[:2])
        memory[:, model.estimated] = gamma(count + 2 + blend) * fed

    ends = (np.linalg.norm(transpose(loop.L[b]) @ model.B[k], axis=1) for k in (v, w))
    effects = np.maximum(*ends)
    if blend:
        each = np.linalg.norm(transpose(loop.L)[:, None] @ model.B, axis=2)
        effects = np.broadcast_to(each.max(axis=(0, 1)), effects.shape)
    if model.remainder is not None:
        effects = effects + weight[b, :n] @ model.remainder[:, size:]
    moved = (effects * command_error[a]).sum(axis=1) + (weight[b] * memory[a]).sum(axis=1)
    demand = np.where(loop.demand > 0, loop.demand, 1.0)
    return _SPARE * (1 + loop.tolerance) * float(moved.max()), float((command_error / demand).max())
