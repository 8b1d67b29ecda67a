"""Shape a design's ellipsoids to its limits, and work out what its governor may rely on.

The gains stay as they were designed. With ``Q = P⁻¹``, a new ``Q`` must keep every limit at the
level 1, have each state to recover from inside, and hold a share of the first region. With
``track`` it then makes ``t``, and so the governor's speed, as large as each edge allows:

    [ λ Q_a   (transpose)              ]
    [ F Q_a   Q_b − t (1 − λ) E Eᵀ     ]  ⪰ 0.

That is an invariant ellipsoid under the target's moves, and ``λ`` is found by a line search. With
state limits and no ``track``, it is the largest region: the least ``trace Q⁻¹``.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from pclf_controller.common.arrays import (
    Array,
    Indices,
    inverse,
    spectral_norm,
    spectral_radius,
    transpose,
)
from pclf_controller.common.errors import ProofError
from pclf_controller.plant.outputs import state_bounds
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.check import check_proof
from pclf_controller.proof.governor import GovernorClaim
from pclf_controller.synthesis.certify import BELOW_ONE, certify, required_rate, scaled_for_cost
from pclf_controller.synthesis.effort import Allowance
from pclf_controller.synthesis.graphs.auto_growth import split_graph
from pclf_controller.synthesis.lmis.scaled_problem import slack_of
from pclf_controller.synthesis.lmis.working_set import WorkingSet
from pclf_controller.synthesis.sdp.affine import Affine, identities
from pclf_controller.synthesis.sdp.program import Program
from pclf_controller.synthesis.sdp.solvers import Method, Solver
from pclf_controller.synthesis.sdp.workload import Workload

_LEAST_SIZE = 0.3  # Of the first region's, in every direction, so that disturbances still fit.
_MOST_SIZE = 100.0  # Of it, in the root mean square. No limit may bound some direction.
_MARGIN = 1e-3  # The share of each limit, and of a decay, that is held back for the solver's error.
_STEP = 1.5  # The line search's factor on 1 − λ.
_MOST_STEPS = 8
_MOST_NODES = 8  # To which a graph is grown for the governor's sake. More have gained little.
_BUDGET_SECONDS = 6.0  # For all the solves, by estimate.
_WORTH_IT = 1.05  # A new shape makes the cost bound looser, so it must gain this factor.
_SHARES_OF_DECAY = np.linspace(0.02, 0.98, 49)  # The governor's decays that are tried.
_ROOMS = (1e-6, 1e-3, 1e-2, 1e-1, 1.0)  # On its weights, for rounding and a latency's remainder.


def with_track(certificate: Certificate, track: tuple[str, ...]) -> Certificate:
    """Return the same matrices, for a plant whose ``design.track`` is this."""
    plant = certificate.model.plant
    plant = replace(plant, design=replace(plant.design, track=track))
    return replace(certificate, model=replace(certificate.model, plant=plant))


def with_governor(certificate: Certificate) -> Certificate:
    """Return the certificate with the fastest governor that its matrices prove, checked."""
    rate, weights = _fastest_moves(certificate)
    for room in _ROOMS:
        claim = GovernorClaim(rate, weights * (1 + room), certificate.limit_levels())
        try:
            check_proof(replace(certificate, governor=claim))
        except ProofError as error:
            failure = error
        else:
            return replace(certificate, governor=claim)
    raise failure


def _fastest_moves(certificate: Certificate) -> tuple[float, Array]:
    """Return the ``rate`` and ``weights`` (q) of ``proof/governor.py`` that give the most speed.

    In whitened coordinates, with ``M = L_bᵀ F L_a⁻ᵀ`` and ``G = L_bᵀ E`` scaled to columns of about
    1, the least common weight is the largest eigenvalue of ``Gᵀ (rate² I − M Mᵀ)⁻¹ G``.
    """
    G = transpose(certificate.L) @ certificate.model.target_shift
    sizes = np.square(G).sum(axis=1).mean(axis=0)
    U, values, _ = np.linalg.svd(certificate.whitened_loops())
    G = transpose(U) @ (G / np.sqrt(sizes))[certificate.edge_corners.b]
    slack = 1 + certificate.tolerance
    # The claimed rate covers the law's tolerance and the remainder, so each corner gets as much.
    values = slack * values + (certificate.rate - slack * values.max())

    def weight(rate: float) -> float:
        scaled = G / np.sqrt(rate**2 - values**2)[..., None]
        return float(slack * spectral_norm(scaled).max()) ** 2

    rates = 1 - _SHARES_OF_DECAY * (1 - certificate.rate)
    best = float(max(rates, key=lambda rate: (rate**-2 - 1) / weight(rate)))
    return best, weight(best) * sizes


def shaped(
    first: Certificate, allowance: Allowance, solver: Solver, *, may_grow: bool
) -> Certificate:
    """Return the certificate with better ellipsoids; or as it is, if none are found.

    It has no governor yet, so only the claims of a design without ``track`` are checked.

    With ``may_grow``, a design that has ``track`` and an estimator gets more graph nodes. They
    allow a faster governor at no cost in the cycle, as that governor never evaluates ``V``.
    """
    model, design = first.model, first.model.plant.design
    # With an estimator and several gains, the law relies on the ellipsoids' shared block.
    if first.region_level() == math.inf or not (first.is_linear or model.estimator is None):
        return first
    shaper = _Shaper(first, solver)
    while may_grow and design.track and model.estimator is not None:
        larger = _doubled(shaper.first)
        grown = _Shaper(larger, solver)
        if not len(shaper.first.graph) < len(larger.graph) <= _MOST_NODES:
            break
        if grown.seconds() > _BUDGET_SECONDS / _MOST_STEPS:
            break
        shaper = grown
    decay = 1 - first.rate**2
    if design.track:
        slowest_mode = spectral_radius(first.closed_loops()).max()
        decay = max(decay / _STEP, (1 - slowest_mode**2) / _STEP**3)
    elif design.cost is not None:
        decay /= 2

    @cache
    def attempt(step: int) -> tuple[float, Certificate | None]:
        if solver.spent_seconds + shaper.seconds() > _BUDGET_SECONDS:
            return 0.0, None
        allowance.check()
        allowance.say("shaping the ellipsoids to the limits")
        found = shaper.solve(1 - min(decay * _STEP**step, 1 - _MARGIN))
        return (0.0, None) if found is None else (shaper.merit(found), found)

    step = 0
    if design.track:
        way = 1 if attempt(0)[0] and attempt(1)[0] > attempt(0)[0] else -1
        while abs(step) < _MOST_STEPS and attempt(step + way)[0] >= attempt(step)[0]:
            step += way
    merit, found = attempt(step)
    return found if found is not None and merit > _WORTH_IT * shaper.merit(shaper.first) else first


def _doubled(certificate: Certificate) -> Certificate:
    """Return the same proof on a graph with up to twice the nodes."""
    old = certificate.graph
    graph, parents = split_graph(old, np.ones(len(old.edges)), len(old))
    return replace(certificate, graph=graph, P=certificate.P[parents], K=certificate.K[parents])


class _Shaper:
    """Poses the program in coordinates in which the first region's ellipsoids are unit balls."""

    def __init__(self, first: Certificate, solver: Solver) -> None:
        self.first, self._solver = first, solver
        model, corners = first.model, first.edge_corners
        self._rows = _limit_rows(first)
        self._axes = first.ellipsoids * math.sqrt(first.region_level())
        self._whiten = transpose(first.L) / math.sqrt(first.region_level())
        self._M = slack_of(model, first.tolerance) * first.whitened_loops()
        unit = np.linalg.norm(first.ellipsoids, axis=2).mean(axis=0)
        loops = model.A + model.B @ first.gains[0, model.mode_of]
        self._working_set = WorkingSet(model.labels, loops * unit / unit[:, None])
        self._corners = corners

    def _posed(self) -> Indices:
        """Return the positions of the corners in the working set."""
        _, v, w = self._working_set.labels.corners.T
        count = len(self.first.model.A)
        return np.flatnonzero(np.isin(self._corners.v * count + self._corners.w, v * count + w))

    def _workload(self) -> Workload:
        first = self.first
        return Workload(first.P.shape[1], 0, 1, 1, 1, True).on(first.graph, len(self._posed()))

    def seconds(self) -> float:
        """Return an estimate of one solve's time."""
        return self._solver.seconds(self._workload())

    def merit(self, certificate: Certificate) -> float:
        """Return the governor's speed, or else the region's size, in any fixed units."""
        radius = 1 / np.linalg.norm(self._rows @ certificate.ellipsoids, axis=2).max()
        if not certificate.model.plant.design.track:
            return float(radius / np.linalg.norm(transpose(certificate.L) @ self._axes))
        speeds = GovernorClaim(*_fastest_moves(certificate), np.zeros(0)).speeds(radius)
        return float(np.exp(np.log(speeds).mean()))

    def solve(self, contraction: float) -> Certificate | None:
        """Return the checked certificate for this ``λ``, or None."""
        first, (_, a, b, _, _) = self.first, self._corners
        while True:
            Q = self._solver.run(self._workload(), partial(self._solve, contraction))
            if Q is None or not np.linalg.eigvalsh(Q).min() > _LEAST_SIZE**2 / 2:
                return None
            L = np.linalg.cholesky(Q)
            rates = spectral_norm(np.linalg.inv(L)[b] @ self._M @ L[a])
            if not self._working_set.extend(self._corners, rates, rates[self._posed()].max()):
                break
        if rates.max() > required_rate(first.model):
            return None
        P = transpose(self._whiten) @ inverse(Q) @ self._whiten
        # With ``track``, the check would ask for a governor, and there is none yet.
        draft = with_track(replace(first, P=(P + transpose(P)) / 2), ())
        try:
            checked = certify(scaled_for_cost(draft), first.model.plant.design.rate or BELOW_ONE)
        except (ProofError, np.linalg.LinAlgError):
            return None
        return replace(checked, model=first.model)

    def _solve(self, contraction: float, method: Method) -> Array | None:
        first, model, posed = self.first, self.first.model, self._posed()
        count, n, _ = first.P.shape
        a, b = self._corners.a[posed], self._corners.b[posed]
        program = Program(count)
        Q = program.symmetric_matrices(count, n)
        MQ = self._M[posed] @ Q[a]
        target = Q[b]
        if model.plant.design.track:
            E = self._whiten @ model.target_shift
            E = E / np.sqrt(np.square(E).sum(axis=1).mean(axis=0))
            t = program.scalar()
            target = target - t.times((1 - contraction) * (E @ transpose(E))[b])
            objective = -1.0 * t
        else:
            objective = program.trace_of_inverse(identities(count, n) / math.sqrt(count * n), Q)
        program.require_psd([[contraction * Q[a]], [MQ, target]])
        required = required_rate(model) ** 2
        required -= _MARGIN * (1 - required)
        if required < contraction:
            program.require_psd([[required * Q[a]], [MQ, Q[b]]])
        self._require_region(program, Q)
        program.start_from(Q, identities(count, n) / 2)
        point = method.solve(program, objective, 1e-7, gap=_MARGIN)
        return None if point is None else Q.value(point.x)

    def _require_region(self, program: Program, Q: Affine) -> None:
        """Each ellipsoid keeps to the limits, and has a least size and the states to recover."""
        first = self.first
        count, n, _ = first.P.shape
        rows = self._rows @ self._axes / (1 - _MARGIN)
        squares = [transpose(rows[:, [k]]) @ rows[:, [k]] for k in range(rows.shape[1])]
        squares.append(identities(count, n) / (n * _MOST_SIZE**2))
        used = (np.concatenate(squares) @ Q[np.tile(np.arange(count), len(squares))]).trace()
        program.require_psd([[Affine.constant(identities(count * len(squares), 1)) - used]])
        program.require_psd([[Q - Affine.constant(_LEAST_SIZE**2 * identities(count, n))]])
        states = first.model.recovery_states().reshape(-1, n)
        if states.any():
            images = self._whiten @ states.T
            nodes = first.graph.least_in_each_phase(np.square(images).sum(axis=1))
            z = images[nodes.ravel(), :, np.tile(np.arange(len(states)), len(nodes))][..., None]
            program.require_psd([[Q[nodes.ravel()] - Affine.constant(z @ transpose(z))]])


def _limit_rows(certificate: Certificate) -> Array:
    """Return ``h`` (nodes, limits, n), where each limit asks for ``|h z| ≤ 1``.

    The room is that about the trim. But a target that moves toward a limit is mostly far from it,
    so there the room is half the range, unless there are states to recover from at the trim.
    """
    model, plant = certificate.model, certificate.model.plant
    nodes, _, m, n = certificate.gains.shape
    state_room = model.state_room[: len(model.regulated)]
    room = np.concatenate([model.input_room, state_room])
    if plant.design.track and plant.design.recover_from is None:
        _, X, U, _ = model.equilibria
        moves = np.concatenate([U, X[:, model.regulated]], axis=1).any(axis=(0, 2))
        inputs = np.full((m, 2), [0, np.inf]) if plant.input_limits is None else plant.input_limits
        half = np.diff(np.vstack([inputs, state_bounds(plant)[model.regulated]]))[:, 0] / 2
        room = np.where(moves & np.isfinite(half), half, room)
    room[m + model.angles] = np.minimum(room[m + model.angles], model.angle_range)
    on_inputs = np.unique(certificate.gains / room[:m, None], axis=1).reshape(nodes, -1, n)
    on_states = np.tile(np.eye(len(state_room), n) / room[m:, None], (nodes, 1, 1))
    rows = np.concatenate([on_inputs, on_states], axis=1) * (1 + certificate.tolerance)
    return np.asarray(rows[:, rows.any(axis=(0, 2))])
