"""The quadratic forms among which the C selects, as the triangular factors that it holds."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pclf_controller.common.arrays import Array, transpose
from pclf_controller.proof.certificate import Certificate
from pclf_controller.runtime.law.observer import memory_factors


@dataclass(frozen=True, eq=False)
class Selector:
    """A node's norm is ``scale ‖R w‖``, where ``w`` is the last entries of ``z``.

    With an estimator, ``w`` is the controller's memory; or nothing, if there is one gain.
    """

    R: Array
    scale: float

    @classmethod
    def of(cls, certificate: Certificate) -> Selector:
        """Return the factors in double precision."""
        R = transpose(certificate.L)
        if certificate.model.estimator is not None:
            R = R[:, :0, :0] if certificate.is_linear else memory_factors(certificate)
        scale = math.ldexp(1.0, math.frexp(float(np.abs(R).max(initial=0.0)))[1])
        return cls(R / scale, scale)

    @property
    def side(self) -> int:
        """The length of ``w``."""
        return int(self.R.shape[1])
