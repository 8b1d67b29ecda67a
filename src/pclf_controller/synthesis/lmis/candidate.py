"""Matrices on a graph that may answer a design problem, and what they really achieve."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclf_controller.core.arrays import (
    Array,
    Indices,
    cholesky,
    inverse,
    spectral_norm,
    transpose,
)
from pclf_controller.core.certificate import region_level
from pclf_controller.core.graph import Graph, de_bruijn
from pclf_controller.synthesis.lmis.scaled_problem import Problem

_LEVEL_ROOM = 1 + 1e-5  # Covers what certifying adds to P, and the rounding in a change of units.


@dataclass(frozen=True, eq=False)
class Candidate:
    """``Q[s] = P_s⁻¹`` and ``K[s, gain]`` on a graph, in the problem's units.

    ``pressure`` is each edge's share of the dual weight in the solve that gave the candidate:
    how much that edge holds the objective back.
    """

    problem: Problem
    graph: Graph
    Q: Array
    K: Array
    pressure: Array | None = None

    @classmethod
    def open_loop(cls, problem: Problem) -> Candidate:
        """Return the candidate that needs no solver: one node, a sphere and no feedback."""
        count, n, m = problem.B.shape
        K = np.zeros((1, problem.gain.max() + 1, m, n))
        return cls(problem, de_bruijn(count, 0), np.eye(n)[None], K)

    @cached_property
    def L(self) -> Array:
        """The Cholesky factor of each ``Q``: node ``s`` is a unit ball in ``L_s⁻¹ z``."""
        return cholesky(self.Q)

    @cached_property
    def L_inverse(self) -> Array:
        """The inverse of each ``L``."""
        return np.asarray(np.linalg.inv(self.L), dtype=float)

    @cached_property
    def P(self) -> Array:
        """The inverse of each ``Q``."""
        return inverse(self.Q)

    @cached_property
    def gains_in_use(self) -> Indices:
        """Each node's gains that an edge uses, in order, and then others to make the rows equal."""
        a, _, i = self.graph.edges.T
        idle = np.ones(self.K.shape[:2], dtype=bool)
        idle[a, self.problem.gain[i]] = False
        return np.asarray(np.argsort(idle, axis=1, kind="stable")[:, : (~idle).sum(axis=1).max()])

    @cached_property
    def images(self) -> Array:
        """``(A_i + B_i K_a) L_a`` for each node ``a`` and mode ``i``: where its ellipsoid goes."""
        problem = self.problem
        return (problem.A + problem.B @ self.K[:, problem.gain]) @ self.L[:, None]

    @cached_property
    def steps(self) -> Array:
        """Each edge's closed loop, from its source's whitened coordinates to its target's."""
        a, b, i = self.graph.edges.T
        return np.asarray(self.L_inverse[b] @ self.images[a, i])

    @cached_property
    def edge_rates(self) -> Array:
        """The rate that each edge really achieves."""
        return self.problem.slack * spectral_norm(self.steps)

    @property
    def rate(self) -> float:
        """The rate that the candidate really achieves."""
        return float(self.edge_rates.max())

    @cached_property
    def stage_costs(self) -> Array:
        """``W + Kᵀ R K`` for each node and mode, in the node's whitened coordinates."""
        problem, L = self.problem, self.L[:, None]
        assert problem.W is not None and problem.R is not None
        K = self.K[:, problem.gain]
        return transpose(L) @ (problem.W + transpose(K) @ problem.R @ K) @ L

    @cached_property
    def cost_factor(self) -> float:
        """The least factor on every ``P`` that makes the cost inequalities true, if they decay."""
        a, _, i = self.graph.edges.T
        steps = self.problem.slack * self.steps
        whiten = np.linalg.inv(cholesky(np.eye(steps.shape[1]) - transpose(steps) @ steps))
        return float(spectral_norm(whiten @ self.stage_costs[a, i] @ whiten.swapaxes(1, 2)).max())

    @cached_property
    def recovery(self) -> tuple[Indices, float]:
        """The node that serves each state to recover from, and the level that holds them all."""
        states = self.problem.recover
        if states is None:
            return np.zeros(0, dtype=np.intp), 0.0
        values = np.square(self.L_inverse @ states.T).sum(axis=1)
        return values.argmin(axis=0), float(values.min(axis=0).max())

    @property
    def respects_limits(self) -> bool:
        """Whether every state to recover from lies where no input saturates."""
        room = self.problem.room
        return room is None or self.recovery[1] * _LEVEL_ROOM <= region_level(self.L, self.K, room)

    def on(self, graph: Graph, parents: Indices) -> Candidate:
        """Return the candidate on another graph, whose node ``s`` copies ``parents[s]``."""
        return Candidate(self.problem, graph, self.Q[parents], self.K[parents])
