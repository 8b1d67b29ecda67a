"""Time and peak memory against edges and against states, each measured in a fresh process."""

from __future__ import annotations

import multiprocessing
import resource

import numpy as np

from benchmarks.common import example, header, row, timed
from pclf_controller import Plant, synthesize


def dense_plant(states: int, modes: int) -> Plant:
    """Return a seeded dense plant with a third as many inputs as states."""
    rng, inputs = np.random.default_rng(states), max(1, states // 3)
    A = rng.normal(size=(states, states)) + 0.2 * rng.normal(size=(modes, states, states))
    return Plant(A / np.sqrt(2 * states), rng.normal(size=(states, inputs)))


def _measure(plant: Plant, graph: str) -> tuple[int, float, float]:
    synthesize(example("example4"), graph="debruijn:1")  # Loads every library first.
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    controller, seconds = timed(lambda: synthesize(plant, graph=graph, max_edges=10**6))
    after = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return len(controller.nodes) * len(plant.modes), seconds, (after - before) / 1e3


def measure(plant: Plant, graph: str) -> None:
    """Print one row."""
    # A child's peak memory starts at its parent's, so the parent must be a small one.
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        edges, seconds, megabytes = pool.apply_async(_measure, (plant, graph)).get(timeout=3600)
    per_edge = f"{1e3 * megabytes / edges:.0f}"
    row(len(plant.states), f"`{graph}`", edges, f"{seconds:.1f}", f"{megabytes:.0f}", per_edge)


def main() -> None:
    """Print both tables, for the fastest rate."""
    columns = ("States", "Graph", "Edges", "Seconds", "Peak memory added (MB)", "kB per edge")
    header(*columns)
    for order in (5, 6, 7, 8):
        measure(example("example4"), f"debruijn:{order}")
    header(*columns)
    for states in (4, 8, 12, 16, 24):
        measure(dense_plant(states, 2), "debruijn:1")


if __name__ == "__main__":
    main()
