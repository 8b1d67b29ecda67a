"""Explain why no controller was found, and what to try next."""

from __future__ import annotations

import numpy as np

from pclf_controller.core.arrays import Array, spectral_radius
from pclf_controller.core.design import ROBUST
from pclf_controller.core.errors import SynthesisError
from pclf_controller.core.model import Model
from pclf_controller.synthesis.graphs.graph_choice import Auto, Fixed
from pclf_controller.synthesis.lmis.balance import balance
from pclf_controller.synthesis.lmis.candidate import Candidate


def failure(
    best: Candidate, model: Model, plan: Auto | Fixed, stopped: str | None
) -> SynthesisError:
    """Return the error for a search whose best candidate is not good enough."""
    wanted = model.plant.design.rate
    goal = "stabilising controller" if wanted is None else f"controller with rate {wanted:g}"
    return SynthesisError(
        f"no {goal} found: the best rate reached is {best.rate:.7g}, with {len(best.graph)} "
        f"node(s). {_cause(model, wanted or 1.0) or _advice(best, model, plan, stopped)}",
        best.rate,
    )


def _cause(model: Model, wanted: float) -> str | None:
    plant = model.plant
    if (growth := spectral_radius(plant.A).max()) > 1e3:
        return f"The plant grows {growth:.3g}-fold in one sample. Check dt, which is in seconds."
    for i, name in enumerate(plant.modes):
        if (radius := _fixed_radius(plant.A[i], plant.B[i])) >= wanted - 1e-9:
            verdict = "is unstabilisable" if radius >= 1 - 1e-9 else "cannot reach that rate"
            return (
                f'Mode {i} ("{name}") {verdict} even alone: no input acts on its eigenvalue '
                f"of modulus {radius:.6g}. Check its A and B."
            )
    if plant.design.integrate:
        for name, A, B in zip(model.modes, model.A, model.B, strict=True):
            if _fixed_radius(A, B) >= 1 - 1e-9:
                return (
                    f'In mode "{name}" the inputs cannot hold every state in design.integrate at '
                    "a value of its own. Integrate no more states than inputs, and no velocities."
                )
    return None


def _advice(best: Candidate, model: Model, plan: Auto | Fixed, stopped: str | None) -> str:
    if stopped is not None:
        return f"The search was cut short ({stopped})."
    plant, options = model.plant, []
    if len(model.modes) > 1:
        larger = "auto" if isinstance(plan, Fixed) else f"auto:{2 * plan.most}"
        options.append(f"a larger graph (--graph {larger})")
    if plant.design.feedback == ROBUST and len(plant.modes) > 1:
        options.append("--feedback mode-dependent, if the robot can tell its mode")
    if best.problem.recover is not None:
        options.append("wider input_limits, or nearer states in recover_from")
    if max(plant.delay):
        options.append("a shorter delay")
    if best.rate < 1:
        options.append("a slower --rate")
    if np.linalg.cond(best.Q).max() > best.problem.max_condition / 100:
        options.append("a larger --max-condition")
    if not best.problem.solver.is_accurate:
        options.append("--solver clarabel, which is more accurate")
    return "Each mode alone can be controlled. Try: " + "; ".join(options or ["a shorter dt"]) + "."


def _fixed_radius(A: Array, B: Array) -> float:
    """Return the largest modulus of an eigenvalue that no feedback can move (the PBH test)."""
    z, u = balance(A[None], B[None])
    A, B = A * z / z[:, None], B * u / z[:, None]
    radius = 0.0
    for value in np.linalg.eigvals(A):
        singular = np.linalg.svd(np.hstack([A - value * np.eye(len(A)), B]), compute_uv=False)
        if singular[-1] <= 1e-8 * max(singular[0], 1.0):
            radius = max(radius, float(abs(value)))
    return radius
