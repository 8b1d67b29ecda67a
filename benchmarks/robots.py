"""On the three robots: a nominal LQR, one common quadratic and a graph; clipping against OSQP."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.common import example, header, row
from pclf_controller import Controller, Plant, analyze, simulate, synthesize
from pclf_controller.synthesis.discretise import discretise

GRAPHS = {"cart_pole": "auto:32", "quadrotor": "auto:4", "lane_keeping": "auto:16"}
STEPS = 500


def total_cost(controller: Controller, plant: Plant, **scenario: Any) -> float:
    """Return a run's cost on the linear plant, or infinity if it ends further out than it began."""
    run, cost = simulate(controller, STEPS, plant=plant, **scenario), plant.design.cost
    if run.diverged or run.norm[-1] > run.norm[0]:
        return np.inf
    return float(((run.x @ cost.Q) * run.x).sum() + ((run.u @ cost.R) * run.u).sum())


def worst_cost(controller: Controller, plant: Plant) -> float:
    """Return the worst cost over each fixed mode, random switching and the adversary."""
    signals = [f"fixed:{i}" for i in range(len(plant.modes))]
    signals += ["random", "random:25", "adversarial"]
    x0 = plant.design.recover_from[0]
    return max(total_cost(controller, plant, x0=x0, switching=s) for s in signals)


def compare_designs(plants: dict[str, Plant]) -> dict[str, Controller]:
    """Print the cost of three designs from each robot's ``recover_from``. Return the graph's."""
    header("Robot", "Design", "Nodes", "Under switching", "Cost bound", "Worst cost seen")
    chosen = {}
    for name, plant in plants.items():
        first = replace(plant, A=plant.A[:1], B=plant.B[:1], modes=None, blending=False)
        lqr = synthesize(replace(first, design={"cost": plant.design.cost}))
        verdict = analyze(plant, lqr.K[0, 0], "auto:2").verdict
        cost = f"{worst_cost(lqr, plant):.4g}"
        row(name, f"LQR for `{plant.modes[0]}`", 1, verdict, "none", cost)
        for label, graph in (
            ("common quadratic", "debruijn:0"),
            (f"`{GRAPHS[name]}`", GRAPHS[name]),
        ):
            chosen[name] = controller = synthesize(plant, graph=graph)
            bound = controller.lyapunov(plant.design.recover_from[0])
            cost = f"{worst_cost(controller, plant):.4g}"
            row(name, label, len(controller.nodes), "stable", f"{bound:.4g}", cost)
    return chosen


def compare_saturation(plants: dict[str, Plant], controllers: dict[str, Controller]) -> None:
    """Start 40 runs at 3 to 12 times the proved region's size, and count those that recover."""
    header("Robot", "Recovered: clip", "Recovered: QP", "QP's cost / clip's: median", "Range")
    for name, plant in plants.items():
        controller, rng, n = controllers[name], np.random.default_rng(0), len(plant.states)
        ellipsoid = np.linalg.cholesky(np.linalg.inv(controller.P[:, :n, :n]).mean(axis=0))
        costs = []
        for seed in range(40):
            x = ellipsoid @ rng.normal(size=n)
            x *= rng.uniform(3, 12) * np.sqrt(controller.region / controller.lyapunov(x))
            scenario = {"x0": x, "switching": "random:25", "seed": seed}
            costs.append(
                [total_cost(controller, plant, saturation=s, **scenario) for s in ("clip", "qp")]
            )
        recovered = np.isfinite(costs)
        clip, qp = np.array(costs)[recovered.all(axis=1)].T
        ratio = qp / clip
        spread = f"{ratio.min():.2f} to {ratio.max():.2f}"
        row(name, *recovered.sum(axis=0), f"{np.median(ratio):.3f}", spread)


def main() -> None:
    """Run both comparisons on the linear models."""
    plants = {name: replace(discretise(example(name)), dynamics=None) for name in GRAPHS}
    compare_saturation(plants, compare_designs(plants))


if __name__ == "__main__":
    main()
