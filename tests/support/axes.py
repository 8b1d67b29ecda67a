"""Small robots that the tests integrate themselves, and controller files for them."""

import functools
import tempfile
from pathlib import Path

import numpy as np

from pclf_controller import Plant, synthesize

_FOLDER = tempfile.TemporaryDirectory()
_NUMBERS = iter(range(10**6))


def saved(plant, **design):
    path = Path(_FOLDER.name) / f"{next(_NUMBERS)}.yaml"
    synthesize(plant, **{"graph": "auto:1", **design}).save(path)
    return path


def axis(masses, dt=0.01, **settings):
    """A mass on a rail."""
    A, B = [[[0, 1], [0, 0]]] * len(masses), [[[0], [1 / mass]] for mass in masses]
    return Plant(A, B, dt, time="continuous", states=["position", "speed"], **settings)


def arm(dt=0.01, **settings):
    """The tutorial's upright arm."""
    A, B = [[[0, 1], [19.62, 0]]] * 2, [[[0], [4]], [[0], [0.8]]]
    names = {"states": ["angle", "spin"], "modes": ["light", "heavy"]}
    return Plant(A, B, dt, time="continuous", **{**names, "input_limits": [20], **settings})


def slide(x, acceleration, dt):
    return np.array([x[0] + dt * x[1] + dt * dt / 2 * acceleration, x[1] + dt * acceleration])


def swing(x, torque, mode, dt):
    """The linear arm, in closed form."""
    w = np.sqrt(19.62)
    rest = -(4, 0.8)[mode] * torque / 19.62
    c, s = np.cosh(w * dt), np.sinh(w * dt)
    return np.array([rest + (x[0] - rest) * c + x[1] * s / w, (x[0] - rest) * w * s + x[1] * c])


@functools.cache
def holding_arm(feedback="robust", weight=100, delay=0, graph="auto:1"):
    """A file for the arm with integral action of this weight; or with none, for a weight of 0."""
    goals = {"cost": {"Q": [100, 1, weight] if weight else [100, 1], "R": [0.1]}}
    goals["integrate"] = ["angle"] if weight else []
    return saved(arm(delay=delay), feedback=feedback, graph=graph, **goals)


@functools.cache
def heavy_axis():
    plant = axis([10, 20], delay=1, input_limits=[30])
    return saved(plant, cost={"Q": [1000, 100], "R": 0.1})
