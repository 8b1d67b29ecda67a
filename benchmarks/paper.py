"""Reproduce the paper's Examples 1 to 5. Exit 1 if any figure is missed."""

from __future__ import annotations

import sys

from benchmarks.common import example, header, row, with_alpha
from pclf_controller import largest_parameter, synthesize

# Published values by De Bruijn order, from Della Rossa, Alves Lima, M. Jungers and R. M. Jungers.
LARGEST_ALPHA = {
    "example1": {0: 0.5872, 1: 0.6667, 2: 0.6667},
    "example2": {0: 0.6646, 1: 0.6684, 2: 0.6856, 3: 0.6984, 5: 0.7032},
}
RATE = {
    "example3": {0: 0.9638, 2: 0.9612, 4: 0.9586, 6: 0.9571, 10: 0.9555},
    "example4": {2: 0.7536},
    "example5": {0: 0.9156, 1: 0.9058, 2: 0.9023, 3: 0.9009, 4: 0.9003},
}


def reproduce(name: str, order: int) -> tuple[float, bool]:
    """Return our figure, proved in exact arithmetic, and whether it matches the paper's."""
    graph = f"debruijn:{order}"
    if name in RATE:
        controller = synthesize(example(name), graph=graph)
        value, matches = controller.rate, controller.rate <= RATE[name][order] + 1e-4
    else:
        value, controller = largest_parameter(with_alpha(name), 0.1, 1.0, graph=graph)
        matches = abs(value - LARGEST_ALPHA[name][order]) <= 3e-4
    controller.verify(exact=True)
    return value, matches


def main() -> int:
    """Print our figures beside the paper's."""
    header("Example", "Quantity", "Order", "Paper", "Here", "Reproduced")
    missed = 0
    for quantity, table in (("largest α", LARGEST_ALPHA), ("rate", RATE)):
        for name, published in table.items():
            for order, theirs in published.items():
                ours, matches = reproduce(name, order)
                row(name[-1], quantity, order, theirs, f"{ours:.5f}", "yes" if matches else "NO")
                missed += not matches
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
