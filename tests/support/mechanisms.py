"""Seeded mechanisms with each feature of a plant file, and runs that are integrated here."""

import functools
import itertools
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.linalg
import yaml

from pclf_controller import load_controller
from pclf_controller.cli.main import build_parser
from support.real_loops import random_latencies, random_losses, random_word

DT, MODES = 0.1, ["a", "b"]
Q, R = np.diag([4.0, 1.0]), np.array([[0.2]])
_FOLDER = tempfile.TemporaryDirectory()

_LIMITS = {"input_limits": [[-2, 7]], "input_trim": [1], "state_trim": [0.5, 0]}
_LOAD = {"input_limits": [[-3, 6]], "input_trim": [[4.5], [1]], "holding_input": [[4.5], [2]]}
_SENSORS = {"measured": ["q"], "noise": {"measured": 0.01, "state": [0.002, 0.03]}}
KINDS = {
    "plain": {"design": {"rate": 0.9}},
    "limits": {**_LIMITS, "design": {"recover_from": [[0.8, 0.2]]}},
    "delay": {**_LIMITS, "delay": [0, 1], "noise": {"measured": [0.01, 0.05]}},
    "timing": {**_LIMITS, "timing": {"latency": [0.02, 0.07], "lost": 1}},
    "rules": {"switching": {"a": {"hold": 3}}, "design": {"feedback": "mode-dependent"}},
    "blending": {**_LIMITS, "blending": True},
    "sensors": {**_LIMITS, **_SENSORS, "design": {"feedback": "mode-dependent"}},
    "ignored": {"design": {"ignore": ["odometer"]}},
    "wrapped": {"angle_states": ["q"]},
    "wrapped limits": {
        "angle_states": ["q"],
        "input_limits": [40],
        "design": {"recover_from": [[1, 0], [3.1, 4]]},
    },
    "moving trim": {**_LIMITS, "state_trim": [[0.5, 0], [0.6, 0]]},
    "load": _LOAD,
    "load nodes": {**_LOAD, "design": {"graph": "debruijn:1"}},
    "load blending": {**_LOAD, "blending": True, "design": {"graph": "debruijn:1"}},
    "load integral": {**_LOAD, "delay": 1, "design": {"integrate": ["q"]}},
    "overload": {**_LOAD, "holding_input": [[4.5], [9]]},
    "state limits": {**_LIMITS, "state_limits": {"v": [-0.3, 0.5]}},
    "load state limits": {**_LOAD, "state_limits": {"q": [-0.5, 2]}},
    "load beyond a state limit": {**_LOAD, "state_limits": {"q": 0.1}},
    "track": {
        **_LIMITS,
        "state_limits": {"q": [-1, 3], "v": 0.8},
        "design": {"track": ["q"], "feedback": "mode-dependent"},
    },
    "track unshared": {**_LIMITS, "design": {"track": ["q"]}},
}


def command(*arguments):
    """Return what `pclf` prints with and without --json."""
    parsed = build_parser().parse_args(list(map(str, arguments)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return parsed.run(parsed)


def rows(text):
    return dict(line.strip().split("  ", 1) for line in text.splitlines()[1:])


@dataclass(eq=False)
class Mechanism:
    """A mass on a weak spring, with the keys of its plant file, and its controller's file."""

    A: np.ndarray
    B: np.ndarray
    keys: dict
    seed: int
    path: Path

    @functools.cached_property
    def controller(self):
        return load_controller(self.path)

    def by_mode(self, key, size):
        return np.broadcast_to(self.keys.get(key, np.zeros(size)), (2, size))

    @property
    def latencies(self):
        delays = DT * np.ravel(self.keys.get("delay", 0))
        return self.keys.get("timing", {}).get("latency", [min(delays), max(delays)])

    def events(self, steps, rng):
        """Return modes, latencies and losses that the plant file allows."""
        word = random_word(self.keys.get("switching", {}), MODES, steps, rng)
        modes = list(map(MODES.index, word))
        if self.keys.get("blending"):
            modes = rng.dirichlet([0.5, 0.5], steps)
        trims = ["state_trim", "input_trim"] if self.latencies[1] else ["state_trim"]
        if any(np.ndim(self.keys.get(key)) == 2 for key in trims):  # No claim spans a change.
            modes = modes[:1] * steps
        latencies = random_latencies(*self.latencies, steps, rng)
        if "delay" in self.keys:
            latencies = DT * rng.choice(np.ravel(self.keys["delay"]), steps)
        return (
            modes,
            latencies,
            random_losses(self.keys.get("timing", {}).get("lost", 0), steps, rng),
        )

    def run(self, start, modes, latencies, lost=None, *, loaded=False, noise=None, reset=True):
        """Return the regulated errors, and each step's command less the trim.

        ``noise`` holds each step's error of measurement.
        """
        n = self.A.shape[1]
        states, trims = self.by_mode("state_trim", n), self.by_mode("input_trim", 1)
        holding = self.by_mode("holding_input", 1) if loaded else trims
        if reset:
            self.controller.reset()
        # With `track`, the controller would hold the place where it starts.
        order = {"reference": states[0]} if "track" in self.keys.get("design", {}) else {}
        x, errors, commands = np.pad(start, (0, n - 2)), [], []
        landed, on_the_way = None, []  # The actuator obeys the newest command that has landed.
        for k, mode in enumerate(modes):
            weights = np.eye(2)[mode] if np.ndim(mode) == 0 else mode
            if lost is None or not lost[k]:
                y = (x + weights @ states)[: 1 if "measured" in self.keys else n]
                u = self.controller(y if noise is None else y + noise[k], mode, **order)
                on_the_way.append((round(k + latencies[k] / DT, 9), k, u))
            errors.append(x[:2])
            commands.append(u - weights @ trims)
            landed = landed or (0, -1, weights @ trims)
            times = sorted({k, k + 1, *(t for t, _, _ in on_the_way if t < k + 1)})
            for now, then in itertools.pairwise(times):
                landed = max([landed, *(c for c in on_the_way if c[0] <= now)], key=lambda c: c[1])
                flow = self.flow(tuple(weights), round(then - now, 9) * DT)
                x = flow @ np.concatenate([x, landed[2] - weights @ holding])
            on_the_way = [c for c in on_the_way if c[0] >= k + 1]
        return np.array(errors), np.array(commands)

    @functools.cache  # noqa: B019
    def flow(self, weights, seconds):
        """Return the map from ``[x; u]`` to the state so much later."""
        AB = np.tensordot(weights, np.concatenate([self.A, self.B], axis=2), 1)
        return scipy.linalg.expm(np.pad(AB, ((0, 1), (0, 0))) * seconds)[:-1]

    def stay(self, start, mode, steps, latency=None, **options):
        latency = self.latencies[1] if latency is None else latency
        return self.run(start, [mode] * steps, [latency] * steps, **options)


def cost(errors, commands):
    return float(((errors @ Q) * errors).sum() + ((commands @ R) * commands).sum())


@functools.cache
def designed(kind, seed=0):
    """Return a mechanism, and what `pclf synthesize` printed of it."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    keys = KINDS[kind]
    n = 3 if "ignore" in keys.get("design", {}) else 2
    A, B = np.zeros((2, n, n)), np.zeros((2, n, 1))
    A[:, 0, 1], A[:, 1, 0], A[:, 1, 1] = 1, rng.uniform(0, 0.5, 2), -rng.uniform(0, 0.5, 2)
    A[:, 2:, 0] = 1
    B[:, 1, 0] = rng.uniform([1.5, 0.7], [2.5, 1.2])
    weights = {"Q": [*np.diag(Q).tolist(), 1][:n], "R": R.tolist()}
    file = {
        **keys,
        "time": "continuous",
        "dt": DT,
        "states": ["q", "v", "odometer"][:n],
        "modes": [{"name": MODES[i], "A": A[i].tolist(), "B": B[i].tolist()} for i in range(2)],
        "design": {"cost": weights, "graph": "debruijn:0", **keys.get("design", {})},
    }
    path = Path(_FOLDER.name) / f"{kind} {seed}.yaml"
    plant = path.with_suffix(".plant.yaml")
    plant.write_text(yaml.safe_dump(file))
    return Mechanism(A, B, keys, seed, path), command("synthesize", plant, "-o", path)
