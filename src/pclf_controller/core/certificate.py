"""A controller's gains, Lyapunov matrices and claims: everything that its file holds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pclf_controller.core.arrays import Array, precise_cholesky, spectral_norm, transpose
from pclf_controller.core.graph import Graph
from pclf_controller.core.hull_law import HullLaw
from pclf_controller.core.min_law import MinLaw
from pclf_controller.core.model import Model


@dataclass(frozen=True, eq=False)
class Certificate:
    """``P[s]`` and ``K[s, gain]`` for each node ``s``. Trust it only after ``proof.check``.

    ``tolerance`` is how far from the best split the hull law may stop. ``rate`` counts it.
    ``record`` says how the controller was made, and has no bearing on the proof.
    """

    model: Model
    graph: Graph
    P: Array
    K: Array
    rate: float
    tolerance: float = 0.0
    record: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def law(self) -> MinLaw | HullLaw:
        """The control law that the proof is about."""
        if self.model.plant.blending:
            return HullLaw(self.P, self.K, self.tolerance)
        return MinLaw(self.P, self.K)

    @cached_property
    def L(self) -> Array:
        """The factors in ``P = L Lᵀ``."""
        return precise_cholesky(self.P)

    @cached_property
    def ellipsoids(self) -> Array:
        """``L⁻ᵀ``, which maps the unit ball to each node's ellipsoid ``zᵀ P z ≤ 1``."""
        scale = np.diagonal(self.L, axis1=1, axis2=2)[..., None]  # Evens out the rows' units.
        return np.asarray(np.linalg.inv(self.L / scale).swapaxes(1, 2) / scale, dtype=float)

    def edge_rates(self) -> Array:
        """Return the rate that each edge achieves, the hull law's tolerance included."""
        a, b, i = self.graph.edges.T
        F = self.model.A[i] + self.model.B[i] @ self.K[a, self.model.gain[i]]
        return (1 + self.tolerance) * spectral_norm(transpose(self.L[b]) @ F @ self.ellipsoids[a])

    def overshoot(self) -> float:
        """Return ``C`` in ``‖x_k‖ ≤ C rateᵏ ‖x_0‖``, from rest and in the plant's own units."""
        n = len(self.model.plant.states)
        start = spectral_norm(self.L[:, :n]).min()
        reach = spectral_norm(self.ellipsoids[:, :n]).max()
        return float(start * reach) * (1 + self.tolerance)

    def region_level(self, limits: Array | None = None) -> float:
        """Return the largest ``c`` for which no command leaves its limits while ``V(z) ≤ c``."""
        limits = self.model.plant.input_limits if limits is None else limits
        if limits is None:
            return math.inf
        return (
            region_level(self.ellipsoids, self.K, nearer_limit(limits)) / (1 + self.tolerance) ** 2
        )

    def region_reach(self) -> Array:
        """Return, for each plant state alone, a distance from rest that is inside the region."""
        n = len(self.model.plant.states)
        least = np.diagonal(self.P, axis1=1, axis2=2)[:, :n].min(axis=0)
        return np.asarray(np.sqrt(self.region_level() / least))


def nearer_limit(limits: Array) -> Array:
    """Return each input's room either way: a level set is symmetric, and limits need not be."""
    return np.asarray(np.minimum(-limits[:, 0], limits[:, 1]))


def region_level(ellipsoids: Array, K: Array, room: Array) -> float:
    """Return ``min room_j² / (K_sj Q_s K_sjᵀ)`` over nodes, gains and inputs, for ``Q = E Eᵀ``."""
    demand = float((np.square(K @ ellipsoids[:, None]).sum(axis=-1) / room**2).max(initial=0.0))
    return 1 / demand if demand > 0 else math.inf
