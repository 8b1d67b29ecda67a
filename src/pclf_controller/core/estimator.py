"""The part of a controller that has dynamics of its own: an observer, a filter or a PID."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pclf_controller.core.arrays import Array

_INTEGRATES = 1e-4  # A pole this near to 1 never settles, for the purpose of a start.


@dataclass(frozen=True, eq=False)
class Estimator:
    """``ξ⁺ = A_g ξ + L_g y + Σ_d B_gd u_d``, where ``u_d`` was sent ``d`` cycles ago.

    There is one ``g`` for each of a node's gains. If it ``observes``, ``ξ`` predicts the plant's
    state, and stays where it is when the reference moves. Otherwise it is driven by the error.
    """

    A: Array
    L: Array
    B: Array
    observes: bool = True

    @property
    def order(self) -> int:
        """How many numbers ``ξ`` holds. With none, the law acts on the measurement alone."""
        return int(self.A.shape[1])

    @property
    def update(self) -> Array:
        """For each gain, the map from ``[ξ; y; u_0; u_1; …]`` to the next ``ξ``."""
        return np.concatenate([self.A, self.L, *self.B.swapaxes(0, 1)], axis=2)

    def start(self, C: Array) -> Array:
        """Return, for each gain and its ``C``, the map from the first measurement to ``ξ``.

        An observer takes the nearest state to the trim that explains it. Any other filter has
        settled on it, with its integrators empty.
        """
        if self.observes:
            return np.asarray(np.linalg.pinv(C))
        return np.array(list(map(_settled, self.A, self.L))) if self.order else self.L

    def with_ages(self, ages: int) -> Estimator:
        """Return the same estimator for a longer delay line, whose further commands it ignores."""
        B = np.pad(self.B, ((0, 0), (0, ages - self.B.shape[1]), (0, 0), (0, 0)))
        return Estimator(self.A, self.L, B, self.observes)


def _settled(A: Array, L: Array) -> Array:
    """Solve ``ξ = A ξ + L y`` on the part that settles, and leave the part that integrates at 0."""
    change = np.eye(len(A)) - A
    count = int((np.abs(np.linalg.eigvals(change)) < _INTEGRATES).sum())
    left, _, right = np.linalg.svd(np.linalg.matrix_power(change, count))
    settling, integrating = left[:, : len(A) - count], right[len(A) - count :].T
    shares = np.linalg.lstsq(np.hstack([change @ settling, integrating]), L, rcond=None)[0]
    return np.asarray(settling @ shares[: len(A) - count])
