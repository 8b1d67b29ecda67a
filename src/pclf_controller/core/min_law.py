"""The paper's law: ``u = K_s z`` with ``s = argmin zᵀ P_s z``, the lowest index on a tie."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pclf_controller.core.arrays import Array, conditioning, precise_cholesky, transpose
from pclf_controller.core.errors import InputError

Selection = tuple[int, float, Array]
"""The chosen node, ``√V(z)``, and the command of each gain (one row each).

The root is what falls by ``rate`` per step, and it stays in range wherever ``z`` does.
"""

# Summing monomials loses a digit per decade of condition number; a Cholesky factor loses half.
_MAX_PACKED_CONDITION = 1e8


class MinLaw:
    """Evaluates every node's quadratic form in one matrix product. ``nodes`` numbers them."""

    name = "min"

    def __init__(self, P: Array, K: Array, nodes: Sequence[int] | None = None) -> None:
        count, n, _ = P.shape
        self._nodes = range(count) if nodes is None else nodes
        self._K = list(K)
        self._shape = (n,)
        # A power of four keeps the forms in range, and changes no digit of them or their roots.
        self._root_scale = math.ldexp(1.0, math.frexp(float(np.abs(P).max()))[1] // 2)
        P = P / self._root_scale / self._root_scale
        self._rows, self._columns = np.triu_indices(n)
        twice_off_diagonal = np.where(self._rows == self._columns, 1.0, 2.0)
        self._table = np.ascontiguousarray((P[:, self._rows, self._columns] * twice_off_diagonal).T)
        self._factors: Array | None = None
        if conditioning(P).max() > _MAX_PACKED_CONDITION:
            self._factors = np.ascontiguousarray(
                transpose(precise_cholesky(P)).T.reshape(n, n * count)
            )
            self._ones = np.ones(n)

    def select(self, z: Array) -> Selection:
        """Choose the node for the model state ``z``."""
        size = checked_size(z, self._shape)
        if 1e-60 < size < 1e60 or size == 0:
            unit, size = z, 1.0
        else:
            unit = z / size
        if self._factors is None:
            values = (unit[self._rows] * unit[self._columns]).dot(self._table)
        else:
            values = self._ones.dot(np.square(unit.dot(self._factors)).reshape(len(z), -1))
        s = int(values.argmin())
        return self._nodes[s], math.sqrt(values[s]) * self._root_scale * size, self._K[s].dot(z)


def checked_size(z: Array, shape: tuple[int]) -> float:
    """Return ``‖z‖``, having checked that ``z`` is a finite vector of the given shape."""
    if z.shape != shape:
        raise InputError(f"state: expected {shape[0]} numbers, found shape {z.shape}")
    size = math.hypot(*z.tolist())
    if not size < math.inf:
        raise InputError(f"state: expected finite numbers, found {z.tolist()}")
    return size
