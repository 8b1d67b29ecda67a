"""What a run comes to: as figures for a program, and as words for a person."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pclf_controller.common.errors import counted
from pclf_controller.plant.plant import Plant
from pclf_controller.proof.certificate import Certificate
from pclf_controller.simulation.run import Run
from pclf_controller.simulation.step_response import StepInfo, step_responses

_MAX_STAYS = 8  # In one line.


def run_figures(run: Run, certificate: Certificate) -> dict[str, Any]:
    """Return the run's figures as plain data."""
    plant = certificate.model.plant
    size = np.hypot.reduce(np.abs(run.error[:, certificate.model.regulated]), axis=1)
    away = np.flatnonzero(size > 0.1 * size[0])
    settles = int(away[-1]) + 1 if len(away) else 0
    limits = plant.input_limits
    saturated = 0
    if limits is not None:
        saturated = int(((run.u <= limits[:, 0]) | (run.u >= limits[:, 1])).any(axis=1).sum())
    return {
        "steps": len(size),
        "initial_norm": float(size[0]),
        "peak_norm": float(size.max()),
        "final_norm": float(size[-1]),
        "final_state": run.x[-1].tolist(),
        "settling_time": settles * plant.dt if settles < len(size) else None,
        "largest_command": float(np.abs(run.u).max(initial=0.0)),
        "saturated_steps": saturated,
        "diverged": run.diverged,
        "worst_rate": run.worst_rate(),
        "rate": certificate.rate if certificate.rate < math.inf else None,
        "step_response": {
            name: info._asdict() for name, info in step_responses(run, certificate).items()
        },
        "state_limits": _limit_figures(run, plant),
        "cautions": list(run.cautions),
    }


def run_summary(run: Run, certificate: Certificate) -> dict[str, str]:
    """Return the same figures as labelled lines for a person."""
    f = run_figures(run, certificate)
    settled = f["settling_time"]
    size = "|x|" if run.goal is None else "|x - goal|"
    steps = f["step_response"].items()
    lines = {f"step in {name}": _step_line(StepInfo(**info)) for name, info in steps}
    lines |= {
        "state": f"{size} went from {f['initial_norm']:.4g} to {f['final_norm']:.4g}, "
        f"with a peak of {f['peak_norm']:.4g}" + (", and diverged" if run.diverged else ""),
        "settling": ("not" if settled is None else f"after {settled:.4g} s it stayed")
        + " within 10% of its first size",
        "command": f"at most {f['largest_command']:.4g}; "
        f"{counted(f['saturated_steps'], 'step')} at a limit",
    }
    if steps:
        del lines["settling"]
    plant = certificate.model.plant
    if plant.state_limits:
        each = (_limit_line(name, span, plant) for name, span in f["state_limits"].items())
        lines["state limits"] = "\n".join(each)
    stays = _ends_of_loaded_stays(run, certificate)
    if stays is not None:
        lines["settling"] = f"{size} at the end of each stay: {stays}"
    elif f["rate"] is not None and f["worst_rate"] is not None:
        lines["worst step"] = f"rate {f['worst_rate']:.6g}, against the proved {f['rate']}"
        if f["worst_rate"] > f["rate"]:
            premise = "for its own plant and timing, with no noise, saturation, new load or trim"
            premise += "" if run.goal is None else ", about an equilibrium"
            lines["worst step"] += f" ({premise})"
    if run.cautions:
        lines["caution"] = "\n".join(run.cautions)
    return lines


def _ends_of_loaded_stays(run: Run, certificate: Certificate) -> str | None:
    """Return ``|x|`` as each stay ends, if loads change: no one settling time or rate applies."""
    holding = run.plant.holding_input
    ends = np.flatnonzero(np.diff(run.mode, append=-1))
    if holding is None or not np.ptp(holding, axis=0).any() or not 1 < len(ends) <= _MAX_STAYS:
        return None
    sizes = np.linalg.norm(run.error[ends][:, certificate.model.regulated], axis=1)
    names = (run.plant.modes[i] for i in run.mode[ends])
    return ", ".join(f'{size:.2g} in "{name}"' for size, name in zip(sizes, names, strict=True))


def _step_line(info: StepInfo) -> str:
    rise = "does not rise to 90%" if info.rise_time is None else f"rise time {info.rise_time:.4g} s"
    settling = f"does not settle within 2% (it ends at {info.final:.4g})"
    if info.settling_time is not None:
        settling = f"settling time {info.settling_time:.4g} s"
    way = f"from {info.start:.4g} to {info.goal:.4g}"
    return f"{way}: {rise}, overshoot {info.overshoot:.1f}%, {settling}"


def _limit_figures(run: Run, plant: Plant) -> dict[str, dict[str, Any]]:
    """Return the span of each state that has limits, and when it first left them."""
    figures = {}
    for name, (low, high) in plant.state_limits.items():
        values = run.x[:, plant.states.index(name)]
        outside = run.time[(values < low) | (values > high)]
        figures[name] = {
            "least": float(values.min()),
            "most": float(values.max()),
            "broken_at": float(outside[0]) if len(outside) else None,
        }
    return figures


def _limit_line(name: str, span: dict[str, Any], plant: Plant) -> str:
    low, high = plant.state_limits[name]
    verdict = "kept" if span["broken_at"] is None else f"BROKEN at {span['broken_at']:.4g} s"
    went = f"{name} went from {span['least']:.4g} to {span['most']:.4g}"
    return f"{verdict}: {went}, and may go from {low:g} to {high:g}"
