"""Design for the seeded mechanisms with default settings, and challenge each refusal.

    python -m benchmarks.designs [--seeds FIRST END] [--save FOLDER]

A refusal is false if `analyze` proves a plain LQG or PD controller on the same plant. The exit code
is 1 for a false refusal, or for a design that takes too long. A crash ends the run.
"""

from __future__ import annotations

import argparse
import itertools
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import header, row
from benchmarks.mechanisms import mechanism
from pclf_controller import PclfError, Plant, SynthesisError, analyze, synthesize

MOST_SECONDS = 20.0
BANDWIDTHS = (1, 2, 4, 8, 16, 32)  # Of the PD controllers, in rad/s.
DAMPINGS = (0.2, 0.7, 2.0)
CUTOFF = 0.1  # Of their derivative filter, as a share of the sampling frequency.


def plain_controllers(plant: Plant) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield a name and `analyze`'s arguments: each mode's LQG, and PDs on the driven positions."""
    for mode in plant.modes:
        yield f"the LQG of {mode}", {"lqr": mode}
    if plant.design.feedback != "robust":
        yield "each mode's own LQG", {"lqr": True}
    _, n, m = plant.B.shape
    A, B = plant.A.mean(axis=0), plant.B.mean(axis=0)
    velocities = slice(n // 2, n // 2 + m)
    # The acceleration for a unit input. A motor's comes through its current, which settles at once.
    effect = np.diag(B[velocities]) if n % 2 == 0 else -A[1, 2] / A[2, 2] * B[2]
    driven = np.eye(m, len(plant.measured or plant.states)) / effect[:, None]
    for w, damping in itertools.product(BANDWIDTHS, DAMPINGS):
        gain = {"kp": w**2 * driven, "kd": 2 * damping * w * driven, "cutoff": CUTOFF / plant.dt}
        yield f"a PD at {w} rad/s, damped by {damping}", {"gain": gain}


def provable_rival(plant: Plant) -> str | None:
    """Return the name of a plain controller that `analyze` proves stable, if there is one."""
    for name, arguments in plain_controllers(plant):
        try:
            if analyze(plant, time_limit=MOST_SECONDS, **arguments).verdict == "stable":
                return name
        except PclfError as error:
            print(f"{plant.name}: {name} was not analysed: {error}")
    return None


def main() -> int:
    """Print each refusal and each slow design, and a table of the CPU times."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 200), metavar=("FIRST", "END"))
    parser.add_argument("--save", type=Path, help="a folder for SEED.yaml, for benchmarks.monitor")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    seconds, rivals = [], []
    for seed in range(*options.seeds):
        plant = mechanism(seed)
        started = time.process_time()
        try:
            controller = synthesize(plant)
        except SynthesisError:
            controller = None
        seconds.append(time.process_time() - started)
        if seconds[-1] > MOST_SECONDS:
            print(f"{plant.name}: took {seconds[-1]:.0f} s", flush=True)
        if controller is None:
            rivals.append(provable_rival(plant))
            print(f"{plant.name}: refused; provable: {rivals[-1]}", flush=True)
        elif options.save is not None:
            options.save.mkdir(exist_ok=True)
            controller.save(options.save / f"{seed}.yaml")

    false_refusals = sum(rival is not None for rival in rivals)
    header("Mechanisms", "Refused", "Falsely", "Median (s)", "90th percentile (s)", "Slowest (s)")
    times = (f"{each:.1f}" for each in np.percentile(seconds, [50, 90, 100]))
    row(len(seconds), len(rivals), false_refusals, *times)
    return int(false_refusals > 0 or max(seconds) > MOST_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
