"""Keep commands within the plant's input limits."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.certificate import Certificate
from pclf_controller.runtime.lookahead import Lookahead
from pclf_controller.runtime.modes import Mode
from pclf_controller.runtime.qp import BoxQp

METHODS = ("clip", "qp")


class Limiter:
    """Clips a command; or, with ``method="qp"``, looks for an admissible one that does better.

    With ``relative`` the limits bound the command less its trim, and otherwise the whole of it.
    A QP that takes longer than ``deadline`` seconds on ``clock`` is not used.
    """

    def __init__(
        self,
        certificate: Certificate,
        method: str = "clip",
        *,
        relative: bool = False,
        deadline: float = math.inf,
        clock: Callable[[], float] | None = None,
    ) -> None:
        plant = certificate.model.plant
        unlimited = np.tile([-math.inf, math.inf], (len(plant.inputs), 1))
        self._limits = unlimited if plant.input_limits is None else plant.input_limits
        self._pairs: list[list[float]] = self._limits.tolist()
        self._relative, self._deadline, self._clock = relative, deadline, clock or (lambda: 0.0)
        self.fallbacks = 0
        """How often the QP was late or failed, so that the command was clipped."""
        self._qp = BoxQp(len(plant.inputs), deadline) if method == "qp" else None
        self._lookahead = Lookahead(certificate)

    def bounds(self, trim: Array | None) -> Array:
        """Return ``[low, high]`` for each entry of the command."""
        return self._limits + trim[:, None] if self._relative and trim is not None else self._limits

    def admits(self, command: Array, trim: Array | None) -> bool:
        """Whether the command is finite and strictly within its limits."""
        pairs = self.bounds(trim).tolist() if self._relative else self._pairs
        return all(low < u < high for u, (low, high) in zip(command.tolist(), pairs, strict=True))

    def limit(self, wanted: Array, z: Array, node: int, mode: Mode, trim: Array | None) -> Array:
        """Return an admissible command in place of ``wanted``."""
        if not np.isfinite(wanted).all():
            raise OverflowError("the command is not finite")
        low, high = self.bounds(trim).T
        clipped = np.clip(wanted, low, high)
        if self._qp is None:
            return np.asarray(clipped)
        started = self._clock()
        offset = np.zeros(len(wanted)) if trim is None else trim
        H, g = self._lookahead.quadratic(z, node, mode)
        u = self._qp.solve(H, g, low - offset, high - offset, start=clipped - offset)
        if u is not None:
            # The QP sums over the modes that may come, so check that its worst case is no worse.
            values = [self._lookahead.worst_norm(z, v, node, mode) for v in (u, clipped - offset)]
            if self._clock() - started <= self._deadline:
                return np.asarray(
                    np.clip(u + offset, low, high) if values[0] < values[1] else clipped
                )
        self.fallbacks += 1
        return np.asarray(clipped)
