"""Constraint generation: pose a label's outermost corners first, and others once they are broken.

A range of latencies gives a label dozens of corners, nearly all of them close to the hull of a few.
Only the solve is thinned. Every answer is judged, and every proof checked, at all the corners.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.model.labels import EdgeCorners, Labels

_FEW = 4  # A plant with no more corners than this for each label has them all posed.
_DIRECTIONS = 200  # Random ones, along which the outermost corners are looked for.
_OUTERMOST = 0.04  # A corner is posed at first if it lies furthest out in this share of them.


class WorkingSet:
    """The vertices whose inequalities are posed. It only grows, so later solves gain from it.

    ``points`` (vertices, …) holds each vertex's matrices, in units that weigh their entries fairly.
    """

    def __init__(self, labels: Labels, points: Array) -> None:
        self._all = labels
        self._posed = np.ones(len(points), dtype=bool)
        label, v, w = labels.corners.T
        if np.bincount(label).max() > _FEW:
            flat = points.reshape(len(points), -1)
            directions = np.random.default_rng(0).standard_normal((flat.shape[1], _DIRECTIONS))
            heights = flat @ directions
            for each in np.unique(label[v == w]):
                own = v[label == each]
                wins = np.bincount(heights[own].argmax(axis=0), minlength=len(own))
                self._posed[own] = wins >= min(_OUTERMOST * _DIRECTIONS, wins.max())

    @property
    def is_whole(self) -> bool:
        """Whether every vertex is posed."""
        return bool(self._posed.all())

    @property
    def labels(self) -> Labels:
        """The labels with the posed corners alone."""
        _, v, w = self._all.corners.T
        return replace(self._all, corners=self._all.corners[self._posed[v] | self._posed[w]])

    def extend(self, corners: EdgeCorners, strain: Array, allowed: float) -> bool:
        """Pose each edge's worst corner, where that is over ``allowed``.

        ``strain`` (corners,) is what each needs: a rate, or a factor on the cost bound.
        Return whether anything was added.
        """
        strain = np.where(self._posed[corners.v] | self._posed[corners.w], -np.inf, strain)
        broken = (strain > allowed) & (strain == corners.worst(strain)[corners.edge])
        # Equal strains come from equal corners, of which one will do.
        _, firsts = np.unique(corners.edge[broken], return_index=True)
        self._posed[corners.v[broken][firsts]] = True
        return bool(broken.any())
