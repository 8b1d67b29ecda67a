"""The quadratic forms among which the C selects, as the triangular factors that it holds."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pclf_controller.common.arrays import Array, transpose
from pclf_controller.proof.certificate import Certificate


@dataclass(frozen=True, eq=False)
class Selector:
    """A graph node's norm is ``scale ‖R w‖``, where ``w`` is the last ``side`` entries of ``z``.

    ``R`` is (nodes, side, side). With an estimator, ``w`` is the controller's memory, as in
    ``memory_law``; or nothing, if all the nodes have the same gains.
    """

    R: Array
    scale: float

    @classmethod
    def of(cls, certificate: Certificate) -> Selector:
        """Return the factors in double precision."""
        R = transpose(certificate.L)
        if certificate.model.estimator is not None:
            n = len(certificate.model.regulated)
            R = R[:, :0, :0] if certificate.is_linear else np.ascontiguousarray(R[:, n:, n:])
        scale = math.ldexp(1.0, math.frexp(float(np.abs(R).max(initial=0.0)))[1])
        return cls(R / scale, scale)

    @property
    def side(self) -> int:
        """The length of ``w``."""
        return int(self.R.shape[1])
