"""Observers and the gains behind them, and each mode's own LQG controller. None is a proof yet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.estimator import Estimator
from pclf_controller.core.kalman import kalman
from pclf_controller.core.model import Model
from pclf_controller.core.outputs import noise_sizes
from pclf_controller.core.plain_lqr import own_lqrs


class Nominal(NamedTuple):
    """The plant that each gain's observer believes in. ``B[gain, age]`` is for each command."""

    A: Array
    B: Array
    C: Array

    @classmethod
    def of(cls, model: Model, groups: Sequence[Any] | None = None) -> Nominal:
        """Return the mean of each group of vertices: by default, of each gain's with no loss."""
        if groups is None:
            calm = np.array([not (c.held or any(c.lost)) for c in model.cases])[model.case_of]
            groups = [calm & (model.gain == gain) for gain in range(model.gain.max() + 1)]
        n, AB = len(model.kept), np.concatenate([model.A, model.B], axis=2)
        means = np.array([AB[vertices].mean(axis=0)[:n] for vertices in groups])
        C = np.array([model.C[model.mode_of[vertices]].mean(axis=0) for vertices in groups])
        return cls(means[:, :, :n], means[:, None] @ model.sent.swapaxes(1, 2), C)

    def observer(self, L: Array) -> Estimator:
        """Return the observer ``ξ⁺ = A ξ + Σ B_d u_d + L (y − C ξ)``."""
        return Estimator(self.A - L @ self.C, L, self.B)

    def behind(self, K: Array, M: Array, integrators: int) -> Array:
        """Return gains on ``[x; integrals; past commands]`` with ``x`` as ``ξ + M (y − C ξ)``."""
        n = self.A.shape[1]
        own, integrals, past = np.split(K, [n, n + integrators], axis=-1)
        return np.concatenate([own @ M, integrals, own - own @ M @ self.C, past], axis=-1)


def kalman_gains(
    model: Model, nominal: Nominal, haste: float = 1.0, *, strict: bool = True
) -> Array | None:
    """Return each nominal plant's ``M``, for ``haste`` times the plant's pushes.

    If one has sensors but no Kalman filter, return None; or, unless ``strict``, a rough guess.
    """
    noise, pushes = noise_sizes(model.plant)
    sizes = noise[model.heard], haste * pushes[model.kept]
    gains = []
    for A, C in zip(nominal.A, nominal.C, strict=True):
        if (own := kalman(A, C, *sizes)) is None and strict and C.any():
            return None
        gains.append(np.linalg.pinv(C) / 2 if own is None else own.gain)
    return np.array(gains)


def own_lqgs(model: Model, unit: Array) -> list[tuple[Estimator, Array] | None]:
    """Return each steady vertex's LQR behind its Kalman filter, with one gain, where it has both.

    ``unit`` is a fair size for each entry of the model's state, the estimator's apart.
    """
    model = replace(model, estimator=None)
    found: list[tuple[Estimator, Array] | None] = []
    for v, own in zip(model.steady, own_lqrs(model, unit), strict=True):
        nominal = Nominal.of(model, [[v]])
        if own is None or (M := kalman_gains(model, nominal)) is None:
            found.append(None)
        else:
            K = nominal.behind(own.K[None], M, len(model.integrated))
            found.append((nominal.observer(nominal.A @ M), K))
    return found
