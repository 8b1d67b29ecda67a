"""A controller that the user already has: a gain, perhaps behind differences; a PID; or any."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, as_array, as_number, as_vector, shape_text
from pclf_controller.common.errors import InputError, check_order, choice, invalid, suggest
from pclf_controller.linear.pid import PID_GAINS, PID_KEYS, check_one_form, pid_matrices
from pclf_controller.plant.matrices import time_base
from pclf_controller.plant.outputs import past_commands
from pclf_controller.plant.plant import Plant, has_sensors, sent_names

GAIN_KEYS = ("K", "cutoff", "differences")
STATE_SPACE_KEYS = ("A", "B", "C", "D", "time", "dt")
_ALL_KEYS = tuple(dict.fromkeys((*GAIN_KEYS, *PID_KEYS, *STATE_SPACE_KEYS)))
_SPELLINGS = {name.lower(): name for name in PID_KEYS}  # People write Kp, and TI.


@dataclass(frozen=True, eq=False)
class Gain:
    """``u = K x``, with ``K`` (1 or modes, m, columns).

    With a ``cutoff`` in hertz or with ``differences``, velocities come from filtered differences of
    positions. ``differences`` maps each such velocity to its position, by name.
    """

    K: Array
    cutoff: Array | None = None
    differences: Mapping[str, str] | None = None


@dataclass(frozen=True, eq=False)
class StateSpace:
    """``ξ⁺ = A ξ + B y`` and ``u = C ξ + D y``, at the plant's sample time.

    ``A`` is (order, order), ``B`` (order, p), ``C`` (m, order) and ``D`` (m, p).
    """

    A: Array
    B: Array
    C: Array
    D: Array


def as_own_controller(value: Any, plant: Plant) -> Gain | StateSpace:
    """Return a matrix, a mapping with a gain file's keys, or a state-space object, checked."""
    if all(hasattr(value, name) for name in ("B", "C", "D", "dt")):
        value = _keys_of_system(value, plant)
    elif hasattr(value, "dt"):
        problem = f"expected a StateSpace, found {type(value).__name__}; convert it first"
        raise invalid(("K",), problem)
    if not isinstance(value, Mapping):
        return Gain(as_gain(value, plant))
    given: dict[str, Any] = {}
    for written, entry in value.items():
        name = _SPELLINGS.get(str(written).lower(), str(written))
        if name in given:
            raise invalid((written,), f'duplicate of "{name}"; keep only one')
        if entry is not None:
            given[name] = entry
    given.pop("name", None)
    known: tuple[str, ...] = GAIN_KEYS
    if "K" not in given and given.keys() & {*"ABCD", *PID_GAINS}:
        known = STATE_SPACE_KEYS if given.keys() & set("ABCD") else PID_KEYS
    for name in (name for name in given if name not in known):
        if name in _ALL_KEYS:
            raise invalid((name,), f"belongs to the other forms, and does not go with {known[0]}")
        raise invalid((name,), f"unknown key; {suggest(str(name), _ALL_KEYS)}")
    cutoff = as_array(given["cutoff"], ("cutoff",)) if "cutoff" in given else None
    if cutoff is not None and not (cutoff > 0).all():
        raise invalid(("cutoff",), "is in hertz, and must be above 0")
    if known is not GAIN_KEYS:
        return _used_part((_pid if known is PID_KEYS else _state_space)(given, plant))
    if "K" not in given:
        raise invalid((), 'the key "K" is missing; add it, or give a controller\'s A, B, C and D')
    pairs = given.get("differences")
    if pairs is not None:
        if not isinstance(pairs, Mapping):
            raise invalid(("differences",), "expected entries such as {VELOCITY: POSITION}")
        pairs = dict(
            [choice(name, plant.states, ("differences", pair[0])) for name in pair]
            for pair in pairs.items()
        )
    return Gain(as_gain(given["K"], plant), cutoff, pairs)


def _keys_of_system(system: Any, plant: Plant) -> dict[str, Any]:
    """Return a python-control or scipy ``StateSpace`` as the keys of a gain file."""
    check_order(getattr(system, "input_labels", ()), sent_names(plant), ("input_labels",))
    check_order(getattr(system, "output_labels", ()), plant.inputs, ("output_labels",))
    time, period = time_base(system)
    matrices = {name: np.asarray(getattr(system, name)) for name in "ABCD"}
    return {**matrices, "time": time, "dt": period}


def _pid(given: dict[str, Any], plant: Plant) -> StateSpace:
    check_one_form(given)
    m, p = len(plant.inputs), len(sent_names(plant))
    gains = []
    for name in ("Kc" if "Kc" in given else "kp", "ki", "kd"):
        gain = as_array(given.get(name, np.zeros((m, p))), (name,))
        if gain.ndim < 2 and m == p and gain.size in (1, m):
            gain = gain * np.eye(m)
        if gain.shape != (m, p) and not (gain.ndim < 2 and min(m, p) == 1 and gain.size == m * p):
            raise _misfit(name, gain, (m, p), plant)
        gains.append(gain.reshape(m, p))
    kp, ki, kd = gains
    return StateSpace(*pid_matrices(kp, ki, kd, given, sent_names(plant), plant.dt))


def as_cutoffs(value: Any, names: Sequence[str]) -> Array:
    """Return a filter's cutoff in hertz for each of these signals, given those or one for all."""
    if np.size(value) not in (1, len(names)):
        problem = f"has {np.size(value)} numbers; give one, or one for each of {list(names)}"
        raise invalid(("cutoff",), problem)
    return as_vector(value, len(names), ("cutoff",), spread=True)


def _used_part(law: StateSpace) -> StateSpace:
    """Drop the states that nothing drives or that drive nothing, such as an idle integrator."""
    driven, driving = law.B.any(axis=1), law.C.any(axis=0)
    links = law.A != 0
    for _ in law.A:
        driven, driving = driven | links @ driven, driving | driving @ links
    used = driven & driving
    return StateSpace(law.A[used][:, used], law.B[used], law.C[:, used], law.D)


def _misfit(name: str, part: Array, shape: tuple[int, int], plant: Plant) -> InputError:
    sent = f"{list(sent_names(plant))} to {list(plant.inputs)}"
    problem = f"is {shape_text(part)}, but needs {shape[0]}x{shape[1]} for a controller from {sent}"
    hint = "" if has_sensors(plant) else "; if it gets fewer, list them as the plant's `measured`"
    return invalid((name,), problem + hint)


def _state_space(given: dict[str, Any], plant: Plant) -> StateSpace:
    p, m = len(sent_names(plant)), len(plant.inputs)
    order = len(np.atleast_2d(as_array(given["A"], ("A",)))) if np.size(given.get("A", ())) else 0
    shapes = {"A": (order, order), "B": (order, p), "C": (m, order), "D": (m, p)}
    parts = []
    for name, shape in shapes.items():
        if name not in given and name != "D" and order:
            raise invalid((), f'the key "{name}" is missing; add it')
        part = as_array(given.get(name, np.zeros(shape)), (name,))
        flat = part.ndim < 2 and min(shape) <= 1
        if part.size != np.prod(shape) or not (flat or part.shape == shape or not part.size):
            raise _misfit(name, part, shape, plant)
        parts.append(part.reshape(shape))
    if "time" not in given and order:
        problem = 'the key "time" is missing; say if the controller is continuous or discrete'
        raise invalid((), problem)
    if "dt" in given and abs(as_number(given["dt"], ("dt",)) / plant.dt - 1) > 1e-9:
        raise invalid(("dt",), f"is {given['dt']:g}, but the plant is sampled at {plant.dt:g}")
    time = choice(given.get("time", "discrete"), ("discrete", "continuous"), ("time",))
    law = StateSpace(*parts)
    return _tustin(law, plant.dt) if time == "continuous" and order else law


def _tustin(law: StateSpace, dt: float) -> StateSpace:
    """Discretise a continuous controller by the bilinear map ``s = (2 / dt) (z − 1) / (z + 1)``."""
    identity = np.eye(len(law.A))
    try:
        half = np.linalg.inv(identity - dt / 2 * law.A)
    except np.linalg.LinAlgError:
        problem = "has a pole at 2 / dt, so give the controller in discrete time"
        raise invalid(("A",), problem) from None
    A, C = half @ (identity + dt / 2 * law.A), law.C @ half
    return StateSpace(A, dt * half @ law.B, C, law.D + dt / 2 * C @ law.B)


def as_gain(value: Any, plant: Plant) -> Array:
    """Return one gain, or one per mode, as a stack (1 or modes, m, columns).

    Its columns are the states; then, optionally, the integrals and the past commands.
    """
    if isinstance(value, tuple) and len(value) == 3 and np.ndim(value[0]) != np.ndim(value[2]):
        raise invalid(("K",), "this looks like all of lqr()'s (K, S, E); give -K alone")
    K = as_array(value, ("K",))
    count, n, m = plant.B.shape
    with_integrals = n + len(plant.design.integrate)
    widths = sorted({n, with_integrals, with_integrals + m * past_commands(plant)})
    stack = K.reshape((1,) * (3 - K.ndim) + K.shape)
    if stack.shape not in [(gains, m, width) for gains in (1, count) for width in widths]:
        shapes = " or ".join(f"{m}x{width}" for width in widths)
        problem = f"is {shape_text(K)}, but u = K x needs {shapes}, or a list of {count} such"
        raise invalid(("K",), problem if m else "the plant has no B for a gain to act through")
    return stack
