"""The structured solver against Clarabel on seeded random plants, most of them awkward."""

from __future__ import annotations

import argparse
import logging
import math
import sys
import time
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.common import header, row
from pclf_controller import Plant, SynthesisError, analyze, synthesize
from pclf_controller.model.model import Model
from pclf_controller.proof.check import check_rate
from pclf_controller.synthesis.lmis.scaled_problem import Problem
from pclf_controller.synthesis.objectives.least_cost import Cheapest
from pclf_controller.synthesis.sdp.solvers import LOG

KINDS = ("ordinary", "badly scaled", "barely stabilisable", "sparse", "debris", "singular weights")
OBJECTIVES = ("rate", "cost", "rate", "limits", "cost", "rate", "analyze")  # 7 is prime to 6.
ALLOWED = 1e-3  # How much worse than Clarabel's a rate may be, or a cost relative to its size.
MOST_STATES = 16
# Edges times states⁴, which is about what Clarabel's time follows. It keeps a plant to seconds.
MOST_WORK = 10_000
MOST_MARGINAL_STATES = 8  # For the cost of a barely stabilisable plant, Clarabel takes minutes.


@dataclass(frozen=True)
class Case:
    """A plant, what is asked of it, and on which graph."""

    kind: str
    objective: str
    plant: Plant
    graph: str


@dataclass(frozen=True)
class Result:
    """The figure that was minimised, or None with no controller; and the best rate reached."""

    figure: float | None
    rate: float
    seconds: float
    solves: int
    takeovers: int


def draw(seed: int, most_states: int = MOST_STATES) -> Case:
    """Return the seed's case. Small plants are the commoner, as large ones cost Clarabel dear."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    objective = "cost" if kind == "singular weights" else OBJECTIVES[seed % len(OBJECTIVES)]
    if kind == "barely stabilisable" and objective in ("cost", "limits"):
        most_states = min(most_states, MOST_MARGINAL_STATES)
    n = int(2 * ((most_states + 1) / 2) ** (rng.random() ** 1.5))
    count = int(rng.integers(2, 4)) if n <= 10 else 2
    orders = [k for k in (1, 2, 3) if count ** (k + 1) <= min(32, MOST_WORK / n**4)]
    graph = f"debruijn:{rng.choice([0, *orders])}"
    m, spread = int(rng.integers(max(1, n // 4), n // 2 + 1)), rng.uniform(0.05, 0.5)
    A = (rng.normal(size=(n, n)) + spread * rng.normal(size=(count, n, n))) / np.sqrt(1.5 * n)
    B = rng.normal(size=(n, m)) + spread * rng.normal(size=(count, n, m))
    if kind in ("sparse", "debris"):
        density = max(0.3, 1.5 / n)
        A = A * (rng.random((n, n)) < density) / np.sqrt(density)
        B = B * (rng.random((n, m)) < 0.7)
    if kind == "debris":
        A, B = (
            M + (M == 0) * rng.choice([-1, 0, 1], M.shape) * 10 ** rng.uniform(-23, -13, M.shape)
            for M in (A, B)
        )
    design: dict[str, Any] = {"feedback": str(rng.choice(["robust", "mode-dependent"]))}
    if kind == "barely stabilisable":
        # The fastest rate scales with A, so this puts it within 0.001 of 1.
        plain = "analyze" if objective == "analyze" else "rate"
        fastest = solve(Case(kind, plain, Plant(A, B, design=design), graph), "auto").rate
        A = A * rng.uniform(0.999, 1) / max(fastest, 0.01)

    x, u = np.ones(n), np.ones(m)
    if kind == "badly scaled":
        x, u = 10 ** rng.uniform(-4, 4, size=n), 10 ** rng.uniform(-4, 4, size=m)
    limits = None
    if objective == "limits":
        limits, design["recover_from"] = np.ones(m) / u, rng.normal(size=(2, n)) / np.sqrt(n) / x
    if objective == "cost" or (objective == "limits" and rng.integers(2)):
        Q = np.diag(10 ** rng.uniform(-1, 2, n))
        if kind == "singular weights":  # Some states have no weight, or only outputs have one.
            C = np.sqrt(Q) if rng.integers(2) else rng.normal(size=(n, n))
            C = C[rng.permutation(n)[: rng.integers(1, n)]]
            Q = C.T @ C
        design["cost"] = {"Q": Q * np.outer(x, x), "R": np.diag(10 ** rng.uniform(-1, 1, m) * u**2)}
    A, B = A * x / x[:, None], B * u / x[:, None]
    return Case(kind, objective, Plant(A, B, input_limits=limits, design=design), graph)


class _Count(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.levels: Counter[int] = Counter()

    def emit(self, record: logging.LogRecord) -> None:
        self.levels[record.levelno] += 1


def solve(case: Case, solver: str) -> Result:
    """Solve a case, and check its proof in exact arithmetic. A false proof raises."""
    count, level, started = _Count(), LOG.level, time.process_time()
    LOG.addHandler(count)
    LOG.setLevel(logging.DEBUG)
    try:
        figure, rate = _figure_and_rate(case, solver)
    finally:
        LOG.removeHandler(count)
        LOG.setLevel(level)
    seconds = time.process_time() - started
    return Result(figure, rate, seconds, count.levels[logging.DEBUG], count.levels[logging.INFO])


def _figure_and_rate(case: Case, solver: str) -> tuple[float | None, float]:
    plant = case.plant
    if case.objective == "analyze":
        bounds = analyze(plant, graph=case.graph, solver=solver)
        check_rate(bounds._proof, exact=True)
        return bounds.upper, bounds.upper
    try:
        controller = synthesize(plant, graph=case.graph, solver=solver)
    except SynthesisError as error:
        return None, error.best_rate
    controller.verify(exact=True)
    if plant.design.cost is None:
        return controller.rate, controller.rate
    # The logarithm of the cost's objective, so that a difference is a relative one.
    problem = Problem.of(Model.of(plant))
    yardstick_inverse = Cheapest(problem, None).guess.Q[0]
    P = controller.P * np.outer(problem.state_unit, problem.state_unit)
    return math.log((P * yardstick_inverse).sum() / len(P)), controller.rate


def shortfall(ours: Result, theirs: Result) -> float:
    """Return how much worse ours is. A controller that only one side found counts as infinite."""
    if ours.figure is not None and theirs.figure is not None:
        return ours.figure - theirs.figure
    if ours.figure is None and theirs.figure is None:
        return 0.0
    return math.inf if ours.figure is None else -math.inf


def main() -> int:
    """Print the comparison. A crash or an invalid proof raises; a worse result exits 1."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    results = {}
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.plants):
        print(f"\rseed {seed}", end="", file=sys.stderr, flush=True)
        case = draw(seed)
        results[seed] = solve(case, "structured"), solve(case, "clarabel")
    return int(not report(results))


def report(results: dict[int, tuple[Result, Result]]) -> bool:
    """Print a row for each kind of plant, and return whether no result is too much worse."""
    columns = ("Kind", "Plants", "Proved", "By Clarabel", "Most worse", "Better by over 1e-3")
    header(*columns, "Solves", "Takeovers", "Seconds", "Clarabel's")
    for k, kind in enumerate(KINDS):
        pairs = [pair for seed, pair in results.items() if seed % len(KINDS) == k]
        if not pairs:
            continue
        gaps, sides = [shortfall(*pair) for pair in pairs], list(zip(*pairs, strict=True))
        proved = [sum(result.figure is not None for result in side) for side in sides]
        compared = f"{max(gaps):.1e}", sum(gap < -ALLOWED for gap in gaps)
        counts = sum(r.solves for r in sides[0]), sum(r.takeovers for r in sides[0])
        seconds = [f"{sum(result.seconds for result in side):.0f}" for side in sides]
        row(kind, len(pairs), *proved, *compared, *counts, *seconds)
    worse = [seed for seed, pair in results.items() if shortfall(*pair) > ALLOWED]
    print(f"\nSeeds more than {ALLOWED:g} worse than Clarabel: {worse or 'none'}")
    return not worse


if __name__ == "__main__":
    sys.exit(main())
