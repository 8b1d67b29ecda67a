"""Whether one controller can take over from another on a running robot."""

from __future__ import annotations

from pclf_controller.core.errors import InputError
from pclf_controller.core.plant import Plant


def check_compatible(new: Plant, running: Plant, *, compare_modes: bool, role: str) -> None:
    """Refuse a controller that would read the topics differently. Default names match any."""
    pairs = [("states", new.states, running.states), ("inputs", new.inputs, running.inputs)]
    if compare_modes:
        pairs.append(("modes", new.modes, running.modes))
    for what, theirs, ours in pairs:
        unnamed = _are_default(theirs) or _are_default(ours)
        if len(theirs) != len(ours) or not (unnamed or theirs == ours):
            raise InputError(f"{role} has {what} {list(theirs)}, but the robot's are {list(ours)}")
    if new.dt != running.dt:
        raise InputError(f"{role} has dt {new.dt:g}, but the loop runs at {running.dt:g}")


def _are_default(names: tuple[str, ...]) -> bool:
    return all(name in (f"x{i + 1}", f"u{i + 1}", f"mode{i}") for i, name in enumerate(names))
