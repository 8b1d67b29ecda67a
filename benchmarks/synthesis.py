"""Synthesis beside the textbook baseline, and what the self-refining graphs achieve."""

from __future__ import annotations

from typing import Any

from benchmarks.baseline import textbook
from benchmarks.common import example, header, row, timed, with_alpha
from pclf_controller import Controller, analyze, largest_parameter, synthesize


def ours(name: str, **options: Any) -> tuple[Controller, float]:
    """Return the controller, and the median time of three whole syntheses, proof check included."""
    plant = example(name)
    return timed(lambda: synthesize(plant, **options), repeats=3)


def speed() -> None:
    """Time fixed graphs, the paper's best rate on any graph, and a robot-sized cost design."""
    header("Problem", "Baseline's rate", "Rate here", "Baseline (s)", "Here (s)", "Speed-up")
    baseline = {}

    def compare(
        label: str, theirs: tuple[Any, float], own: tuple[Controller, float], same: bool = True
    ) -> None:
        rates = [f"{theirs[0].achieved:.5f}", f"{own[0].rate:.5f}"] if same else ["", ""]
        row(label, *rates, f"{theirs[1]:.1f}", f"{own[1]:.2f}", f"{theirs[1] / own[1]:.0f}×")

    for name, order in (("example5", 3), ("example3", 8), ("example3", 10)):
        plant = example(name)
        dependent = plant.design.feedback == "mode-dependent"
        baseline[order] = timed(
            lambda p=plant, o=order, d=dependent: textbook(p.A, p.B, o, mode_dependent=d)
        )
        compare(
            f"Example {name[-1]}, order {order}",
            baseline[order],
            ours(name, graph=f"debruijn:{order}"),
        )
    compare(
        "Example 3 to 0.9555 by `auto`, against order 10",
        baseline[10],
        ours("example3", rate=0.9555),
    )
    compare(
        "Quadrotor cost design, against Example 3 at order 8", baseline[8], ours("quadrotor"), False
    )


def graph_sizes() -> None:
    """Show what the self-refining graphs achieve."""
    header("Measure", "Paper", "Here")
    for name, rate, theirs in (("example3", 0.9555, 1024), ("example5", 0.9003, 256)):
        row(f"Nodes for {rate} on Example {name[-1]}", theirs, len(ours(name, rate=rate)[0].nodes))
    for name, theirs in (("example3", 0.9555), ("example5", 0.9003)):
        controller, seconds = timed(lambda name=name: synthesize(example(name)))
        result = f"{controller.rate:.5f} ({len(controller.nodes)} nodes, {seconds:.1f} s)"
        row(f"Fastest rate on Example {name[-1]}, default settings", theirs, result)
    for nodes, theirs in ((32, 0.7032), (256, "")):
        alpha, _ = largest_parameter(
            with_alpha("example2"), 0.6, 0.8, tolerance=1e-4, graph=f"auto:{nodes}"
        )
        row(f"Largest α on Example 2 with {nodes} nodes", theirs, f"{alpha:.4f}")

    header("`analyze`", "Lower", "Upper", "Cycle length", "Nodes")
    for name in ("ahmadi2014", "gripenberg1996"):
        bounds = analyze(example(name))
        row(name, f"{bounds.lower:.7f}", bounds.upper, len(bounds.cycle), bounds.nodes)


def main() -> None:
    """Run both."""
    speed()
    graph_sizes()


if __name__ == "__main__":
    main()
