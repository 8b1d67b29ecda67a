"""The reference governor: move a target toward the setpoint as fast as the proof allows.

``proof/governor.py`` has the claim and the symbols. The target ``r`` (q,) moves in a straight line.
The radius is ``ρ(r) = min_k (room_k − slope_k · r)``, with a row for each side of each limit.

The move that the bound ``β`` allows needs no measurement. So a load that the model lacks, which
leaves ``V`` high for good, does not stop the target. It waits only while the robot is plainly left
behind: a command saturates, or a reading is further off than anywhere in the region.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array, as_array, shape_text
from pclf_controller.common.errors import invalid
from pclf_controller.plant.operating_point import for_mode, trim_for
from pclf_controller.plant.outputs import input_rows_of, state_bounds
from pclf_controller.plant.plant import Plant
from pclf_controller.proof.certificate import Certificate
from pclf_controller.runtime.law.admissible import Rows, longest_move
from pclf_controller.runtime.law.limits import Limiter
from pclf_controller.runtime.law.memory import Memory, Progress
from pclf_controller.runtime.law.modes import Mode
from pclf_controller.runtime.law.sensing import Sensing
from pclf_controller.runtime.law.target import Reference, Targets

ROUNDING = 1e-6
"""The share of the radius that is held back, for rounding."""
LEAST_ROOM = 0.01
"""A target keeps this share of the room that the trim has to each limit, or it would only crawl."""
NEGLIGIBLE = 1e-10
"""A goal within this share of the trim's radius differs from the target by rounding alone."""
_FURTHEST = 1e100  # A setpoint beyond this is as good as one there, and would overflow.


@dataclass(frozen=True, eq=False)
class Setpoint:
    """What the user commands: a value (q,) for each name in ``design.track``."""

    values: Array

    @classmethod
    def of(cls, values: object, plant: Plant) -> Setpoint:
        """Read one, or raise InputError."""
        names = plant.design.track
        if not names:
            raise invalid(("setpoint",), "needs a controller that was designed with design.track")
        given = np.atleast_1d(as_array(values, ("setpoint",)).squeeze())
        if given.shape != (len(names),):
            problem = f"expected one number for each of {list(names)}"
            raise invalid(("setpoint",), f"{problem}, found {shape_text(given)}")
        return cls(np.clip(given, -_FURTHEST, _FURTHEST))

    def equals(self, other: object) -> bool:
        """Whether the two ask for the same."""
        return isinstance(other, Setpoint) and np.array_equal(self.values, other.values)


class _Course(NamedTuple):
    """What stays the same all the way to a ``goal``, for a unit of travel along ``way`` (q,).

    Each row's radius changes by its entry of ``slopes``. For each group of graph nodes, ``shifts``
    (nodes, n) is ``Lᵀ E way``.
    """

    goal: Array
    way: Array
    slopes: list[float]
    shifts: list[Array]


class Governor:
    """Gives each cycle's target. ``advance`` is the cycle; all that changes is in ``Progress``.

    ``cap`` bounds the radius ``ρ`` whatever the limits allow: it keeps angles from wrapping, and
    the state within the searched region.
    """

    def __init__(
        self,
        certificate: Certificate,
        targets: Targets,
        limiter: Limiter,
        sensing: Sensing,
        cap: float,
    ) -> None:
        model, plant, claim = certificate.model, certificate.model.plant, certificate.governor
        assert claim is not None
        self._targets, self._sensing = targets, sensing
        self.rate, self.weights = claim.rate, claim.weights
        self._root_weights = np.sqrt(claim.weights)
        self._ones = np.ones(len(model.states))
        self.E = model.target_shift
        self._factors = [certificate.L[nodes] for nodes in certificate.groups]
        self._depth = model.depth
        self._course: _Course | None = None

        # In each mode, the equilibrium is x = x_0 + X r, and the feedforward is f_0 + U r.
        T, self.X, self.U, _ = model.equilibria
        trims = np.zeros(plant.A.shape[:2]) if targets.state_trim is None else targets.state_trim
        at_trim = (T @ trims[..., None])[..., 0]
        T_u = input_rows_of(plant, plant.design.track)
        if targets.input_trim is not None:
            at_trim += (T_u @ targets.input_trim[..., None])[..., 0]
        self.home = for_mode(at_trim, None)
        """The target (q,) at the trim."""
        self.x_0 = trims - (self.X @ at_trim[..., None])[..., 0]
        self.f_0 = -(self.U @ at_trim[..., None])[..., 0]
        parts = self.X, self.U, self.x_0, self.f_0
        self._by_mode = any((part != part[0]).any() for part in parts)
        self._parts = parts if self._by_mode else tuple(part[0] for part in parts)
        self._feeds_forward = bool(self.U.any())

        self.rows = self._rows(certificate, limiter, cap)
        self.is_bounded = bool(np.isfinite(self.rows.room).any())
        self.turns = _turns(T, targets.angles, self.rows) * ~T_u.any(axis=(0, 2))
        """What a whole turn adds to each tracked quantity (q,) that goes the short way round."""

        C = model.assumed_C(1)[0] if not sensing.measures_state else np.eye(len(model.regulated))
        self._outputs = slice(len(C)) if sensing.measures_state else slice(len(model.states), None)
        reach = model.readout[:, None] @ certificate.ellipsoids
        self.extent = np.linalg.norm(reach, axis=-1).max(axis=(0, 1))
        """How far each used output (p,) goes while ``V ≤ 1``."""
        self.output_shift = C @ self.E[: len(model.regulated)]
        self.locate = _locator(
            T.mean(axis=0)[:, model.regulated], T_u, C, self.output_shift, self.extent
        )
        """The map (q, p) from the outputs to the place where the robot is."""
        self.home_radius = self.radius(self.home)
        if not self.home_radius > 0:
            raise invalid(("state_trim",), "is not inside the state limits")

    def _rows(self, certificate: Certificate, limiter: Limiter, cap: float) -> Rows:
        """Return ``ρ``'s rows: each limit's room at the equilibrium, over what ``V ≤ 1`` uses."""
        model, trim = certificate.model, self._targets.input_trim
        u_0 = self.f_0 if trim is None or limiter.about_trim else self.f_0 + trim
        bounds = np.vstack([limiter.bounds(None), state_bounds(model.plant)[model.regulated]])
        constant = np.hstack([u_0, self.x_0[:, model.regulated]])
        slope = np.concatenate([self.U, self.X[:, model.regulated]], axis=1)
        demand = np.concatenate([certificate.demand, certificate.extent]) / (1 - ROUNDING)
        demand = np.maximum(demand, 1e-30 * demand.max())  # An input that the law never uses.
        room = np.concatenate([bounds[:, 1] - constant, constant - bounds[:, 0]]) / demand
        slope = np.concatenate([slope, -slope]) / demand[:, None]
        table = np.column_stack([room.ravel(), slope.reshape(room.size, -1)])
        moves = table[:, 1:].any(axis=1)
        first = np.pad([table[~moves, 0].min(initial=cap)], (0, len(self.home)))
        table = np.vstack([first, np.unique(table[moves & np.isfinite(table[:, 0])], axis=0)])
        room, slope = table[:, 0], table[:, 1:]
        return Rows(room, slope, LEAST_ROOM * (room - slope @ self.home))

    def radius(self, position: Array) -> float:
        """Return ``ρ(r)``."""
        return float((self.rows.room - self.rows.slope.dot(position)).min())

    def reference(self, position: Array, mode: Mode, radius: float | None = None) -> Reference:
        """Return the equilibrium of a target, whose ``radius`` may be known already."""
        parts = self._parts
        X, U, x_0, f_0 = (for_mode(part, mode) for part in parts) if self._by_mode else parts
        feedforward = f_0 + U.dot(position) if self._feeds_forward else None
        if feedforward is not None and not feedforward.any():
            feedforward = None
        return Reference(x_0 + X.dot(position), feedforward, radius or self.radius(position))

    def start(self, message: Array, mode: Mode, memory: Memory, group: int = 0) -> Progress:
        """Return the target that holds the robot where it is, or as near as it can be held.

        A robot that is inside the region about the trim, but not about its own place, starts with
        its target at the trim. So ``recover_from`` holds for a start too.
        """
        memory = Memory(memory.sent, integrals=memory.integrals)
        at_home = self._standing(self.home, mode)
        z = self._error(at_home, memory, message, mode)
        place = self.nearest(self.home + self.locate.dot(z[self._outputs]))
        here = self._standing(place, mode)
        if self._sensing.measures_state:
            select = self._sensing.laws[group].select
            is_outside = select(self._error(here, memory, message, mode))[1] > here.bound
            if is_outside and select(z)[1] <= at_home.bound:
                return at_home._replace(goal=place)
        return here

    def _standing(self, position: Array, mode: Mode) -> Progress:
        """Return a target at rest, whose ``β`` assumes only that the robot is in its region."""
        reference = self.reference(position, mode)
        return Progress(position, self.radius(position), reference, mode, position)

    def _error(self, progress: Progress, memory: Memory, message: Array, mode: Mode) -> Array:
        """Return ``Step.z`` about a target."""
        target = self._targets.at(mode, progress.reference)
        counted = self._about(progress, memory) if self._depth else memory
        return self._sensing.state(counted, message, target, mode)

    def nearest(self, wanted: Array) -> Array:
        """Return ``wanted`` itself if it can be held, and otherwise the nearest target that can."""
        return self.rows.nearest(wanted, self.home, self.weights)

    def advance(
        self, memory: Memory, message: Array, mode: Mode, setpoint: Setpoint | None, group: int
    ) -> Memory:
        """Return the memory with this cycle's ``progress``, and its past commands to match."""
        last = memory.progress
        if last is None and len(memory.sent) < self._depth:  # Before these, it had its trim.
            trim = trim_for(self._targets.input_trim, self.U.shape[1], mode)
            memory = memory._replace(sent=(*memory.sent, *[trim] * self._depth)[: self._depth])
        now = self.start(message, mode, memory, group) if last is None else last
        if setpoint is not now.setpoint:
            now = self._aimed(now, setpoint)
        if self._by_mode and (isinstance(mode, np.ndarray) or mode != now.mode):
            now = now._replace(reference=self.reference(now.position, mode), mode=mode)
        if last is not None and now.position is now.goal:
            now = now._replace(bound=self.rate * now.bound)
        elif last is not None:
            now = self._moved(now, memory, message, mode, group)
        return self._about(now, memory)

    def _about(self, progress: Progress, memory: Memory) -> Memory:
        """Count past commands from the present equilibrium's input, as ``z − E Δ`` does."""
        feedforward, past = progress.reference.feedforward, memory.sent[: self._depth]
        if feedforward is not None:
            past = tuple([command - feedforward for command in past])
        return memory._replace(feedback=past, progress=progress)

    def _aimed(self, now: Progress, setpoint: Setpoint | None) -> Progress:
        """Return the progress with a new setpoint's goal. With none, the target stops."""
        if setpoint is None:
            return now._replace(goal=now.position, setpoint=None, falls_short=False, waits=False)
        wanted = setpoint.values.copy()
        for k in np.flatnonzero(self.turns):
            wanted[k] = now.position[k] + math.remainder(wanted[k] - now.position[k], self.turns[k])
        goal = self.nearest(wanted)
        return now._replace(
            goal=goal, setpoint=setpoint, falls_short=goal is not wanted, waits=False
        )

    def _moved(
        self, now: Progress, memory: Memory, message: Array, mode: Mode, group: int
    ) -> Progress:
        """Take the longer of the move that ``β`` allows and, if it is known, that ``V`` does."""
        distance = math.hypot(*(self._root_weights * (now.goal - now.position)).tolist())
        if not (self.is_bounded and distance > NEGLIGIBLE * self.home_radius):
            reference = self.reference(now.goal, mode)
            return now._replace(position=now.goal, reference=reference, waits=False)
        _, way, slopes, shifts = self._course_to(now, distance)
        radii = (self.rows.room - self.rows.slope.dot(now.position)).tolist()
        radius = min(radii)
        z = self._error(now, memory, message, mode)

        y = z[self._outputs] / self.extent
        is_behind = now.saturated or max(map(abs, y.tolist())) > max(radius, self.home_radius)
        waits = is_behind and y.dot(self.output_shift.dot(way) / self.extent) <= 0
        before = radius if is_behind else min(now.bound, radius)
        square = (self.rate * before) ** 2, 0.0, self.rate**2
        length = 0.0 if waits else longest_move(square, radii, slopes)
        if self._sensing.measures_state:
            images = z.dot(self._factors[group])
            node = (images * images).dot(self._ones).argmin()
            a, b = images[node], shifts[group][node]
            known = float(a.dot(a)), float(a.dot(b)), float(b.dot(b))
            further = longest_move(known, radii, slopes) if known[0] <= radius**2 else 0.0
            if further > length:
                length, square = further, known
        if not length:
            return now._replace(bound=before, waits=bool(waits))
        length = min(length, distance)
        position = now.goal if length == distance else now.position + length * way
        bound = math.sqrt(max(square[0] - 2 * length * square[1] + length**2 * square[2], 0.0))
        reference = self.reference(position, mode, None if any(slopes) else radius)
        return now._replace(position=position, bound=bound, reference=reference, waits=False)

    def _course_to(self, now: Progress, distance: float) -> _Course:
        """Return the course to the goal. The last one is kept, to save time in each cycle."""
        if self._course is None or self._course.goal is not now.goal:
            way = (now.goal - now.position) / distance
            shifts = [self.E.dot(way).dot(L) for L in self._factors]
            self._course = _Course(now.goal, way, (-self.rows.slope.dot(way)).tolist(), shifts)
        return self._course


def _turns(T: Array, angles: tuple[int, ...], rows: Rows) -> Array:
    """A quantity wraps if it is one wrapping angle, which no limit depends on."""
    alone = (np.count_nonzero(T[0], axis=1) == 1) & (T == T[0]).all(axis=(0, 2))
    per_radian = np.abs(T[0][:, list(angles)]).sum(axis=1)
    return np.asarray(math.tau * per_radian * (alone & ~rows.slope.any(axis=0)))


def _locator(T: Array, T_u: Array, C: Array, output_shift: Array, extent: Array) -> Array:
    """Return ``G`` with ``G C = T`` if the outputs give the tracked quantities.

    Otherwise ``G y`` is the target whose equilibrium would give the outputs nearest to ``y``.
    """
    G = T @ np.linalg.pinv(C)
    if not T_u.any() and np.allclose(G @ C, T, rtol=0, atol=1e-9 * np.abs(T).max()):
        return np.asarray(G)
    return np.asarray(np.linalg.pinv(output_shift / extent[:, None]) / extent)
