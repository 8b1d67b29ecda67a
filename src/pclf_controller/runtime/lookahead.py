"""What the model says about the next Lyapunov value under any command, saturated or not."""

from __future__ import annotations

import numpy as np

from pclf_controller.core.arrays import Array, transpose
from pclf_controller.core.certificate import Certificate
from pclf_controller.runtime.modes import Mode


class Lookahead:
    """Measures each mode's next state in the norm of the node that the graph leads to."""

    def __init__(self, certificate: Certificate) -> None:
        self._model = certificate.model
        self._successors = certificate.graph.successors()
        self._factors = transpose(certificate.L)
        self._slack = 1 + certificate.tolerance

    def worst_norm(self, z: Array, u: Array, node: int, mode: Mode) -> float:
        """Return a bound on ``√V`` at the next step, over the modes and delays that may come."""
        free, steer = self._next(z, node, mode)
        return self._slack * float(np.hypot.reduce(np.abs(free + steer @ u), axis=1).max())

    def quadratic(self, z: Array, node: int, mode: Mode) -> tuple[Array, Array]:
        """Return ``H`` and ``g`` for the sum of those next values, ``uᵀ H u + 2 gᵀ u + const``."""
        free, steer = self._next(z, node, mode)
        rows = steer.reshape(-1, steer.shape[2])
        return rows.T @ rows, rows.T @ free.ravel()

    def norms(self, spread: Array, nodes: slice) -> Array:
        """Return for these nodes the largest ``‖Lᵀ spread[i]‖`` (Frobenius) over their edges."""
        table = np.linalg.norm(self._factors[self._successors[nodes]] @ spread, axis=(2, 3))
        return np.asarray(self._slack * table.max(axis=1))

    def _next(self, z: Array, node: int, mode: Mode) -> tuple[Array, Array]:
        delays = len(self._model.plant.delay)
        modes = slice(mode * delays, (mode + 1) * delays) if isinstance(mode, int) else slice(None)
        factors = self._factors[self._successors[node, modes]]
        free = factors @ (self._model.A[modes] @ z)[..., None]
        return free[..., 0], factors @ self._model.B[modes]
