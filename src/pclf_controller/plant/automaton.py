"""Finite automata as tables: ``table[state, letter]`` is the next state, or -1 for none."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

import numpy as np

from pclf_controller.common.arrays import Indices

State = TypeVar("State", bound=Hashable)


class TooLarge(Exception):
    """An automaton has more states than was allowed."""


def explore(
    starts: Iterable[State], letters: int, follow: Callable[[State, int], State | None], most: int
) -> tuple[list[State], Indices]:
    """Return the states that can be reached, numbered breadth first, and their table."""
    states = list(dict.fromkeys(starts))
    numbers, rows = {state: i for i, state in enumerate(states)}, []
    for state in states:  # The list grows as it is read.
        row = []
        for letter in range(letters):
            after = follow(state, letter)
            if after is not None and after not in numbers:
                numbers[after] = len(states)
                states.append(after)
            row.append(-1 if after is None else numbers[after])
        rows.append(row)
        if len(states) > most:
            raise TooLarge
    return states, np.array(rows, dtype=np.intp)


def without_dead_ends(table: Indices) -> Indices:
    """Return the table with no step to a state from which every path ends."""
    table, sources = table.copy(), _sources(table)
    dead = np.flatnonzero((table < 0).all(axis=1)).tolist()
    for state in dead:
        for source, letter in sources[state]:
            table[source, letter] = -1
            if (table[source] < 0).all():
                dead.append(source)
    return table


def from_anywhere(table: Indices, most: int) -> Indices:
    """Return the least automaton for the same words, read from any state at all."""

    def follow(packed: bytes, letter: int) -> bytes | None:
        here = np.unpackbits(np.frombuffer(packed, dtype=np.uint8), count=len(table)).view(bool)
        there = np.zeros(len(table) + 1, dtype=bool)  # The last place collects the -1s.
        there[table[here, letter]] = True
        return np.packbits(there[:-1]).tobytes() if there[:-1].any() else None

    everywhere = np.packbits(np.ones(len(table), dtype=bool)).tobytes()
    return minimal(explore([everywhere], table.shape[1], follow, most)[1])


def minimal(table: Indices) -> Indices:
    """Merge the states that allow the same words (Hopcroft), and number them breadth first."""
    sources, alike = _sources(table), defaultdict(set)
    for state, allowed in enumerate(table >= 0):
        alike[allowed.tobytes()].add(state)
    blocks: list[set[int]] = list(alike.values())
    block_of = {state: b for b, block in enumerate(blocks) for state in block}
    splitters = list(range(len(blocks)))
    while splitters:
        entering: dict[int, list[int]] = defaultdict(list)
        for state in blocks[splitters.pop()]:
            for source, letter in sources[state]:
                entering[letter].append(source)
        for states in entering.values():
            touched: dict[int, set[int]] = defaultdict(set)
            for state in states:
                touched[block_of[state]].add(state)
            for b, part in touched.items():
                if len(part) < len(blocks[b]):
                    smaller = part if 2 * len(part) <= len(blocks[b]) else blocks[b] - part
                    blocks[b] -= smaller
                    block_of.update(dict.fromkeys(smaller, len(blocks)))
                    splitters.append(len(blocks))
                    blocks.append(smaller)
    rows = [table[next(iter(block))].tolist() for block in blocks]

    def follow(block: int, letter: int) -> int | None:
        return block_of.get(rows[block][letter])

    return explore([block_of[0]], table.shape[1], follow, len(table))[1]


def settled(table: Indices, letter: int) -> int:
    """Return where repeating a letter leads from the start, or -1 if it cannot go on for ever."""
    state, seen = 0, set()
    while state >= 0 and state not in seen:
        seen.add(state)
        state = int(table[state, letter])
    return state


def usual_cycles(table: Indices) -> list[tuple[list[int], list[int]]]:
    """Return ways to go on for ever, each as a lead from the start and a word that then repeats.

    For each letter, one keeps to it as long as it may. Others change as soon as they may.
    """
    count, rows = table.shape[1], table.tolist()
    found: dict[tuple[int, ...], tuple[list[int], list[int]]] = {}
    for first, stride in itertools.product(range(count), {0, 1, count - 1}):
        state, letter = 0, (first - stride) % count
        word: list[int] = []
        seen: dict[tuple[int, int], int] = {}
        while (state, letter) not in seen:
            seen[state, letter] = len(word)
            wanted = ((letter + stride + k * (stride or 1)) % count for k in range(count))
            letter = next(each for each in wanted if rows[state][each] >= 0)
            state = rows[state][letter]
            word.append(letter)
        lead, cycle = word[: seen[state, letter]], word[seen[state, letter] :]
        found.setdefault(tuple(sorted(cycle)), (lead, cycle))
    return list(found.values())


def _sources(table: Indices) -> Any:
    sources: list[list[tuple[int, int]]] = [[] for _ in table]
    for state, letter in np.argwhere(table >= 0).tolist():
        sources[table[state, letter]].append((state, letter))
    return sources


def allows_all_of(table: Indices, other: Indices) -> bool:
    """Whether an automaton accepts every word that another does, on the same letters."""
    mine, theirs = table.tolist(), other.tolist()

    def follow(pair: tuple[int, int], letter: int) -> tuple[int, int] | None:
        ended = pair[0] < 0 or theirs[pair[1]][letter] < 0
        return None if ended else (mine[pair[0]][letter], theirs[pair[1]][letter])

    pairs, _ = explore([(0, 0)], table.shape[1], follow, (len(mine) + 1) * len(theirs))
    return all(state >= 0 for state, _ in pairs)


def backwards(table: Indices) -> tuple[list[int], Indices]:
    """Return the states, each after those that it leads to unless that closes a cycle; and depths.

    Both come from one depth-first walk, so the depths give the length of each cycle that is closed.
    """
    rows, depth, order = table.tolist(), np.full(len(table), -1), []
    path, depth[0] = [(0, iter(rows[0]))], 0
    while path:
        following = next((s for s in path[-1][1] if s >= 0 and depth[s] < 0), None)
        if following is None:
            order.append(path.pop()[0])
        else:
            depth[following] = len(path)
            path.append((following, iter(rows[following])))
    return order, depth
