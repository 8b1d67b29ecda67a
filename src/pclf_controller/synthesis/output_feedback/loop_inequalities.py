"""All that a proof asks of a linear controller, as inequalities ``‖R_b F(Θ) R_a⁻¹‖ < growth``.

The graph's edges give most of them. Two further nodes, after the graph's, give the rest.

* The observer's. At an input limit the loop is open, so ``A − L C`` must decay by itself.
* The limits'. Its norm of the first unit vector ``e`` is the region's level. ``F = z eᵀ`` leads
  from it and puts a state ``z`` to recover from inside the region. ``F = e K_j / room_j`` leads
  back and keeps input ``j`` within its room there.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pclf_controller.common.arrays import Array, spectral_norm, transpose
from pclf_controller.model.labels import Labels
from pclf_controller.proof.graph import Graph
from pclf_controller.synthesis.certify import law_tolerance
from pclf_controller.synthesis.lmis.scaled_problem import slack_of
from pclf_controller.synthesis.lmis.working_set import WorkingSet
from pclf_controller.synthesis.output_feedback.barrier import Inequalities, Iterate
from pclf_controller.synthesis.output_feedback.loop_form import LoopForm
from pclf_controller.synthesis.sdp.workload import Workload

_LIMIT_MARGIN = 1e-3  # The share of each limit that is held back, for rounding.
_NEAR_THE_BOUND = 1.01  # A corner that is not posed may raise the cost bound by this factor.
_OTHER_STATES = 0.1  # How much a state counts in the cost bound, beside a start from rest.
_LIMIT_SLOPE = 0.01  # While the limits are broken, this share of them counts as the aim's decay.


class LoopInequalities:
    """Poses them on any graph.

    ``theta`` (gains, rows, columns) is a controller near the one sought, and ``P`` (n, n) is a
    guess at its Lyapunov matrix.
    """

    def __init__(self, form: LoopForm, theta: Array, P: Array) -> None:
        self._form, self._P = form, P
        model = form.model
        _, _, _, v, w = form.corners
        each = np.arange(len(v))
        gains, rows, _ = theta.shape
        # A corner is the mean of two vertices, each under the other's gain.
        self._A = (form.base.A[v] + form.base.A[w]) / 2
        B = np.zeros((len(v), len(P), gains, rows))
        B[each, :, model.gain_index[w]] += form.B[v] / 2
        B[each, :, model.gain_index[v]] += form.B[w] / 2
        self._B = B.reshape(len(v), len(P), -1)
        self._S = form.S[model.mode_of[v]]
        self._slack = slack_of(model, law_tolerance(model))

        corners = np.column_stack([form.corners.edge, each, each])
        self._labels = replace(model.labels, corners=corners)
        unit = np.diag(P) ** -0.5
        loops = form.loops(form.on_state(theta)) * unit / unit[:, None]
        self._working_set = WorkingSet(self._labels, loops)

        self._has_observer = bool(form.outputs) and gains == 1
        states = form.base.recovery_states().reshape(-1, len(P))
        self._states = states[states.any(axis=1)]
        self._room = model.input_room * (1 - _LIMIT_MARGIN) / self._slack
        self._state_room = form.base.state_room * (1 - _LIMIT_MARGIN) / self._slack
        is_limited = np.isfinite([*self._room, *self._state_room]).any()
        self._has_limits = bool(len(self._states) and is_limited)

    def step_seconds(self, graph: Graph) -> float:
        """Return an estimate of one Newton step's time on a graph."""
        count = len(self._working_set.labels.edge_corners(graph.edges).edge)
        return Workload(len(self._P), 0, 1, 1, 1).on(graph, count).barrier_seconds

    def first_norms(self, graph: Graph) -> Array:
        """Return ``R`` (nodes, n, n) to start from, with the further nodes after the graph's."""
        R = np.linalg.cholesky(self._P).T
        norms = [R] * len(graph)
        if self._has_observer:
            norms.append(np.diag(np.sqrt(np.diag(self._P))))
        if self._has_limits:
            norms.append(np.eye(len(R)) * np.linalg.norm(self._states @ R.T, axis=1).max())
        return np.array(norms)

    def on(self, graph: Graph, at: Iterate, aim: float, needed: float) -> Inequalities:
        """Return the inequalities, with the edges' first. ``aim`` and ``needed`` are log rates.

        Limits that are broken at ``at`` are relaxed with the rate, and hold once it is ``needed``.
        """
        parts = [self._edges(graph, self._working_set.labels)]
        if self._has_observer:
            parts.append(self._observer(len(graph)))
        if self._has_limits:
            limits = self._limits(graph, at)
            if self.break_limits(graph, at):
                slope = np.full(len(limits.a), _LIMIT_SLOPE / -aim)
                limits = replace(limits, slope=slope, offset=-slope * needed)
            parts.append(limits)
        return Inequalities.joined(parts)

    def break_limits(self, graph: Graph, at: Iterate) -> bool:
        """Whether an input may saturate on the way back from a state to recover from."""
        return self._has_limits and math.isinf(self._limits(graph, at).barrier(at))

    def pressure(self, graph: Graph, weights: Array) -> Array:
        """Return each edge's sum of the inequalities' ``weights``."""
        edge_corners = self._working_set.labels.edge_corners(graph.edges)
        return edge_corners.total(weights[: len(edge_corners.edge)])

    def extend(self, graph: Graph, at: Iterate) -> bool:
        """Pose the corners that are broken at this point, and return whether there were any."""
        if self._working_set.is_whole:
            return False
        norms = spectral_norm(self._edges(graph, self._labels).whitened(at).M)
        return self._working_set.extend(self._labels.edge_corners(graph.edges), norms, 1.0)

    def paying(self, graph: Graph, at: Iterate) -> Inequalities:
        """Return the inequalities that make ``V`` a bound on the design's cost."""
        return self._paying(graph, at, self._working_set.labels)

    def extend_for_cost(self, graph: Graph, at: Iterate) -> bool:
        """Pose the corners that would raise the cost bound, and return whether there were any."""
        if self._working_set.is_whole:
            return False
        factors = self._paying(graph, at, self._labels).cost_factors(at)
        corners = self._labels.edge_corners(graph.edges)
        return self._working_set.extend(corners, factors, _NEAR_THE_BOUND)

    def weighed_starts(self, graph: Graph, at: Iterate, P: Array) -> Array:
        """Return, for each node, the states (n, k) whose cost bounds count, each with ``V = 1``.

        They are the starts from rest, as ``P`` weighs them, and a little of every other state.
        """
        starts = np.hstack([*self._form.base.starts, np.eye(len(P))])
        starts = starts / np.sqrt((starts * (P @ starts)).sum(axis=0))
        starts[:, -len(P) :] *= _OTHER_STATES
        return np.asarray((np.arange(len(at.R)) < len(graph))[:, None, None] * starts)

    def _paying(self, graph: Graph, at: Iterate, labels: Labels) -> Inequalities:
        """Return the edges' ``P_a ⪰ Fᵀ P_b F + W + Uᵀ R U``, for the commands ``u = U z``."""
        form, model = self._form, self._form.base
        assert model.plant.design.cost is not None
        W, R = model.stage_cost(model.plant.design.cost)
        gains = form.on_state(at.theta.reshape(form.free.shape))[None, :, : form.inputs]
        U = model.labels.commands(model.mode_of, gains, form.corners, model.lost_sample_cost_gain)
        stage = (W + transpose(U) @ R @ U)[labels.edge_corners(graph.edges).v]
        return replace(self._edges(graph, labels), slope=np.zeros(len(stage)), W=stage)

    def _edges(self, graph: Graph, labels: Labels) -> Inequalities:
        """Return ``‖R_b F R_a⁻¹‖ < rate / slack`` for each corner of each edge."""
        _, a, b, v, _ = labels.edge_corners(graph.edges)
        offset = np.full(len(v), -math.log(self._slack))
        A, B, S = self._A[v], self._B[v], self._S[v]
        return Inequalities(A, B, S, a, b, np.ones(len(v)), offset, A[:0])

    def _blank(self, count: int) -> tuple[Array, Array, Array]:
        """Return ``A``, ``B`` and ``S`` of zeros, for so many inequalities."""
        A, B, S = (np.zeros((count, *stack.shape[1:])) for stack in (self._A, self._B, self._S))
        return A, B, S

    def _observer(self, node: int) -> Inequalities:
        """Return ``‖R (A − L C) R⁻¹‖ < rate``, in the norm of the observer's node."""
        nominal = self._form.nominal
        inputs = self._form.inputs
        outputs, n = nominal.C[0].shape
        A, B, S = self._blank(1)
        A[0, :n, :n] = nominal.A[0]
        B[0, :n, inputs:] = np.eye(n)
        S[0, :outputs, :n] = -nominal.C[0]
        ends = np.array([node])
        return Inequalities(A, B, S, ends, ends, np.ones(1), np.zeros(1), A[:0])

    def _limits(self, graph: Graph, at: Iterate) -> Inequalities:
        """Return the inequalities from the limits' node, and then those back to it."""
        form = self._form
        level = len(at.R) - 1
        values = np.square(at.R[: len(graph)] @ self._states.T).sum(axis=1)
        serving = graph.least_in_each_phase(values)  # Indexed [phase, state].
        inside = self._blank(serving.size)
        inside[0][:, :, 0] = np.tile(self._states, (len(serving), 1))

        limited = np.flatnonzero(np.isfinite(self._room))
        grid = np.meshgrid(range(len(graph)), range(len(form.S)), limited)
        node, mode, j = (axis.ravel() for axis in grid)
        row = np.array(form.model.plant_gain)[mode] * form.free.shape[1] + j
        A, B, _ = self._blank(len(node))
        B[np.arange(len(node)), 0, row] = 1 / self._room[j]

        source, i = np.nonzero(np.tile(np.isfinite(self._state_room), (len(graph), 1)))
        within = self._blank(len(source))
        within[0][np.arange(len(source)), 0, i] = 1 / self._state_room[i]

        A, B, S = map(np.concatenate, zip(inside, (A, B, form.S[mode]), within, strict=True))
        node = np.concatenate([node, source])
        a = np.concatenate([np.full(serving.size, level), node])
        b = np.concatenate([serving.ravel(), np.full(len(node), level)])
        return Inequalities(A, B, S, a, b, np.zeros(len(a)), np.zeros(len(a)), A[:0])
