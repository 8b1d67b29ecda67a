"""The law of a controller that does not know ``x``: it selects by its own memory alone."""

from __future__ import annotations

import numpy as np

from pclf_controller.core.arrays import Array, Indices, transpose
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.min_law import Selection, checked_size


def memory_factors(certificate: Certificate) -> Array:
    """Return the ``R`` for which ``‖R w‖²`` is a node's least value, over ``x``, at ``[x; w]``.

    Where the nodes' gains differ, the proof's check has shown that what ``x`` adds to that is the
    same for them all. So these select the same node as the whole forms would.
    """
    n = len(certificate.model.kept)
    return np.ascontiguousarray(transpose(certificate.L[:, n:, n:]))


class MemoryLaw:
    """Selects among ``nodes``, from ``[z; y]``."""

    def __init__(self, certificate: Certificate, nodes: Indices) -> None:
        model = certificate.model
        self._nodes, self._memory = nodes.tolist(), slice(len(model.kept), len(model.states))
        self._R, self._K = memory_factors(certificate)[nodes], model.unfolded(certificate.K[nodes])
        self._shape = (self._K.shape[-1],)

    def select(self, z: Array) -> Selection:
        """Return the node, a lower bound on ``√V``, and the command of each gain."""
        size = checked_size(z, self._shape) or 1.0
        values = np.square(self._R @ (z[self._memory] / size)).sum(axis=1)
        s = int(values.argmin())
        return self._nodes[s], float(values[s]) ** 0.5 * size, self._K[s].dot(z)
