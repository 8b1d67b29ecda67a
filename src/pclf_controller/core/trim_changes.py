"""What a proof does not cover when the operating point moves with the mode."""

from __future__ import annotations

import itertools
import math

import numpy as np

from pclf_controller.core.certificate import Certificate
from pclf_controller.core.model import Model
from pclf_controller.core.operating_point import differs_by_mode
from pclf_controller.core.plant import operating_point
from pclf_controller.core.rule_automaton import rule_automaton


def moves_with_mode(model: Model) -> bool:
    """Whether a change of mode makes ``z`` jump. An input trim that changes at once does not."""
    plant = model.plant
    return differs_by_mode(plant.state_trim, plant.input_trim if model.depth else None)


def trim_caveats(certificate: Certificate, *, with_region: bool = True) -> list[str]:
    """Return a sentence for each promise that the trims qualify."""
    plant, caveats = certificate.model.plant, []
    states, inputs = differs_by_mode(plant.state_trim), differs_by_mode(plant.input_trim)
    if moves_with_mode(certificate.model):
        caveats.append(
            "A change of mode moves the operating point, so the rate, overshoot, cost and region "
            "hold only between changes."
        )
        if with_region and (leaving := _leaves_region(certificate)) is not None:
            first, second = (plant.modes[i] for i in leaving)
            caveats.append(
                f'Even at rest, a change from "{first}" to "{second}" leaves the region.'
            )
    mixed = (states and (plant.A != plant.A[0]).any()) or (inputs and (plant.B != plant.B[0]).any())
    if plant.blending and mixed:
        caveats.append(
            "A blend of modes is taken to rest at the same blend of the trims. If the robot's does "
            "not, as with weights in 1 / mass, it is left with an offset."
        )
    return caveats


def _leaves_region(certificate: Certificate) -> tuple[int, int] | None:
    """Return a change of mode that puts a resting robot outside the region."""
    model, plant = certificate.model, certificate.model.plant
    rules = rule_automaton(plant.switching, plant.automaton, plant.modes)
    for i, j in itertools.permutations(range(len(plant.modes)), 2):
        after = rules[rules[:, i] >= 0, i]
        if not (rules[after, j] >= 0).any():
            continue
        x, u = map(np.subtract, operating_point(plant, i), operating_point(plant, j))
        for k in model.kept[model.angles]:
            x[k] = math.remainder(x[k], math.tau)
        z = model.at_rest(x, u)
        if model.estimator is not None:  # It has seen the robot at rest, and does not start anew.
            z[model.estimated] = x[model.kept] if model.estimator.observes else 0.0
        if certificate.worst_norm(z) ** 2 > certificate.region_level():
            return i, j
    return None
