"""Compare with the textbook baseline on seeded random plants, awkward ones among them."""

from __future__ import annotations

import argparse
import sys
from dataclasses import dataclass

import numpy as np

from benchmarks.baseline import textbook
from benchmarks.common import header, row
from pclf_controller import Plant, SynthesisError, synthesize

KINDS = ("ordinary", "badly scaled", "barely stabilisable", "sparse")


@dataclass(frozen=True)
class Trial:
    """Our rate, and the best that the baseline's matrices achieve on the same graph."""

    ours: float
    baseline: float
    proved: bool


def trial(seed: int) -> Trial:
    """Draw a plant of the seed's kind, and solve it both ways."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    count, n, order = rng.integers(2, 4), rng.integers(2, 5), int(rng.integers(0, 3))
    m, dependent = rng.integers(1, n), bool(rng.integers(2))
    spread = rng.uniform(0.1, 1)
    A = (rng.normal(size=(n, n)) + spread * rng.normal(size=(count, n, n))) / np.sqrt(2 * n)
    B = rng.normal(size=(n, m)) + spread * rng.normal(size=(count, n, m))
    if kind == "sparse":
        A, B = A * (rng.random(A.shape) < 0.5), B * (rng.random((n, m)) < 0.7)
    if kind == "barely stabilisable":
        # The fastest rate scales with A, so this puts it within 0.001 of 1.
        A = (
            A
            * rng.uniform(0.999, 1)
            / min(textbook(A, B, order, mode_dependent=dependent).achieved, 9)
        )
    # The baseline always gets the well-scaled plant, whose fastest rate is the same.
    baseline = textbook(A, B, order, mode_dependent=dependent).achieved
    if kind == "badly scaled":
        x, u = 10 ** rng.uniform(-4, 4, size=n), 10 ** rng.uniform(-4, 4, size=m)
        A, B = A * x / x[:, None], B * u / x[:, None]
    feedback = "mode-dependent" if dependent else "robust"
    try:
        controller = synthesize(Plant(A, B), feedback, f"debruijn:{order}")
    except SynthesisError as error:
        return Trial(error.best_rate, baseline, proved=False)
    controller.verify(exact=True)
    return Trial(controller.rate, baseline, proved=True)


def main() -> int:
    """Print the comparison. A crash or an invalid proof raises; a worse rate exits 1."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=200)
    trials = [trial(seed) for seed in range(parser.parse_args().plants)]
    header("Kind", "Plants", "Stabilised", "By the baseline", "Most worse", "Most better")
    for k, kind in enumerate(KINDS):
        own = trials[k :: len(KINDS)]
        gaps = [t.ours - t.baseline for t in own if np.isfinite(t.baseline)]
        counts = len(own), sum(t.proved for t in own), sum(t.baseline < 1 for t in own)
        row(kind, *counts, f"{max(gaps):.1e}", f"{-min(gaps):.1e}")
    worse = [(seed, t) for seed, t in enumerate(trials) if t.ours > t.baseline + 1e-3]
    print(f"\nMore than 1e-3 worse than the baseline: {worse or 'none'}")
    return int(bool(worse))


if __name__ == "__main__":
    sys.exit(main())
