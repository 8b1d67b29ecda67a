"""Where the robot should be: the operating point, the reference, and the error from them."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, Indices, as_array, shape_text
from pclf_controller.common.errors import choice, invalid
from pclf_controller.plant.operating_point import as_trim, differs_by_mode, for_mode, trim_for
from pclf_controller.plant.outputs import resting_outputs
from pclf_controller.plant.plant import Plant
from pclf_controller.runtime.law.modes import Mode

_ROUNDING = 1e-12  # A drift below this share of its terms is no drift.
_ROUGHLY = 0.01  # The forces at an equilibrium that a person has typed balance to this share.


@dataclass(frozen=True, eq=False)
class Reference:
    """A state (n,) to regulate to, and what to add to the command (m,) there.

    A governor's is an equilibrium, about which every limit holds while ``√V ≤ radius``.
    """

    state: Array
    feedforward: Array | None = None
    radius: float | None = None

    @classmethod
    def of(cls, values: object, plant: Plant) -> Reference:
        """Read a state that may be followed by one value per input."""
        _, n, m = plant.B.shape
        given = as_array(values, ("reference",))
        if given.shape not in ((n,), (n + m,)):
            problem = f"expected {n} numbers, or {n + m} with feedforward"
            raise invalid(("reference",), f"{problem}, found {shape_text(given)}")
        return cls(given[:n], given[n:] if len(given) > n else None)

    def equals(self, other: object) -> bool:
        """Whether the two ask for the same."""
        if not isinstance(other, Reference):
            return False
        pairs: Any = ((self.state, other.state), (self.feedforward, other.feedforward))
        return all(np.array_equal(*pair) for pair in pairs)


@dataclass(frozen=True, eq=False)
class Target:
    """The ``state`` (n,) to regulate to. ``trim`` and ``feedforward`` (m,) add to the command.

    ``origin`` (n,) is the state trim. ``angles`` are the states that wrap, and ``inputs`` is m.
    Here n counts all of the plant's states, whether they are regulated or ignored. ``radius`` is
    that of a governor's reference.
    """

    state: Array
    origin: Array
    trim: Array | None
    feedforward: Array | None
    angles: tuple[int, ...]
    inputs: int
    radius: float | None = None

    def error(self, x: Array) -> Array:
        """Return ``x`` less the target, the short way round for angles."""
        return self.wrapped(x - self.state)

    def steady_input(self) -> Array:
        """Return the command for a robot that is on target."""
        terms = (term for term in (self.trim, self.feedforward) if term is not None)
        return sum(terms, np.zeros(self.inputs))

    def wrapped(self, difference: Array) -> Array:
        """Bring the angles in a difference of states into [-pi, pi], in place."""
        for i in self.angles:
            difference[i] = math.remainder(difference[i], math.tau)
        return difference


class Targets:
    """The target for each mode. A trim that is given here overrides the plant's own."""

    def __init__(
        self,
        plant: Plant,
        state_trim: Sequence[float] = (),
        input_trim: Sequence[float] = (),
        angle_states: Sequence[str] = (),
    ) -> None:
        count, n, m = plant.B.shape
        self._plant = plant
        self.state_trim = as_trim(state_trim or plant.state_trim, count, n, "state_trim")
        self.input_trim = as_trim(input_trim or plant.input_trim, count, m, "input_trim")
        readings = resting_outputs(plant, self.state_trim, self.input_trim)
        self.depend_on_mode = differs_by_mode(self.state_trim, self.input_trim, readings)
        angles = angle_states or plant.angle_states
        names = [choice(name, plant.states, ("angle_states",)) for name in angles]
        self.angles = tuple(map(plant.states.index, names))
        self._true_trims = self.state_trim, self.input_trim  # Of the plant's modes.
        self._is_at_own_pose = not state_trim  # The holding inputs are for the file's own pose.
        self._trims_by_mode: dict[Any, tuple[Array, Array | None]] = {
            mode: self._trims_of(mode) for mode in (None, *range(count))
        }
        self._reference: Reference | None = None
        self._cache: dict[int | None, Target] = {}

    def for_fallback(self, plant: Plant, matches: Sequence[int | None]) -> Targets:
        """Return the same targets for another model, whose mode ``i`` is our ``matches[i]``."""

        def rows(trim: Array | None) -> Array | None:
            return None if trim is None else np.array([for_mode(trim, i) for i in matches])

        other = copy.copy(self)
        other._plant = plant
        other._cache = {}
        other._true_trims = rows(self.state_trim), rows(self.input_trim)
        return other

    def at(self, mode: Mode, reference: Reference | None = None) -> Target:
        """Return the target for a mode or a blend. With no mode, the trims are the modes' mean.

        A reference takes the place of the state trim.
        """
        if not self.depend_on_mode:
            mode = 0
        if isinstance(mode, np.ndarray):
            return self._build(mode, reference)
        if reference is not self._reference:
            self._reference = reference
            self._cache = {}
        if mode not in self._cache:
            self._cache[mode] = self._build(mode, reference)
        return self._cache[mode]

    def is_equilibrium(self, target: Target, mode: Mode, regulated: Indices) -> bool:
        """Whether ``(A − I)(x − trim)`` is near 0 at the target: in a mode, or else in them all."""
        A = self._plant.A[mode if isinstance(mode, int) else slice(None)]
        away = target.wrapped(target.state - target.origin)
        change = (A - np.eye(len(away)))[..., regulated, :]
        allowed = _ROUGHLY * np.abs(change) @ np.abs(away) + _ROUNDING * np.abs(away[regulated])
        return bool((np.abs(change @ away) <= allowed).all())

    def drift(self, target: Target, mode: Mode) -> Array:
        """Return how far each mode moves from a target in one step under its trim, (modes, n)."""
        trim = np.zeros(target.inputs) if target.trim is None else target.trim
        # With no mode the trims are a guess, and each mode drifts from them in its own way.
        is_guess = mode is None and self.depend_on_mode
        return self._drift(
            target.state, trim, *(self._true_trims if is_guess else (target.origin, trim))
        )

    def drift_in_any_mode(self, known_mode: int | None) -> Array:
        """Return how far each mode moves in one step from ``known_mode``'s trims, (modes, n).

        A command that is held keeps those trims, although the mode may have changed since.
        """
        target = self.at(known_mode)
        return self._drift(target.state, target.steady_input(), *self._true_trims)

    def _drift(self, x: Array, u: Array, states: Array | None, inputs: Array | None) -> Array:
        """Return ``(A_i − I)(x − states_i) + B_i (u − inputs_i)`` for each mode ``i``, (modes, n).

        ``x`` is (n,) and ``u`` is (m,). The trims have a row for each mode, or are one row for all.
        Holding inputs, where the plant has them, take the place of ``inputs``.
        """
        A, B = self._plant.A, self._plant.B
        offset = (x if states is None else x - states)[..., None]
        drift = A @ offset - offset
        drift[np.abs(drift) <= _ROUNDING * (np.abs(A) @ np.abs(offset))] = 0.0
        if self._is_at_own_pose and self._plant.holding_input is not None:
            inputs = self._plant.holding_input
        if inputs is not None:
            drift += B @ (u - inputs)[..., None]
        return np.asarray(drift[..., 0])

    def _build(self, mode: Mode, reference: Reference | None) -> Target:
        is_blend = isinstance(mode, np.ndarray)
        origin, trim = self._trims_of(mode) if is_blend else self._trims_by_mode[mode]
        reference = reference or Reference(origin)
        x, feedforward, radius = reference.state, reference.feedforward, reference.radius
        return Target(x, origin, trim, feedforward, self.angles, len(self._plant.inputs), radius)

    def _trims_of(self, mode: Mode) -> tuple[Array, Array | None]:
        """Return the state trim (n,), and the input trim (m,) unless that is zero."""
        _, n, m = self._plant.B.shape
        trim = trim_for(self.input_trim, m, mode)
        return trim_for(self.state_trim, n, mode), trim if trim.any() else None
