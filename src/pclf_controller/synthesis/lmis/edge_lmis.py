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

from dataclasses import dataclass, replace

import numpy as np

from pclf_controller.common.arrays import Array, symmetric, transpose
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.sdp.affine import Affine, identities
from pclf_controller.synthesis.sdp.program import Family, Point, Program

_LIMIT_MARGIN = 1e-4  # The share of each input limit held back to cover the solver's error.
_SINGULAR = 1e-15  # An eigenvalue of Q below this share of the largest is only rounding.
_IDLE_INPUT = 1e-14  # So is an input's effect below this share of the largest.


@dataclass(frozen=True, eq=False)
class Step:
    """What one solve gave. ``candidate`` is None unless every ``Q`` is positive definite.

    ``pressure`` (edges,) is as in a candidate. ``estimate`` is Newton's estimate of the fastest
    rate, after a solve for the widest margin. ``price`` is the share of a cost that is due to the
    strictness, to first order.
    """

    candidate: Candidate | None = None
    pressure: Array | None = None
    estimate: float | None = None
    price: float = 0.0


class EdgeLmis:
    """The unknowns about a candidate, and the constraints that every objective shares.

    There is a ``Q`` (n, n) for each graph node, and a ``Y`` (m, n) for each gain in use, which
    belongs to the node ``owner``. Corner ``e`` runs from node ``a[e]`` to ``b[e]``, under the gain
    ``gain[e]``. These expressions are affine in ``Q`` and ``Y``:

        FQ = (A + B K) Q_a    (corners, n, n)
        KQ = K Q              (gains in use, m, n)
    """

    def __init__(self, start: Candidate) -> None:
        self.start = start
        in_use = start.gains_in_use
        nodes, gains = in_use.shape
        _, self.a, self.b, v, w = start.edge_corners
        # Each corner's entries of Y: its first vertex's, and then its second's.
        uses = in_use[self.a] == start.problem.gain_index[np.array([v, w]), None]
        self.gain, self._other = self.a * gains + uses.argmax(axis=2)
        self.owner = np.repeat(np.arange(nodes), gains)
        self._entries = self.owner, in_use.ravel()

        self.program = Program(nodes)
        self.Q = self.program.symmetric_matrices(nodes, start.Q.shape[1])
        self.FQ = start.steps @ self.Q[self.a]
        self.KQ = (start.K[self._entries] @ start.L[self.owner]) @ self.Q[self.owner]
        if start.problem.K is None:
            self._free_gains()
        self._require_limits()

    def _free_gains(self) -> None:
        """Let the gains move: add ``B S Y`` to ``FQ`` and ``S Y`` to ``KQ``, for a scale ``S``."""
        start, problem = self.start, self.start.problem
        B = start.L_inverse[self.b] @ problem.B[start.edge_corners.w]
        self._input_scale = self._whiten_inputs(B)
        self.Y = self.program.matrices(len(self.owner), *start.K.shape[2:])
        change = (B @ self._input_scale[self.gain]) @ self.Y[self.gain]
        if problem.labels.has_pairs:
            B = start.L_inverse[self.b] @ problem.B[start.edge_corners.v]
            change = 0.5 * (change + (B @ self._input_scale[self._other]) @ self.Y[self._other])
        self.FQ += change
        self.KQ += self._input_scale @ self.Y

    def commands(self) -> Affine:
        """Return ``K Q_a`` (corners, m, n) for the command that each corner's stage cost counts."""
        start, problem = self.start, self.start.problem
        KQ: Affine = self.KQ[self.gain]
        if problem.labels.has_pairs:
            KQ = 0.5 * (KQ + self.KQ[self._other])
        lost = problem.labels.measurement_lost[start.edge_corners.v, None, None]
        if not lost.any():
            return KQ
        running: Array = ~lost * np.eye(len(problem.lost_sample_cost_gain))
        K_lost: Array = lost * problem.lost_sample_cost_gain @ start.L[self.a]
        return running @ KQ + K_lost @ self.Q[self.a]

    def require_decay(
        self, rate: float, source: Affine, target: Affine, *rows: list[Affine | None]
    ) -> Family:
        """Require at each corner, with any further ``rows`` of blocks below, that this is ⪰ 0.

        The first two rows are ``[source]`` and ``[slack FQ / rate, target]``.
        """
        FQ = self.start.problem.slack / rate * self.FQ
        return self.program.require_psd([[source], [FQ, target], *rows])

    def _require_limits(self) -> None:
        """Require a level set that has each state ``x`` to recover from, and no saturation.

        For the node that serves ``x``, and for each gain's row ``j``, with the level ``1 / s``:

            Q − s x xᵀ ⪰ 0,        [ Q                (transpose) ]
                                   [ K_j Q / room_j   s           ]  ⪰ 0.

        A state ``j`` that has limits asks for ``Q_jj / room_j² ≤ s`` at every node.
        """
        start, problem = self.start, self.start.problem
        if problem.room is None or problem.recover is None:
            return
        nodes, level = start.recovery
        shrink = self.program.scalar()  # The new level is `level / shrink`.
        states = np.resize(problem.recover, (len(nodes), problem.recover.shape[1]))
        x = start.L_inverse[nodes] @ states[:, :, None] / np.sqrt(level)
        self.program.require_psd([[self.Q[nodes] - shrink.times(x @ transpose(x))]])
        s = shrink.times(identities(len(self.owner), 1))
        for row in np.diag(np.sqrt(level) / (problem.room * (1 - _LIMIT_MARGIN))):
            if row.any():
                self.program.require_psd([[self.Q[self.owner]], [row[None, None] @ self.KQ, s]])
        assert problem.state_room is not None
        for j in np.flatnonzero(np.isfinite(problem.state_room)):
            h = start.L[:, [j]] * np.sqrt(level) / (problem.state_room[j] * (1 - _LIMIT_MARGIN))
            extent = ((transpose(h) @ h) @ self.Q).trace()
            self.program.require_psd([[shrink.times(identities(len(h), 1)) - extent]])

    def _whiten_inputs(self, B: Array) -> Array:
        """Return ``S`` (gains in use, m, m), so that a unit of ``Y`` has about a unit effect.

        ``B`` (corners, n, m) is in its target's whitened coordinates.
        """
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
        pressure = start.edge_corners.total(np.abs(np.trace(point.duals[edges], axis1=1, axis2=2)))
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
