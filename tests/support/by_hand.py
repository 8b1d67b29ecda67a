"""Controllers whose matrices the test gives, so that every figure is known without a solver."""

import numpy as np

from pclf_controller import Plant
from pclf_controller.model.model import Model
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.check import check_proof
from pclf_controller.proof.graph import Graph
from pclf_controller.runtime.loop import ControlLoop
from pclf_controller.runtime.settings import Settings


def claimed(plant, P, K, rate, tolerance=0.0):
    """Return an unchecked certificate. Model mode ``i`` takes node ``a`` to node ``a + i``."""
    model = Model.of(plant)
    _, n, m = model.B.shape
    P = np.array(P, dtype=float).reshape(-1, n, n)
    K = np.array(K, dtype=float).reshape(len(P), -1, m, n)
    successors = np.add.outer(np.arange(len(P)), np.arange(len(model.label_names))) % len(P)
    return Certificate(model, Graph.from_successors(successors), P, K, rate, tolerance)


def proved(plant, P, K, rate, tolerance=0.0):
    check_proof(certificate := claimed(plant, P, K, rate, tolerance))
    return certificate


def halving(**settings):
    """``x⁺ = x + u`` under ``u = −x / 2``, with ``√V = |x|`` and a claimed rate of 0.6."""
    return proved(Plant([1], [1], **settings), 1, -0.5, 0.6)


def generic(seed=0, *, m=2, feedback="robust", blending=False, design=(), **settings):
    """Three states, two modes and three nodes, with no two numbers alike. All decays fast."""
    rng = np.random.default_rng(seed)
    A, B = 0.04 * rng.normal(size=(2, 3, 3)), 0.04 * rng.normal(size=(2, 3, m))
    design = {"feedback": feedback, **dict(design)}
    plant = Plant(A, B, 0.02, blending=blending, design=design, **settings)
    n = 3 + m * max(plant.delay)
    roots = rng.normal(size=(3, n, n))
    older = 0.4 ** np.maximum((np.arange(n) - 3) // m, 0)  # Older commands must weigh less.
    P = (2 * np.eye(n) + roots @ roots.swapaxes(1, 2) / n) * np.outer(older, older)
    K = 0.04 * rng.normal(size=(3, 1 if feedback == "robust" else 2, m, n))
    return proved(plant, (P + P.swapaxes(1, 2)) / 2, K, 0.875, 0.05 * blending)


def loop_of(certificate, fallback=None, stopwatch=None, **settings):
    loop = ControlLoop(certificate, Settings(**settings), fallback, stopwatch)
    loop.activate(0.0)
    return loop
