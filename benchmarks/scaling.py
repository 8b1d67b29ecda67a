"""Time and peak memory against the graph and the states, and whether a second core pays."""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import dense_plant, example, header, row, timed
from pclf_controller import Plant, synthesize
from pclf_controller.files.graph_file import load_graph
from pclf_controller.model.model import Model
from pclf_controller.synthesis.design_controller import design
from pclf_controller.synthesis.effort import Effort
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.lmis.programs import widest_margin
from pclf_controller.synthesis.lmis.scaled_problem import Problem
from pclf_controller.synthesis.sdp.solvers import STRUCTURED, Solver, one_thread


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
    row(len(plant.states), len(plant.modes), name, nodes, f"{seconds:.1f}", f"{megabytes:.0f}")


def sizes() -> None:
    """Design for the fastest rate, within the default size limit."""
    header("States", "Modes", "Graph", "Nodes", "CPU seconds", "Peak memory (MB)")
    for order in (5, 7):
        measure(example("example4"), f"debruijn:{order}")
    for states, order in ((12, 3), (12, 5), (24, 3), (36, 1), (48, 0)):
        measure(dense_plant(states, 2), f"debruijn:{order}")
    with tempfile.TemporaryDirectory() as folder:
        measure(dense_plant(12, 2), chain_file(200, folder))


def along_a_chain() -> None:
    """Time one solve's iterations, whose number depends on the graph and not on its length."""
    header("Nodes in the chain", "Iterations", "CPU seconds", "ms per node and iteration")
    plant, seen = dense_plant(12, 2), []
    solver = Solver(STRUCTURED, watch=lambda iteration: bool(seen.append(iteration)))
    start = Candidate.open_loop(Problem.of(Model.of(plant), solver))
    for nodes in (25, 50, 100, 200, 400):
        with tempfile.TemporaryDirectory() as folder, one_thread():
            graph = load_graph(chain_file(nodes, folder), plant.modes)
            seen.clear()
            started = time.process_time()
            widest_margin(start.on(graph, np.zeros(nodes, dtype=int)), 1.0, 1e-6)
            seconds = time.process_time() - started
        row(nodes, len(seen), f"{seconds:.1f}", f"{1e3 * seconds / nodes / len(seen):.1f}")


def second_core() -> None:
    """Go beneath ``synthesize``, which holds BLAS to one thread. This needs two idle cores."""
    header("States", "Graph", "One thread (s)", "Two (s)", "Speed-up", "Same bytes")
    for states, graph in ((12, "debruijn:2"), (24, "debruijn:1")):
        plant, runs = dense_plant(states, 2), []
        for threads in (1, 2):
            with threadpool_limits(threads):
                runs.append(timed(partial(design, plant, graph, Effort()), 3, time.perf_counter))
        ((first, _), one), ((second, _), two) = runs
        same = "yes" if first.P.tobytes() == second.P.tobytes() else "no"
        row(states, f"`{graph}`", f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}×", same)


def main() -> None:
    """Print every table, or one."""
    tables = {"sizes": sizes, "chain": along_a_chain, "cores": second_core}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=tables)
    only = parser.parse_args().only
    for name in [only] if only else tables:
        tables[name]()


if __name__ == "__main__":
    main()
