"""CPU time against an earlier commit, which is taken from this checkout's git history."""

from __future__ import annotations

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import pclf_controller
from benchmarks.common import dense_plant, example, header, row, unit_cost

RELEASE = "8ba5899"
CHECKOUT = Path(__file__).resolve().parents[1]
ENOUGH_SECONDS = 10  # A side stops repeating once it has run this long,
MOST_REPEATS = 7  # or this often.
LONGEST_WAIT = 3600

LARGE = [("rate", 24, 2), ("rate", 12, 4), ("cost", 24, 2)]
PAPER = [("example3", 4), ("example3", 8), ("example3", 10), ("example4", 2), ("example5", 3)]


def _run(kind: str, *details: Any) -> tuple[str, float]:
    """Return a case's result and CPU time. Both versions run this, so it uses only the API."""
    options: dict[str, Any] = {}
    if kind == "file":
        plant = replace(pclf_controller.load_plant(details[0]), delay=(0, 1))
    elif kind in ("rate", "cost"):
        plant = dense_plant(*details)
        options = {"graph": "debruijn:1", "cost": unit_cost(plant) if kind == "cost" else None}
    else:
        plant, options = example(kind), {"graph": f"debruijn:{details[0]}"} if details else {}
    started = time.process_time()
    if not plant.inputs:
        return f"{pclf_controller.analyze(plant).upper:.6f}", time.process_time() - started
    controller = pclf_controller.synthesize(plant, **options)
    seconds = time.process_time() - started
    if controller.plant.design.cost is None:
        return f"{controller.rate:.6f}", seconds
    return f"{np.trace(controller.P, axis1=1, axis2=2).mean():.6g}", seconds


def _location() -> str:
    _run("example4", 1)  # Loads every library before anything is timed.
    return pclf_controller.__file__


def _worker(source: Path) -> Any:
    sys.path.insert(0, str(source))  # A spawned process starts with its parent's path.
    pool = multiprocessing.get_context("spawn").Pool(1)
    del sys.path[0]
    assert Path(pool.apply_async(_location).get(LONGEST_WAIT)).is_relative_to(source)
    return pool


def compare(workers: list[Any], label: str, *case: Any) -> None:
    """Print a row. The sides take turns and each keeps its least time, as the machine drifts."""
    results, seconds = ["", ""], [[], []]
    for _ in range(MOST_REPEATS):
        for side, worker in enumerate(workers):
            if sum(seconds[side]) < ENOUGH_SECONDS:
                results[side], taken = worker.apply_async(_run, case).get(LONGEST_WAIT)
                seconds[side].append(taken)
    then, now = map(min, seconds)
    row(label, *results, f"{then:.3g}", f"{now:.3g}", f"{then / now:.3g}×")


def main() -> None:
    """Print the tables. A result is the proved rate, or for a cost design the mean trace of P."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="*", help="more plant files, designed with delay: [0, 1]")
    parser.add_argument("--commit", default=RELEASE)
    parser.add_argument("--quick", action="store_true", help="leave out the large plants")
    arguments = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    columns = ("Result then", "Result now", "Then (s)", "Now (s)", "Speed-up")
    with tempfile.TemporaryDirectory() as folder:
        archive = ["git", "-C", CHECKOUT, "archive", "-o", f"{folder}/old.tar", arguments.commit]
        subprocess.run(archive, check=True, timeout=60)
        subprocess.run(["tar", "-xf", "old.tar"], cwd=folder, check=True, timeout=60)
        with _worker(Path(folder, "src")) as then, _worker(CHECKOUT / "src") as now:
            header("Default settings", *columns)
            for path in sorted(Path(folder, "config", "plants").glob("*.yaml")):
                compare([then, now], path.stem, path.stem)
            header("Problem", *columns)
            for name, order in PAPER:
                compare([then, now], f"Example {name[-1]}, order {order}", name, order)
            for kind, states, modes in [] if arguments.quick else LARGE:
                label = f"{kind}, {states} states × {modes} modes, order 1"
                compare([then, now], label, kind, states, modes)
            for path in arguments.plants:
                compare([then, now], f"{Path(path).stem}, `delay: [0, 1]`", "file", path)


if __name__ == "__main__":
    main()
