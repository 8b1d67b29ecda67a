"""Matrices on a graph that may answer a design problem, and what they really achieve."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pclf_controller.common import arrays
from pclf_controller.common.arrays import Array, Indices, cholesky, spectral_norm, transpose
from pclf_controller.model.labels import EdgeCorners
from pclf_controller.proof.certificate import region_level
from pclf_controller.proof.graph import Graph, one_per_phase
from pclf_controller.synthesis.lmis.scaled_problem import Problem

_LEVEL_ROOM = 1 + 1e-5  # Covers what certifying adds to P, and the rounding in a change of units.


@dataclass(frozen=True, eq=False)
class Candidate:
    """``Q[s] = P_s⁻¹`` and the gains of ``u = K[s, gain] z`` on a graph, in the problem's units.

    ``Q`` is (nodes, n, n) and ``K`` is (nodes, gains, m, n). ``pressure`` (edges,) is the trace of
    each edge's multiplier in the solve that gave the candidate: how much that edge limits the
    objective. Below, a corner runs from graph node ``a`` to ``b``, with ``F = A + B K_a``.
    """

    problem: Problem
    graph: Graph
    Q: Array
    K: Array
    pressure: Array | None = None

    @classmethod
    def open_loop(cls, problem: Problem) -> Candidate:
        """Return the candidate that needs no solver: for each phase a sphere, and no feedback."""
        _, n, m = problem.B.shape
        graph = one_per_phase(problem.labels.follows)
        K = np.zeros((len(graph), problem.gain_index.max() + 1, m, n))
        K += 0.0 if problem.K is None else problem.K
        return cls(problem, graph, np.tile(np.eye(n), (len(graph), 1, 1)), K)

    @cached_property
    def edge_corners(self) -> EdgeCorners:
        """The corners of the edges: one LMI each."""
        return self.problem.labels.edge_corners(self.graph.edges)

    @cached_property
    def L(self) -> Array:
        """``L Lᵀ = Q``, as (nodes, n, n): node ``s`` is a unit ball in the whitened ``L_s⁻¹ z``."""
        return cholesky(self.Q)

    @cached_property
    def L_inverse(self) -> Array:
        """The inverse of each ``L``."""
        return np.asarray(np.linalg.inv(self.L), dtype=float)

    @cached_property
    def P(self) -> Array:
        """The inverse of each ``Q``."""
        return arrays.inverse(self.Q)

    @cached_property
    def gains_in_use(self) -> Indices:
        """Each node's gains that an edge uses, in order, and then others to make the rows equal."""
        idle = np.ones(self.K.shape[:2], dtype=bool)
        idle[self.edge_corners.a, self.problem.gain_index[self.edge_corners.v]] = False
        return np.asarray(np.argsort(idle, axis=1, kind="stable")[:, : (~idle).sum(axis=1).max()])

    @cached_property
    def images(self) -> Array:
        """``F L_a`` (corners, n, n): where each corner takes its source's ellipsoid."""
        problem, corners = self.problem, self.edge_corners
        F = problem.labels.closed_loops(problem.A, problem.B, problem.gain_index, self.K, corners)
        return F @ self.L[corners.a]

    @cached_property
    def steps(self) -> Array:
        """``M = L_b⁻¹ F L_a`` (corners, n, n): each closed loop, in whitened coordinates."""
        return np.asarray(self.L_inverse[self.edge_corners.b] @ self.images)

    @cached_property
    def corner_rates(self) -> Array:
        """``slack · ‖M‖`` (corners,): the rate that each corner really achieves."""
        return self.problem.slack * spectral_norm(self.steps)

    @cached_property
    def edge_rates(self) -> Array:
        """The worst rate among each edge's corners, as (edges,)."""
        return self.edge_corners.worst(self.corner_rates)

    @property
    def rate(self) -> float:
        """The rate that the candidate really achieves."""
        return float(self.edge_rates.max())

    @cached_property
    def stage_costs(self) -> Array:
        """``L_aᵀ (W + Kᵀ R K) L_a`` (corners, n, n): each stage cost, in whitened coordinates."""
        problem = self.problem
        L = self.L[self.edge_corners.a]
        assert problem.W is not None and problem.R is not None
        K = problem.labels.commands(
            problem.gain_index, self.K, self.edge_corners, problem.lost_sample_cost_gain
        )
        return transpose(L) @ (problem.W + transpose(K) @ problem.R @ K) @ L

    @cached_property
    def cost_factors(self) -> Array:
        """For each corner, the least factor on ``P`` that makes its cost inequality true.

        That is the largest ``λ`` with ``stage − λ (I − MᵀM)`` singular, or ∞ unless ``‖M‖ < 1``.
        """
        steps = self.problem.slack * self.steps
        room = np.eye(steps.shape[1]) - transpose(steps) @ steps
        decays = self.corner_rates < 1
        whiten = np.linalg.inv(cholesky(room[decays])).astype(float)
        factors = np.full(len(steps), np.inf)
        factors[decays] = spectral_norm(whiten @ self.stage_costs[decays] @ transpose(whiten))
        return factors

    @property
    def cost_factor(self) -> float:
        """The least factor on every ``P`` that makes all the cost inequalities true."""
        return float(self.cost_factors.max())

    def tightened(self) -> Candidate:
        """Scale every ``P`` by the least factor that makes the cost inequalities true."""
        return replace(self, Q=self.Q / self.cost_factor)

    @cached_property
    def recovery(self) -> tuple[Indices, float]:
        """The node that serves each state to recover from, phase by phase, and their level."""
        states = self.problem.recover
        if states is None:
            return np.zeros(0, dtype=np.intp), 0.0
        values = np.square(self.L_inverse @ states.T).sum(axis=1)
        nodes = self.graph.least_in_each_phase(values).ravel()
        return nodes, float(self.graph.in_worst_phase(values).max())

    @property
    def respects_limits(self) -> bool:
        """Whether every state to recover from lies where every limit is kept."""
        room, state_room = self.problem.room, self.problem.state_room
        if room is None or state_room is None:
            return True
        states = np.eye(len(state_room))[None, None]
        level = min(region_level(self.L, self.K, room), region_level(self.L, states, state_room))
        return self.recovery[1] * _LEVEL_ROOM <= level

    def on(self, graph: Graph, parents: Indices) -> Candidate:
        """Return the candidate on another graph, whose node ``s`` copies ``parents[s]``."""
        return Candidate(self.problem, graph, self.Q[parents], self.K[parents])
