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
from pclf_controller.runtime.setpoint import Setpoint

METHODS = ("clip", "qp")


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
