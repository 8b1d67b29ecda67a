"""Where a loop settles in a mode that needs another holding input than the trim."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pclf_controller.core.arrays import Array, rounded
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.errors import counted
from pclf_controller.core.operating_point import room_within
from pclf_controller.core.plant import operating_point

_UNSEEN = 1e-7  # In the states' own units. An error below this is rounding.
_MAX_NAMED = 3  # States for each mode. The worst come first.


class LoadedRegion(NamedTuple):
    """No input saturates while ``V(z − rest) ≤ level`` for the present mode's rest."""

    rests: Array
    level: float


def steady_errors(certificate: Certificate) -> dict[str, Array]:
    """Return each mode's error at rest, by regulated state, where the trim does not hold it."""
    model = certificate.model
    errors = {model.plant.modes[i]: z[: len(model.kept)] for i, z in _rests(certificate).items()}
    return {mode: np.where(np.abs(x) > _UNSEEN, x, 0.0) for mode, x in errors.items()}


def steady_lines(certificate: Certificate) -> dict[str, str]:
    """Return the summary's lines on those errors, and on what the loads do to the guarantees."""
    if not (errors := steady_errors(certificate)):
        return {}
    model, plant, parts = certificate.model, certificate.model.plant, []
    for mode, error in errors.items():
        worst = [j for j in np.argsort(-np.abs(error))[:_MAX_NAMED] if error[j]]
        sizes = ", ".join(f"{model.states[j]} {error[j]:+.3g}" for j in worst)
        parts.append(f'in "{mode}", {sizes or "none: the integrators take the load"}')
    text = "; ".join(parts)
    if sagging := [model.states[j] for j in np.flatnonzero(np.any([*errors.values()], axis=0))]:
        which = f"add [{', '.join(sagging)}] to design.integrate"
        if len(sagging) + len(model.integrated) > len(plant.inputs):
            which = f"list {counted(len(plant.inputs), 'position')} in design.integrate"
        text += f". Integral action would remove it: {which}"
    load = "a load that comes or goes is a push, which the rate, cost and region above leave out"
    if (region := loaded_region(certificate)) is not None and not region.level:
        text += ". But that rest takes more than the input limits give, so the real error is larger"
    elif region is not None:
        shown = rounded(region.level, 4, up=False)
        load += f"; about each mode's own rest, no input saturates while V <= {shown:g}"
    return {"steady error": text, "under load": load}


def loaded_region(certificate: Certificate) -> LoadedRegion | None:
    """Return the region about the points of rest. Only a linear law is the same about each."""
    plant, rests = certificate.model.plant, np.array([*_rests(certificate).values()])
    linear = certificate.is_linear and (certificate.gains == certificate.gains[0, 0]).all()
    if plant.input_limits is None or not linear or not len(rests):
        return None
    held = operating_point(plant)[1] + rests @ certificate.gains[0, 0].T
    return LoadedRegion(rests, certificate.region_level(room_within(plant.input_limits, held)))


def _rests(certificate: Certificate) -> dict[int, Array]:
    model, plant = certificate.model, certificate.model.plant
    if plant.holding_input is None:
        return {}
    found, n = {}, len(model.kept)
    for i, v in enumerate(model.steady[len(plant.delay) - 1 :: len(plant.delay)]):
        if not (lacking := operating_point(plant, i)[1] - plant.holding_input[i]).any():
            continue
        push = np.zeros(len(model.states))
        push[:n] = plant.B[i, model.kept] @ lacking
        F = model.A[v] + model.B[v] @ certificate.gains[:, i]
        rests = [np.linalg.lstsq(np.eye(len(push)) - each, push, rcond=None)[0] for each in F]
        # With several nodes, the law rests where a node's gain leads into that same node's cone.
        own = [z for s, z in enumerate(rests) if certificate.law.select(z)[0] == s]
        found[i] = max(own or rests, key=lambda z: float(np.abs(z[:n]).max()))
    return found
