"""Saturation: keep commands within the input limits, by clipping or a QP, with anti-windup."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, Indices, transpose
from pclf_controller.common.errors import InputError, install_hint
from pclf_controller.proof.certificate import Certificate
from pclf_controller.runtime.law.modes import Mode
from pclf_controller.runtime.law.setpoint import Setpoint

METHODS = ("clip", "qp")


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


class Lookahead:
    """Measures each vertex's next state in the norm of the node that the graph leads to."""

    def __init__(self, certificate: Certificate) -> None:
        model = self._model = certificate.model
        self._targets = certificate.graph.successors()[:, model.case_of]  # By node and vertex.
        self._factors = transpose(certificate.L)
        # The remainder has no part here, but it takes no more than the proof's own room for it.
        self.slack = 1 + certificate.tolerance + (0.0 if model.remainder is None else 1e-4)
        self._running = ~model.labels.measurement_lost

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


class Limiter:
    """Clips a command; or, with ``method="qp"``, looks for an admissible one that does better.

    With ``about_trim`` the limits bound the command less its trim, and otherwise the whole of it.
    A QP that takes longer than ``deadline`` seconds on ``clock`` is not used.
    """

    def __init__(
        self,
        certificate: Certificate,
        method: str = "clip",
        *,
        about_trim: bool = False,
        deadline: float = math.inf,
        clock: Callable[[], float] | None = None,
    ) -> None:
        plant = certificate.model.plant
        unlimited = np.tile([-math.inf, math.inf], (len(plant.inputs), 1))
        self._limits = unlimited if plant.input_limits is None else plant.input_limits
        self._pairs: list[list[float]] = self._limits.tolist()
        self.about_trim, self._deadline, self._clock = about_trim, deadline, clock or (lambda: 0.0)
        self._qp = BoxQp(len(plant.inputs), deadline) if method == "qp" else None
        self._lookahead = Lookahead(certificate)

    def bounds(self, trim: Array | None) -> Array:
        """Return ``[low, high]`` for each entry of the command."""
        return (
            self._limits + trim[:, None] if self.about_trim and trim is not None else self._limits
        )

    def admits(self, command: Array, trim: Array | None) -> bool:
        """Whether the command is finite and strictly within its limits."""
        pairs = self.bounds(trim).tolist() if self.about_trim else self._pairs
        return all(low < u < high for u, (low, high) in zip(command.tolist(), pairs, strict=True))

    def limit(
        self, wanted: Array, z: Array, node: int, mode: Mode, setpoint: Setpoint
    ) -> tuple[Array, bool]:
        """Return an admissible command in place of ``wanted``, and whether the QP let us down."""
        if not np.isfinite(wanted).all():
            raise OverflowError("the command is not finite")
        low, high = self.bounds(setpoint.trim).T
        clipped: Array = np.clip(wanted, low, high)
        if self._qp is None:
            return clipped, False
        started, offset = self._clock(), setpoint.steady_input()
        H, g = self._lookahead.quadratic(z, node, mode)
        u = self._qp.solve(H, g, low - offset, high - offset, start=clipped - offset)
        if u is not None:
            # The QP sums over the modes that may come, so check that its worst case is no worse.
            values = [self._lookahead.worst_norm(z, v, node, mode) for v in (u, clipped - offset)]
            if self._clock() - started <= self._deadline:
                return np.clip(u + offset, low, high) if values[0] < values[1] else clipped, False
        return clipped, True


class AntiWindup:
    """Pairs integrators with inputs by the relative gain array of the integral gains.

    A solver leaves every gain a little off zero, and the axes of a real robot are never quite
    apart. So an integrator counts as acting through an input only if that input carries a fair
    share of its effect. The shares sum to 1, and do not depend on the units.
    """

    def __init__(self, certificate: Certificate, columns: slice) -> None:
        self._certificate, self._columns = certificate, columns
        model = certificate.model
        self._K = certificate.K if model.estimator is None else model.unfolded(certificate.K)
        self._pushes: dict[tuple[int, int], Array] = {}

    def withheld(self, node: int, gain: int, excess: Array, change: Array) -> Array:
        """Return the part of ``change``, in the integrals, that would add to ``excess``."""
        if (node, gain) not in self._pushes:
            self._pushes[node, gain] = self.push(node, gain)
        return np.where((excess @ self._pushes[node, gain]) * change > 0, change, 0.0)

    def push(self, node: int, gain: int) -> Array:
        """Return the gains of the paired entries, in a form that lets inputs' excesses be added."""
        K, demand = self._K[node, gain][:, self._columns], self._certificate.demand[:, None]
        unit = np.where(demand > 0, demand, 1.0)
        K = K / unit
        sizes = np.linalg.norm(K, axis=0)
        K = K / np.where(sizes > 0, sizes, 1.0)
        shares = K * np.linalg.pinv(K).T
        return np.where(np.abs(shares) >= 0.5 / len(K), K / unit, 0.0)
