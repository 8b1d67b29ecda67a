"""How a run went, as figures and in words."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pclf_controller.core.certificate import Certificate
from pclf_controller.core.errors import counted
from pclf_controller.simulation.run import Run

_MAX_STAYS = 8  # In one line.


def run_figures(run: Run, certificate: Certificate) -> dict[str, Any]:
    """Return the run's figures as plain data."""
    plant = certificate.model.plant
    size = np.hypot.reduce(np.abs(run.error[:, certificate.model.kept]), axis=1)
    away = np.flatnonzero(size > 0.1 * size[0])
    settles = int(away[-1]) + 1 if len(away) else 0
    limits = plant.input_limits
    at_limit: Any = (
        [] if limits is None else ((run.u <= limits[:, 0]) | (run.u >= limits[:, 1])).any(1)
    )
    return {
        "steps": len(size),
        "initial_norm": float(size[0]),
        "peak_norm": float(size.max()),
        "final_norm": float(size[-1]),
        "final_state": run.x[-1].tolist(),
        "settling_time": settles * plant.dt if settles < len(size) else None,
        "largest_command": float(np.abs(run.u).max(initial=0.0)),
        "saturated_steps": int(np.sum(at_limit)),
        "diverged": run.diverged,
        "worst_rate": run.worst_rate(),
        "rate": certificate.rate if certificate.rate < math.inf else None,
    }


def run_summary(run: Run, certificate: Certificate) -> dict[str, str]:
    """Return the same figures as labelled lines for a person."""
    f = run_figures(run, certificate)
    settled = f["settling_time"]
    lines = {
        "state": f"|x| went from {f['initial_norm']:.4g} to {f['final_norm']:.4g}, "
        f"with a peak of {f['peak_norm']:.4g}" + (", and diverged" if run.diverged else ""),
        "settling": ("not" if settled is None else f"after {settled:.4g} s it stayed")
        + " within 10% of its first size",
        "command": f"at most {f['largest_command']:.4g}; "
        f"{counted(f['saturated_steps'], 'step')} at a limit",
    }
    if (stays := _ends_of_loaded_stays(run, certificate)) is not None:
        lines["settling"] = f"|x| at the end of each stay: {stays}"
    elif f["rate"] is not None and f["worst_rate"] is not None:
        lines["worst step"] = f"rate {f['worst_rate']:.6g}, against the proved {f['rate']}"
        if f["worst_rate"] > f["rate"]:
            lines["worst step"] += (
                " (for its own plant and timing, with no noise, saturation, new load or trim)"
            )
    return lines


def _ends_of_loaded_stays(run: Run, certificate: Certificate) -> str | None:
    """A change of load is a push, after which neither one settling time nor the rate applies."""
    holding, ends = run.plant.holding_input, np.flatnonzero(np.diff(run.mode, append=-1))
    if holding is None or not np.ptp(holding, axis=0).any() or not 1 < len(ends) <= _MAX_STAYS:
        return None
    sizes = np.linalg.norm(run.error[ends][:, certificate.model.kept], axis=1)
    names = (run.plant.modes[i] for i in run.mode[ends])
    return ", ".join(f'{size:.2g} in "{name}"' for size, name in zip(sizes, names, strict=True))
