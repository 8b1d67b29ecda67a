"""Random plants, and a proof check that shares no code with the package."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import yaml

from pclf_controller import Plant, load_plant
from support.files import FIELD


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


def mechanism(seed, *, modes=2, dt=0.02):
    """Return a sparse continuous plant: one or two chains of integrators, each with its input."""
    rng = np.random.default_rng(seed)
    ends = np.cumsum(rng.integers(1, 4, size=rng.integers(1, 3)))
    n, m = ends[-1], len(ends)
    A, B = np.diag(rng.uniform(0.5, 10, n - 1), k=1), np.zeros((n, m))
    A[ends[:-1] - 1, ends[:-1]] = 0
    A += np.tril(rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.15))
    B[ends - 1, np.arange(m)] = rng.uniform(0.5, 10, m)
    masses = 1 + 0.4 * rng.random((modes, 1, m))
    return Plant([A] * modes, B / masses, dt, time="continuous")


def with_round_off(plant, seed, share=0.6):
    """Return the plant with entries of 1e-23 to 1e-13 in place of a share of its zeros."""
    rng = np.random.default_rng(seed)

    def littered(M):
        debris = rng.choice([-1, 1], M.shape) * 10 ** rng.uniform(-23, -13, M.shape)
        return np.where((M == 0) & (rng.random(M.shape) < share), debris, M)

    return replace(plant, A=littered(plant.A), B=littered(plant.B))


def field(name):
    """Return a published model."""
    return load_plant(FIELD / f"{name}.yaml")


def summed_cost(plant, mode, K):
    """Return the cost of ``u = K x`` in one mode, summed over a unit of each state."""
    F, cost = plant.A[mode] + plant.B[mode] @ K, plant.design.cost
    stage, power = cost.Q + K.T @ cost.R @ K, F
    for _ in range(40):  # Adds the next 1, 2, 4, ... steps.
        stage, power = stage + power.T @ stage @ power, power @ power
    assert np.abs(power).max() < 1e-9
    return np.trace(stage)


def least_cost(plant, mode, steps=4000):
    """Return the same sum for the best input over ``steps`` steps. No gain can cost less."""
    A, B, cost = plant.A[mode], plant.B[mode], plant.design.cost
    P = cost.Q
    for _ in range(steps):
        K = -np.linalg.solve(cost.R + B.T @ P @ B, B.T @ P @ A)
        P = cost.Q + K.T @ cost.R @ K + (A + B @ K).T @ P @ (A + B @ K)
    for _ in range(max(plant.delay)):  # Until the first command lands, the plant coasts.
        P = cost.Q + A.T @ P @ A
    return np.trace(P)
