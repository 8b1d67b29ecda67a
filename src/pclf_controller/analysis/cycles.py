"""The worst switching cycle that a search finds. Floating point finds it; a proof rates it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pclf_controller.common.arrays import EPS, Array, Indices, spectral_norm, spectral_radius
from pclf_controller.plant.automaton import usual_cycles

Stays = list[tuple[int, int]]
"""A cycle as its stays: each is a mode, and for how many samples it lasts."""
Word = tuple[int, ...]
"""A cycle as one mode for each sample."""

_REACH = 40  # Samples by which a stay may change in one move.
_MOST_STAYS = 6  # With more stays in a cycle,
_MOST_LENGTH = 400  # or more samples, trying each length takes seconds.
_ROUNDS = 3  # Times that each stay's length is tried again.
_MAX_LENGTH = 100  # A longer cycle rarely beats its own pieces by a printed digit.
_MAX_RULED_LENGTH = 2000  # Rules may allow no short cycle. This many lengths take a few seconds.
_BEAM_ENTRIES = 20_000  # Matrix entries per length, which keeps a search to a fraction of a second.
_BEAM_WIDTHS = (20, 300)  # Fewer words miss published cycles, and more have found nothing new.
_BETTER = 1 + 1e-10  # Keeps a cycle from losing to its own repeats by rounding.
_AGREES = 1 - 1e-9  # A proof this near its estimate shows that rounding misled nobody.
_TINY = 1e-300  # Stands in for the norm of a product that is 0.
_REPLAY_STEPS = 200  # About as long as a replay runs, so that the state found grows during one.


def with_worst_stays(F: Array, table: Indices, word: Sequence[int]) -> tuple[list[int], float]:
    """Return the worst cycle found by changing the word's stays, and its growth per step.

    ``F`` (modes, n, n) has the closed loops, and ``table[state, mode]`` is the automaton's next
    state, or −1 where the mode cannot come.
    """
    stays = [(mode, len(list(run))) for mode, run in itertools.groupby(word)]
    rows = table.tolist()
    best = _growth(F, stays)
    small = 1 < len(stays) <= _MOST_STAYS and len(word) <= _MOST_LENGTH
    for k in [*range(len(stays))] * _ROUNDS * small:
        mode, length = stays[k]
        for other in range(max(1, length - _REACH), length + _REACH + 1):
            trial = [*stays[:k], (mode, other), *stays[k + 1 :]]
            growth = _growth(F, trial)
            if growth > best * _BETTER and _repeats(rows, _word(trial)):
                stays, best = trial, growth
    return _word(stays), best


def from_a_switch(word: Sequence[int]) -> list[int]:
    """Return a cycle turned so that no stay is split between its end and its start."""
    first = next((k for k in range(len(word)) if word[k] != word[k - 1]), 0)
    return [*word[first:], *word[:first]]


def _word(stays: Stays) -> list[int]:
    return [mode for mode, length in stays for _ in range(length)]


def _growth(F: Array, stays: Stays) -> float:
    """Return ``ρ(F_k ⋯ F_1)^(1/k)`` along the cycle, or 0 if the product overflows."""
    product = np.eye(F.shape[1])
    with np.errstate(all="ignore"):
        for mode, length in stays:
            product = np.linalg.matrix_power(F[mode], length) @ product
    if not np.isfinite(product).all():
        return 0.0
    return math.pow(float(spectral_radius(product)), 1 / sum(length for _, length in stays))


def _repeats(rows: list[list[int]], word: Sequence[int]) -> bool:
    """Whether the automaton allows the word over and over, from its start."""
    state = 0
    seen = set()
    while state not in seen:
        seen.add(state)
        for letter in word:
            state = rows[state][letter]
            if state < 0:
                return False
    return True


@dataclass(frozen=True)
class Cycle:
    """Repeating ``modes``, first to last, grows some state by ``rate`` per step."""

    modes: tuple[int, ...]
    rate: float
    latency: float | None = None


def worst_cycle(
    F: Array, table: Indices, prove: Callable[[Word], float], known: Cycle | None = None
) -> Cycle:
    """Of ``known`` and the cycles that look worst, return the one that ``prove`` rates highest.

    The growth ``ρ(F_k ⋯ F_1)^(1/k)`` of any cycle is a lower bound on the joint spectral radius of
    ``F`` (modes, n, n). Only cycles of the automaton ``table`` (states, modes) count.
    """
    found = [known] if known else []
    guess = _search(F, table, spectral_radius)
    if known is None or guess.rate * _AGREES > known.rate:
        found.append(Cycle(guess.modes, prove(guess.modes)))
        if found[-1].rate < guess.rate * _AGREES:
            # Rounding overrated that cycle, so a worse one may have been passed over.
            careful = _search(F, table, _trusted_radius)
            lasting = np.flatnonzero((table == np.arange(len(table))[:, None]).any(axis=0)).tolist()
            singles = (Cycle((i,), float(spectral_radius(F[i]))) for i in lasting)
            for other in (careful, *singles):
                if other.rate > max(cycle.rate for cycle in found):
                    found.append(Cycle(other.modes, prove(other.modes)))
    return max(found, key=lambda cycle: cycle.rate)


def _search(F: Array, table: Indices, radius: Callable[[Array], Array]) -> Cycle:
    """Search words by length, as Gripenberg's method does, but keep only the most promising.

    Some rotation of the worst cycle has no prefix whose norm falls behind the cycle's own growth,
    so a word that falls behind the best cycle so far can be dropped.
    """
    count, n, _ = F.shape
    width = int(np.clip(_BEAM_ENTRIES // (count * n * n), *_BEAM_WIDTHS))
    # A word counts when it is back where it began. Most cycles pass where a choice is made.
    loops = (table == np.arange(len(table))[:, None]).any(axis=1)
    origins = np.argsort(-(table >= 0).sum(axis=1) - count * loops, kind="stable")
    origins = states = origins[_is_recurrent(table)[origins]][:width]
    words = np.zeros((len(states), 0), dtype=int)
    logs = np.zeros(len(states))
    products = np.tile(np.eye(n), (len(states), 1, 1))
    best = Cycle(tuple(usual_cycles(table)[0][1]), 0.0)
    longest = min(max(_MAX_LENGTH, 2 * len(table)), _MAX_RULED_LENGTH) if count > 1 else 1
    for length in range(1, longest + 1):
        source, last = np.nonzero(table[states] >= 0)
        products = F[last] @ products[source]
        words = np.column_stack([words[source], last])
        origins, states = origins[source], table[states[source], last]
        norms = np.maximum(spectral_norm(products), _TINY)
        products = products / norms[:, None, None]
        logs = logs[source] + np.log(norms)
        closed = np.flatnonzero(states == origins)
        if len(closed):
            rates = np.exp(logs[closed] / length) * radius(products[closed]) ** (1 / length)
            if rates.max() > best.rate * _BETTER:
                word = words[closed[rates.argmax()]]
                best = Cycle(_once(tuple(word.tolist())), float(rates.max()))
        keep = np.argsort(-logs, kind="stable")[:width]
        if len(table) == 1:  # Otherwise that rotation may begin where no word here does.
            keep = keep[logs[keep] > length * math.log(max(best.rate, _TINY))]
        if not len(keep):
            break
        words, products, logs = words[keep], products[keep], logs[keep]
        origins, states = origins[keep], states[keep]
    if len(table) == 1:
        return best
    starts = [best.modes, *(word for _, word in usual_cycles(table))]
    tries = (with_worst_stays(F, table, from_a_switch(word)) for word in starts)
    worst, rate = max(tries, key=lambda found: found[1])
    if radius is spectral_radius and rate > best.rate * _BETTER:
        return Cycle(tuple(worst), rate)
    return Cycle(tuple(from_a_switch(best.modes)), best.rate)


def _is_recurrent(table: Indices) -> Any:
    """Return which states lie on a cycle."""
    source, letter = np.nonzero(table >= 0)
    target = table[source, letter]
    links = sparse.coo_matrix((np.ones(len(source)), (source, target)), shape=(len(table),) * 2)
    part = connected_components(links, connection="strong")[1]
    return np.isin(part, part[source][part[source] == part[target]])


def _trusted_radius(products: Array) -> Array:
    """Return the spectral radii of matrices of norm 1, less each eigenvalue's likely error."""
    values, vectors = np.linalg.eig(products)
    U, sizes, V = np.linalg.svd(vectors)
    left = (V.conj().swapaxes(1, 2) / np.maximum(sizes, EPS**2)[:, None]) @ U.conj().swapaxes(1, 2)
    error = _MAX_LENGTH * EPS * np.linalg.norm(left, axis=2)
    return np.asarray(np.maximum(np.abs(values) - error, 0.0).max(axis=1))


def _once(word: Word) -> Word:
    """Return the shortest word that gives this one when it is repeated."""
    return next(word[:k] for k in range(1, len(word) + 1) if word[:k] * (len(word) // k) == word)


def growing_state(F: Array, cycle: Cycle, start: Array) -> Array:
    """Return the unit vector ``x`` (k,) for which the cycle grows ``start @ x`` most.

    ``F`` is (modes, n, n) and ``start`` is (n, k).
    """
    product = start
    for mode in cycle.modes * math.ceil(_REPLAY_STEPS / len(cycle.modes)):
        product = F[mode] @ product
        product /= max(float(np.abs(product).max()), _TINY)
    return np.asarray(np.linalg.svd(product)[2][0], dtype=float)
