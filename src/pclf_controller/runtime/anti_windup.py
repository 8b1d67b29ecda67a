"""Hold the integrators that would push a saturated input further out, and no others."""

from __future__ import annotations

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.certificate import Certificate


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
