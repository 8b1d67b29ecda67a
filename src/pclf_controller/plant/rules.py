"""Switching rules, `switching` and `automaton`, and the least automaton that they compile to."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pclf_controller.common.arrays import Indices, as_array, as_count
from pclf_controller.common.errors import InputError, Key, counted, invalid, suggest
from pclf_controller.plant.automaton import TooLarge, explore, from_anywhere, without_dead_ends

Edges = tuple[tuple[str, str, str], ...]
MAX_PHASES = 10_000
"""Each phase takes a node, and no graph with more is solved."""
_UNMERGED = 2 * MAX_PHASES + 100  # States on the way there, before equal ones are merged.


@dataclass(frozen=True)
class Stay:
    """A mode's rule. It lasts ``hold[0]`` to ``hold[1]`` samples, and gives way to one of ``next``.

    It may also take ``at_most`` so many of any ``in_any`` samples in a row.
    """

    hold: tuple[int, float] = (1, math.inf)
    next: tuple[str, ...] | None = None
    at_most: int | None = None
    in_any: int | None = None

    def plain(self) -> dict[str, Any]:
        """Return the rule as it stands in a file."""
        given = {name: value for name, value in vars(self).items() if value != getattr(Stay, name)}
        return {name: list(v) if isinstance(v, tuple) else v for name, v in given.items()}


STAY_KEYS = tuple(field.name for field in fields(Stay))


def as_switching(value: Any, modes: Sequence[str]) -> dict[str, Stay] | None:
    """Return each listed mode's rule, by its name."""
    if value is None:
        return None
    if not isinstance(value, Mapping):
        raise invalid(("switching",), "expected a rule for each mode, such as {slow: {hold: 50}}")
    rules: dict[str, Stay] = {}
    for given, rule in value.items():
        key = ("switching", str(given))
        name = mode_name(given, modes, key)
        if name in rules:
            raise invalid(key, f'"{name}" has two rules; put them together')
        rules[name] = _stay(rule.plain() if isinstance(rule, Stay) else rule, name, modes, key)
    return rules or None


def as_automaton(value: Any, modes: Sequence[str]) -> Edges | None:
    """Return ``(from, to, mode's name)`` for each edge, or name a state with no way on."""
    if value is None:
        return None
    edges = []
    for k, edge in enumerate(value if isinstance(value, (Sequence, np.ndarray)) else [value]):
        if isinstance(edge, str) or np.shape(edge) != (3,):
            raise invalid(("automaton", k), "expected [from, to, mode]")
        edges.append((str(edge[0]), str(edge[1]), mode_name(edge[2], modes, ("automaton", k))))
    if not edges:
        raise invalid(("automaton",), "has no edges, so no mode could ever come")
    sources = {source for source, _, _ in edges}
    for k, (_, target, _) in enumerate(edges):
        if target not in sources:
            problem = f'"{target}" is a dead end; give it an edge, to itself if it is for ever'
            raise invalid(("automaton", k), problem)
    return tuple(edges)


def mode_name(given: object, modes: Sequence[str], key: Key) -> str:
    """Return the mode with that name, or else at that position."""
    if isinstance(given, str) and given in modes:
        return given
    if str(given) in map(str, range(len(modes))):
        return modes[int(str(given))]
    raise invalid(key, f'there is no mode "{given}"; {suggest(str(given), modes)}')


def describe(switching: Mapping[str, Stay] | None, automaton: Edges | None) -> str:
    """Return the rules in words."""
    parts = []
    for name, rule in (switching or {}).items():
        clauses = [f"lasts {_span(rule)}"] if rule.hold != Stay.hold else []
        if rule.next is not None:
            others = " or ".join(f'"{other}"' for other in rule.next)
            clauses.append(f"gives way to {others or 'no other'}")
        if rule.at_most is not None:
            clauses.append(_share(rule))
        parts += [f'"{name}" {" and ".join(clauses)}'] if clauses else []
    if automaton is not None:
        parts.append(f"the modes follow an automaton of {counted(len(automaton), 'edge')}")
    return "; ".join(parts)


def broken(switching: Mapping[str, Stay] | None, last: str, stay: int | None, mode: str) -> str:
    """Say which rule forbids ``mode`` after ``stay`` samples of ``last``, if that is known."""
    before, now = ((switching or {}).get(name, Stay()) for name in (last, mode))
    if mode != last and before.next is not None and mode not in before.next:
        return f'"{mode}" may not follow "{last}"'
    if mode == last and math.isfinite(now.hold[1]) and (stay is None or stay >= now.hold[1]):
        return f'"{mode}" went on for too long: it lasts {_span(now)}'
    if mode != last and (stay or 1) < before.hold[0]:
        ended = "too soon" if stay is None else f"after {counted(stay, 'sample')}"
        return f'"{last}" ended {ended}, but it lasts {_span(before)}'
    if now.at_most is not None:
        return f'"{mode}" came too often: it {_share(now)}'
    return f'the rules leave no way for "{mode}" to come here, after "{last}"'


def _span(rule: Stay) -> str:
    least, most = rule.hold
    if most == math.inf:
        return f"at least {counted(least, 'sample')}"
    start = "" if least == most else "at most " if least == 1 else f"{least} to "
    return start + counted(int(most), "sample")


def _share(rule: Stay) -> str:
    return f"takes at most {rule.at_most} of any {rule.in_any} samples"


def _stay(rule: Any, name: str, modes: Sequence[str], key: Key) -> Stay:
    if not isinstance(rule, Mapping):
        raise invalid(key, "expected a rule such as {hold: 50} or {hold: [1, 3], next: [other]}")
    for entry in rule:
        if entry not in STAY_KEYS:
            raise invalid((*key, entry), f"unknown key; {suggest(str(entry), STAY_KEYS)}")
    hold = _hold(rule.get("hold", 1), (*key, "hold"))
    following = rule.get("next")
    if following is not None:
        listed = [following] if isinstance(following, (str, int)) else following
        following = tuple(dict.fromkeys(mode_name(m, modes, (*key, "next")) for m in listed))
        if name in following:
            raise invalid(
                (*key, "next"), f'"{name}" cannot follow itself; `hold` is how long it lasts'
            )
    if hold[1] < math.inf and (following == () or len(modes) == 1):
        raise invalid(key, f'"{name}" is a dead end: it must end, but no mode may follow it')
    if ("at_most" in rule) != ("in_any" in rule):
        raise invalid(key, "at_most and in_any go together, as in {at_most: 2, in_any: 10}")
    if "at_most" not in rule:
        return Stay(hold, following)
    at_most, in_any = (as_count(rule[k], (*key, k), least=1) for k in ("at_most", "in_any"))
    if at_most >= in_any:
        raise invalid((*key, "at_most"), f"{at_most} of any {in_any} forbids nothing")
    if hold[0] > at_most:
        raise invalid(
            key, f"contradicts itself: it lasts at least {hold[0]}, but at most {at_most}"
        )
    return Stay(hold, following, at_most, in_any)


def _hold(value: Any, key: Key) -> tuple[int, float]:
    given = as_array(value, key, allow_infinite=True).ravel().tolist()
    least, most = (*given, math.inf)[:2] if len(given) in (1, 2) else (0, 0)
    if not 1 <= least < math.inf or least % 1 or (most < math.inf and most % 1):
        problem = "expected a whole number of samples (not seconds) from 1, or [least, most]"
        raise invalid(key, problem)
    if most < least:
        raise invalid(key, f"contradicts itself: at least {least:g}, but at most {most:g}")
    return int(least), most if most == math.inf else int(most)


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
        rule = stays[mode]
        stay = past.stay + 1 if mode == past.mode else 1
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
        for never in np.flatnonzero((table < 0).all(axis=0)):
            problem = f'together, the rules leave no way for "{modes[never]}" to come and go on'
            raise invalid(key, f"{problem}; loosen them, or drop that mode")
        table = from_anywhere(table, _UNMERGED)
        if len(table) > MAX_PHASES:
            raise TooLarge
    except TooLarge:
        raise too_large(key, "these rules have") from None
    table.flags.writeable = False
    return table
