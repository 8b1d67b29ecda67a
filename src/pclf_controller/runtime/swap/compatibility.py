"""Whether one controller can take over from another on a running robot."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.common.errors import InputError
from pclf_controller.model.model import Model
from pclf_controller.plant.automaton import allows_all_of
from pclf_controller.plant.design import MODE_DEPENDENT
from pclf_controller.plant.plant import Plant, operating_point, sensors_of, sent_names
from pclf_controller.plant.rules import rule_automaton
from pclf_controller.plant.timing import lag
from pclf_controller.runtime.settings import Settings

_TRIMS = ("state_trim", "input_trim")
_SAME = 1e-9  # Two numbers this close, in proportion, came from the same model.


def check_compatible(new: Plant, running: Plant, role: str) -> None:
    """Refuse a plant with other states, inputs or timing. Default names match any."""
    check_names("states", new.states, running.states, role)
    check_names("inputs", new.inputs, running.inputs, role)
    if new.dt != running.dt:
        raise InputError(f"{role} has dt {new.dt:g}, but the loop runs at {running.dt:g}")


def check_names(what: str, theirs: tuple[str, ...], ours: tuple[str, ...], role: str) -> None:
    """Refuse names that differ in number or in order."""
    unnamed = _are_default(theirs) or _are_default(ours)
    if len(theirs) != len(ours) or not (unnamed or theirs == ours):
        raise InputError(f"{role} has {what} {list(theirs)}, but the robot's are {list(ours)}")


def check_swap(new: Plant, running: Plant, robot: Plant, settings: Settings) -> None:
    """Refuse a controller that cannot follow ``running``. ``robot`` is the first one's plant."""
    role = "the new controller"
    _check_takes_over(new, running, robot, role)
    for name in _TRIMS:
        if getattr(running, name) is not None and getattr(new, name) is None:
            if getattr(running, name).any() and not getattr(settings, name):
                raise InputError(f"{role} has no {name}, so the robot would lose its own")
    before, after = operating_point(running)[0], operating_point(new)[0]
    is_held = settings.state_trim or new.design.track
    if not is_held and not np.allclose(before, after, rtol=_SAME, atol=0):
        warnings.warn(
            f"{role} moves the state_trim from {before.tolist()} to {after.tolist()}, and the "
            "robot will go there unless a reference stands",
            stacklevel=2,
        )


def warn_of_stricter_rules(new: Model, robot: Plant, role: str) -> None:
    """Warn of a proof that does not cover all the switching that the first controller's did."""
    theirs = rule_automaton(robot.switching, robot.automaton, robot.modes)
    if len(new.plant.modes) == len(robot.modes) and not allows_all_of(new.rules, theirs):
        warnings.warn(f"{role} relies on stricter switching rules than the first", stacklevel=2)


def check_modes(new: Plant, known: Plant, *, exactly: bool) -> None:
    """Refuse a controller that would take the robot's modes for one another.

    Until a controller has needed the mode, another may name more or fewer of them.
    """
    role = "the new controller"
    if exactly:
        check_names("modes", new.modes, known.modes, role)
    shared = [name for name in new.modes if name in known.modes]
    in_order = shared == [name for name in known.modes if name in shared]
    # Names may say nothing, but a mode that has moved is also known by its matrices.
    same = _same_modes(new, known)
    place = 0
    for matches in same[same.any(axis=1)]:
        in_order = in_order and bool(matches[place:].any())
        place += int(matches[place:].argmax())
    if not in_order:
        problem = f"in another order than the robot's, which are {list(known.modes)}"
        raise InputError(f"{role} has modes {list(new.modes)}, {problem}")


def check_fallback(fallback: Plant, main: Plant, settings: Settings) -> None:
    """Nobody watches a fallback take over, so it must cover all that the main controller does."""
    _check_takes_over(fallback, main, main, "the fallback")
    if fallback.design.feedback == MODE_DEPENDENT:
        raise InputError("the fallback runs when the mode is unknown, so it must be robust")
    if fallback.design.track != main.design.track:
        raise InputError("the fallback has design.track, but the main controller does not")
    dropped = [s for s in fallback.design.ignore if s not in main.design.ignore]
    if dropped:
        raise InputError(f"the fallback ignores {dropped}, which the main controller regulates")
    points = operating_point(fallback), operating_point(main)
    for name, theirs, ours in zip(_TRIMS, *points, strict=True):
        if getattr(fallback, name) is not None and not getattr(settings, name):
            if not np.allclose(theirs, ours, rtol=_SAME, atol=0):
                raise InputError(
                    f"the fallback has {name} {theirs.tolist()}, but would run at the main "
                    f"controller's {ours.tolist()}; design it there, or with no trim"
                )
    for name, covered in zip(main.modes, _same_modes(main, fallback).any(axis=1), strict=True):
        if not covered:
            warnings.warn(f'the fallback\'s proof does not cover the mode "{name}"', stacklevel=2)
    lacking = [s for s in main.design.integrate if s not in fallback.design.integrate]
    if lacking:
        message = f"the fallback does not integrate {lacking}, so it lets a held load go, slowly"
        warnings.warn(message, stacklevel=2)


def matching_modes(these: Plant, those: Plant) -> list[int | None]:
    """Return, for each mode of one plant, a mode of the other with its matrices, or None.

    Of several, the one at the same position is preferred.
    """
    matches = [np.flatnonzero(row).tolist() for row in _same_modes(these, those)]
    return [i if i in same else next(iter(same), None) for i, same in enumerate(matches)]


def _check_takes_over(new: Plant, running: Plant, robot: Plant, role: str) -> None:
    """Refuse a controller that would drop the robot's sensors, limits, blending or timing."""
    check_compatible(new, running, role)
    check_names("measurements", sent_names(new), sent_names(running), role)
    if not _matches(sensors_of(new).C, sensors_of(running).C).any():
        raise InputError(f"{role} measures other things than the robot does: its C differs")
    if not _matches(sensors_of(new).D, sensors_of(running).D).any():
        raise InputError(f"{role} measures other things than the robot does: its D differs")
    theirs, ours = new.input_limits, running.input_limits
    if ours is not None:
        if theirs is None or (theirs[:, 0] < ours[:, 0]).any() or (theirs[:, 1] > ours[:, 1]).any():
            raise InputError(f"{role} does not keep to the robot's input limits {ours.tolist()}")
    for name, (low, high) in running.state_limits.items():
        new_low, new_high = new.state_limits.get(name, (-np.inf, np.inf))
        if new_low < low or new_high > high:
            raise InputError(f'{role} does not keep "{name}" to its state_limits [{low}, {high}]')
    if running.design.track not in ((), new.design.track):
        raise InputError(f"{role} must track {list(running.design.track)}, as the robot's does")
    if running.blending and not new.blending:
        raise InputError(f"the robot blends its modes, but {role} is proved only for switching")
    if not _covers_lateness(new, robot):
        proved = f"{role} is proved for {_lateness(new)}"
        raise InputError(f"{proved}, but not for the robot's {_lateness(robot)}")
    if new.timing.lost < robot.timing.lost:
        raise InputError(f"{role} is not proved for the robot's timing.lost of {robot.timing.lost}")


def _covers_lateness(new: Plant, robot: Plant) -> bool:
    (least, most), (first, last) = (lag(p.timing, p.delay, p.dt) for p in (new, robot))
    if new.timing.latency is None and robot.timing.latency is None:
        return set(robot.delay) <= set(new.delay)
    if new.timing.latency is None:
        return first == last and first in new.delay
    # Delays that are two apart may go back to an older command, which no latency does.
    in_order = robot.timing.latency is not None or last - first <= 1
    return in_order and least <= first and last <= most


def _lateness(plant: Plant) -> str:
    latency = plant.timing.latency
    return f"delay {list(plant.delay)}" if latency is None else f"latency {list(latency)} s"


def _same_modes(these: Plant, those: Plant) -> Any:
    """Return whether each mode of one plant has the matrices of each mode of the other."""
    return _matches(_matrices(these), _matrices(those))


def _matrices(plant: Plant) -> Array:
    """Return ``[A B; C D]`` for each mode."""
    sensors = sensors_of(plant)
    return np.block([[plant.A, plant.B], [sensors.C, sensors.D]])


def _matches(these: Array, those: Array) -> Any:
    """Return whether each matrix of one stack equals each of the other, (these, those)."""
    return np.isclose(these[:, None], those, rtol=_SAME, atol=0).all(axis=(2, 3))


def _are_default(names: tuple[str, ...]) -> bool:
    defaults = ((f"x{i + 1}", f"u{i + 1}", f"y{i + 1}", f"mode{i}") for i in range(len(names)))
    return all(name in options for name, options in zip(names, defaults, strict=True))
