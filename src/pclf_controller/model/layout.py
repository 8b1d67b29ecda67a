"""What each entry of a model's state ``z`` is, the controller's own dynamics among them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pclf_controller.common.arrays import Array, Indices
from pclf_controller.model.equilibria import Equilibria
from pclf_controller.plant.design import MODE_DEPENDENT
from pclf_controller.plant.operating_point import for_mode, room_within
from pclf_controller.plant.outputs import (
    feedthrough_age,
    input_rows_of,
    past_commands,
    rows_of,
    state_bounds,
)
from pclf_controller.plant.plant import Plant, sensors_of
from pclf_controller.plant.sensors import Sensors

_INTEGRATES = 1e-4  # A pole this near to 1 never settles, for the purpose of a start.


@dataclass(frozen=True, eq=False)
class Estimator:
    """``ξ⁺ = A_g ξ + L_g y + Σ_d B_gd u_d``, where ``u_d`` was sent ``d`` cycles ago.

    It is the part of a controller that has dynamics of its own: an observer, a filter or a PID.

    Attributes:
        A, L, B: (gains, order, order), (gains, order, p) and (gains, ages, order, m), with one
            ``g`` for each of a graph node's gains.
        observes: Whether ``ξ`` predicts the plant's state, and so stays where it is when the
            reference moves. Otherwise it is driven by the error.
    """

    A: Array
    L: Array
    B: Array
    observes: bool = True

    @property
    def order(self) -> int:
        """How many numbers ``ξ`` holds. With none, the law acts on the measurement alone."""
        return int(self.A.shape[1])

    @property
    def update(self) -> Array:
        """For each gain, the map from ``[ξ; y; u_0; u_1; …]`` to the next ``ξ``."""
        return np.concatenate([self.A, self.L, *self.B.swapaxes(0, 1)], axis=2)

    def start(self, C: Array) -> Array:
        """Return the map (gains, order, p) from the first measurement to ``ξ``, given ``C``.

        An observer takes ``C⁺ y``, the nearest state to the trim that explains it. Any other filter
        has settled on it, with its integrators empty.
        """
        if self.observes:
            return np.asarray(np.linalg.pinv(C))
        return np.array(list(map(_settled, self.A, self.L))) if self.order else self.L

    def with_ages(self, ages: int) -> Estimator:
        """Return the same estimator for a longer delay line, whose further commands it ignores."""
        B = np.pad(self.B, ((0, 0), (0, ages - self.B.shape[1]), (0, 0), (0, 0)))
        return Estimator(self.A, self.L, B, self.observes)


def _settled(A: Array, L: Array) -> Array:
    """Solve ``ξ = A ξ + L y`` on the part that settles, and leave the part that integrates at 0."""
    change = np.eye(len(A)) - A
    count = int((np.abs(np.linalg.eigvals(change)) < _INTEGRATES).sum())
    left, _, right = np.linalg.svd(np.linalg.matrix_power(change, count))
    settling, integrating = left[:, : len(A) - count], right[len(A) - count :].T
    shares = np.linalg.lstsq(np.hstack([change @ settling, integrating]), L, rcond=None)[0]
    return np.asarray(settling @ shares[: len(A) - count])


@dataclass(frozen=True, eq=False)
class Layout:
    """``z = [x; integrals; ξ; u one cycle ago; u two cycles ago; …]``, for a discrete ``plant``.

    ``x`` holds the states that the design does not ignore. It and ``u`` count from the trims.
    With an ``estimator``, whose state is ``ξ``, gains act on ``z`` with ``y`` in place of ``x``.

    A reading is ``C_i x + D_i u``, for a past command ``u``. The controller knows that command,
    and subtracts its effect. So ``y`` is ``C_i x``, plus what it cannot know of ``D_i u``.
    """

    plant: Plant
    estimator: Estimator | None = field(default=None, kw_only=True)

    @cached_property
    def regulated(self) -> Indices:
        """The positions, in the plant, of the states with which ``z`` begins."""
        plant = self.plant
        return np.flatnonzero([name not in plant.design.ignore for name in plant.states])

    @property
    def integrated(self) -> tuple[str, ...]:
        """What has integral action. A name that a state and an output share means the state."""
        return self.plant.design.integrate

    @cached_property
    def angles(self) -> Indices:
        """The positions, in ``z``, of the states that wrap."""
        plant = self.plant
        return np.flatnonzero([plant.states[i] in plant.angle_states for i in self.regulated])

    @property
    def angle_range(self) -> float:
        """How far an angle's error may go before it is taken to have wrapped.

        An observer also takes a change of over π between two readings for a wrap.
        """
        return np.pi / 2 if self.estimator is not None and self.estimator.observes else np.pi

    @cached_property
    def estimated(self) -> slice:
        """Where ``ξ`` lies in ``z``: after the integrals, and before the past commands."""
        start = len(self.regulated) + len(self.plant.design.integrate)
        return slice(start, start + (0 if self.estimator is None else self.estimator.order))

    @cached_property
    def depth(self) -> int:
        """How many past commands ``z`` ends with."""
        return past_commands(self.plant)

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The names of the entries of ``z``."""
        plant, estimator = self.plant, self.estimator
        own = [plant.states[i] for i in self.regulated]
        integrals = [f"integral of {name}" for name in plant.design.integrate]
        filters = [f"controller state {i + 1}" for i in range(estimator.order if estimator else 0)]
        if estimator is not None and estimator.observes:
            filters = [f"estimate of {name}" for name in own]
        past = [f"{u} [k-{d + 1}]" for d in range(self.depth) for u in plant.inputs]
        return (*own, *integrals, *filters, *past)

    @property
    def has_memory(self) -> bool:
        """Whether ``z`` holds more than the plant's state."""
        return len(self.states) > len(self.regulated)

    @cached_property
    def sent(self) -> Array:
        """(depth + 1, m, size + m). Entry ``d`` picks ``u`` of ``d`` cycles ago from ``[z; u]``."""
        size, m = len(self.states), len(self.plant.inputs)
        starts = [size, *(self.estimated.stop + d * m for d in range(self.depth))]
        return np.array([np.eye(m, size + m, start) for start in starts])

    # What is measured

    @cached_property
    def used_outputs(self) -> Indices:
        """The positions, in the robot's message, of ``y``: all but what is ignored."""
        return np.flatnonzero(sensors_of(self.plant).C[:, :, self.regulated].any(axis=(0, 2)))

    @cached_property
    def C(self) -> Array:
        """The map from ``x`` to ``y`` in each plant mode, (modes, p, n)."""
        return np.asarray(sensors_of(self.plant).C[:, self.used_outputs][:, :, self.regulated])

    @cached_property
    def D(self) -> Array:
        """What the input adds to those readings in each plant mode, (modes, p, m)."""
        return np.asarray(sensors_of(self.plant).D[:, self.used_outputs])

    @cached_property
    def assumed_D(self) -> Array:
        """The ``D`` that the controller subtracts in each mode: if it is robust, their mean."""
        if self.plant.design.feedback == MODE_DEPENDENT:
            return self.D
        return np.broadcast_to(self.D[0] + (self.D - self.D[0]).mean(axis=0), self.D.shape)

    @cached_property
    def seen_command(self) -> Array:
        """The map (m, size) from ``z`` to the command that a reading sees. With no ``D``, 0."""
        return np.asarray(self.sent[feedthrough_age(self.plant), :, : len(self.states)])

    @cached_property
    def readout(self) -> Array:
        """The map from ``z`` to ``y`` in each plant mode, (modes, p, size)."""
        rows = (self.D - self.assumed_D) @ self.seen_command
        rows[:, :, : len(self.regulated)] = self.C
        return np.asarray(rows)

    @cached_property
    def integrands(self) -> Array:
        """The map from ``z`` to what the integrators add up, (modes, integrals, size)."""
        rows = input_rows_of(self.plant, self.integrated) @ self.seen_command
        rows[:, :, : len(self.regulated)] = rows_of(self.plant, self.integrated)[
            ..., self.regulated
        ]
        return np.asarray(rows)

    def reading(self, state: int) -> tuple[int, float]:
        """Return the entry of ``y`` that is a multiple of this one of ``x``, and by what; or 0."""
        return next(iter(self.readings(state)), (-1, 0.0))

    def readings(self, state: int) -> list[tuple[int, float]]:
        """Return every such entry."""
        return [
            (j, float(self.C[0, j, state])) for j in Sensors((), self.C, self.D).readings(state)
        ]

    def assumed_C(self, gains: int) -> Array:
        """Return the ``C`` that each of so many gains counts on: with one, the modes' mean."""
        return self.C if gains > 1 else self.C[:1] + (self.C - self.C[0]).mean(axis=0)

    @property
    def known(self) -> int:
        """How many numbers a gain acts on."""
        return len(self.states) + (
            len(self.used_outputs) - len(self.regulated) if self.estimator else 0
        )

    # Limits and setpoints

    @cached_property
    def input_room(self) -> Array:
        """How far (m) each input may go either way from its trim. With no limit, infinitely far."""
        limits, trim = self.plant.input_limits, self.plant.input_trim
        return (
            np.full(len(self.plant.inputs), np.inf) if limits is None else room_within(limits, trim)
        )

    @cached_property
    def state_room(self) -> Array:
        """How far (size) each entry of ``z`` may go either way from 0, within ``state_limits``."""
        room = room_within(state_bounds(self.plant), self.plant.state_trim)[self.regulated]
        return np.pad(room, (0, len(self.states) - len(room)), constant_values=np.inf)

    @cached_property
    def equilibria(self) -> Equilibria:
        """The steady states and inputs for ``design.track``; or raise InputError."""
        return Equilibria.of(self.plant, self.regulated)

    @cached_property
    def target_shift(self) -> Array:
        """``E`` (size, q): moving the target by ``Δ`` changes ``z`` to ``z − E Δ``."""
        X, U = for_mode(self.equilibria.X, None), for_mode(self.equilibria.U, None)
        E = np.zeros((len(self.states), X.shape[1]))
        E[: len(self.regulated)] = X[self.regulated]
        if self.estimator is not None and self.estimator.observes:
            E[self.estimated] = X[self.regulated]
        E[self.estimated.stop :] = np.tile(U, (self.depth, 1))
        return E

    # From rest

    @cached_property
    def starts(self) -> Array:
        """The maps (1 or modes, size, n) from ``x`` to the first ``z``, in each first mode."""
        n = len(self.regulated)
        maps = np.tile(np.eye(len(self.states), n), (len(self.C) if self.estimator else 1, 1, 1))
        if self.estimator is None:
            return maps
        first = self.estimator.start(self.assumed_C(len(self.estimator.A)))
        maps[:, self.estimated] = first @ self.C
        return maps[:1] if (maps == maps[0]).all() else maps

    def at_rest(self, x: Array, u: Array | None = None) -> Array:
        """Return the first ``z`` for errors ``x`` (last axis) and ``u`` of past commands."""
        z = np.zeros((*x.shape[:-1], len(self.states)))
        z[..., : len(self.regulated)] = x[..., self.regulated]
        z[..., self.estimated] = x[..., self.regulated] @ self.starts[0, self.estimated].T
        if u is not None:
            z[..., self.estimated.stop :] = np.tile(u, self.depth)
        return z

    def recovery_states(self) -> Array:
        """Return the first ``z`` (states to recover from, operating points, size)."""
        states, trims = self.plant.design.recover_from, self.plant.state_trim
        if states is None:
            return np.zeros((0, 1, len(self.states)))
        x = states[:, None] - (0.0 if trims is None else np.unique(trims, axis=0))
        return np.concatenate([x[..., self.regulated] @ start.T for start in self.starts], axis=1)
