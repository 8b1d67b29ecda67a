"""Lower bounds on the growth rate: the worst switching cycle that a beam search finds."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pclf_controller.core.arrays import Array, spectral_norm, spectral_radius

_MAX_LENGTH = 100


@dataclass(frozen=True)
class Cycle:
    """Repeating ``modes``, first to last, grows some state by ``rate`` per step."""

    modes: tuple[int, ...]
    rate: float


def worst_cycle(F: Array) -> Cycle:
    """Search words by length, as Gripenberg's method does, but keep only the most promising.

    Some rotation of the worst cycle has no prefix whose norm falls behind the cycle's own growth,
    so a word that falls behind the best cycle so far can be dropped.
    """
    count, n, _ = F.shape
    width = max(20, min(300, 20_000 // (count * n * n)))
    words, products, logs = np.zeros((1, 0), dtype=int), np.eye(n)[None], np.zeros(1)
    best = Cycle((0,), 0.0)
    for length in range(1, _MAX_LENGTH + 1 if count > 1 else 2):
        products = (F @ products[:, None]).reshape(-1, n, n)
        last = np.tile(np.arange(count), len(words))
        words = np.column_stack([np.repeat(words, count, axis=0), last])
        norms = np.maximum(spectral_norm(products), 1e-300)
        products, logs = products / norms[:, None, None], np.repeat(logs, count) + np.log(norms)
        rates = np.exp(logs / length) * spectral_radius(products) ** (1 / length)
        # The margin keeps a cycle from losing to its own repeats by rounding.
        if rates.max() > best.rate * (1 + 1e-10):
            best = Cycle(tuple(words[rates.argmax()].tolist()), float(rates.max()))
        keep = np.argsort(-logs, kind="stable")[:width]
        keep = keep[logs[keep] > length * math.log(max(best.rate, 1e-100))]
        if not len(keep):
            break
        words, products, logs = words[keep], products[keep], logs[keep]
    return best


def growing_state(F: Array, cycle: Cycle, entries: int) -> Array:
    """Return the unit vector, in the first ``entries`` coordinates, that the cycle grows most."""
    product = np.eye(F.shape[1])[:, :entries]
    for mode in cycle.modes * math.ceil(200 / len(cycle.modes)):
        product = F[mode] @ product
        product /= max(float(np.abs(product).max()), 1e-300)
    return np.asarray(np.linalg.svd(product)[2][0], dtype=float)
