"""Which label may come when: the switching rules, and the losses that hide some of the modes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from pclf_controller.core.arrays import Indices
from pclf_controller.core.automaton import TooLarge, explore
from pclf_controller.core.rule_automaton import MAX_PHASES, too_large
from pclf_controller.core.vertices import Case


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

    A controller picks the best node of its group, whichever phase that is in. So a label at which
    it runs must be allowed in all of the group's phases. With ``seen``, only what can really
    happen is allowed, as if the controller knew the phase.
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
        if (case.held or seen) and case.lost != phase.lost:
            return None
        if case.held and phase.gap == most_lost:
            return None
        possible = after(phase.possible if case.held or seen else phase.believed, case.mode)
        lost = (case.held, *case.lost)[: len(case.lost)]
        if case.held:
            return Phase(phase.believed, possible, phase.gap + 1, lost) if possible else None
        return (
            Phase(possible if seen else after_a_gap(possible), possible, 0, lost)
            if possible
            else None
        )

    start = Phase(frozenset([0]), frozenset([0]), 0, cases[0].lost)
    try:
        each, follows = explore([start], len(cases), follow, MAX_PHASES)
    except TooLarge:
        raise too_large(("timing", "lost"), "with these losses, there are") from None
    numbers: dict[frozenset[int], int] = {}
    group = np.array([numbers.setdefault(phase.believed, len(numbers)) for phase in each])
    tracks = np.full((len(numbers), rules.shape[1]), -1, dtype=np.intp)
    for label, case in enumerate(cases):
        if not case.held:
            allowed = follows[:, label] >= 0
            tracks[group[allowed], case.mode] = group[follows[allowed, label]]
    return Phases(each, follows, group, tracks)
