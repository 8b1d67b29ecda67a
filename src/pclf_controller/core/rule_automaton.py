"""Compile switching rules to the least automaton over the plant's modes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pclf_controller.core.arrays import Indices
from pclf_controller.core.automaton import TooLarge, explore, from_anywhere, without_dead_ends
from pclf_controller.core.errors import InputError, Key, invalid
from pclf_controller.core.rules import Edges, Stay

MAX_PHASES = 10_000
"""Each phase takes a node, and no graph with more is solved."""
_UNMERGED = 2 * MAX_PHASES + 100  # States on the way there, before equal ones are merged.


class _Past(NamedTuple):
    """What the rules need to know of the modes so far. ``recent`` holds ages, for each mode."""

    mode: int | None
    stay: int
    recent: tuple[tuple[int, ...], ...]
    places: frozenset[str]


def rule_automaton(
    switching: Mapping[str, Stay] | None, automaton: Edges | None, modes: Sequence[str]
) -> Indices:
    """Return ``table[state, mode]``. State 0 knows nothing yet: a stay may be under way."""
    stays = tuple((switching or {}).get(name, Stay()) for name in modes)
    return _compiled(stays, automaton, tuple(modes))


def too_large(key: Key, what: str) -> InputError:
    """Return the error for more phases than can be solved."""
    return invalid(
        key,
        f"{what} over {MAX_PHASES:,} phases, which is too many to solve. A looser rule is sound "
        "and takes fewer: a shorter least stay, no most stay, or a shorter window",
    )


@lru_cache(maxsize=32)
def _compiled(stays: tuple[Stay, ...], automaton: Edges | None, modes: tuple[str, ...]) -> Indices:
    key = ("automaton",) if automaton is not None and set(stays) == {Stay()} else ("switching",)
    leads: dict[tuple[str, str], list[str]] = {}
    for source, target, name in automaton or [("", "", name) for name in modes]:
        leads.setdefault((source, name), []).append(target)
    successors = [modes if rule.next is None else rule.next for rule in stays]

    def follow(past: _Past, mode: int) -> _Past | None:
        rule, stay = stays[mode], past.stay + 1 if mode == past.mode else 1
        if past.mode is not None and mode != past.mode:
            if past.stay < stays[past.mode].hold[0] or modes[mode] not in successors[past.mode]:
                return None
        if stay > rule.hold[1] or len(past.recent[mode]) == rule.at_most:
            return None
        recent = tuple(
            tuple(age + 1 for age in (0,) * (i == mode) + ages if age + 1 < (each.in_any or 0))
            for i, (ages, each) in enumerate(zip(past.recent, stays, strict=True))
        )
        places = frozenset(t for s in past.places for t in leads.get((s, modes[mode]), ()))
        # With no most stay, all samples past the least are alike.
        stay = min(stay, rule.hold[0]) if rule.hold[1] == np.inf else stay
        return _Past(mode, stay, recent, places) if places else None

    start = _Past(None, 0, ((),) * len(modes), frozenset(source for source, _ in leads))
    try:
        table = without_dead_ends(explore([start], len(modes), follow, _UNMERGED)[1])
        if (never := np.flatnonzero((table < 0).all(axis=0))).size:
            problem = f'together, the rules leave no way for "{modes[never[0]]}" to come and go on'
            raise invalid(key, f"{problem}; loosen them, or drop that mode")
        if len(table := from_anywhere(table, _UNMERGED)) > MAX_PHASES:
            raise TooLarge
    except TooLarge:
        raise too_large(key, "these rules have") from None
    table.flags.writeable = False
    return table
