"""What the summary says of loads that the trim does not hold."""

from __future__ import annotations

import numpy as np

from pclf_controller.core.arrays import Array, rounded
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.errors import counted
from pclf_controller.core.model import Model
from pclf_controller.core.operating_point import trim_for
from pclf_controller.core.steady_error import Rest, loaded_region, obstacle, rests

_MAX_NAMED = 3  # States for each mode. The worst come first.


def has_loads(model: Model) -> bool:
    """Whether some mode needs another input than the trim to stay at the operating point."""
    plant = model.plant
    if plant.holding_input is None:
        return False
    trims = [trim_for(plant.input_trim, len(plant.inputs), i) for i in range(len(plant.modes))]
    return bool((plant.holding_input != trims).any())


def overloads(certificate: Certificate) -> list[str]:
    """Return a sentence for each mode that the controller cannot hold."""
    modes = certificate.model.plant.modes
    reasons = {modes[i]: obstacle(certificate, rest) for i, rest in rests(certificate).items()}
    return [f'"{mode}" cannot be held: {reason}.' for mode, reason in reasons.items() if reason]


def load_lines(certificate: Certificate) -> dict[str, str]:
    """Return the lines on each mode's error at rest, and on what loads do to the guarantees."""
    model = certificate.model
    if not has_loads(model):
        return {}
    lines = {}
    loaded = {i: rest for i, rest in rests(certificate).items() if rest.z.any()}
    held = {i: rest for i, rest in loaded.items() if obstacle(certificate, rest) is None}
    if len(held) < len(loaded):
        lines["overloaded"] = " ".join(overloads(certificate))
    if held:
        each = (f'in "{model.plant.modes[i]}", {_error(model, rest)}' for i, rest in held.items())
        errors = np.array([rest.z[: len(model.kept)] for rest in held.values() if not rest.hunts])
        lines["steady error"] = "; ".join(each) + _advice(model, errors)
    load = "a load that comes or goes is a push, which the rate, cost and region above leave out"
    region = loaded_region(certificate)
    if region is not None and region.level > 0:
        shown = rounded(region.level, 4, up=False)
        load += f"; about each mode's own rest, no input saturates while V <= {shown:g}"
    return lines | {"under load": load}


def _error(model: Model, rest: Rest) -> str:
    error = rest.z[: len(model.kept)]
    worst = [j for j in np.argsort(-np.abs(error))[:_MAX_NAMED] if error[j]]
    sizes = ", ".join(f"{model.states[j]} {error[j]:+.3g}" for j in worst)
    if rest.hunts:
        return f"it does not come to rest, and in a run it went as far as {sizes}"
    return sizes or "none: the integrators take the load"


def _advice(model: Model, errors: Array) -> str:
    """Say which integrators would help, if the plant file could have them."""
    room = len(model.plant.inputs) - len(model.integrated)
    if not errors.any() or room <= 0:
        return ""
    off_target = np.flatnonzero(errors.any(axis=0)).tolist()
    sagging = [model.states[j] for j in off_target if model.readings(j)]
    if not sagging:
        return ". Integral action would need a sensor that reads such a state alone"
    if len(sagging) <= room:
        return f". Integral action would remove it: add [{', '.join(sagging)}] to design.integrate"
    most = counted(len(model.plant.inputs), "state")
    return f". Integral action can remove it from {most}: list those in design.integrate"
