"""The one simulator behind the figures: ``z⁺ = A z + B u + w``, with no limits and no monitor."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array, transpose

TINY = 1e-300
"""Stands in for the ``√V`` of a deadbeat loop, which is 0, in a logarithm or a quotient."""


class Stage(NamedTuple):
    """One step's system. ``feedback`` maps ``z`` to ``√V(z)`` and ``u``, by a proof's own law.

    For one run, ``A`` is (n, n), ``B`` (n, m), ``z`` and ``w`` (n,), and ``u`` (m,). For a batch,
    ``A`` is (modes, n, n), ``B`` (modes, n, m), ``z`` (modes, runs, n) and ``u`` (modes, runs, m).
    """

    A: Array
    B: Array
    feedback: Callable[[Array], tuple[Any, Array]]
    w: Array | float = 0.0

    def advance(self, z: Array, u: Array) -> Array:
        """Return ``z⁺``."""
        return z @ transpose(self.A) + u @ transpose(self.B) + self.w


def rollout(
    stages: Iterable[Stage], z: Array, *, rescale: bool = False
) -> Iterator[tuple[Any, Array, Array]]:
    """Yield ``√V``, ``z`` and ``u`` at each stage, from the first state ``z``.

    Both laws scale with the state. So where ``w`` is 0, ``rescale`` may divide ``z`` and ``u`` by
    ``√V`` at every step, and no run underflows. Each later ``√V`` is then the growth in one step.
    """
    for stage in stages:
        norm, u = stage.feedback(z)
        if rescale:
            norm = np.maximum(norm, TINY)
            z, u = z / norm[..., None], u / norm[..., None]
        yield norm, z, u
        z = stage.advance(z, u)
