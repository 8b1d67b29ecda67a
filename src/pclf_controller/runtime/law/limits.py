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
from pclf_controller.runtime.law.target import Target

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
        """Return the minimiser (m,), or None if OSQP did not converge.

        ``H`` is (m, m), and the rest are (m,). ``start`` is a point within the bounds.
        """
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
    """Measures each vertex's next state in the norm of the graph node that its edge leads to.

    For vertex ``v`` and an edge to node ``t``, that is ``√V⁺ = ‖L_tᵀ (A_v z + B_v u)‖``, where
    ``P_t = L_t L_tᵀ``. ``z`` is (n,), and ``u`` (m,) counts from the steady input.
    """

    def __init__(self, certificate: Certificate) -> None:
        model = self._model = certificate.model
        self._successors = certificate.graph.successors()[:, model.case_of]  # By node and vertex.
        self._factors = transpose(certificate.L)
        # The remainder has no part here, but it takes no more than the proof's own room for it.
        self.slack = 1 + certificate.tolerance + (0.0 if model.remainder is None else 1e-4)
        self._running = ~model.labels.measurement_lost

    def worst_norm(self, z: Array, u: Array, node: int, mode: Mode) -> float:
        """Return a bound on ``√V`` at the next step, over the modes and delays that may come."""
        free, forced = self._next(z, node, mode)
        return self.slack * float(np.hypot.reduce(np.abs(free + forced @ u), axis=1).max())

    def quadratic(self, z: Array, node: int, mode: Mode) -> tuple[Array, Array]:
        """Return ``H`` (m, m) and ``g`` (m,) in ``Σ_v V⁺ = uᵀ H u + 2 gᵀ u + const``."""
        free, forced = self._next(z, node, mode)
        rows = forced.reshape(-1, forced.shape[2])
        return rows.T @ rows, rows.T @ free.ravel()

    def norms(self, directions: Array, nodes: slice | Indices) -> Array:
        """Return each node's largest ``‖L_tᵀ D_v‖`` (Frobenius) over its edges, (nodes,).

        ``directions`` (vertices, n, any) gives ``D_v``.
        """
        successors = self._successors[nodes]
        table = np.linalg.norm(self._factors[successors] @ directions, axis=(2, 3))
        return np.asarray(self.slack * (table * (successors >= 0)).max(axis=1))

    def _next(self, z: Array, node: int, mode: Mode) -> tuple[Array, Array]:
        """Return ``L_tᵀ A_v z`` (vertices, n) and ``L_tᵀ B_v`` (vertices, n, m) that may come."""
        coming = self._running & (self._successors[node] >= 0)
        if isinstance(mode, int):
            coming &= self._model.mode_of == mode
        factors = self._factors[self._successors[node, coming]]
        free = factors @ (self._model.A[coming] @ z)[..., None]
        return free[..., 0], factors @ self._model.B[coming]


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
        self.about_trim = about_trim
        self._deadline = deadline
        self._clock = clock or (lambda: 0.0)
        self._qp = BoxQp(len(plant.inputs), deadline) if method == "qp" else None
        self._lookahead = Lookahead(certificate)

    def bounds(self, trim: Array | None) -> Array:
        """Return ``[low, high]`` for each entry of the command, (m, 2)."""
        if self.about_trim and trim is not None:
            return self._limits + trim[:, None]
        return self._limits

    def admits(self, command: Array, trim: Array | None) -> bool:
        """Whether the command is finite and strictly within its limits."""
        pairs = self.bounds(trim).tolist() if self.about_trim else self._pairs
        for u, (low, high) in zip(command.tolist(), pairs, strict=True):
            if not low < u < high:
                return False
        return True

    def limit(
        self, wanted: Array, z: Array, node: int, mode: Mode, target: Target
    ) -> tuple[Array, bool]:
        """Return an admissible command (m,) in place of ``wanted``, and whether the QP failed.

        The QP minimises ``Σ_v V⁺`` at the model state ``z``, within the limits.
        """
        if not np.isfinite(wanted).all():
            raise OverflowError("the command is not finite")
        low, high = self.bounds(target.trim).T
        clipped: Array = np.clip(wanted, low, high)
        if self._qp is None:
            return clipped, False
        started = self._clock()
        offset = target.steady_input()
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

    ``K`` (nodes, gains, m, integrals) is the integral gains, and ``demand`` (m,) the inputs' sizes.
    """

    def __init__(self, K: Array, demand: Array) -> None:
        self._K = K
        self._unit = np.where(demand > 0, demand, 1.0)[:, None]
        self._paired: dict[tuple[int, int], Array] = {}

    def withheld(self, node: int, gain: int, excess: Array, change: Array) -> Array:
        """Return the part of the integrals' ``change`` that would add to ``excess`` (m,)."""
        if (node, gain) not in self._paired:
            self._paired[node, gain] = self.paired_gains(node, gain)
        return np.where((excess @ self._paired[node, gain]) * change > 0, change, 0.0)

    def paired_gains(self, node: int, gain: int) -> Array:
        """Return the gains (m, integrals) of the pairs, scaled so that excesses can be added.

        The relative gain array is ``K ∘ (K⁺)ᵀ``. A pair has at least half of an even share in it.
        """
        K = self._K[node, gain] / self._unit
        sizes = np.linalg.norm(K, axis=0)
        K = K / np.where(sizes > 0, sizes, 1.0)
        shares = K * np.linalg.pinv(K).T
        return np.where(np.abs(shares) >= 0.5 / len(K), K / self._unit, 0.0)
