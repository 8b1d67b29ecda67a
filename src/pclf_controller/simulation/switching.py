"""Switching signals: a mode, or the weights of a blend of modes, for each step."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pclf_controller.core.arrays import Array, as_count
from pclf_controller.core.errors import InputError, choice, invalid
from pclf_controller.core.plant import Plant
from pclf_controller.runtime.modes import checked_mode

KINDS = ("fixed", "periodic", "random", "blend", "adversarial", "file")
_KEY = ("switching",)

Signal = Iterator[Sequence["int | Array"]]
"""Yields the modes that may come next. An adversary picks among several."""

SequenceReader = Callable[[str], Sequence[object]]
"""Returns the modes or weights in the file at a path."""


def signal(spec: str, plant: Plant, rng: np.random.Generator, read: SequenceReader) -> Signal:
    """Return the signal that ``spec`` names. A list of modes, or a file of them, repeats."""
    kind, _, rest = spec.partition(":")
    kind, count = choice(kind, KINDS, _KEY), len(plant.modes)
    if kind == "adversarial":
        if rest:
            raise invalid(_KEY, f'adversarial takes no argument, but has "{rest}"')
        return itertools.repeat([*range(count), *(_edge_blends(count) if plant.blending else [])])
    if kind == "random":
        return _random(count, _steps(rest or "1"), rng)
    if kind == "blend":
        return _wandering_blend(count, _steps(rest or "50"), rng)
    hold = 1
    recorded: Sequence[object]
    if kind == "fixed":
        recorded = [rest or 0]
    elif kind == "periodic":
        listed, _, steps = rest.partition(":")
        recorded, hold = listed.split(",") if listed else range(count), _steps(steps or "1")
    else:
        recorded = read(rest)
    modes = [_mode(entry, plant) for entry in recorded]
    if not modes:
        raise invalid(_KEY, f'"{spec}" holds no modes')
    return ([mode] for mode in itertools.cycle(modes) for _ in range(hold))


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
    """Hold each mode for at least ``dwell`` steps, and for less than twice that before a redraw."""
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
