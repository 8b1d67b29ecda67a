"""A model's modes as the proof sees them: the labels on the graph's edges.

A label is a polytope of closed loops. An edge must hold at each of its corners, and then holds for
all of it, since the target's norm is convex. A corner is the mean of two vertices ``v`` and ``w``,
each under the other's gain. Mostly ``v = w``.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pclf_controller.core.arrays import Array, Indices


class Legs(NamedTuple):
    """One entry for each corner of each edge: the edge, its two nodes, and the two vertices."""

    edge: Indices
    a: Indices
    b: Indices
    v: Indices
    w: Indices

    def worst(self, values: Array) -> Array:
        """Return each edge's largest value."""
        return np.asarray(np.maximum.reduceat(values, self._firsts()))

    def total(self, values: Array) -> Array:
        """Return the sum of each edge's values."""
        return np.asarray(np.add.reduceat(values, self._firsts()))

    def _firsts(self) -> Indices:
        return np.flatnonzero(np.diff(self.edge, prepend=-1))


@dataclass(frozen=True, eq=False)
class Labels:
    """``corners`` holds ``[label, v, w]`` rows, in the labels' order.

    ``follows[phase, label]`` is the next phase, or -1 where the label cannot come. A controller
    knows only the ``group`` of the phase, and starts in group 0. At the vertices that are ``held``,
    it does not run.
    """

    corners: Indices
    follows: Indices
    group: Indices
    held: Any

    @property
    def phases(self) -> int:
        """How many phases there are. Each needs a node."""
        return len(self.follows)

    @cached_property
    def has_pairs(self) -> bool:
        """Whether any corner has two vertices."""
        return bool((self.corners[:, 1] != self.corners[:, 2]).any())

    @cached_property
    def is_plain(self) -> bool:
        """Whether each label is one vertex, which may come at any time."""
        return (
            self.phases == 1 and len(self.corners) == self.follows.shape[1] and not self.has_pairs
        )

    def legs(self, edges: Indices) -> Legs:
        """Return the corners of these ``[from, to, label]`` edges."""
        counts = np.bincount(self.corners[:, 0])
        each, first = counts[edges[:, 2]], (np.cumsum(counts) - counts)[edges[:, 2]]
        edge = np.repeat(np.arange(len(edges)), each)
        corner = first[edge] + np.arange(len(edge)) - (np.cumsum(each) - each)[edge]
        return Legs(edge, *edges[edge, :2].T, *self.corners[corner, 1:].T)

    def closed_loops(self, A: Array, B: Array, gain: Indices, K: Array, legs: Legs) -> Array:
        """Return each leg's ``F``, where ``K[node, gain]`` is the feedback."""
        _, a, _, v, w = legs
        F = A[v] + B[v] @ K[a, gain[w]]
        return (F + A[w] + B[w] @ K[a, gain[v]]) / 2 if self.has_pairs else F

    def commands(self, gain: Indices, K: Array, legs: Legs, holding: Array) -> Array:
        """Return the gain that each leg pays for: ``holding``, where no cycle runs."""
        _, a, _, v, w = legs
        mean = (K[a, gain[v]] + K[a, gain[w]]) / 2 if self.has_pairs else K[a, gain[v]]
        return np.where(self.held[v, None, None], holding, mean)
