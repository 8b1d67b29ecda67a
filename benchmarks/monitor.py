"""Run the monitor on seeded mechanisms: healthy, and with each of three faults.

    python -m benchmarks.monitor [--seeds FIRST END] [--controllers FOLDER]

The robot is integrated here, from the continuous plant, under the noise and pushes that it states.
It starts 0.05 from its target. A fault is missed if a position gets thirty times as far with no
alarm. The exit code is 1 for a false alarm, or for a miss that `blind_spots` did not foretell.
"""

from __future__ import annotations

import argparse
import itertools
import math
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from benchmarks.mechanisms import mechanism
from pclf_controller import Controller, PclfError, Plant, load_controller, synthesize
from pclf_controller.plant.rules import rule_automaton
from pclf_controller.runtime.loop import ControlLoop
from pclf_controller.runtime.settings import Settings
from pclf_controller.summary.blind_spots import blind_spots

FAULTS = ("flipped sign", "dead motor", "frozen sensor")
ONSETS = (0.0, 0.1, 1.5)  # Seconds: from the start, on the way, and at rest.
START = 0.05
GROWTH = 30
SECONDS = 6.0
MOST_STEPS = 5000
LATENCIES = 5  # So many values, from one end of the range to the other.


class Outcome(NamedTuple):
    """One run. ``growth`` is the largest error, over the first, up to the alarm or the end."""

    run: str
    onset: float | None
    alarm: bool
    growth: float


class Trial(NamedTuple):
    """What happened to one mechanism. ``missed`` leaves out what was ``foretold``."""

    false_alarms: list[Outcome]
    caught: list[Outcome]
    harmless: list[Outcome]
    foretold: list[Outcome]
    missed: list[Outcome]
    blind_spots: list[str]


class Robot:
    """``ẋ = A x + B u`` under the newest command that has landed, and a push at each sample."""

    def __init__(self, plant: Plant, x: Any) -> None:
        self.x = x
        self._plant = plant
        self._flows: dict[tuple[int, float], Any] = {}
        self._acting = np.zeros(len(plant.inputs))
        self._flying: list[tuple[float, Any]] = []  # Samples until it lands, and the command.

    def send(self, command: Any, samples: float) -> None:
        """Send a command that takes so long. It overrules any older one that is slower."""
        self._flying = [each for each in self._flying if each[0] < samples]
        self._flying.append((samples, command))

    def move(self, mode: int, push: Any) -> None:
        """Move on by one sample."""
        now = 0.0
        while self._flying and self._flying[0][0] < 1:
            landing, command = self._flying.pop(0)
            self._flow(mode, landing - now)
            now = landing
            self._acting = command
        self._flow(mode, 1 - now)
        self._flying = [(samples - 1, command) for samples, command in self._flying]
        self.x = self.x + push

    def _flow(self, mode: int, samples: float) -> None:
        if not samples:
            return
        if (mode, samples) not in self._flows:
            plant = self._plant
            _, n, m = plant.B.shape
            whole = np.block([[plant.A[mode], plant.B[mode]], [np.zeros((m, n + m))]])
            self._flows[mode, samples] = scipy.linalg.expm(whole * samples * plant.dt)[:n]
        self.x = self._flows[mode, samples].dot(np.concatenate([self.x, self._acting]))


def _choices(rng: np.random.Generator, count: int, stay: int) -> Iterator[int]:
    """Yield numbers below ``count``, each of them about ``stay`` times in a row."""
    while True:
        yield from [int(rng.integers(count))] * int(rng.integers(1, 2 * stay))


def _modes(plant: Plant, rng: np.random.Generator, stay: int) -> Iterator[int]:
    """Yield modes that keep to the rules."""
    rules = rule_automaton(plant.switching, plant.automaton, plant.modes)
    phase = 0
    for wish in _choices(rng, len(plant.modes), stay):
        mode = wish if rules[phase, wish] >= 0 else rng.choice(np.flatnonzero(rules[phase] >= 0))
        phase = rules[phase, mode]
        yield int(mode)


def _arrivals(plant: Plant, rng: np.random.Generator, stay: int) -> Iterator[bool]:
    for lost in _choices(rng, plant.timing.lost + 1, stay):
        yield from [True] + [False] * lost


def run(
    plant: Plant,
    controller: Controller,
    rng: np.random.Generator,
    name: str,
    onset: float | None = None,
    stay: int = 1,
) -> Outcome:
    """Run one of ``FAULTS`` from ``onset``; or else "noisy", "loaded" or "quantised".

    A fault strikes one motor, or one position's sensor. A healthy robot gets steps of its reference
    in the first half of its run. A loaded one has its pushes all one way, and a quantised one has
    that load and encoders too. Modes, latencies and losses each last for about ``stay`` samples.
    """
    _, n, m = plant.B.shape
    positions = n // 2
    sent = [plant.states.index(state) for state in plant.measured or plant.states]
    steps = min(round(SECONDS / plant.dt), MOST_STEPS)
    begins = steps if onset is None else min(round(onset / plant.dt), steps // 2)
    push_sizes = np.zeros(n) if plant.noise.state is None else plant.noise.state
    pushes = push_sizes * rng.normal(size=(steps, n))
    if name in ("loaded", "quantised"):
        pushes = np.tile(push_sizes * rng.choice([-1, 1], n), (steps, 1))
    noise = plant.noise.measured * rng.normal(size=(steps, len(sent)))
    tick = plant.noise.measured * math.sqrt(12)
    strength = np.ones(m)
    strength[rng.integers(m)] = {"flipped sign": -1, "dead motor": 0}.get(name, 1)
    sensor = rng.integers(min(positions, len(sent)))
    latencies = np.linspace(*(plant.timing.latency or (0, 0)), LATENCIES) / plant.dt

    loop = ControlLoop(controller._certificate, Settings())
    loop.activate(0.0)
    robot = Robot(plant, np.repeat([START * rng.choice([-1, 1]), 0], [positions, n - positions]))
    growth = 1.0
    frozen = None
    events = (_modes(plant, rng, stay), _arrivals(plant, rng, stay), _choices(rng, LATENCIES, stay))
    for k, (mode, arrives, latency) in enumerate(itertools.islice(zip(*events), steps)):  # noqa: B905
        y = robot.x[sent] + noise[k]
        if name == "quantised":
            y = tick * np.round(robot.x[sent] / tick)
        if name == "frozen sensor" and k >= begins:
            frozen = y[sensor] if frozen is None else frozen
            y[sensor] = frozen
        if onset is None and k in (steps // 6, steps // 3):
            loop.on_reference(np.repeat([rng.normal(0, 4 * START), 0], [positions, n - positions]))
        if arrives:
            loop.on_mode(mode, k * plant.dt)
            command = loop.on_state(y, k * plant.dt)
            robot.send(command * strength if k >= begins else command, latencies[latency])
        growth = max(growth, float(np.abs(robot.x[:positions]).max()) / START)
        if loop.monitor.alarm:
            return Outcome(name, onset if k >= begins else None, True, growth)
        if onset is not None and growth >= GROWTH:
            break
        robot.move(mode, pushes[k])
    return Outcome(name, onset, False, growth)


def trial(plant: Plant, controller: Controller, seed: int) -> Trial:
    """Run a continuous plant of `mechanisms` three times healthy, and each fault at each onset."""
    found = Trial([], [], [], [], [], blind_spots(controller._certificate))
    runs = [("noisy", None, 1), ("loaded", None, 200), ("quantised", None, 20)]
    for k, (fault, onset) in enumerate(itertools.product(FAULTS, ONSETS)):
        runs.append((fault, onset, (1, 20, 200)[(k + seed) % 3]))
    for k, each in enumerate(runs):
        outcome = run(plant, controller, np.random.default_rng([seed, 2, k]), *each)
        if outcome.onset is None:
            found.false_alarms.extend([outcome] if outcome.alarm else [])
        elif outcome.growth < GROWTH:
            (found.caught if outcome.alarm else found.harmless).append(outcome)
        elif any(outcome.run in sentence for sentence in found.blind_spots):
            found.foretold.append(outcome)
        else:
            found.missed.append(outcome)
    return found


def _controller(plant: Plant, seed: int, folder: Path | None) -> Controller | None:
    if folder is not None:
        path = folder / f"{seed}.yaml"
        return load_controller(path) if path.exists() else None
    try:
        return synthesize(plant)
    except PclfError:
        return None


def main() -> int:
    """Print each failure, and a table of all outcomes."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 200), metavar=("FIRST", "END"))
    parser.add_argument("--controllers", type=Path, help="a folder of SEED.yaml, already designed")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    trials = []
    for seed in range(*options.seeds):
        plant = mechanism(seed)
        controller = _controller(plant, seed, options.controllers)
        if controller is None:
            continue
        found = trial(plant, controller, seed)
        trials.append(found)
        for label, each in [("false alarm", found.false_alarms), ("missed", found.missed)]:
            for outcome in each:
                print(f"{plant.name}: {label}: {outcome}", flush=True)

    kinds = ("caught", "harmless", "foretold", "missed")
    counts = Counter((o.run, kind) for t in trials for kind in kinds for o in getattr(t, kind))
    print("| Fault | Caught | Neither grew nor was caught | Foretold | Missed | Worst catch |")
    print("| --- " * 6 + "|")
    for fault in FAULTS:
        worst = max((o.growth for t in trials for o in t.caught if o.run == fault), default=1)
        cells = [fault, *(counts[fault, kind] for kind in kinds), f"{worst:.1f}×"]
        print("| " + " | ".join(map(str, cells)) + " |")
    false_alarms = sum(len(t.false_alarms) for t in trials)
    warned = sum(bool(t.blind_spots) for t in trials)
    print(f"{len(trials)} mechanisms, {false_alarms} false alarms, {warned} with a blind spot")
    return int(not trials or any(t.false_alarms or t.missed for t in trials))


if __name__ == "__main__":
    sys.exit(main())
