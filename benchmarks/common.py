"""What the benchmarks share: the example plants, a stopwatch and tables."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from pclf_controller import Plant, load_plant
from pclf_controller.files.shipped import example_plant

T = TypeVar("T")


def example(name: str) -> Plant:
    """Return a shipped plant."""
    return load_plant(example_plant(name))


def with_alpha(name: str) -> Callable[[float], Plant]:
    """Return the paper's Example 1 or 2 as a function of its parameter."""
    plant = example(name)

    def family(alpha: float) -> Plant:
        A, B = plant.A.copy(), plant.B.copy()
        A[1, 0, 0] = A[1, 1, 1] = B[1, 0, 0] = alpha
        return replace(plant, A=A, B=B)

    return family


def dense_plant(states: int, modes: int) -> Plant:
    """Return a seeded dense plant with a third as many inputs as states."""
    rng, inputs = np.random.default_rng(states), max(1, states // 3)
    A = rng.normal(size=(states, states)) + 0.2 * rng.normal(size=(modes, states, states))
    return Plant(A / np.sqrt(2 * states), rng.normal(size=(states, inputs)))


def unit_cost(plant: Plant) -> dict[str, list[float]]:
    """Return a cost that weighs every state and input alike."""
    return {"Q": [1.0] * len(plant.states), "R": [1.0] * len(plant.inputs)}


def timed(
    work: Callable[[], T], repeats: int = 1, clock: Callable[[], float] = time.process_time
) -> tuple[T, float]:
    """Return the result and the median of the seconds taken, by default of CPU time."""
    seconds = []
    for _ in range(repeats):
        started = clock()
        result = work()
        seconds.append(clock() - started)
    return result, float(np.median(seconds))


def header(*titles: str) -> None:
    """Start a Markdown table."""
    print()
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells: object) -> None:
    """Print one row of it at once, as the next may take minutes."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
