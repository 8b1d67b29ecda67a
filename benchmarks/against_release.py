"""CPU time against an earlier commit, which is taken from this checkout's git history."""

from __future__ import annotations

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import pclf_controller
from benchmarks.common import dense_plant, header, row, unit_cost

RELEASE = "535e83a"
CHECKOUT = Path(__file__).resolve().parents[1]
ENOUGH_SECONDS = 10  # A side stops repeating once it has run this long,
MOST_REPEATS = 7  # or this often.
LONGEST_WAIT = 3600

DENSE = {
    "Fastest rate, 24 states × 2 modes, order 1": ("rate", 24, 2, "debruijn:1"),
    "Cost design, 24 states × 2 modes, order 1": ("cost", 24, 2, "debruijn:1"),
    "Cost design, 100 states × 2 modes": ("cost", 100, 2, "auto"),
    "`verify --exact`, 48 states × 2 modes": ("verify", 48, 2, "debruijn:0"),
}


def _run(kind: str, *details: Any) -> tuple[str, float]:
    """Return a case's result and CPU time. Both versions run this, so it uses only the API."""
    options: dict[str, Any] = {}
    if kind == "file":
        plant = pclf_controller.load_plant(details[0])
    else:
        states, modes, graph = details
        plant = dense_plant(states, modes)
        options = {"graph": graph, "cost": None if kind == "rate" else unit_cost(plant)}
    started = time.process_time()
    if not plant.inputs:
        return f"{pclf_controller.analyze(plant).upper:.6f}", time.process_time() - started
    try:
        controller = pclf_controller.synthesize(plant, **options)
    except pclf_controller.SynthesisError:
        return "none found", time.process_time() - started
    if kind == "verify":
        started = time.process_time()
        controller.verify(exact=True)
    seconds = time.process_time() - started
    return _result(controller), seconds


def _result(controller: Any) -> str:
    """Return what the design minimised: the noise cost, the mean trace of P, or the rate."""
    if controller.plant.design.cost is None:
        return f"{controller.rate:.6f}"
    with tempfile.TemporaryDirectory() as folder:
        controller.save(f"{folder}/c.yaml")
        command = [sys.executable, "-m", "pclf_controller", "verify", "--json", f"{folder}/c.yaml"]
        printed = subprocess.run(command, capture_output=True, check=True, timeout=LONGEST_WAIT)
    figures = json.loads(printed.stdout)
    noisy = [each for each in figures["fixed_modes"] if "noise_cost" in each]
    if noisy:
        return f"noise {max(each['noise_cost'] / each['lqg_cost'] for each in noisy):.3f}"
    return f"cost {np.trace(controller.P, axis1=1, axis2=2).mean():.6g}"


def _location() -> str:
    _run("rate", 3, 2, "debruijn:1")  # Loads every library before anything is timed.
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
    released, here = map(min, seconds)
    row(label, *results, f"{released:.3g}", f"{here:.3g}", f"{released / here:.3g}×")


def main() -> None:
    """Print a row for each plant file, and for each large dense plant."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="*", type=Path, help="default: benchmarks/plants/*.yaml")
    parser.add_argument("--commit", default=RELEASE)
    parser.add_argument("--quick", action="store_true", help="leave out the dense plants")
    arguments = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    plants = arguments.plants or sorted((CHECKOUT / "benchmarks" / "plants").glob("*.yaml"))
    with tempfile.TemporaryDirectory() as folder:
        archive = ["git", "-C", CHECKOUT, "archive", "-o", f"{folder}/old.tar", arguments.commit]
        subprocess.run(archive, check=True, timeout=60)
        subprocess.run(["tar", "-xf", "old.tar"], cwd=folder, check=True, timeout=60)
        with _worker(Path(folder, "src")) as released, _worker(CHECKOUT / "src") as here:
            commit = arguments.commit
            header("Problem", commit, "Here", f"{commit} (s)", "Here (s)", "Speed-up")
            for path in plants:
                compare([released, here], f"`{path.stem}`", "file", path)
            for label, case in {} if arguments.quick else DENSE.items():
                compare([released, here], label, *case)


if __name__ == "__main__":
    main()
