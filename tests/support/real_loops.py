"""A robot with rules, latency and lost states, written with none of the product's code."""

import itertools
import math

import numpy as np
import scipy.linalg


def keeps_to(rules, word):
    """Whether a word of mode names breaks no rule. Its first and last stays may be cut short."""
    stays = [(name, len(list(run))) for name, run in itertools.groupby(word)]
    for k, (name, length) in enumerate(stays):
        rule = rules.get(name, {})
        least, most = (*np.ravel(rule.get("hold", 1)), math.inf)[:2]
        if length > most or (length < least and 0 < k < len(stays) - 1):
            return False
        if k + 1 < len(stays) and stays[k + 1][0] not in rule.get("next", [stays[k + 1][0]]):
            return False
    return all(
        list(word[k : k + rule["in_any"]]).count(name) <= rule["at_most"]
        for name, rule in rules.items()
        if "at_most" in rule
        for k in range(len(word))
    )


def random_word(rules, names, steps, rng, look_back=40):
    """Modes that keep to the rules, found by trial and by going back from a dead end."""

    def extended(word):
        if len(word) == steps + 12:  # A word may keep to the rules and yet have no way on.
            return word[:steps]
        for name in rng.permutation(names).tolist():
            if keeps_to(rules, [*word[-look_back:], name]) and (whole := extended([*word, name])):
                return whole
        return None

    return extended([])


def random_losses(most, steps, rng):
    """Whether each state is lost. The first is not."""
    lost = []
    while len(lost) < steps:
        lost += [False] + [True] * int(rng.integers(most + 1))
    return lost[:steps]


def random_latencies(low, high, steps, rng):
    """Half at either end of the range, and half within it."""
    return np.clip(rng.uniform(1.5 * low - high / 2, 1.5 * high - low / 2, steps), low, high)


def flow(A, B, x, u, seconds):
    n = len(x)
    whole = np.block([[A, B], [np.zeros((len(u), n + len(u)))]])
    return scipy.linalg.expm(whole * seconds)[:n] @ np.concatenate([x, u])


def fly(plant, law, x, modes, latencies=None, lost=None):
    """Yield ``(k, x, u)`` on a continuous plant, where ``u`` is None for a lost state.

    The actuator obeys the newest command that has landed. A mode may be a blend's weights.
    """
    sent, dt, x = [(-math.inf, np.zeros(plant.B.shape[2]))], plant.dt, np.array(x, dtype=float)
    for k, mode in enumerate(modes):
        u = None if lost is not None and lost[k] else law(k, x, mode)
        yield k, x, u
        if u is not None:
            sent.append((k + (0 if latencies is None else latencies[k] / dt), np.array(u)))
        weights = np.eye(len(plant.A))[mode] if np.ndim(mode) == 0 else mode
        A, B = np.tensordot(weights, plant.A, 1), np.tensordot(weights, plant.B, 1)
        times = sorted({k, k + 1, *(t for t, _ in sent if k < t < k + 1)})
        for start, end in itertools.pairwise(times):
            acting = next(u for t, u in reversed(sent) if t <= start + 1e-12)
            x = flow(A, B, x, acting, (end - start) * dt)
