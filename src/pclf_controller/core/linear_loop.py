"""A linear gain in the form of a certificate, which the runtime takes. It proves nothing yet."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.design import MODE_DEPENDENT, ROBUST
from pclf_controller.core.graph import one_per_phase
from pclf_controller.core.hull_law import DEFAULT_TOLERANCE
from pclf_controller.core.model import Model
from pclf_controller.core.plant import Plant, has_rules


def loop_model(plant: Plant, gains: int) -> Model:
    """Return the model for one gain, or one per mode, on a discrete plant.

    Under rules, even one gain counts as mode-dependent, since its proof follows the phase.
    """
    feedback = MODE_DEPENDENT if gains > 1 or has_rules(plant) else ROBUST
    design = replace(plant.design, feedback=feedback, cost=None, rate=None, recover_from=None)
    model = Model.of(replace(plant, design=design))
    # Under a linear gain, blends grow no faster than switching does, so no hull law is needed.
    # But the pairs of a scheduled one stay, and with them the law that says so in a file.
    return model if model.pairs else Model.of(replace(model.plant, blending=False))


def as_certificate(model: Model, K: Array, P: Array) -> Certificate:
    """Return the gains ``K`` on the model's state, with ``P`` as a first guess in every phase."""
    graph = one_per_phase(model.labels.follows)
    K = np.broadcast_to(K, (len(graph), max(model.plant_gain) + 1, *K.shape[1:])).copy()
    tolerance = DEFAULT_TOLERANCE if model.plant.blending else 0.0
    return Certificate(model, graph, np.tile(P, (len(graph), 1, 1)), K, math.inf, tolerance)
