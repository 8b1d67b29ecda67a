"""The LMIs. With ``Q = P⁻¹`` and ``Y = K Q``, each edge ``(a, b, i)`` asks for

    [ γ Q_a               (transpose) ]
    [ A_i Q_a + B_i Y_a   γ Q_b       ]  ⪰ 0.

Robust and mode-dependent feedback differ only in which ``Y`` of node ``a`` an edge uses. An
edge whose label has several corners asks this of each.

Each solve starts from a candidate and works in its whitened coordinates, in which every ``Q`` is
the identity and every ``Y`` is zero. The solver then sees numbers near 1 however ill-conditioned
the candidate is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.linalg

from pclf_controller.core.arrays import Array, Indices, cholesky, symmetric, transpose
from pclf_controller.synthesis.lmis.affine import Affine, identities
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.lmis.program import Family, Point, Program
from pclf_controller.synthesis.lmis.solvers import Method
from pclf_controller.synthesis.lmis.workload import Workload

_LIMIT_MARGIN = 1e-4  # The share of each input limit held back to cover the solver's error.
# How far inside the LMIs a solve starts, at least. Nearer the candidate, it has less far to go but
# is sooner blocked.
_LEAST_INSET = 0.05
_MOST_SHRINK = 0.5  # Starting inside the bound on Q's size never takes more than this share of Q.
_NEAR_FLOOR = 1e3  # One solve seldom shrinks an eigenvalue of Q by more than this factor.
_BELOW_FLOOR = 0.99  # Less than this share of the floor is no longer the solver's error.
# The relative error of a cost. One node must match an LQR's gain, whose error is its square root.
_COST_ACCURACY, _ONE_NODE_COST_ACCURACY = 1e-7, 1e-8
_DEAR_STRICTNESS = 1e-3  # The share of the cost from which a solve without it is worthwhile.
_LEAST_DECAY = 1e-6  # Twice the decay that a rate needs to stay below 1 when rounded up.
# Below these ratios to the largest, an eigenvalue of Q, or an input's effect, is only rounding.
_SINGULAR, _IDLE_INPUT = 1e-15, 1e-14


@dataclass(frozen=True, eq=False)
class Step:
    """What one solve gave. ``candidate`` is None if the point is no set of ellipsoids.

    ``estimate`` is Newton's estimate of the fastest rate, after a solve for the widest margin.
    ``price`` is the share of a cost that is due to the strictness, to first order.
    """

    candidate: Candidate | None = None
    pressure: Array | None = None
    estimate: float | None = None
    price: float = 0.0


def widest_margin(start: Candidate, rate: float, accuracy: float, share: float = 0.0) -> Step:
    """Maximise ``t`` with every edge's block at ``rate`` ⪰ ``t I``: a Dinkelbach step.

    ``t`` may be off by ``accuracy``, or by that ``share`` of itself if it is positive.
    """
    n, floor = start.Q.shape[1], 1 / start.problem.max_condition
    best = start.rate
    start = replace(start, Q=start.Q * (n / np.trace(start.Q, axis1=1, axis2=2).max()))
    # Few nodes come near the floor, so the others go without its LMI unless they break it.
    near = np.flatnonzero(np.linalg.eigvalsh(start.Q)[:, 0] < _NEAR_FLOOR * floor)

    def solve(floored: Indices) -> Step:
        pose = partial(_widest_margin, start, rate, best / rate - 1, accuracy, share, floored)
        return start.problem.solver.run(_workload(start, cost=False), pose)

    step = solve(near)
    found = step.candidate
    if len(near) < len(start.Q) and found is not None and found.rate < best:
        if np.linalg.eigvalsh(found.Q).min() < _BELOW_FLOOR * floor:
            return solve(np.arange(len(start.Q)))
    return step


def _widest_margin(
    start: Candidate,
    rate: float,
    shortfall: float,
    accuracy: float,
    share: float,
    floored: Indices,
    method: Method,
) -> Step:
    lmis = _Lmis(start)
    Q, n = lmis.Q, start.Q.shape[1]
    t = lmis.program.scalar()
    tI = t.times(identities(len(lmis.a), n))
    edges = lmis.require_decay(rate, Q[lmis.a] - tI, Q[lmis.b] - tI)
    # Bound Q in the problem's fixed coordinates. A bound in whitened ones lets the iteration
    # collapse onto a subspace, from which it cannot return.
    size = ((transpose(start.L) @ start.L / n) @ Q).trace()
    lmis.program.require_psd([[Affine.constant(identities(len(start.Q), 1)) - size]])
    floor = start.L_inverse @ transpose(start.L_inverse) / start.problem.max_condition
    if len(floored):
        lmis.program.require_psd([[(Q - Affine.constant(floor))[floored]]])

    # The candidate itself, drawn in from the size bound and the floor, with a margin to spare.
    inset = min(max(shortfall, _LEAST_INSET), 1.0)
    shrink = min(inset, _MOST_SHRINK)
    lmis.program.start_from(Q, (1 - shrink) * np.eye(n) + 2 * shrink * floor)
    lmis.program.start_from(t, np.array(-(1 - shrink) * shortfall - inset))

    point = method.solve(lmis.program, -1.0 * t, accuracy, share)
    if point is None:
        return Step()
    step, Z, value = lmis.read(point, edges), point.duals[edges], Q.value(point.x)
    slope = float((Z[:, :n, :n] * value[lmis.a]).sum() + (Z[:, n:, n:] * value[lmis.b]).sum())
    estimate = rate * (1 - t.value(point.x).item() / slope) if slope > 0 else None
    return replace(step, estimate=estimate)


def least_cost(start: Candidate, yardstick: Array, rate: float | None, strictness: float) -> Step:
    """Minimise the mean of ``trace(yardstick⁻¹ P_s)``, with ``rate`` guaranteed if it is given.

    Each edge asks ``(1 − strictness) P_a ⪰ Fᵀ P_b F + W + Kᵀ R K``.
    """

    def solve(start: Candidate, rate: float | None, strictness: float) -> Step:
        pose = partial(_least_cost, start, yardstick, rate, strictness)
        return start.problem.solver.run(_workload(start, cost=True), pose)

    def proves(found: Candidate) -> bool:
        return found.rate <= 1 - _LEAST_DECAY / 2 and found.respects_limits

    def bound(found: Candidate | None) -> float:
        if found is None or not proves(found):
            return math.inf
        return found.cost_factor * float(np.trace(np.linalg.solve(yardstick, found.P.sum(axis=0))))

    step = solve(start, rate, strictness)
    first, dear = step.candidate, step.price >= _DEAR_STRICTNESS
    if first is None or not proves(first):
        first, dear = start, start.rate**2 > 1 - strictness
    if not dear or not proves(first):
        return step
    # The loop barely decays, so the strictness inflates P or cannot be met at all. A rate asks for
    # decay only where the cost does not already, but takes a second LMI on every edge.
    again = solve(first, min(rate or 1.0, 1 - _LEAST_DECAY), 0.0)
    return again if bound(again.candidate) < bound(first) else step


def _least_cost(
    start: Candidate, yardstick: Array, rate: float | None, strictness: float, method: Method
) -> Step:
    lmis, problem = _Lmis(start), start.problem
    assert problem.W is not None and problem.R is not None
    program, Q, owner = lmis.program, lmis.Q, lmis.owner
    count, _, m, n = start.K.shape

    # The stage cost is CᵀC, for each node and gain.
    W, R = np.vsplit(scipy.linalg.block_diag(cholesky(problem.W), cholesky(problem.R)), [n])
    WQ = (W.T @ start.L[owner]) @ Q[owner]
    unit = Affine.constant(identities(len(owner), n + m))
    source = (1 - strictness) * Q[lmis.a]
    if method.prefers_few_unknowns or not problem.labels.is_plain:
        C = WQ[lmis.gain] + R.T[None] @ lmis.commands()
        edges = lmis.require_decay(1.0, source, Q[lmis.b], [C, None, unit[lmis.gain]])
    else:  # One bound Z ⪰ CᵀC keeps the edges' blocks small.
        Z = program.symmetric_matrices(len(owner), n)
        program.require_psd([[Z], [WQ + R.T[None] @ lmis.KQ, unit]])
        edges = lmis.require_decay(1.0, source - Z[lmis.gain], Q[lmis.b])
    if rate is not None:
        lmis.require_decay(rate, Q[lmis.a], Q[lmis.b])

    G = start.L_inverse @ np.linalg.inv(cholesky(yardstick)).T
    G = G / np.sqrt(np.square(G).sum() / (count * n))
    program.start_from(Q, (1 - _MOST_SHRINK) * identities(count, n))
    accuracy = _ONE_NODE_COST_ACCURACY if count == 1 else _COST_ACCURACY
    objective = program.trace_of_inverse(G, Q)
    point = method.solve(program, objective, accuracy)
    if point is None:
        return Step()
    slope = (point.duals[edges][:, :n, :n] * Q.value(point.x)[lmis.a]).sum()
    price = strictness * slope / max(objective.value(point.x).sum(), accuracy)
    return replace(lmis.read(point, edges), price=float(price))


def _workload(start: Candidate, *, cost: bool) -> Workload:
    (nodes, gains), (m, n) = start.gains_in_use.shape, start.K.shape[2:]
    m = m if start.problem.K is None else 0
    workload = Workload(n, m, gains, nodes, len(start.legs.edge), cost)
    # Rules make chains, which fill in far less than a usual graph; and corners, not at all.
    return workload if start.problem.labels.is_plain else workload.on(start.graph, workload.edges)


class _Lmis:
    """The unknowns about a candidate, and the constraints that every objective shares."""

    def __init__(self, start: Candidate) -> None:
        problem, in_use = start.problem, start.gains_in_use
        (count, gains), (m, n) = in_use.shape, start.K.shape[2:]
        self.start, self.program = start, Program(count)
        _, self.a, self.b, v, w = start.legs
        # Each leg's entries of Y: its first vertex's, and then its second's.
        self.gain, self._other = (
            self.a * gains + (in_use[self.a] == problem.gain[vertex, None]).argmax(axis=1)
            for vertex in (v, w)
        )
        self.owner = np.repeat(np.arange(count), gains)  # Each entry's node.
        self._entries = self.owner, in_use.ravel()

        self.Q = self.program.symmetric_matrices(count, n)
        self.FQ = start.steps @ self.Q[self.a]
        self.KQ = (start.K[self._entries] @ start.L[self.owner]) @ self.Q[self.owner]
        if problem.K is None:
            self._free_gains(m)
        self._require_limits()

    def _free_gains(self, m: int) -> None:
        start, problem, (_, _, _, v, w) = self.start, self.start.problem, self.start.legs
        B = start.L_inverse[self.b] @ problem.B[w]
        self._input_scale = self._whiten_inputs(B)
        self.Y = self.program.matrices(len(self.owner), m, B.shape[1])
        change = (B @ self._input_scale[self.gain]) @ self.Y[self.gain]
        if problem.labels.has_pairs:
            B = start.L_inverse[self.b] @ problem.B[v]
            change = 0.5 * (change + (B @ self._input_scale[self._other]) @ self.Y[self._other])
        self.FQ, self.KQ = self.FQ + change, self.KQ + self._input_scale @ self.Y

    def commands(self) -> Affine:
        """Return ``K Q`` for the command that each leg pays for."""
        start, problem = self.start, self.start.problem
        KQ: Affine = self.KQ[self.gain]
        if problem.labels.has_pairs:
            KQ = 0.5 * (KQ + self.KQ[self._other])
        if not (held := problem.labels.held[start.legs.v, None, None]).any():
            return KQ
        running = ~held * np.eye(len(problem.holding))
        holding: Array = held * problem.holding @ start.L[self.a]
        paid: Affine = running @ KQ + holding @ self.Q[self.a]
        return paid

    def require_decay(
        self, rate: float, source: Affine, target: Affine, *rows: list[Affine | None]
    ) -> Family:
        """Require the edge LMI, divided by ``rate``, with these diagonal blocks and extra rows."""
        FQ = self.start.problem.slack / rate * self.FQ
        return self.program.require_psd([[source], [FQ, target], *rows])

    def _require_limits(self) -> None:
        """One level set holds every state to recover from, and no input saturates inside it."""
        start, problem = self.start, self.start.problem
        if problem.room is None or problem.recover is None:
            return
        nodes, level = start.recovery
        shrink = self.program.scalar()  # The new level is `level / shrink`.
        states = np.resize(problem.recover, (len(nodes), problem.recover.shape[1]))
        x = start.L_inverse[nodes] @ states[:, :, None] / np.sqrt(level)
        self.program.require_psd([[self.Q[nodes] - shrink.times(x @ transpose(x))]])
        for row in np.diag(np.sqrt(level) / (problem.room * (1 - _LIMIT_MARGIN))):
            if row.any():
                corner = shrink.times(identities(len(self.owner), 1))
                self.program.require_psd(
                    [[self.Q[self.owner]], [row[None, None] @ self.KQ, corner]]
                )

    def _whiten_inputs(self, B: Array) -> Array:
        """Return input coordinates in which a unit of ``Y`` has about a unit effect."""
        start, problem = self.start, self.start.problem
        gram = np.zeros((len(self.owner), B.shape[2], B.shape[2]))
        np.add.at(gram, self.gain, transpose(B) @ B)
        if problem.R is not None:
            gram += problem.R
        if problem.room is not None:
            gram += np.diag(start.recovery[1] / problem.room**2)
        values, vectors = np.linalg.eigh(gram)
        # An input direction with no effect, or a mode that cannot come, keeps the gain that it has.
        useful = values > _IDLE_INPUT * values[:, -1:]
        useful &= np.isin(np.arange(len(gram)), self.gain)[:, None]
        return np.asarray(vectors * (useful / np.sqrt(np.where(useful, values, 1.0)))[:, None])

    def read(self, point: Point, edges: Family) -> Step:
        """Turn a solver's point back into matrices in the problem's units."""
        start = self.start
        pressure = start.legs.total(np.abs(np.trace(point.duals[edges], axis1=1, axis2=2)))
        Q = self.Q.value(point.x)
        unwhitened = symmetric(start.L @ Q @ transpose(start.L))
        for stack in (Q, unwhitened):
            values = np.linalg.eigvalsh(stack)
            if not (values[:, 0] > _SINGULAR * np.abs(values[:, -1])).all():
                return Step(pressure=pressure)
        if start.problem.K is not None:
            return Step(replace(start, Q=unwhitened, pressure=pressure), pressure)
        change = self._input_scale @ self.Y.value(point.x)
        K = np.zeros_like(start.K)  # A gain that no edge uses must not break an input limit.
        K[self._entries] = start.K[self._entries]
        K[self._entries] += change @ (np.linalg.inv(Q) @ start.L_inverse)[self.owner]
        return Step(Candidate(start.problem, start.graph, unwhitened, K, pressure), pressure)
