"""The labels on the graph's edges, and the phases that say which label may come when.

A label is a polytope of closed loops. An edge must hold at each of its corners, and then holds for
all of it, since the target's norm is convex. A corner is the mean of two vertices ``v`` and ``w``,
each under the other's gain. Mostly ``v = w``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array, Indices
from pclf_controller.model.vertices import Case
from pclf_controller.plant.automaton import TooLarge, explore
from pclf_controller.plant.rules import MAX_PHASES, too_large


class EdgeCorners(NamedTuple):
    """One entry for each corner of each edge, and so for each inequality.

    Each field is a list of positions: the ``edge``, its graph nodes ``a`` and ``b``, and the
    corner's vertices ``v`` and ``w``.
    """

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
    """All that a graph, its LMIs and its check need to know of timing and rules.

    Attributes:
        corners: (corners, 3). Rows of ``[label, v, w]``, in the labels' order.
        follows: (phases, labels). The next phase, or -1 where the label cannot come.
        group: (phases). What the controller knows of the phase. It starts in group 0.
        measurement_lost: (vertices). Where the controller does not run.
    """

    corners: Indices
    follows: Indices
    group: Indices
    measurement_lost: Any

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

    def edge_corners(self, edges: Indices) -> EdgeCorners:
        """Return the corners of these ``[from, to, label]`` edges."""
        counts = np.bincount(self.corners[:, 0])
        each = counts[edges[:, 2]]
        first = (np.cumsum(counts) - counts)[edges[:, 2]]
        edge = np.repeat(np.arange(len(edges)), each)
        corner = first[edge] + np.arange(len(edge)) - (np.cumsum(each) - each)[edge]
        return EdgeCorners(edge, *edges[edge, :2].T, *self.corners[corner, 1:].T)

    def closed_loops(
        self, A: Array, B: Array, gain: Indices, K: Array, corners: EdgeCorners
    ) -> Array:
        """Return ``F = (A_v + B_v K_aw + A_w + B_w K_av) / 2`` at each corner, (corners, n, n).

        ``A`` is (vertices, n, n) and ``B`` (vertices, n, m). ``K_av`` is ``K[a, gain[v]]``, the
        gain (m, n) of graph node ``a`` at vertex ``v``. With ``v = w``, this is ``A_v + B_v K_av``.
        """
        _, a, _, v, w = corners
        F = A[v] + B[v] @ K[a, gain[w]]
        return (F + A[w] + B[w] @ K[a, gain[v]]) / 2 if self.has_pairs else F

    def commands(self, gain: Indices, K: Array, corners: EdgeCorners, lost_gain: Array) -> Array:
        """Return the gain whose command each corner pays for, (corners, m, n).

        That is ``(K_av + K_aw) / 2``, or ``lost_gain`` (m, n) where no cycle runs.
        """
        _, a, _, v, w = corners
        mean = (K[a, gain[v]] + K[a, gain[w]]) / 2 if self.has_pairs else K[a, gain[v]]
        return np.where(self.measurement_lost[v, None, None], lost_gain, mean)


class Phase(NamedTuple):
    """What has happened so far, as far as it matters.

    The rules are in one of the states ``possible``. The controller, which cannot count the states
    that were lost, knows only that they will be in one of ``believed`` when it next runs. The last
    ``gap`` states were lost, and ``lost`` says which of the recent ones were, newest first.
    """

    believed: frozenset[int]
    possible: frozenset[int]
    gap: int
    lost: tuple[bool, ...]


@dataclass(frozen=True, eq=False)
class Phases:
    """``follows[phase, label]`` is the next phase, and ``tracks[group, mode]`` the next group."""

    each: Sequence[Phase]
    follows: Indices
    group: Indices
    tracks: Indices


def phases(rules: Indices, cases: Sequence[Case], most_lost: int, *, seen: bool = False) -> Phases:
    """Return the phases, numbered breadth first from the start.

    ``rules`` (states, modes) is the automaton of the switching rules. A controller picks the best
    node of its group, whichever phase that is in. So a label at which it runs must be allowed in
    all of the group's phases. With ``seen``, only what can really happen is allowed, as if the
    controller knew the phase.
    """
    rows = rules.tolist()

    @cache
    def after(states: frozenset[int], mode: int) -> frozenset[int]:
        return frozenset(rows[state][mode] for state in states) - {-1}

    @cache
    def after_a_gap(states: frozenset[int]) -> frozenset[int]:
        for _ in range(most_lost):
            states |= frozenset(following for state in states for following in rows[state]) - {-1}
        return states

    def follow(phase: Phase, label: int) -> Phase | None:
        case = cases[label]
        if (case.measurement_lost or seen) and case.lost_before != phase.lost:
            return None
        if case.measurement_lost and phase.gap == most_lost:
            return None
        if case.measurement_lost:
            possible = after(phase.possible, case.mode)
            believed = phase.believed
        else:
            possible = after(phase.possible if seen else phase.believed, case.mode)
            believed = possible if seen else after_a_gap(possible)
        gap = phase.gap + 1 if case.measurement_lost else 0
        lost = (case.measurement_lost, *case.lost_before)[: len(case.lost_before)]
        return Phase(believed, possible, gap, lost) if possible else None

    start = Phase(frozenset([0]), frozenset([0]), 0, cases[0].lost_before)
    try:
        each, follows = explore([start], len(cases), follow, MAX_PHASES)
    except TooLarge:
        raise too_large(("timing", "lost"), "with these losses, there are") from None
    numbers: dict[frozenset[int], int] = {}
    group = np.array([numbers.setdefault(phase.believed, len(numbers)) for phase in each])
    tracks = np.full((len(numbers), rules.shape[1]), -1, dtype=np.intp)
    for label, case in enumerate(cases):
        if not case.measurement_lost:
            allowed = follows[:, label] >= 0
            tracks[group[allowed], case.mode] = group[follows[allowed, label]]
    return Phases(each, follows, group, tracks)
