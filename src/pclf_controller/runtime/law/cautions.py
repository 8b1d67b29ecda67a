"""What to tell a user about where they have sent the robot, in Python and from the ROS node."""

from __future__ import annotations

from collections.abc import Iterator

from pclf_controller.runtime.law.regulator import Regulator, Step

USE_TRACK = "With design.track, a setpoint gets its feedforward and keeps to the limits"


def start_caution(regulator: Regulator, step: Step) -> str | None:
    """Return a sentence if this first step is outside the region."""
    if not regulator.starts_outside(step):
        return None
    return "the robot starts outside the proved region, so nothing is promised until it is inside"


def order_cautions(regulator: Regulator, step: Step) -> Iterator[tuple[str, str]]:
    """Yield the kind and the text of each caution on a step's setpoint or raw reference."""
    progress, target = step.progress, step.target
    if progress is not None:
        if progress.falls_short:
            each = zip(regulator.plant.design.track, progress.goal, strict=True)
            nearest = ", ".join(f"{name} = {value:.6g}" for name, value in each)
            yield "setpoint", f"the setpoint cannot be held within the limits; going to {nearest}"
        if progress.waits:
            yield "waiting", "the robot has not kept up, so its target waits for it"
    elif target.state is not target.origin:
        regulated = regulator.certificate.model.regulated
        is_held = regulator.targets.is_equilibrium(target, step.mode, regulated)
        if target.feedforward is None and not is_held:  # With one, it may be on a trajectory.
            effect = "a swing" if regulator.plant.design.integrate else "an offset"
            problem = f"the reference is no equilibrium of the model; expect {effect}"
            yield "drift", f"{problem}. {USE_TRACK}"
        if not regulator.is_in_region(step):
            yield (
                "region",
                f"the reference puts the state outside the proved region. {USE_TRACK}",
            )
