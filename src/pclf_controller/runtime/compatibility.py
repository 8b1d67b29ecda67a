"""Whether one controller can take over from another on a running robot."""

from __future__ import annotations

import warnings

import numpy as np

from pclf_controller.core.design import MODE_DEPENDENT
from pclf_controller.core.errors import InputError
from pclf_controller.core.plant import Plant


def check_compatible(new: Plant, running: Plant, role: str) -> None:
    """Refuse a controller that would read the topics differently. Default names match any."""
    check_names("states", new.states, running.states, role)
    check_names("inputs", new.inputs, running.inputs, role)
    if new.dt != running.dt:
        raise InputError(f"{role} has dt {new.dt:g}, but the loop runs at {running.dt:g}")


def check_names(what: str, theirs: tuple[str, ...], ours: tuple[str, ...], role: str) -> None:
    """Refuse names that differ in number or in order."""
    unnamed = _are_default(theirs) or _are_default(ours)
    if len(theirs) != len(ours) or not (unnamed or theirs == ours):
        raise InputError(f"{role} has {what} {list(theirs)}, but the robot's are {list(ours)}")


def check_takes_over(new: Plant, running: Plant, role: str) -> None:
    """Also refuse a controller that would drop the robot's limits, or its proof for blends."""
    check_compatible(new, running, role)
    if (ours := running.input_limits) is not None:
        if new.input_limits is None or (np.abs(new.input_limits) > np.abs(ours)).any():
            raise InputError(f"{role} does not keep to the robot's input limits {ours.tolist()}")
    if running.blending and not new.blending:
        raise InputError(f"the robot blends its modes, but {role} is proved only for switching")


def check_fallback(fallback: Plant, main: Plant) -> None:
    """Nobody watches a fallback take over, so it must cover all that the main controller does."""
    check_takes_over(fallback, main, "the fallback")
    if fallback.design.feedback == MODE_DEPENDENT:
        raise InputError("the fallback runs when the mode is unknown, so it must be robust")
    if not set(main.delay) <= set(fallback.delay):
        raise InputError(f"the fallback is not proved for the robot's delay {list(main.delay)}")
    theirs = np.concatenate([fallback.A, fallback.B], axis=2)
    for name, AB in zip(main.modes, np.concatenate([main.A, main.B], axis=2), strict=True):
        if not np.isclose(theirs, AB, rtol=1e-9, atol=0).all(axis=(1, 2)).any():
            warnings.warn(f'the fallback\'s proof does not cover the mode "{name}"', stacklevel=2)


def _are_default(names: tuple[str, ...]) -> bool:
    return all(name in (f"x{i + 1}", f"u{i + 1}", f"mode{i}") for i, name in enumerate(names))
