"""The one place that refuses keys which are each well formed, but have no proof together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pclf_controller.common.arrays import Array, shape_text
from pclf_controller.common.errors import invalid, suggest
from pclf_controller.plant.design import Design
from pclf_controller.plant.operating_point import room_within
from pclf_controller.plant.rules import rule_automaton
from pclf_controller.plant.sensors import Sensors
from pclf_controller.plant.timing import lag

if TYPE_CHECKING:
    from pclf_controller.plant.plant import Plant


def check_combinations(plant: Plant, sensors: Sensors | None) -> None:
    """Raise InputError for such a plant. ``sensors`` is None if it sends its whole state."""
    if plant.timing.latency and plant.time == "discrete" and plant.sampling is None:
        problem = "needs a continuous plant, as a discrete one says nothing of the times between"
        raise invalid(("timing", "latency"), f"{problem}; for whole samples, use delay")
    if plant.input_limits is not None:
        _check_trim(plant.input_limits, plant.input_trim)
    _check_design(plant)
    _check_ignored(plant.design, plant.states, plant.A)
    _check_state_limits(plant)
    _check_tracked(plant)
    if sensors is not None:
        _check_sensors(plant, sensors)
    if plant.D is not None:
        _check_feedthrough(plant)
    if plant.switching is not None or plant.automaton is not None:
        if plant.blending:
            problem = "a blend is in no one mode, so it takes no switching rules"
            raise invalid(("blending",), problem)
        rule_automaton(plant.switching, plant.automaton, plant.modes)


def _check_trim(limits: Array, trim: Array | None) -> None:
    """Refuse input limits that do not have the trim, or else 0, strictly inside them."""
    for j in np.flatnonzero(room_within(limits, trim) <= 0).tolist():
        span = "[{:g}, {:g}]".format(*limits[j])
        if trim is None:
            fix = "give the steady input as input_trim, and the state that it holds as state_trim"
            raise invalid(("input_limits", j), f"{span} must have 0 strictly inside it; {fix}")
        held = ", ".join(f"{u:g}" for u in np.unique(trim[:, j]))
        raise invalid(("input_trim",), f"{held} must lie strictly inside the input limits {span}")


def _check_design(plant: Plant) -> None:
    """Refuse settings that do not suit the plant's states and inputs."""
    design, states = plant.design, plant.states
    _, n, m = plant.B.shape
    outputs = plant.outputs or ()
    _check_names(
        design, "integrate", (*states, *outputs), "state or output" if outputs else "state"
    )
    _check_names(design, "ignore", states, "state")
    if design.cost is not None:
        Q, R = design.cost.Q, design.cost.R
        if len(Q) not in (n, n + len(design.integrate)):
            more = ", then optionally one per integrator" if design.integrate else ""
            problem = f"has {len(Q)} weights, but needs one for each of {n} states{more}"
            raise invalid(("design", "cost", "Q"), problem)
        if len(R) != m:
            problem = f"has {len(R)} weights, but needs one for each of {m} input(s)"
            raise invalid(("design", "cost", "R"), problem)
    if design.recover_from is not None:
        key_r = ("design", "recover_from")
        if design.recover_from.shape[1:] != (n,):
            found = shape_text(design.recover_from)
            raise invalid(key_r, f"expected a list of states of {n} numbers, found {found}")
        if plant.input_limits is None and not plant.state_limits:
            raise invalid(key_r, "has no meaning without input_limits or state_limits; add them")


def _check_names(design: Design, setting: str, known: Sequence[str], kind: str) -> None:
    """Refuse a name in one of the design's lists that is not ``known``, or is there twice."""
    names = getattr(design, setting)
    for k, name in enumerate(names):
        key = ("design", setting, k)
        if name not in known:
            raise invalid(key, f'no {kind} is named "{name}"; {suggest(str(name), known)}')
        if name in names[:k]:
            raise invalid(key, f'"{name}" is listed twice')


def _check_state_limits(plant: Plant) -> None:
    """Refuse limits that no region about the trim could keep to."""
    starts = plant.design.recover_from
    for name, (low, high) in plant.state_limits.items():
        key, i = ("state_limits", name), plant.states.index(name)
        span = f"[{low:g}, {high:g}]"
        if name in plant.design.ignore:
            raise invalid(key, f'"{name}" is in design.ignore, and so may grow; drop one of them')
        for trim in [0.0] if plant.state_trim is None else plant.state_trim[:, i]:
            if not low < trim < high:
                fix = "give a state_trim inside it"
                raise invalid(key, f"{span} must have the trim, {trim:g}, strictly inside; {fix}")
            if name in plant.angle_states and max(high - trim, trim - low) > np.pi:
                problem = f'"{name}" wraps, so its limits must lie within half a turn of its trim'
                raise invalid(key, f"{problem}. If its turns count, take it out of angle_states")
        for row, start in enumerate(() if starts is None else starts[:, i]):
            if not low < start < high:
                problem = f'"{name}" is {start:g}, which is not inside its state_limits {span}'
                raise invalid(("design", "recover_from", row), problem)


def _check_tracked(plant: Plant) -> None:
    """Refuse names that no setpoint could have. Synthesis finds out whether they can be held."""
    known = (*plant.states, *(plant.outputs or ()))
    _check_names(plant.design, "track", known, "state or output")
    for k, name in enumerate(plant.design.track):
        if name in plant.design.ignore:
            key = ("design", "track", k)
            raise invalid(key, f'"{name}" is in design.ignore too; drop it from one of them')


def _check_ignored(design: Design, states: Sequence[str], A: Array) -> None:
    """Refuse to leave out a state on which the proof would depend."""
    regulated = [i for i, name in enumerate(states) if name not in design.ignore]
    if not regulated:
        raise invalid(("design", "ignore"), "leaves no state to control")
    for k, name in enumerate(design.ignore):
        key = ("design", "ignore", k)
        column = A[:, regulated, states.index(name)]
        if name in design.integrate:
            raise invalid(key, f'"{name}" is in design.integrate too; drop it from one of them')
        if column.any():
            mode, row = np.unravel_index(np.abs(column).argmax(), column.shape)
            raise invalid(
                key,
                f'"{name}" acts on "{states[regulated[row]]}" (by {column[mode, row]:.3g}, in the '
                f"A of mode {mode}), so no proof can leave it out. Ignore that state too; or, if "
                "the entry is round-off, write it as 0",
            )


def _check_sensors(plant: Plant, sensors: Sensors) -> None:
    """Refuse what cannot be done, or proved, from these measurements."""
    design, states = plant.design, plant.states
    if plant.blending and not sensors.is_fixed.all():
        raise invalid(("blending",), "needs the same C in every mode, and the same D")
    ignored = np.isin(states, design.ignore)
    sees = (sensors.C != 0).any(axis=0)
    for k, name in enumerate(design.integrate):
        if name not in states:
            if sees[sensors.names.index(name), ignored].any():
                problem = f'the output "{name}" reads a state that is in design.ignore'
                raise invalid(("design", "integrate", k), f"{problem}; drop one of the two")
        elif not sensors.readings(states.index(name)):
            raise invalid(
                ("design", "integrate", k),
                f'no sensor measures "{name}" alone, and a load would bias its estimate. '
                "Integrate a state that is measured, or an output",
            )
    for j in np.flatnonzero(sees[:, ignored].any(axis=1) & sees[:, ~ignored].any(axis=1)):
        problem = f'the output "{sensors.names[j]}" mixes ignored states with others'
        raise invalid(("design", "ignore"), f"{problem}, so no proof can leave them out")
    if not sees[:, ~ignored].any():
        raise invalid(("design", "ignore"), "leaves no state that is measured")
    for name in plant.angle_states:
        sensors.check_wraps(states.index(name), name)


def _check_feedthrough(plant: Plant) -> None:
    """Refuse timing that leaves open which command a reading sees through ``D``."""
    least, most = map(int, lag(plant.timing, plant.delay, plant.dt))
    unknown = "it is not known which command a reading sees through D"
    lag_instead = "or give the sensor's or the actuator's lag a state, in place of D"
    if least != most and plant.timing.latency is None:
        raise invalid(("delay",), f"with several, {unknown}; give one delay, {lag_instead}")
    if least != most:
        problem = f"as a command may land before or after a reading {most * plant.dt:g} s later"
        fix = f"keep the range below that or from it on, {lag_instead}"
        raise invalid(("timing", "latency"), f"{problem}, {unknown}; {fix}")
    if most and plant.timing.lost:
        problem = f"with commands that are a whole sample late or more, {unknown}"
        raise invalid(("timing", "lost"), f"{problem}; use a longer dt, {lag_instead}")
