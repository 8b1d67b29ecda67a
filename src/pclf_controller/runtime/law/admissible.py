"""Where a governor's target ``r`` (q,) may go, and how far it may move in one step."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array

SWEEPS = 50
"""Over the limits, in looking for the nearest target that can be held."""


class Rows(NamedTuple):
    """``ρ(r) = min(room − slope @ r)``, for ``room`` (rows,) and ``slope`` (rows, q).

    A target may go where every entry is at least ``least`` (rows,). Row 0 has no slope.
    """

    room: Array
    slope: Array
    least: Array

    def nearest(self, wanted: Array, home: Array, weights: Array) -> Array:
        """Return the nearest target that can be held, with ``weights`` as the metric.

        This is Hildreth's method: project on each limit in turn, with a multiplier that is kept
        from going negative. What it leaves of a breach is then cut off on the way from ``home``.
        """
        room, slope, least = (part[1:] for part in self)
        edge = room - least
        if (slope.dot(wanted) <= edge).all():
            return wanted
        point, multipliers = wanted.copy(), np.zeros(len(edge))
        steps = slope / weights
        for _ in range(SWEEPS):
            for k, step in enumerate(steps):
                change = max((slope[k].dot(point) - edge[k]) / slope[k].dot(step), -multipliers[k])
                multipliers[k] += change
                point -= change * step
        way = point - home
        share = (slope.dot(way) / (edge - slope.dot(home))).max()
        return np.asarray(home + way / max(share, 1.0))


def longest_move(square: tuple[float, ...], radii: list[float], slopes: list[float]) -> float:
    """Return the largest ``t`` with ``aa − 2 ab t + bb t² ≤ (radius + slope t)²`` in every row.

    ``square`` is ``(aa, ab, bb)``, and every row must hold at ``t = 0``.
    """
    aa, ab, bb = square
    longest = math.inf
    for radius, slope in zip(radii, slopes, strict=True):
        if radius == math.inf:
            continue
        # The first positive root of a t² − 2 h t − c, in the form that does not cancel.
        a, h, c = bb - slope * slope, ab + radius * slope, radius * radius - aa
        root = math.sqrt(max(h * h + a * c, 0.0))
        if h > 0 and a > 0:
            longest = min(longest, (h + root) / a)
        elif h <= 0 and root > h:
            longest = min(longest, c / (root - h))
        elif h <= 0 and (a > 0 or slope < 0):  # On the edge, with no way in.
            return 0.0
    return longest
