"""A small box-constrained QP, set up once in OSQP and warm-started each cycle."""

from __future__ import annotations

import inspect
import math
from typing import Any

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.errors import InputError, install_hint


class BoxQp:
    """Minimises ``uᵀ H u + 2 gᵀ u`` subject to ``low ≤ u ≤ high``."""

    def __init__(self, size: int, deadline: float) -> None:
        try:
            import osqp
            from scipy import sparse
        except ImportError as error:
            problem = f"qp needs OSQP ({error}); {install_hint('osqp')}, or use clip"
            raise InputError(f"saturation: {problem}") from None
        try:
            self._set_up(osqp, sparse, size, deadline)
            self.solve(np.eye(size), np.ones(size), -np.ones(size), np.ones(size), np.zeros(size))
        except Exception as error:  # Better now than at the first saturation.
            problem = f"this OSQP does not work ({error!r}); {install_hint('-U osqp')}, or use clip"
            raise InputError(f"saturation: {problem}") from None

    def _set_up(self, osqp: Any, sparse: Any, size: int, deadline: float) -> None:
        self._columns, self._rows = np.tril_indices(size)  # The upper triangle, column by column.
        limit = {"time_limit": deadline} if deadline < math.inf else {}
        self._solver: Any = osqp.OSQP()
        # OSQP 1 warns unless it is told not to raise. OSQP 0.6 has no such argument.
        known = inspect.signature(self._solver.solve).parameters
        self._options = {"raise_error": False} if "raise_error" in known else {}
        self._solver.setup(
            sparse.csc_matrix(np.triu(np.ones((size, size)) + np.eye(size))),
            np.zeros(size),
            sparse.identity(size, format="csc"),
            -np.ones(size),
            np.ones(size),
            verbose=False,
            eps_abs=1e-7,
            eps_rel=1e-7,
            max_iter=2000,
            scaling=0,
            adaptive_rho_interval=25,  # The default depends on timing, and so would the answer.
            **limit,
        )

    def solve(self, H: Array, g: Array, low: Array, high: Array, start: Array) -> Array | None:
        """Return the minimiser, or None if OSQP did not converge."""
        if not (np.isfinite(H).all() and np.isfinite(g).all()):
            return None
        # Solve for the move from `start`, in units that put ones on the diagonal. An input with
        # no effect then stays where it is.
        diagonal = np.diag(H)
        scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        slope = (g + H @ start) * scale
        size = float(np.abs(slope).max())
        if size == 0:
            return start
        unit = H * np.outer(scale, scale) + 1e-9 * np.eye(len(g))
        scale = scale * size
        self._solver.update(q=slope / size, l=(low - start) / scale, u=(high - start) / scale)
        self._solver.update(Px=unit[self._rows, self._columns])
        self._solver.warm_start(x=np.zeros(len(g)))
        result = self._solver.solve(**self._options)
        if result.info.status != "solved" or not np.isfinite(result.x).all():
            return None
        return np.asarray(np.clip(start + scale * result.x, low, high))
