"""The worst switching cycle that a beam search finds. Floating point finds it; a proof rates it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pclf_controller.core.arrays import EPS, Array, spectral_norm, spectral_radius

Word = tuple[int, ...]

_MAX_LENGTH = 100  # A longer cycle rarely beats its own pieces by a printed digit.
_BEAM_ENTRIES = 20_000  # Matrix entries per length, which keeps a search to a fraction of a second.
_BEAM_WIDTHS = (20, 300)  # Fewer words miss published cycles, and more have found nothing new.
_BETTER = 1 + 1e-10  # Keeps a cycle from losing to its own repeats by rounding.
_AGREES = 1 - 1e-9  # A proof this near its estimate shows that rounding misled nobody.
_TINY = 1e-300  # Stands in for the norm of a product that is 0.
_REPLAY_STEPS = 200  # About as long as a replay runs, so that the state found grows during one.


@dataclass(frozen=True)
class Cycle:
    """Repeating ``modes``, first to last, grows some state by ``rate`` per step."""

    modes: tuple[int, ...]
    rate: float


def worst_cycle(F: Array, prove: Callable[[Word], float], known: Cycle | None = None) -> Cycle:
    """Of ``known`` and the cycles that look worst, return the one that ``prove`` rates highest."""
    found = [known] if known else []
    guess = _search(F, spectral_radius)
    if known is None or guess.rate * _AGREES > known.rate:
        found.append(Cycle(guess.modes, prove(guess.modes)))
        if found[-1].rate < guess.rate * _AGREES:
            # Rounding flattered that cycle, so a worse one may have been passed over.
            careful = _search(F, _trusted_radius)
            singles = (Cycle((i,), float(rate)) for i, rate in enumerate(spectral_radius(F)))
            for other in (careful, *singles):
                if other.rate > max(cycle.rate for cycle in found):
                    found.append(Cycle(other.modes, prove(other.modes)))
    return max(found, key=lambda cycle: cycle.rate)


def _search(F: Array, radius: Callable[[Array], Array]) -> Cycle:
    """Search words by length, as Gripenberg's method does, but keep only the most promising.

    Some rotation of the worst cycle has no prefix whose norm falls behind the cycle's own growth,
    so a word that falls behind the best cycle so far can be dropped.
    """
    count, n, _ = F.shape
    width = int(np.clip(_BEAM_ENTRIES // (count * n * n), *_BEAM_WIDTHS))
    words, products, logs = np.zeros((1, 0), dtype=int), np.eye(n)[None], np.zeros(1)
    best = Cycle((0,), 0.0)
    for length in range(1, _MAX_LENGTH + 1 if count > 1 else 2):
        products = (F @ products[:, None]).reshape(-1, n, n)
        last = np.tile(np.arange(count), len(words))
        words = np.column_stack([np.repeat(words, count, axis=0), last])
        norms = np.maximum(spectral_norm(products), _TINY)
        products, logs = products / norms[:, None, None], np.repeat(logs, count) + np.log(norms)
        rates = np.exp(logs / length) * radius(products) ** (1 / length)
        if rates.max() > best.rate * _BETTER:
            best = Cycle(_once(tuple(words[rates.argmax()].tolist())), float(rates.max()))
        keep = np.argsort(-logs, kind="stable")[:width]
        keep = keep[logs[keep] > length * math.log(max(best.rate, _TINY))]
        if not len(keep):
            break
        words, products, logs = words[keep], products[keep], logs[keep]
    return best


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


def growing_state(F: Array, cycle: Cycle, entries: int) -> Array:
    """Return the unit vector, in the first ``entries`` coordinates, that the cycle grows most."""
    product = np.eye(F.shape[1])[:, :entries]
    for mode in cycle.modes * math.ceil(_REPLAY_STEPS / len(cycle.modes)):
        product = F[mode] @ product
        product /= max(float(np.abs(product).max()), _TINY)
    return np.asarray(np.linalg.svd(product)[2][0], dtype=float)
