"""Switching signals: a mode, or the weights of a blend of modes, for each step."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from pclf_controller.common.arrays import Array, as_count
from pclf_controller.common.errors import InputError, choice, invalid
from pclf_controller.plant.plant import Plant, has_rules
from pclf_controller.plant.rules import rule_automaton
from pclf_controller.plant.timing import Timing
from pclf_controller.runtime.law.memory import Place, RuleFollower
from pclf_controller.runtime.law.modes import checked_mode

KINDS = ("fixed", "periodic", "random", "blend", "adversarial", "file")
_KEY = ("switching",)

Signal = Iterator[Sequence["int | Array"]]
"""Yields the modes that may come next. An adversary picks among several."""

SequenceReader = Callable[[str], Sequence[object]]
"""Returns the modes or weights in the file at a path."""


class Switcher:
    """Offers each step's modes, within the plant's rules unless they are a given sequence.

    ``broken`` names the first rule that such a sequence has broken.
    """

    def __init__(
        self, spec: str, plant: Plant, rng: np.random.Generator, read: SequenceReader
    ) -> None:
        self.kind = choice(spec.partition(":")[0], KINDS, _KEY)
        if self.kind == "blend" and has_rules(plant):
            raise invalid(_KEY, "a blend is in no one mode, so it cannot keep to switching rules")
        self._signal = _signal(self.kind, spec, plant, rng, read)
        self._rng = rng
        self._dwell = _steps(spec.partition(":")[2] or "1") if self.kind == "random" else 1
        self._table = rule_automaton(plant.switching, plant.automaton, plant.modes)
        # The robot knows its own stays, whatever a controller may miss of them.
        self._rules = RuleFollower(self._table, replace(plant, timing=Timing()))
        self._place = Place()
        self._steps = 0
        self._ruled = has_rules(plant)
        self.broken: str | None = None

    def options(self) -> Sequence[int | Array]:
        """Return the modes that may come next."""
        wanted = next(self._signal)
        place = self._place
        if not self._ruled or self.kind not in ("random", "adversarial"):
            return wanted
        allowed = np.flatnonzero(self._table[place.row] >= 0).tolist()
        if place.mode in allowed and place.stay < self._dwell:
            return [place.mode]
        legal = [mode for mode in wanted if mode in allowed]
        if legal:
            return legal
        return [place.mode if place.mode in allowed else allowed[self._rng.integers(len(allowed))]]

    def take(self, mode: int | Array) -> None:
        """Note the mode that came."""
        if self._ruled and isinstance(mode, int):
            row = self._rules.fit(self._place, mode)
            if row != self._place.row and self.broken is None:
                self.broken = f"at step {self._steps}, {self._rules.broken(self._place, mode)}"
            self._place = self._rules.after(self._place, row, mode)
            self._steps += 1


def _signal(
    kind: str, spec: str, plant: Plant, rng: np.random.Generator, read: SequenceReader
) -> Signal:
    """Return the signal that ``spec`` names. A list of modes, or a file of them, repeats."""
    rest = spec.partition(":")[2]
    count = len(plant.modes)
    if kind == "adversarial":
        if rest:
            raise invalid(_KEY, f'adversarial takes no argument, but has "{rest}"')
        return itertools.repeat([*range(count), *(_edge_blends(count) if plant.blending else [])])
    if kind == "random":
        return _random(count, _steps(rest or "1"), rng)
    if kind == "blend":
        return _wandering_blend(count, _steps(rest or "50"), rng)
    repeats = 1
    recorded: Sequence[object]
    if kind == "fixed":
        recorded = [rest or 0]
    elif kind == "periodic":
        listed, _, steps = rest.partition(":")
        recorded = listed.split(",") if listed else range(count)
        repeats = _steps(steps or "1")
    else:
        recorded = read(rest)
    modes = [_mode(entry, plant) for entry in recorded]
    if not modes:
        raise invalid(_KEY, f'"{spec}" holds no modes')
    return ([mode] for mode in itertools.cycle(modes) for _ in range(repeats))


def _mode(entry: object, plant: Plant) -> int | Array:
    if isinstance(entry, str):
        entry = entry.strip()
        entry = float(entry) if entry.removesuffix(".0").isdecimal() else entry
    try:
        return checked_mode(entry, plant)
    except InputError as error:
        raise invalid(_KEY, str(error)) from None


def _steps(text: str) -> int:
    if not text.strip().isdecimal():
        raise invalid(_KEY, f'expected a whole number of steps, found "{text}"')
    return as_count(float(text), _KEY, least=1)


def _random(count: int, dwell: int, rng: np.random.Generator) -> Signal:
    """Stay in each mode for at least ``dwell`` steps, and less than twice that, between draws."""
    while True:
        mode = int(rng.integers(count))
        for _ in range(rng.integers(dwell, 2 * dwell)):
            yield [mode]


def _wandering_blend(count: int, steps: int, rng: np.random.Generator) -> Signal:
    """Glide to a new random blend every ``steps`` steps."""
    weights = rng.dirichlet(np.full(count, 0.5))
    while True:
        start, weights = weights, rng.dirichlet(np.full(count, 0.5))
        for k in range(steps):
            yield [start + (weights - start) * (k / steps)]


def _edge_blends(count: int) -> list[Array]:
    pairs = itertools.combinations(np.eye(count), 2)
    return [w * a + (1 - w) * b for a, b in pairs for w in np.arange(1, 10) / 10]
