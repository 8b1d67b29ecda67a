"""The switched linear plant ``x⁺ = A_i x + B_i u``, as the user describes it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pclf_controller.common.arrays import Array, as_boolean
from pclf_controller.common.errors import choice, suggest
from pclf_controller.plant.combinations import check_combinations
from pclf_controller.plant.design import Design, as_design, name_list
from pclf_controller.plant.keys import Form, check_keys, describe_keys, forms_of, key, keys_of
from pclf_controller.plant.matrices import as_names, each_A, stack_A, stack_B, warn_if_continuous
from pclf_controller.plant.operating_point import as_limits, as_state_limits, as_trim, trim_for
from pclf_controller.plant.rules import Edges, Stay, as_automaton, as_switching
from pclf_controller.plant.sampling import Sampling
from pclf_controller.plant.sensors import (
    Noise,
    Sensors,
    as_feedthrough,
    as_measured,
    as_noise,
    as_output_matrices,
    as_output_names,
)
from pclf_controller.plant.timing import Timing, as_delays, as_dt, as_timing
from pclf_controller.plant.transfer.reading import expanded


class Physics(Protocol):
    """A robot's own nonlinear motion, of which the modes are linear models."""

    assumed: Sequence[str]
    """What had to be assumed about the robot, in sentences."""

    def step(self, x: Array, u: Array, mode: int, seconds: float) -> Array:
        """Return the state (n) after the input ``u`` (m) has been held for so long."""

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
        transfer_function: In place of the matrices: ``{"num": ..., "den": ..., "dead_time": ...}``,
            or python-control's or scipy's; or a list with one per mode. Its output is ``y``.
        {keys}

    Raises:
        InputError: An argument is malformed. The message names it.

    >>> plant = Plant([[[0, 1], [19.62, 0]]] * 2, [[[0], [4]], [[0], [0.8]]], 0.01,
    ...               time="continuous", modes=["light", "heavy"], input_limits=[20])
    >>> plant.B.shape
    (2, 2, 1)
    """

    A: Array  # (modes, n, n)
    B: Array  # (modes, n, m)

    # The table of keys; see `KeySpec`. A check may use A, B, modes and the keys above its own.
    time: str = key(
        Form.TEXT,
        '``"discrete"``, or ``"continuous"`` for ``ẋ = A x + B u`` with ``u`` held for ``dt``.',
        lambda time, _: choice(time or "discrete", ("discrete", "continuous"), ("time",)),
    )
    dt: float = key(
        Form.NUMBER,
        "The sample time in seconds; 0.01 if a discrete plant gives none.",
        lambda dt, plant: as_dt(dt, plant.time),
    )
    name: str = key(
        Form.TEXT, "Shown in reports.", lambda name, _: str(name), default="plant", since=1
    )
    states: tuple[str, ...] = key(
        Form.NAMES,
        "The states' names; ``x1``, ``x2``, … by default.",
        lambda names, plant: as_names(names, plant.B.shape[1], "x", 1, ("states",)),
        since=1,
    )
    inputs: tuple[str, ...] = key(
        Form.NAMES,
        "The inputs' names; ``u1``, ``u2``, … by default.",
        lambda names, plant: as_names(names, plant.B.shape[2], "u", 1, ("inputs",)),
        since=1,
    )
    modes: tuple[str, ...] = key(
        Form.NAMES, "The modes' names; ``mode0``, ``mode1``, … by default.", since=1
    )
    blending: bool = key(
        Form.BOOLEAN,
        "Whether the plant may also be any convex mix of its modes.",
        lambda value, _: as_boolean(value, ("blending",)),
        default=False,
    )
    delay: tuple[int, ...] = key(
        Form.MATRIX,
        "Samples from a state to its command's effect, or a list of the possible ones.",
        lambda samples, _: as_delays(samples),
        default=0,
        since=1,
    )
    timing: Timing = key(
        {"latency": Form.NUMBERS, "lost": Form.COUNT},
        """``{"latency": [least, most], "lost": n}``: seconds from a state to its command's
        effect, in place of ``delay``; and how many states in a row may never arrive.""",
        lambda timing, plant: as_timing(timing, plant.dt, plant.delay),
        since=2,
    )
    switching: Mapping[str, Stay] | None = key(
        Form.RULES,
        """A rule for each mode that has one, such as ``{"slow": {"hold": 50}}``. ``hold`` is
        the least stay in samples, or ``[least, most]``; ``next`` the modes that may follow;
        ``at_most`` and ``in_any`` bound its share of any so many samples.""",
        lambda rules, plant: as_switching(rules, plant.modes),
        since=2,
    )
    automaton: Edges | None = key(
        Form.EDGES,
        "Any other rule, as ``[from, to, mode]`` edges. The modes follow some path.",
        lambda edges, plant: as_automaton(edges, plant.modes),
        since=2,
    )
    measured: tuple[str, ...] | None = key(
        Form.NAMES,
        """The names of the states that the robot sends, if it does not send them all.
        Synthesis then designs an estimator too, and the controller takes these alone.""",
        lambda names, plant: as_measured(names, plant.C, plant.states),
        since=2,
    )
    C: Array | None = key(
        Form.MATRICES,
        "In place of ``measured``: the matrix in ``y = C x``, or one per mode.",
        lambda C, plant: as_output_matrices(C, *plant.B.shape[:2]),
        since=2,
    )
    D: Array | None = key(
        Form.MATRICES,
        "In ``y = C x + D u``, where ``u`` is the command that acts until the reading.",
        lambda D, plant: as_feedthrough(D, plant.C, plant.B.shape[2]),
        since=3,
    )
    outputs: tuple[str, ...] | None = key(
        Form.NAMES,
        "The names of ``C``'s rows; ``y1``, ``y2``, … by default.",
        lambda names, plant: as_output_names(names, plant.C),
        since=2,
    )
    noise: Noise = key(
        {"measured": Form.NUMBERS, "state": Form.NUMBERS},
        """``{"measured": ..., "state": ...}``: standard deviations of each measurement's error,
        and of each state's random change per step. Each is a list, or one number.""",
        lambda noise, plant: as_noise(noise, plant.measured or plant.outputs, plant.states),
        since=2,
    )
    input_limits: Array | None = key(
        Form.RANGES,
        "For each input, a bound on its size or ``[low, high]``, trim included.",
        lambda limits, plant: as_limits(limits, len(plant.inputs)),
        since=1,
    )
    state_limits: Mapping[str, tuple[float, float]] = key(
        Form.NAMED_RANGES,
        "For states by name, a bound on the size or ``[low, high]``, in the robot's own units.",
        lambda limits, plant: as_state_limits(limits, plant.states, plant.outputs or ()),
        since=3,
    )
    state_trim: Array | None = key(
        Form.STATE_ROWS,
        "The state at the operating point: one row, or one per mode.",
        lambda rows, plant: as_trim(rows, len(plant.modes), len(plant.states), "state_trim"),
        since=2,
    )
    input_trim: Array | None = key(
        Form.INPUT_ROWS,
        "The input that holds it there: one row, or one per mode.",
        lambda rows, plant: as_trim(rows, len(plant.modes), len(plant.inputs), "input_trim"),
        since=2,
    )
    holding_input: Array | None = key(
        Form.INPUT_ROWS,
        """One row per mode: the input that really holds it at the operating point, where a
        robust controller cannot know that. Mode-dependent feedback uses it as the trim.""",
        lambda rows, plant: as_trim(rows, len(plant.modes), len(plant.inputs), "holding_input"),
        since=2,
    )
    angle_states: tuple[str, ...] = key(
        Form.NAMES,
        "States, by name, whose error is wrapped into [-pi, pi].",
        lambda names, plant: tuple(
            choice(name, plant.states, ("angle_states",)) for name in name_list(names)
        ),
        default=(),
        since=2,
    )
    design: Design = key(
        forms_of(Design),
        "A dict of defaults for ``synthesize``, under its keywords' names.",
        lambda design, _: as_design(design),
    )
    dynamics: str | None = key(
        Form.TEXT, '``"cart_pole"`` makes ``simulate`` run those nonlinear equations.'
    )
    parameters: tuple[Mapping[str, float], ...] = key(
        None,
        "For each mode, a dict of the physical values that ``dynamics`` needs.",
        lambda each, _: tuple(each),
        default=(),
    )
    sampling: Sampling | None = key(
        None,
        "Set by synthesis, where a discrete plant must remember the times between samples.",
        lambda given, plant: given if plant.timing.latency and plant.time == "discrete" else None,
    )
    physics: Physics | None = key(
        None, "Set by ``load_plant`` for a robot description. ``simulate`` runs it."
    )

    def __init__(
        self,
        A: Any = None,
        B: Any = None,
        dt: float | None = None,
        *,
        transfer_function: Any = None,
        **keys: Any,
    ) -> None:
        for name in sorted(keys.keys() - keys_of(Plant).keys()):
            raise TypeError(f'Plant() has no argument "{name}"; {suggest(name, keys_of(Plant))}')
        keys |= {"A": A, "B": B, "dt": dt}
        if transfer_function is not None:
            keys = expanded(transfer_function, keys)
        listed = each_A(keys["A"])
        modes = as_names(keys.get("modes"), len(listed), "mode", 0, ("modes",))
        A = stack_A(listed, modes)
        vars(self).update(keys, A=A, B=stack_B(keys["B"], A.shape[1], modes), modes=modes)
        check_keys(self)
        check_combinations(self, sensors_of(self) if has_sensors(self) else None)
        if not keys.get("time"):
            warn_if_continuous(A)


describe_keys(Plant)


class ExactState(Plant):
    """A step in a design: it sends its state, and keeps its outputs for the integrators alone."""


def has_rules(plant: Plant) -> bool:
    """Whether the plant has rules for its switching."""
    return plant.switching is not None or plant.automaton is not None


def has_sensors(plant: Plant) -> bool:
    """Whether the controller gets measurements in place of the state."""
    return bool(plant.measured or plant.outputs) and not isinstance(plant, ExactState)


def sent_names(plant: Plant) -> tuple[str, ...]:
    """Return the names of the numbers that the robot sends."""
    return (plant.measured or plant.outputs or ()) if has_sensors(plant) else plant.states


def sensors_of(plant: Plant) -> Sensors:
    """Return what the robot sends, which by default is its state."""
    names, (count, n, m) = sent_names(plant), plant.B.shape
    no_D = np.zeros((count, len(names), m))
    if plant.C is not None and has_sensors(plant):
        return Sensors(names, plant.C, no_D if plant.D is None else plant.D)
    C = np.eye(n)[list(map(plant.states.index, names))]
    return Sensors(names, np.broadcast_to(C, (count, *C.shape)), no_D)


def operating_point(plant: Plant, mode: int | Array | None = None) -> tuple[Array, Array]:
    """Return the state and input trims of a mode or a blend; with neither, their mean."""
    _, n, m = plant.B.shape
    return trim_for(plant.state_trim, n, mode), trim_for(plant.input_trim, m, mode)
