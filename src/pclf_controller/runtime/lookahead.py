"""What the model says about the next Lyapunov value under any command, saturated or not."""

from __future__ import annotations

import numpy as np

from pclf_controller.core.arrays import Array, Indices, transpose
from pclf_controller.core.certificate import Certificate
from pclf_controller.runtime.modes import Mode


class Lookahead:
    """Measures each vertex's next state in the norm of the node that the graph leads to."""

    def __init__(self, certificate: Certificate) -> None:
        model = self._model = certificate.model
        self._targets = certificate.graph.successors()[:, model.case_of]  # By node and vertex.
        self._factors = transpose(certificate.L)
        # The remainder has no part here, but it takes no more than the proof's own room for it.
        self.slack = 1 + certificate.tolerance + (0.0 if model.remainder is None else 1e-4)
        self._running = ~model.labels.held

    def worst_norm(self, z: Array, u: Array, node: int, mode: Mode) -> float:
        """Return a bound on ``√V`` at the next step, over the modes and delays that may come."""
        free, steer = self._next(z, node, mode)
        return self.slack * float(np.hypot.reduce(np.abs(free + steer @ u), axis=1).max())

    def quadratic(self, z: Array, node: int, mode: Mode) -> tuple[Array, Array]:
        """Return ``H`` and ``g`` for the sum of those next values, ``uᵀ H u + 2 gᵀ u + const``."""
        free, steer = self._next(z, node, mode)
        rows = steer.reshape(-1, steer.shape[2])
        return rows.T @ rows, rows.T @ free.ravel()

    def norms(self, spread: Array, nodes: slice | Indices) -> Array:
        """Return for these nodes the largest ``‖Lᵀ spread[v]‖`` (Frobenius) over their edges."""
        targets = self._targets[nodes]
        table = np.linalg.norm(self._factors[targets] @ spread, axis=(2, 3))
        return np.asarray(self.slack * (table * (targets >= 0)).max(axis=1))

    def _next(self, z: Array, node: int, mode: Mode) -> tuple[Array, Array]:
        model, coming = self._model, self._running & (self._targets[node] >= 0)
        if isinstance(mode, int):
            coming &= model.mode_of == mode
        factors = self._factors[self._targets[node, coming]]
        free = factors @ (model.A[coming] @ z)[..., None]
        return free[..., 0], factors @ model.B[coming]
