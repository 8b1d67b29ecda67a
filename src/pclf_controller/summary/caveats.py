"""Where a proof ends: at angles that wrap, at trims that move with the mode, and under loads."""

from __future__ import annotations

import itertools
import math

import numpy as np

from pclf_controller.common.arrays import Array, rounded
from pclf_controller.common.errors import counted, invalid
from pclf_controller.evaluation.steady_error import Rest, loaded_region, obstacle, rests
from pclf_controller.model.model import Model
from pclf_controller.plant.operating_point import differs_by_mode, trim_for
from pclf_controller.plant.plant import Plant, operating_point
from pclf_controller.plant.rules import rule_automaton
from pclf_controller.proof.certificate import Certificate

_MAX_NAMED = 3  # States for each mode. The worst come first.


def check_within_half_a_turn(plant: Plant) -> None:
    """Refuse to design for a start that the controller would see as another one.

    A file may still hold such a start, so this is for synthesis and not for a reader.
    """
    starts = plant.design.recover_from
    for name in () if starts is None else plant.angle_states:
        if name in plant.design.ignore:
            continue
        i = plant.states.index(name)
        errors = starts[:, i, None] - (0.0 if plant.state_trim is None else plant.state_trim[:, i])
        for row, mode in np.argwhere(np.abs(errors) > math.pi).tolist():
            error = float(errors[row, mode])
            raise invalid(
                ("design", "recover_from", row),
                f'"{name}" is {error:.4g} rad from its trim, but it wraps, so the controller sees '
                f"{math.remainder(error, math.tau):.4g}. Give a start within half a turn",
            )


def recovery_levels(certificate: Certificate) -> list[float | None]:
    """Return ``V`` at each state in ``recover_from``; or None where an angle may then wrap."""
    states = certificate.model.recovery_states()
    most = certificate.half_turn_level()
    levels = [max(map(certificate.worst_norm, starts)) ** 2 for starts in states]
    return [level if level <= most else None for level in levels]


def recovery_caveats(certificate: Certificate) -> list[str]:
    """Return a sentence on the states in ``recover_from`` that the proof does not cover."""
    levels = recovery_levels(certificate)
    starts = [f"recover_from[{r}]" for r, level in enumerate(levels) if level is None]
    if not starts:
        return []
    return [f"Nothing is proved from {' or '.join(starts)}, from where an angle may wrap."]


def moves_with_mode(model: Model) -> bool:
    """Whether a change of mode makes ``z`` jump. An input trim that changes at once does not."""
    plant = model.plant
    return differs_by_mode(plant.state_trim, plant.input_trim if model.depth else None)


def trim_caveats(certificate: Certificate, *, with_region: bool = True) -> list[str]:
    """Return a sentence for each promise that the trims qualify."""
    plant = certificate.model.plant
    caveats = []
    states, inputs = differs_by_mode(plant.state_trim), differs_by_mode(plant.input_trim)
    if moves_with_mode(certificate.model):
        caveats.append(
            "A change of mode moves the operating point, so the rate, overshoot, cost and region "
            "hold only between changes."
        )
        leaving = _leaves_region(certificate) if with_region else None
        if leaving is not None:
            old, new = (plant.modes[i] for i in leaving)
            caveats.append(f'Even at rest, a change from "{old}" to "{new}" leaves the region.')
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
        for k in model.regulated[model.angles]:
            x[k] = math.remainder(x[k], math.tau)
        z = model.at_rest(x, u)
        if model.estimator is not None:  # It has seen the robot at rest, and does not start anew.
            z[model.estimated] = x[model.regulated] if model.estimator.observes else 0.0
        if certificate.worst_norm(z) ** 2 > certificate.region_level():
            return i, j
    return None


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


def limits_kept(plant: Plant) -> str:
    """Return in words what a region promises of the plant's limits, if it has any."""
    promises = ["no input saturates"] * (plant.input_limits is not None)
    promises += ["no state leaves its limits"] * bool(plant.state_limits)
    return " and ".join(promises)


def load_lines(certificate: Certificate) -> dict[str, str]:
    """Return the lines on each mode's error at rest, and on what loads do to the guarantees."""
    model = certificate.model
    if not has_loads(model):
        return {}
    lines = {}
    loaded = {i: rest for i, rest in rests(certificate).items() if rest.z.any()}
    reachable = {i: rest for i, rest in loaded.items() if obstacle(certificate, rest) is None}
    if len(reachable) < len(loaded):
        lines["overloaded"] = " ".join(overloads(certificate))
    if reachable:
        modes = model.plant.modes
        each = (f'in "{modes[i]}", {_error(model, rest)}' for i, rest in reachable.items())
        still = [rest.z for rest in reachable.values() if not rest.hunts]
        errors = np.array([z[: len(model.regulated)] for z in still])
        lines["steady error"] = "; ".join(each) + _advice(model, errors)
    load = "a load that comes or goes is a push, which the rate, cost and region above leave out"
    region = loaded_region(certificate)
    if region is not None and 0 < region.level < math.inf:
        shown = rounded(region.level, 4, up=False)
        load += f"; about each mode's own rest, {limits_kept(model.plant)} while V <= {shown:g}"
    return lines | {"under load": load}


def _error(model: Model, rest: Rest) -> str:
    error = rest.z[: len(model.regulated)]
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
    if not sagging and model.plant.outputs:
        return ". Integral action can remove it from an output: list that in design.integrate"
    if not sagging:
        return ". Integral action would need a sensor that reads such a state alone"
    if len(sagging) <= room:
        return f". Integral action would remove it: add [{', '.join(sagging)}] to design.integrate"
    most = counted(len(model.plant.inputs), "state")
    return f". Integral action can remove it from {most}: list those in design.integrate"
