"""A controller's gains, Lyapunov matrices and claims: everything that its file holds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, Indices, precise_cholesky, spectral_norm, transpose
from pclf_controller.model.labels import EdgeCorners
from pclf_controller.model.model import Model
from pclf_controller.plant.operating_point import room_within
from pclf_controller.plant.outputs import state_bounds
from pclf_controller.proof.governor import GovernorClaim
from pclf_controller.proof.graph import Graph
from pclf_controller.proof.inequality import SHARE, remainder_weights
from pclf_controller.proof.laws import HullLaw, MinLaw


@dataclass(frozen=True, eq=False)
class Certificate:
    """A controller with its proof. Trust it only after ``check_proof``.

    Attributes:
        P: (nodes, n, n). Each graph node's Lyapunov matrix, on the model's state ``z``.
        K: (nodes, gains, m, known). Its gains, on what the controller knows. ``u = K z``, with no
            minus sign.
        rate: The claimed decay of ``√V`` per step.
        tolerance: How far from the best split the hull law may stop. ``rate`` counts it.
        record: How the controller was made. It has no bearing on the proof.
        governor: What the reference governor relies on, where the design has ``track``.
    """

    model: Model
    graph: Graph
    P: Array
    K: Array
    rate: float
    tolerance: float = 0.0
    record: Mapping[str, Any] = field(default_factory=dict)
    governor: GovernorClaim | None = None

    @cached_property
    def gains(self) -> Array:
        """The gains as they act on ``z``, (nodes, plant modes, m, n)."""
        return self.model.on_state(self.K)

    @cached_property
    def is_linear(self) -> bool:
        """Whether every node has the same gains, so that the law has nothing to select."""
        return bool((self.K == self.K[0]).all())

    @cached_property
    def groups(self) -> list[Indices]:
        """The nodes among which the law chooses, for each group of phases."""
        group = self.model.labels.group[self.graph.phase]
        order = np.argsort(group, kind="stable")
        return np.split(order, np.cumsum(np.bincount(group))[:-1])

    @cached_property
    def laws(self) -> list[MinLaw | HullLaw]:
        """The control law that the proof is about, for each group of phases."""
        return list(map(self.law_on, self.groups))

    def law_on(self, nodes: Indices) -> MinLaw | HullLaw:
        """Return the law among these nodes. The hull law numbers them from 0.

        It takes the whole of ``z``. With an estimator, it gives a command for each plant mode.
        """
        K = self.K if self.model.estimator is None else self.gains
        if self.model.plant.blending:
            return HullLaw(self.P[nodes], K[nodes], self.tolerance)
        return MinLaw(self.P[nodes], K[nodes], nodes.tolist())

    @property
    def law(self) -> MinLaw | HullLaw:
        """The law at the start."""
        return self.laws[0]

    @cached_property
    def edge_corners(self) -> EdgeCorners:
        """The corners of the edges: one inequality each."""
        return self.model.labels.edge_corners(self.graph.edges)

    @cached_property
    def L(self) -> Array:
        """The Cholesky factors in ``P = L Lᵀ``, (nodes, n, n)."""
        return precise_cholesky(self.P)

    @cached_property
    def ellipsoids(self) -> Array:
        """``L⁻ᵀ``, which maps the unit ball to each node's ellipsoid ``zᵀ P z ≤ 1``."""
        scale = np.diagonal(self.L, axis1=1, axis2=2)[..., None]  # Evens out the rows' units.
        return np.asarray(np.linalg.inv(self.L / scale).swapaxes(1, 2) / scale, dtype=float)

    def closed_loops(self) -> Array:
        """Return ``F = A + B K_a`` at each corner of each edge, (corners, n, n)."""
        model, corners = self.model, self.edge_corners
        return model.labels.closed_loops(model.A, model.B, model.mode_of, self.gains, corners)

    def whitened_loops(self) -> Array:
        """Return ``L_bᵀ F L_a⁻ᵀ``, the same between its two nodes' unit balls."""
        _, a, b, _, _ = self.edge_corners
        return transpose(self.L[b]) @ self.closed_loops() @ self.ellipsoids[a]

    def edge_rates(self) -> Array:
        """Return the rate (edges) that each edge achieves, in floating point.

        That is the largest ``‖L_bᵀ F L_a⁻ᵀ‖`` over its corners, with the tolerance and the
        remainder. It guides searches and messages, and proves nothing.
        """
        model, corners = self.model, self.edge_corners
        rates = spectral_norm(self.whitened_loops())
        if model.remainder is not None:
            U = model.labels.commands(
                model.mode_of, self.gains, corners, model.lost_sample_cost_gain
            )
            ellipsoids = self.ellipsoids[corners.a]
            weights = remainder_weights(model.remainder, self.P)[corners.b]
            error = np.sqrt(weights)[..., None] * np.concatenate([ellipsoids, U @ ellipsoids], 1)
            rates = np.sqrt((1 + SHARE) * rates**2 + spectral_norm(error) ** 2)
        return (1 + self.tolerance) * corners.worst(rates)

    def worst_norm(self, z: Array) -> float:
        """Return a bound on ``√V(z)`` in any phase. With one phase, it is ``√V(z)``."""
        if self.model.labels.phases == 1:
            return self.law.select(z)[1]
        return float(self.graph.in_worst_phase(np.hypot.reduce(np.abs(z @ self.L), axis=1)))

    @cached_property
    def from_rest(self) -> Array:
        """``Lᵀ z`` for a unit of each state at the start, (nodes, first modes, n, states)."""
        return transpose(self.L)[:, None] @ self.model.starts

    def overshoot(self) -> float:
        """Return ``C`` in ``‖x_k‖ ≤ C rateᵏ ‖x_0‖``, from rest and in the plant's own units."""
        n = len(self.model.regulated)
        start = self.graph.in_worst_phase(spectral_norm(self.from_rest)).max()
        reach = spectral_norm(self.ellipsoids[:, :n]).max()
        return float(start * reach) * (1 + self.tolerance)

    @cached_property
    def demand(self) -> Array:
        """The most (m) that the law asks of each input, beyond its trim, while ``V(z) ≤ 1``.

        On an ellipsoid, that is ``√(K_j P⁻¹ K_jᵀ)`` for the gain's row ``j``.
        """
        return _demand(self.ellipsoids, self.gains) * (1 + self.tolerance)

    @cached_property
    def extent(self) -> Array:
        """How far each regulated state goes while ``V(z) ≤ 1``: the most ``√(P⁻¹)_jj``."""
        rows = self.ellipsoids[:, : len(self.model.regulated)]
        return np.asarray(np.linalg.norm(rows, axis=2).max(axis=0) * (1 + self.tolerance))

    def region_level(self, room: Array | None = None) -> float:
        """Return the largest ``c`` for which the loop is linear while ``V(z) ≤ c``.

        There, no command or state leaves its limits and no angle wraps. Given the ``room`` that
        each input has about its trim, the level is for the input limits alone.
        """
        if room is not None:
            return _level(self.demand, room)
        return min(self.saturation_level(), self.state_limit_level(), self.half_turn_level())

    def saturation_level(self) -> float:
        """Return the largest ``c`` for which no command leaves its limits while ``V(z) ≤ c``."""
        return _level(self.demand, self.model.input_room)

    def state_limit_level(self, centres: Array | None = None) -> float:
        """Return the largest ``c`` for which no state leaves its limits while ``V(z) ≤ c``.

        ``centres`` (any number, plant states) are the points about which ``V`` counts; by default,
        the state trims.
        """
        plant = self.model.plant
        room = room_within(state_bounds(plant), plant.state_trim if centres is None else centres)
        return _level(self.extent, room[self.model.regulated])

    def limit_levels(self) -> Array:
        """Return the largest ``V`` that keeps each input's limits, and then each state's."""
        inputs, states = self.model.input_room, self.model.state_room[: len(self.extent)]
        with np.errstate(divide="ignore"):
            ratios = inputs / self.demand, (states / self.extent)[np.isfinite(states)]
        return np.square(np.concatenate(ratios))

    def half_turn_level(self, centres: Array | None = None, angles: Indices | None = None) -> float:
        """Return the largest ``c`` for which no angle is taken to have wrapped while ``V ≤ c``.

        Each angle's error must stay within ±π, and within ``Model.angle_range`` of its centre.

        ``centres`` (any number, states) are the points about which ``V`` counts; by default, 0.
        ``angles`` are the positions in ``z`` that wrap; by default, the plant's own.
        """
        angles = self.model.angles if angles is None else angles
        extent = np.linalg.norm(self.ellipsoids[:, angles], axis=-1).max(axis=0)
        offset = np.zeros(len(angles)) if centres is None else np.abs(centres[:, angles]).max(0)
        return _level(extent, np.minimum(math.pi - offset, self.model.angle_range))

    def region_reach(self, level: float | None = None) -> Array:
        """Return each regulated state's own distance from rest within the region, or ``level``."""
        least = self.graph.in_worst_phase(np.square(self.from_rest).sum(axis=2)).max(axis=0)
        return np.asarray(np.sqrt((self.region_level() if level is None else level) / least))


def region_level(ellipsoids: Array, K: Array, room: Array) -> float:
    """Return ``min room_j² / (K_sj Q_s K_sjᵀ)`` over nodes, gains and inputs, for ``Q = E Eᵀ``."""
    return _level(_demand(ellipsoids, K), room)


def _demand(ellipsoids: Array, K: Array) -> Array:
    return np.asarray(np.linalg.norm(K @ ellipsoids[:, None], axis=-1).max(axis=(0, 1)))


def _level(demand: Array, room: Array) -> float:
    if (room <= 0).any():
        return 0.0
    share = float(np.square(demand / room).max(initial=0.0))
    return 1 / share if share > 0 else math.inf
