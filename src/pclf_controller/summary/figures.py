"""What a certificate means, as figures and in words, for the command line and the report."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pclf_controller.common.arrays import rounded, spectral_norm
from pclf_controller.common.errors import counted
from pclf_controller.evaluation.steady_error import steady_errors
from pclf_controller.model.model import Model
from pclf_controller.plant.design import ROBUST
from pclf_controller.plant.operating_point import differs_by_mode
from pclf_controller.plant.outputs import resting_outputs
from pclf_controller.plant.plant import Plant, has_rules, has_sensors, sent_names
from pclf_controller.plant.rules import describe
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.check import describe_edge
from pclf_controller.summary.caveats import (
    has_loads,
    load_lines,
    moves_with_mode,
    overloads,
    recovery_caveats,
    recovery_levels,
    trim_caveats,
)
from pclf_controller.summary.searched_region import SearchedRegion
from pclf_controller.summary.setpoints import setpoint_assumptions, setpoint_figures, setpoint_lines
from pclf_controller.summary.state_lines import state_lines, within


def figures(certificate: Certificate) -> dict[str, Any]:
    """Return the headline figures as plain data."""
    plant = certificate.model.plant
    rate = certificate.rate
    rates = certificate.edge_rates()
    result: dict[str, Any] = {
        "rate": rate,
        "nodes": len(certificate.graph),
        "edges": len(rates),
        "feedback": plant.design.feedback,
        "law": certificate.law.name,
        "dt": plant.dt,
        "time_constant": -plant.dt / math.log(rate) if rate > 0 else 0.0,
        "overshoot": certificate.overshoot(),
        "largest_gain": float(np.abs(certificate.K).max()),
        "worst_edge": certificate.graph.edges[rates.argmax()].tolist(),
        "worst_edge_rate": float(rates.max()),
    }
    if plant.design.cost is not None:
        largest = spectral_norm(certificate.from_rest) ** 2
        result["cost_bound"] = float(certificate.graph.in_worst_phase(largest).max())
        if plant.design.recover_from is not None:
            result["cost_from"] = recovery_levels(certificate)
    if certificate.region_level() < math.inf:
        result["region_level"] = certificate.region_level()
        result["region_reach"] = certificate.region_reach().tolist()
    found = SearchedRegion.of(certificate)
    if found is not None:
        result["searched_region"] = found.figures(certificate)
    errors = steady_errors(certificate)
    if errors:
        result["steady_error"] = {
            mode: None if error is None else error.tolist() for mode, error in errors.items()
        }
    assumed = _assumed(certificate)
    if assumed:
        result["assumed"] = assumed
    return result | setpoint_figures(certificate)


def summary(certificate: Certificate) -> dict[str, str]:
    """Return the same figures as labelled lines for a person."""
    model = certificate.model
    plant = model.plant
    f = figures(certificate)
    tau = f["time_constant"]
    lines = {
        "rate": f"{f['rate']} per step of {plant.dt:g} s: time constant {tau:.3g} s, "
        f"tenfold decay every {tau * math.log(10):.3g} s",
        "overshoot": f"|x| <= {_at_most(f['overshoot'])} * rate^k * |x0|",
        "largest gain": f"{f['largest_gain']:.4g}",
        "graph": f"{counted(f['nodes'], 'node')}, {counted(f['edges'], 'edge')}; "
        f"{f['feedback']}, {f['law']} law" + _estimator(certificate),
        "worst edge": f"{describe_edge(certificate, int(certificate.edge_rates().argmax()))}, "
        f"rate {f['worst_edge_rate']:.8g}",
        "assumed": " ".join(text[0].upper() + text[1:] for text in _assumed(certificate)),
        "timing": " ".join(_timing(plant)) if plant.timing else "",
        "trims by mode": " ".join(trim_caveats(certificate)),
        "ignored": _ignored(plant),
        "wraps": _wraps(certificate),
    }
    if has_rules(plant):
        phases = counted(len(certificate.groups), "phase")
        relies = model.blind or plant.design.feedback != ROBUST
        lines["rules"] = describe(plant.switching, plant.automaton) + (
            f"; {phases}" if relies else "; this proof does without them"
        )
        lines["rules"] += ", which the controller is not told" * model.blind
    if "cost_bound" in f:
        costs = f.get("cost_from", ())
        starts = ", ".join("none" if cost is None else _at_most(cost) for cost in costs)
        lines["cost bound"] = f"{_at_most(f['cost_bound'])} * |x0|^2"
        lines["cost bound"] += f"; {starts} from recover_from" if starts else ""
    lines |= state_lines(certificate) | load_lines(certificate) | setpoint_lines(certificate)
    return _without_blanks(lines)


def scope(certificate: Certificate) -> str:
    """Return the words that follow "proved stable", and that make it true."""
    model = certificate.model
    text = "under arbitrary switching"
    if _relies_on_rules(certificate):
        text = "under any switching that keeps to the rules"
    if moves_with_mode(model):
        text = "between changes of mode, each of which moves the operating point"
    if has_loads(model):
        text += ", with each change of load as a push on top"
    if certificate.region_level() < math.inf:
        text += ", from within the region below"
    if model.plant.design.ignore:
        text += f", apart from {', '.join(model.plant.design.ignore)}"
    return text


def left_out(certificate: Certificate) -> dict[str, str]:
    """Return the lines on what a bound on the loop's growth says nothing of."""
    model = certificate.model
    parts = {
        "the input limits": model.plant.input_limits is not None,
        "the state limits": bool(model.plant.state_limits),
        f"angles that wrap beyond {_angle_range(model)}": len(model.angles) > 0,
        "loads that the trim does not hold": has_loads(model),
    }
    lines = {
        "trims by mode": " ".join(trim_caveats(certificate, with_region=False)),
        "left out": "; ".join(part for part, applies in parts.items() if applies),
        "ignored": _ignored(model.plant),
    }
    return _without_blanks(lines)


def assumptions(certificate: Certificate) -> list[str]:
    """Return what must be true of the robot for the proof to be about it."""
    plant = certificate.model.plant
    modes = ", ".join(plant.modes)
    kind = "any convex blend" if plant.blending else "one"
    switching = "It may change at every sample, in any order"
    if _relies_on_rules(certificate):
        rules = describe(plant.switching, plant.automaton)
        switching = f"It keeps to these rules, though its first stay may be cut short: {rules}"
    sent = "The whole state is measured."
    if has_sensors(plant):
        sent = f"The robot sends {', '.join(sent_names(plant))}, with no filter or lag of its own."
    lines = [
        f"Over each sample of {plant.dt:g} s the robot is {kind} of these linear modes: {modes}. "
        f"{switching}.",
        f"{sent} Noise and disturbances leave an error in proportion to their size.",
    ]
    lines += [*_assumed(certificate), *_at_rest(certificate), *trim_caveats(certificate)]
    trims = plant.state_trim, plant.input_trim
    if plant.design.feedback != ROBUST or differs_by_mode(*trims, resting_outputs(plant, *trims)):
        lines.append("The controller is told the present mode along with each state.")
    lines += _timing(plant)
    risks = {
        "a command may saturate": certificate.saturation_level() < math.inf,
        "a state may leave its limits": certificate.state_limit_level() < math.inf,
        "an angle may wrap": certificate.half_turn_level() < math.inf,
    }
    if any(risks.values()):
        risk = " or ".join(text for text, applies in risks.items() if applies)
        lines.append(
            f"The state starts where V is at most {within(certificate.region_level(), 5)}. "
            f"Outside that region {risk}, and nothing is promised."
        )
    found = SearchedRegion.of(certificate)
    if found is not None:
        lines.append(f"Beside the proof, {found.finding(certificate, within(found.level, 5))}.")
    if certificate.saturation_level() == math.inf:
        lines.append("The actuators deliver whatever is commanded.")
    return lines + setpoint_assumptions(certificate)


def _relies_on_rules(certificate: Certificate) -> bool:
    return bool((certificate.model.rules < 0).any())


def _assumed(certificate: Certificate) -> list[str]:
    """Return what was assumed of a robot's description. A file's record may hold anything."""
    robot = certificate.record.get("robot")
    given = robot.get("assumed") if isinstance(robot, dict) else None
    entries = given if isinstance(given, (list, tuple)) else [given]
    texts = (entry for entry in entries if isinstance(entry, str))
    printable = ("".join(c if c.isprintable() else " " for c in text).strip() for text in texts)
    return [text if text.endswith(".") else f"{text}." for text in printable if text]


def _without_blanks(lines: dict[str, str]) -> dict[str, str]:
    return {label: text for label, text in lines.items() if text}


def _ignored(plant: Plant) -> str:
    names = ", ".join(plant.design.ignore)
    return f"{names}: not regulated, and may grow" if names else ""


def _angle_range(model: Model) -> str:
    """Return in words how far ``Certificate.half_turn_level`` lets an angle go."""
    return "a quarter turn" if model.angle_range < math.pi else "half a turn"


def _wraps(certificate: Certificate) -> str:
    model = certificate.model
    names = ", ".join(model.states[j] for j in model.angles)
    text = f"the bounds hold only within {_angle_range(model)} of the target, as in that region."
    return " ".join([f"{names}: {text}", *recovery_caveats(certificate)]) if names else ""


def _at_rest(certificate: Certificate) -> list[str]:
    model, plant = certificate.model, certificate.model.plant
    lines = ["The trim, or the reference with its feedforward, is a point of rest."]
    if model.has_memory:
        lines.append("The bounds count from a controller that has just started, or been reset.")
    if has_loads(model):
        lines.append(
            "The trim does not hold every mode, and the bounds leave that load out. It is a push, "
            "which leaves a steady error unless integrators take it."
        )
        lines += overloads(certificate)
    if plant.design.ignore:
        lines.append(f"The bounds leave out {', '.join(plant.design.ignore)}, which may grow.")
    if plant.angle_states:
        lines.append(
            f"The error of {', '.join(plant.angle_states)} stays within {_angle_range(model)}, "
            "and its change in a step within half a turn."
        )
        lines += recovery_caveats(certificate)
    return lines


def _estimator(certificate: Certificate) -> str:
    estimator = certificate.model.estimator
    if estimator is None:
        return ""
    if estimator.observes:
        return ", on an observer's estimate"
    return f", with {counted(estimator.order, 'state')} of its own"


def _timing(plant: Plant) -> list[str]:
    latency, lost = plant.timing.latency, plant.timing.lost
    if latency is not None:
        span = " to ".join(f"{1e3 * seconds:.6g}" for seconds in dict.fromkeys(latency))
        late = f"Each command takes effect {span} ms after its state was measured."
    elif plant.delay == (0,):
        late = "Each command takes effect at once: there is no delay."
    else:
        delays = " or ".join(map(str, plant.delay))
        samples = "sample" if plant.delay == (1,) else "samples"
        late = f"At each step, the command in effect is {delays} {samples} old."
    gaps = (
        f"At most {counted(lost, 'state')} in a row may be lost." if lost else "No state is lost."
    )
    return [late, gaps]


def _at_most(bound: float) -> str:
    return f"{rounded(bound, 5, up=True):g}"
