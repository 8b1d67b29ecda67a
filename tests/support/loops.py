"""Control loops on an injected clock."""

import numpy as np

from pclf_controller.files.controller.reader import load_certificate
from pclf_controller.runtime.health import findings
from pclf_controller.runtime.loop import ControlLoop
from pclf_controller.runtime.settings import Settings


def active_loop(path, fallback=None, stopwatch=None, **settings):
    fallback = fallback and load_certificate(fallback)
    loop = ControlLoop(load_certificate(path), Settings(**settings), fallback, stopwatch)
    loop.activate(0.0)
    return loop


def swap(loop, path, fallback=None):
    loop.swap(
        loop.supervisor.prepare(load_certificate(path), fallback and load_certificate(fallback))
    )


def kinds(loop):
    return [finding.kind for finding in findings(loop, "/state", "/mode")]


def drive(loop, x, steps, *, sign=1.0, told=None, noise=0.0, trim=0.0, before=None, seed=0):
    """Close the loop on its own plant under random switching, yielding each new state."""
    plant, rng = loop.plant, np.random.default_rng(seed)
    x = np.array(x, dtype=float)
    modes = rng.integers(len(plant.modes), size=steps).tolist()
    for k, mode in enumerate(modes):
        if before is not None:
            before(k)
        loop.on_mode(mode if told is None else told(mode), k * plant.dt)
        u = loop.on_state(x + noise * rng.standard_normal(len(x)), k * plant.dt)
        x = plant.A[mode] @ x + plant.B[mode] @ (sign * u - trim)
        yield x
