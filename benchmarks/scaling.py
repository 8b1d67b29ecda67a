"""Time and peak memory against the graph and the states, and whether a second core pays."""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.common import dense_plant, example, header, row, timed
from pclf_controller import Plant, synthesize
from pclf_controller.synthesis.design_controller import design
from pclf_controller.synthesis.effort import Effort


def chain_file(nodes: int, folder: str) -> str:
    """Write a graph for two modes, in which one leads to the next node and the other back."""
    edges = [[s, min(s + 1, nodes - 1), 0] for s in range(nodes)]
    edges += [[s, max(s - 1, 0), 1] for s in range(nodes)]
    path = Path(folder, f"chain{nodes}.yaml")
    path.write_text(f"edges: {edges}\n", encoding="utf-8")
    return str(path)


def _measure(plant: Plant, graph: str) -> tuple[int, float, float]:
    started = time.process_time()
    controller = synthesize(plant, graph=graph)
    seconds = time.process_time() - started
    return len(controller.nodes), seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def measure(plant: Plant, graph: str) -> None:
    """Print one row, from a fresh process."""
    # A child's peak memory starts at its parent's, so the parent must be a small one.
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        nodes, seconds, megabytes = pool.apply_async(_measure, (plant, graph)).get(timeout=3600)
    name = "a chain" if graph.endswith(".yaml") else f"`{graph}`"
    figures = f"{seconds:.1f}", f"{1e3 * seconds / nodes:.0f}", f"{megabytes:.0f}"
    row(len(plant.states), len(plant.modes), name, nodes, *figures)


def sizes() -> None:
    """Design for the fastest rate, within the default size limit."""
    header("States", "Modes", "Graph", "Nodes", "CPU seconds", "ms per node", "Peak memory (MB)")
    for order in (5, 7):
        measure(example("example4"), f"debruijn:{order}")
    for states, order in ((12, 3), (12, 5), (24, 3), (36, 1), (48, 0)):
        measure(dense_plant(states, 2), f"debruijn:{order}")
    with tempfile.TemporaryDirectory() as folder:
        for nodes in (25, 50, 100, 200):
            measure(dense_plant(12, 2), chain_file(nodes, folder))


def second_core() -> None:
    """Go beneath ``synthesize``, which holds BLAS to one thread. This needs two idle cores."""
    header("States", "Graph", "One thread (s)", "Two (s)", "Speed-up", "Same bytes")
    for states, graph in ((12, "debruijn:2"), (24, "debruijn:1"), (48, "debruijn:0")):
        plant, runs = dense_plant(states, 2), []
        for threads in (1, 2):
            with threadpool_limits(threads):
                runs.append(timed(lambda p=plant, g=graph: design(p, g, Effort())[0], repeats=3))
        (first, one), (second, two) = runs
        same = "yes" if first.P.tobytes() == second.P.tobytes() else "no"
        row(states, f"`{graph}`", f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}×", same)


def main() -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("sizes", "cores"))
    only = parser.parse_args().only
    if only != "cores":
        sizes()
    if only != "sizes":
        second_core()


if __name__ == "__main__":
    main()
