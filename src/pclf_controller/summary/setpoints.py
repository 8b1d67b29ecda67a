"""What a design with ``track`` can be told, how fast it goes there, and what is proved of that."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, rounded
from pclf_controller.model.equilibria import Equilibria
from pclf_controller.model.model import Model
from pclf_controller.plant.design import MODE_DEPENDENT
from pclf_controller.proof.certificate import Certificate
from pclf_controller.runtime.law.admissible import longest_move
from pclf_controller.runtime.law.governor import Governor
from pclf_controller.runtime.law.regulator import Regulator
from pclf_controller.summary.caveats import has_loads, limits_kept, moves_with_mode
from pclf_controller.summary.searched_region import SearchedRegion
from pclf_controller.summary.state_lines import within


def setpoint_figures(certificate: Certificate) -> dict[str, Any]:
    """Return the figures on setpoints as plain data. None stands for no bound."""
    if certificate.governor is None:
        return {}
    ranges, speeds = _ranges_and_speeds(certificate)
    return {
        "track": list(certificate.model.plant.design.track),
        "setpoint_range": [list(map(_finite, ends)) for ends in ranges.tolist()],
        "setpoint_speed": list(map(_finite, speeds.tolist())),
        "setpoints_proved": not setpoint_caveats(certificate),
    }


def setpoint_lines(certificate: Certificate) -> dict[str, str]:
    """Return the same figures as labelled lines for a person."""
    if certificate.governor is None:
        return {}
    names = certificate.model.plant.design.track
    ranges, speeds = _ranges_and_speeds(certificate)
    alone = "; each with the others at their trim" * (len(names) > 1)
    caveats = setpoint_caveats(certificate)
    speed = "the target jumps to the setpoint, as no limit holds it back"
    if np.isfinite(speeds).all():
        each = (f"{name} {within(value, 3)}" for name, value in zip(names, speeds, strict=True))
        speed = f"the target moves at least this far in a second: {', '.join(each)}{alone}"
        speed += "; slower beyond half way to an end of its range" * bool(np.isfinite(ranges).any())
        speed += "; it waits if the robot is left behind" * bool(caveats)
    tracks = ", ".join(map(_range_text, names, ranges)) + alone
    if np.isfinite(ranges).any() and _aims_at_mean(certificate.model):
        tracks += "; that is for the modes' mean, and a mode may hold less"
    return {
        "tracks": tracks,
        "speed": speed,
        "on the way": " ".join(setpoint_assumptions(certificate)),
    }


def setpoint_assumptions(certificate: Certificate) -> list[str]:
    """Return sentences on exactly what is proved of a setpoint, and what is not."""
    if certificate.governor is None:
        return []
    lines = setpoint_caveats(certificate) or [_promise(certificate)]
    if "robot" in certificate.record or SearchedRegion.of(certificate) is not None:
        lines.append(
            "The equilibria are those of the linear model at the pose. Away from it, the real "
            "robot may need another input to rest, and the proof leaves that load out."
        )
    return lines


def setpoint_caveats(certificate: Certificate) -> list[str]:
    """Return why the governor's claim does not cover this plant, and what would help; or none."""
    model = certificate.model
    if certificate.governor is None:
        return []
    causes = {
        _unshared(model): not model.equilibria.are_shared,
        "the trim does not hold every mode": has_loads(model),
        "a change of mode moves the operating point": moves_with_mode(model),
    }
    found = [cause for cause, applies in causes.items() if applies]
    if not found:
        return []
    sentences = [
        "It is not proved that the limits are kept on the way to a setpoint, or that it is "
        f"reached, because {', and '.join(found)}.",
        "That acts as a push, and only the stability of the loop without it is proved.",
    ]
    return [" ".join([*sentences, *_remedies(model)])]


def _promise(certificate: Certificate) -> str:
    assert certificate.governor is not None
    start = "from any start"
    if certificate.region_level() < math.inf:
        region = "region" if certificate.governor.share == 1 else "searched region"
        start = f"from a start inside the {region} about the first target"
    kept = limits_kept(certificate.model.plant)
    return (
        f"Proved under any switching that the design covers, {start}: "
        f"{kept}{', and ' * bool(kept)}any setpoint that can be held is reached."
    )


def _aims_at_mean(model: Model) -> bool:
    return model.plant.design.feedback != MODE_DEPENDENT and not model.equilibria.are_shared


def _unshared(model: Model) -> str:
    if model.plant.design.feedback != MODE_DEPENDENT:
        return "the modes' equilibria differ and the controller is not told the mode"
    if np.ptp(model.equilibria.X, axis=0).any():
        return "the modes rest in different states at one setpoint"
    return "the modes need different inputs at rest, and a late or blended command mixes them"


def _remedies(model: Model) -> list[str]:
    plant, design = model.plant, model.plant.design
    remedies = []
    leaves_error = has_loads(model) or not model.equilibria.are_shared
    if leaves_error and design.feedback != MODE_DEPENDENT:
        told = replace(plant, design=replace(design, feedback=MODE_DEPENDENT))
        if Equilibria.of(told, model.regulated).are_shared:
            remedies.append("With feedback: mode-dependent, each mode would get its own input.")
    if moves_with_mode(model):
        remedies.append("Trims that are the same in every mode would not move it.")
    lacking = [name for name in design.track if name not in design.integrate]
    if leaves_error and lacking and len(lacking) + len(design.integrate) <= len(plant.inputs):
        remedies.append(
            f"To remove any steady error, add [{', '.join(lacking)}] to design.integrate."
        )
    return remedies


def _ranges_and_speeds(certificate: Certificate) -> tuple[Array, Array]:
    """Return each quantity's ``[low, high]`` (q, 2), and its least speed (q,) in a second."""
    governor = Regulator(certificate).governor
    assert governor is not None
    room, slope, least = governor.rows
    spare = room - slope @ governor.home - np.where(np.isfinite(least), least, 0.0)
    ranges, steps = [], []
    for k, slopes in enumerate(slope.T):
        up, down = slopes > 0, slopes < 0
        low = (spare[down] / slopes[down]).max(initial=-math.inf)
        high = (spare[up] / slopes[up]).min(initial=math.inf)
        ranges.append(governor.home[k] + np.array([low, high]))
        steps.append(_least_step(governor, k, np.array([low, high]) / 2))
    return np.array(ranges), np.array(steps) / certificate.model.plant.dt


def _least_step(governor: Governor, k: int, span: Array) -> float:
    """Return a move of quantity ``k`` that is always allowed, within ``span`` (2,) of the trim.

    A row of radius ``ρ`` and slope ``s`` allows any ``t`` with ``rate² (ρ² + t²) ≤ (ρ − |s| t)²``.
    The largest is in proportion to ``ρ``, which is least at an end of the span.
    """
    room, slope, _ = governor.rows
    unit = math.sqrt(governor.weights[k])
    ends = np.where(np.isfinite(span), span, 0.0)
    radii = room - slope @ governor.home - np.outer(ends, slope[:, k]).max(axis=0)
    square = (governor.rate**2, 0.0, governor.rate**2)
    shares = [longest_move(square, [1.0], [-abs(s) / unit]) for s in slope[:, k]]
    return float((radii * shares).min() / unit)


def _range_text(name: str, ends: Array) -> str:
    """Return a range as text, rounded inward."""
    low, high = ends.tolist()
    parts = [f"from {rounded(low, 5, up=True):g}"] if low > -math.inf else []
    if high < math.inf:
        parts.append(f"{'to' if parts else 'up to'} {within(high, 5)}")
    return f"{name} {' '.join(parts) or 'at any value'}"


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
