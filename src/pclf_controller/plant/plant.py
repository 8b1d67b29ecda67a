"""The switched linear plant ``x⁺ = A_i x + B_i u``, as the user describes it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from pclf_controller.common.arrays import Array, as_number
from pclf_controller.common.errors import choice, counted, invalid
from pclf_controller.plant.design import (
    MODE_DEPENDENT,
    Design,
    as_design,
    check_fits,
    check_ignored,
)
from pclf_controller.plant.matrices import as_names, each_A, stack_A, stack_B, warn_if_continuous
from pclf_controller.plant.operating_point import as_limits, as_trim, trim_for
from pclf_controller.plant.rules import Edges, Stay, as_automaton, as_switching, rule_automaton
from pclf_controller.plant.sampling import Sampling
from pclf_controller.plant.sensors import (
    Noise,
    Sensors,
    as_measured,
    as_noise,
    as_output_matrices,
    check_no_feedthrough,
    check_sensors,
)
from pclf_controller.plant.timing import Timing, as_delays, as_timing

DEFAULT_DT = 0.01


class Physics(Protocol):
    """A robot's own nonlinear motion, of which the modes are linear models."""

    def step(self, x: Array, u: Array, mode: int, seconds: float) -> Array:
        """Return the state after ``u`` has been held for so long."""

    def links(self, x: Array) -> Array:
        """Return the two ends of each link, in metres."""


@dataclass(frozen=True, eq=False, init=False)
class Plant:
    """The plant ``x⁺ = A_i x + B_i u``, whose mode ``i`` may change at every sample.

    With trims, ``x`` and ``u`` in that formula are measured from them, while every state and
    command that a controller takes or gives is the robot's own.

    Args:
        A: One n×n matrix per mode, or one matrix for a plant with one mode.
        B: One n×m matrix per mode, or one for all. None is a plant with no input.
        dt: The sample time in seconds; 0.01 if a discrete plant gives none.
        time: ``"discrete"``, or ``"continuous"`` for ``ẋ = A x + B u`` with ``u`` held for ``dt``.
        name: Shown in reports.
        states: The states' names; ``x1``, ``x2``, … by default.
        inputs: The inputs' names; ``u1``, ``u2``, … by default.
        modes: The modes' names; ``mode0``, ``mode1``, … by default.
        blending: Whether the plant may also be any convex mix of its modes.
        delay: Samples from a state to its command's effect, or a list of the possible ones.
        timing: ``{"latency": [least, most], "lost": n}``: seconds from a state to its command's
            effect, in place of ``delay``; and how many states in a row may never arrive.
        switching: A rule for each mode that has one, such as ``{"slow": {"hold": 50}}``. ``hold``
            is the least stay in samples, or ``[least, most]``; ``next`` the modes that may follow;
            ``at_most`` and ``in_any`` bound its share of any so many samples.
        automaton: Any other rule, as ``[from, to, mode]`` edges. The modes follow some path.
        measured: The names of the states that the robot sends, if it does not send them all.
            Synthesis then designs an estimator too, and the controller takes these alone.
        C: In place of ``measured``: the matrix in ``y = C x``, or one per mode.
        D: The matrix in ``y = C x + D u``. It must be zero.
        outputs: The names of ``C``'s rows; ``y1``, ``y2``, … by default.
        noise: ``{"measured": ..., "state": ...}``: standard deviations of each measurement's
            error, and of each state's random change per step. Each is a list, or one number.
        input_limits: For each input, a bound on its size or ``[low, high]``, trim included.
        state_trim: The state at the operating point: one row, or one per mode.
        input_trim: The input that holds it there: one row, or one per mode.
        holding_input: One row per mode: the input that really holds it at the operating point,
            where a robust controller cannot know that. Mode-dependent feedback uses it as the trim.
        angle_states: States, by name, whose error is wrapped into [-pi, pi].
        design: A dict of defaults for ``synthesize``, under its keywords' names.
        dynamics: ``"cart_pole"`` makes ``simulate`` run those nonlinear equations.
        parameters: For each mode, a dict of the physical values that ``dynamics`` needs.
        sampling: Set by synthesis, where a discrete plant must remember the times between samples.
        physics: Set by ``load_plant`` for a robot description. ``simulate`` runs it.

    Raises:
        InputError: An argument is malformed. The message names it.

    >>> plant = Plant([[[0, 1], [19.62, 0]]] * 2, [[[0], [4]], [[0], [0.8]]], 0.01,
    ...               time="continuous", modes=["light", "heavy"], input_limits=[20])
    >>> plant.B.shape
    (2, 2, 1)
    """

    A: Array
    B: Array
    dt: float
    time: str
    name: str
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    modes: tuple[str, ...]
    blending: bool
    delay: tuple[int, ...]
    timing: Timing
    switching: Mapping[str, Stay] | None
    automaton: Edges | None
    measured: tuple[str, ...] | None
    C: Array | None
    outputs: tuple[str, ...] | None
    noise: Noise
    input_limits: Array | None
    state_trim: Array | None
    input_trim: Array | None
    holding_input: Array | None
    angle_states: tuple[str, ...]
    design: Design
    dynamics: str | None
    parameters: tuple[Mapping[str, float], ...]
    sampling: Sampling | None
    physics: Physics | None

    def __init__(
        self,
        A: Any,
        B: Any = None,
        dt: float | None = None,
        *,
        time: str | None = None,
        name: str = "plant",
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        modes: Sequence[str] | None = None,
        blending: bool = False,
        delay: int | Sequence[int] = 0,
        timing: Timing | Mapping[str, Any] | None = None,
        switching: Mapping[Any, Any] | None = None,
        automaton: Sequence[Sequence[Any]] | None = None,
        measured: Sequence[str] | None = None,
        C: Any = None,
        D: Any = None,
        outputs: Sequence[str] | None = None,
        noise: Noise | Mapping[str, Any] | None = None,
        input_limits: Any = None,
        state_trim: Any = None,
        input_trim: Any = None,
        holding_input: Any = None,
        angle_states: Sequence[str] = (),
        design: Design | Mapping[str, Any] | None = None,
        dynamics: str | None = None,
        parameters: Sequence[Mapping[str, float]] = (),
        sampling: Sampling | None = None,
        physics: Physics | None = None,
    ) -> None:
        unstated = not time
        time = choice(time or "discrete", ("discrete", "continuous"), ("time",))
        if dt is None and time == "continuous":
            raise invalid(("time",), "a continuous plant needs dt, its sample time in seconds")
        if not isinstance(blending, (bool, np.bool_)):
            raise invalid(("blending",), f"expected true or false, found {blending!r}")
        listed = each_A(A)
        mode_names = as_names(modes, len(listed), "mode", 0, ("modes",))
        A = stack_A(listed, mode_names)
        B = stack_B(B, A.shape[1], mode_names)
        count, n, m = B.shape
        input_trim = as_trim(input_trim, count, m, "input_trim")
        period = DEFAULT_DT if dt is None else as_number(dt, ("dt",), above=0)
        delays, continuous = as_delays(delay), time == "continuous" or bool(sampling)
        timing = as_timing(timing, period, delays, continuous=continuous)
        states = as_names(states, n, "x", 1, ("states",))
        angles = [angle_states] if isinstance(angle_states, str) else angle_states
        measured, C = as_measured(measured, C, states), as_output_matrices(C, count, n)
        check_no_feedthrough(D, ("D",))
        if C is None and outputs is not None:
            raise invalid(("outputs",), "names the rows of C; give C too, or use `measured`")
        outputs = None if C is None else as_names(outputs, C.shape[1], "y", 1, ("outputs",))
        sent = measured or outputs
        values = {
            "A": A,
            "B": B,
            "dt": period,
            "time": time,
            "name": str(name),
            "states": states,
            "inputs": as_names(inputs, m, "u", 1, ("inputs",)),
            "modes": mode_names,
            "blending": bool(blending),
            "delay": delays,
            "timing": timing,
            "switching": as_switching(switching, mode_names),
            "automaton": as_automaton(automaton, mode_names),
            "measured": measured,
            "C": C,
            "outputs": outputs,
            "noise": as_noise(noise, len(sent or states), n, estimated=bool(sent)),
            "input_limits": as_limits(input_limits, m, input_trim),
            "state_trim": as_trim(state_trim, count, n, "state_trim"),
            "input_trim": input_trim,
            "holding_input": as_trim(holding_input, count, m, "holding_input"),
            "angle_states": tuple(choice(name, states, ("angle_states",)) for name in angles),
            "design": as_design(design),
            "dynamics": dynamics,
            "parameters": tuple(parameters),
            "sampling": sampling if timing.latency and time == "discrete" else None,
            "physics": physics,
        }
        for field, value in values.items():
            object.__setattr__(self, field, value)
        check_fits(self.design, self.states, m, has_limits=input_limits is not None)
        check_ignored(self.design, self.states, A)
        if sent:
            check_sensors(sensors_of(self), self.design, states, blending=self.blending)
            for name in self.angle_states:
                sensors_of(self).check_wraps(states.index(name), name)
        if has_rules(self):
            if self.blending:
                raise invalid(
                    ("blending",), "a blend is in no one mode, so it takes no switching rules"
                )
            rule_automaton(self.switching, self.automaton, self.modes)
        if unstated:
            warn_if_continuous(A)


def has_rules(plant: Plant) -> bool:
    """Whether the plant has rules for its switching."""
    return plant.switching is not None or plant.automaton is not None


def has_sensors(plant: Plant) -> bool:
    """Whether the controller gets measurements in place of the state."""
    return plant.measured is not None or plant.C is not None


def sent_names(plant: Plant) -> tuple[str, ...]:
    """Return the names of the numbers that the robot sends."""
    return plant.measured or plant.outputs or plant.states


def sensors_of(plant: Plant) -> Sensors:
    """Return what the robot sends, which by default is its state."""
    names, (count, n, _) = sent_names(plant), plant.B.shape
    if plant.C is not None:
        return Sensors(names, plant.C)
    C = np.eye(n)[list(map(plant.states.index, names))]
    return Sensors(names, np.broadcast_to(C, (count, *C.shape)))


def operating_point(plant: Plant, mode: int | Array | None = None) -> tuple[Array, Array]:
    """Return the state and input trims of a mode or a blend; with neither, their mean."""
    _, n, m = plant.B.shape
    return trim_for(plant.state_trim, n, mode), trim_for(plant.input_trim, m, mode)


def as_designed(plant: Plant) -> Plant:
    """Return the plant that a controller file holds: with no equations, and with its real trim.

    A controller that is told the mode applies each mode's holding input, and so has no use for it.
    """
    plant = replace(plant, dynamics=None, parameters=(), physics=None)
    if (holding := plant.holding_input) is None:
        return plant
    if plant.design.feedback == MODE_DEPENDENT or (holding == plant.input_trim).all():
        return replace(plant, input_trim=holding, holding_input=None)
    return plant


def describe(plant: Plant) -> str:
    """Return the plant's size and kind, so that a person can see how it was read."""
    count, n, m = plant.B.shape
    kind = plant.time + (", blending" if plant.blending else "")
    size = f"{counted(n, 'state')}, {counted(m, 'input')}, {counted(count, 'mode')}"
    size += f", {len(sent_names(plant))} measured" if has_sensors(plant) else ""
    return f"{size}; {kind}, dt {plant.dt:g} s"
