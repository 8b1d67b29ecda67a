"""Random plants, and a proof check that shares no code with the package."""

from fractions import Fraction

import numpy as np
import yaml

from pclf_controller import Plant


def random_plant(seed, *, modes=None, spread=0.15, inputs=None, **settings):
    """Return a plant whose modes are near enough to each other to be stabilised together."""
    rng = np.random.default_rng(seed)
    count, n = modes or rng.integers(2, 4), rng.integers(2, 4)
    m = inputs or rng.integers(1, n + 1)
    A = rng.normal(size=(n, n))
    A *= rng.uniform(0.7, 1.02) / np.linalg.norm(A, 2)
    B = np.linalg.qr(rng.normal(size=(n, n)))[0][:, :m]
    As = A + spread / n * rng.normal(size=(count, n, n))
    return Plant(As, B + spread / n * rng.normal(size=(count, n, m)), **settings)


def holds_exactly(path):
    """Check a file against the format's definition, by LDLᵀ in fractions."""
    file = yaml.safe_load(path.read_text())
    exact = np.vectorize(Fraction, otypes=[object])
    modes, P = file["model"]["modes"], [exact(node["P"]) for node in file["nodes"]]
    matrices = list(P)
    for a, b, i in file["edges"]:
        K = exact(file["nodes"][a]["K"][modes[i]["gain"]])
        F = exact(modes[i]["A"]) + exact(modes[i]["B"]) @ K
        matrices.append(Fraction(file["rate"]) ** 2 * P[a] - F.T @ P[b] @ F)
    complete = len({(a, i) for a, _, i in file["edges"]}) == len(P) * len(modes)
    return complete and all(map(_positive_definite, matrices))


def _positive_definite(M):
    while M.size:
        if M[0, 0] <= 0:
            return False
        M = M[1:, 1:] - np.outer(M[0, 1:], M[0, 1:]) / M[0, 0]
    return True
