"""Robots that send only their positions, written with none of the product's code."""

import numpy as np

from pclf_controller import Plant

ARM = {"A": [[[0, 1], [19.62, 0]]] * 2, "B": [[[0], [4]], [[0], [0.8]]], "dt": 0.01}


def arm(**settings):
    """The tutorial's arm, with an encoder."""
    names = {"states": ["angle", "spin"], "inputs": ["torque"], "modes": ["light", "heavy"]}
    return Plant(**ARM, time="continuous", **{**names, "measured": ["angle"], **settings})


def swing(x, torque, mass, seconds=0.01, pieces=10):
    """Move the nonlinear arm, by the velocity Verlet method."""
    (angle, spin), h = x, seconds / pieces
    for _ in range(pieces):
        spin += h / 2 * (19.62 * np.sin(angle) + torque / (mass * 0.25))
        angle += h * spin
        spin += h / 2 * (19.62 * np.sin(angle) + torque / (mass * 0.25))
    return np.array([angle, spin])


def noise_cost(A, B, C, Q, R, noise, pushes, law, reset, steps=2500):
    """Return a linear law's mean stage cost, as the sum of its responses to each noise."""
    total, p = 0.0, len(C)
    for kick in filter(np.any, np.diag([*noise, *pushes])):
        reset()
        law(np.zeros(p))  # It starts from a measurement with no error.
        error, x = kick[:p], kick[p:]
        for _ in range(steps):
            u = law(C @ x + error)
            total += x @ Q @ x + u @ R @ u
            error, x = np.zeros(p), A @ x + B @ u
        assert np.abs(x).max() < 1e-3 * kick.max()
    return total
