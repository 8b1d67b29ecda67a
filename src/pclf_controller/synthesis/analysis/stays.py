"""Make a cycle worse by changing how long its stays last, which a beam search is slow to try."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from pclf_controller.core.arrays import Array, Indices, spectral_radius

_REACH = 40  # Samples by which a stay may change in one move.
_MOST_STAYS, _MOST_LENGTH = 6, 400  # Beyond these, trying each length takes seconds.
_ROUNDS = 3
_BETTER = 1 + 1e-10

Stays = list[tuple[int, int]]


def with_worst_stays(F: Array, table: Indices, word: Sequence[int]) -> tuple[list[int], float]:
    """Return a cycle of the automaton with the same modes in turn, and its growth per step."""
    stays, rows = [(mode, len(list(run))) for mode, run in itertools.groupby(word)], table.tolist()
    best = _growth(F, stays)
    small = 1 < len(stays) <= _MOST_STAYS and len(word) <= _MOST_LENGTH
    for k in [*range(len(stays))] * _ROUNDS * small:
        mode, length = stays[k]
        for other in range(max(1, length - _REACH), length + _REACH + 1):
            trial = [*stays[:k], (mode, other), *stays[k + 1 :]]
            if (growth := _growth(F, trial)) > best * _BETTER and _repeats(rows, _word(trial)):
                stays, best = trial, growth
    return _word(stays), best


def from_a_switch(word: Sequence[int]) -> list[int]:
    """Return a cycle turned so that no stay is split between its end and its start."""
    first = next((k for k in range(len(word)) if word[k] != word[k - 1]), 0)
    return [*word[first:], *word[:first]]


def _word(stays: Stays) -> list[int]:
    return [mode for mode, length in stays for _ in range(length)]


def _growth(F: Array, stays: Stays) -> float:
    product = np.eye(F.shape[1])
    with np.errstate(all="ignore"):
        for mode, length in stays:
            product = np.linalg.matrix_power(F[mode], length) @ product
    if not np.isfinite(product).all():
        return 0.0
    return math.pow(float(spectral_radius(product)), 1 / sum(length for _, length in stays))


def _repeats(rows: list[list[int]], word: Sequence[int]) -> bool:
    """Whether the automaton allows the word over and over, from its start."""
    state, seen = 0, set()
    while state not in seen:
        seen.add(state)
        for letter in word:
            if (state := rows[state][letter]) < 0:
                return False
    return True
