"""A linear gain in the form of a certificate, which the runtime takes. It proves nothing yet."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.model.layout import Estimator
from pclf_controller.model.model import Model
from pclf_controller.plant.design import MODE_DEPENDENT, ROBUST
from pclf_controller.plant.outputs import feedthrough_age
from pclf_controller.plant.plant import Plant, has_rules
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.graph import one_per_phase
from pclf_controller.proof.laws import DEFAULT_TOLERANCE


def loop_model(plant: Plant, gains: int, estimator: Estimator | None = None) -> Model:
    """Return the model for one gain, or one per mode, on a discrete plant. Its rules count."""
    feedback = MODE_DEPENDENT if gains > 1 else ROBUST
    design = replace(plant.design, feedback=feedback, cost=None, rate=None, recover_from=None)
    design = replace(design, track=())
    model = Model.of(replace(plant, design=design), estimator, blind=has_rules(plant))
    # Under a linear gain, blends grow no faster than switching does, so no hull law is needed.
    # But the pairs of a scheduled one stay, and with them the law that says so in a file.
    return model if model.pairs else replace(model, plant=replace(model.plant, blending=False))


def as_certificate(model: Model, K: Array, P: Array) -> Certificate:
    """Return ``K`` (gains, m, columns) as a controller, with ``P`` (n, n) as a guess at a proof."""
    graph = one_per_phase(model.labels.follows)
    K = np.broadcast_to(K, (len(graph), max(model.plant_gain) + 1, *K.shape[1:])).copy()
    tolerance = DEFAULT_TOLERANCE if model.plant.blending else 0.0
    return Certificate(model, graph, np.tile(P, (len(graph), 1, 1)), K, math.inf, tolerance)


def with_feedthrough(
    model: Model, estimator: Estimator, K: Array, D: Array
) -> tuple[Estimator, Array]:
    """Return the controller on ``y`` that acts as this one would on ``y + D u``.

    ``u`` is the past command that a reading sees. ``D`` is (p, m), and ``K`` (gains, m, known).
    """
    age = feedthrough_age(model.plant)
    if not age:
        return estimator, K
    p, m = D.shape
    first = K.shape[2] - (model.depth + 1 - age) * m
    K, B = K.copy(), estimator.B.copy()
    K[:, :, first : first + m] += K[:, :, :p] @ D
    B[:, age] += estimator.L @ D
    return replace(estimator, B=B), K
