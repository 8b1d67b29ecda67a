"""Where a loop settles in a mode that needs another holding input than the trim.

In mode ``i`` the loop is ``z⁺ = A_i z + B_i u + d_i``, with ``d_i = B_i (trim_i − holding_i)``.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array, Indices, spectral_radius
from pclf_controller.evaluation.rollout import Stage, rollout
from pclf_controller.plant.automaton import settled
from pclf_controller.plant.operating_point import room_within
from pclf_controller.plant.outputs import state_bounds
from pclf_controller.plant.plant import operating_point
from pclf_controller.plant.rules import rule_automaton
from pclf_controller.proof.certificate import Certificate

_NEGLIGIBLE = 1e-8  # Of a state's extent on the level set through the rest. Less is rounding.
_STEPS = 1000  # Of a run under a law with several gains, whose second half is looked at.
_STRETCH = 100  # Steps at each end of that half, which are compared.
_ARRIVED = 1e-6  # The distance from a rest, relative to its √V, of a run that has reached it.
_NEWTON_STEPS = 40  # A linear law needs one, and the hull law converges only linearly.
_STILL = 1e-10  # The change in a step, relative to √V, of a loop that is at rest.


class Rest(NamedTuple):
    """A mode's steady state ``z`` (n,), and the ``command`` (m,) and plant state ``x``, with trims.

    If the law ``hunts`` between its gains in a limit cycle, each entry is the furthest that it
    goes.
    """

    z: Array
    command: Array
    x: Array
    hunts: bool = False


class LoadedRegion(NamedTuple):
    """While a mode lasts, every limit is kept from ``V(z − rest) ≤ level``, for that mode's rest.

    ``rests`` is (modes that may last, n).
    """

    rests: Array
    level: float


@lru_cache(maxsize=1)  # A summary asks several times, and the answer may take a run.
def rests(certificate: Certificate) -> dict[int, Rest]:
    """Return the rest of each mode that may last, as if nothing saturated or wrapped."""
    plant = certificate.model.plant
    if plant.holding_input is None:
        return {}
    rules = rule_automaton(plant.switching, plant.automaton, plant.modes)
    return {i: _rest(certificate, i) for i in range(len(plant.modes)) if settled(rules, i) >= 0}


def obstacle(certificate: Certificate, rest: Rest) -> str | None:
    """Return why the robot cannot come to this rest, or None if it can."""
    model, plant = certificate.model, certificate.model.plant
    limits = () if plant.input_limits is None else plant.input_limits
    for name, needed, (low, high) in zip(plant.inputs, rest.command, limits, strict=False):
        if not low < needed < high:
            return f"it needs {needed:.4g} of {name}, whose limits are [{low:g}, {high:g}]"
    for name, value, (low, high) in zip(plant.states, rest.x, state_bounds(plant), strict=True):
        if not low < value < high:
            return f"it takes {name} to {value:.4g}, whose limits are [{low:g}, {high:g}]"
    for j in model.angles:
        if abs(rest.z[j]) >= math.pi:
            return f"{model.states[j]} is pulled beyond half a turn"
    return None


def steady_errors(certificate: Certificate) -> dict[str, Array | None]:
    """Return the error at rest, by regulated state, in each mode that the trim does not hold.

    It is None for a mode that cannot be held at all.
    """
    model = certificate.model
    return {
        model.plant.modes[i]: None
        if obstacle(certificate, rest)
        else rest.z[: len(model.regulated)]
        for i, rest in rests(certificate).items()
        if rest.z.any()
    }


def loaded_region(certificate: Certificate, angles: Indices | None = None) -> LoadedRegion | None:
    """Return the region about the points of rest. Only a linear law is the same about each.

    ``angles`` are the positions in ``z`` that wrap; by default, the plant's own.
    """
    plant = certificate.model.plant
    has_limits = plant.input_limits is not None or plant.state_limits
    if not (has_limits and certificate.is_linear and rests(certificate)):
        return None
    found = rests(certificate).values()
    points = np.array([rest.z for rest in found])
    levels = [
        certificate.half_turn_level(points, angles),
        certificate.state_limit_level(np.array([rest.x for rest in found])),
    ]
    if plant.input_limits is not None:
        room = room_within(plant.input_limits, np.array([rest.command for rest in found]))
        levels.append(certificate.region_level(room))
    return LoadedRegion(points, min(levels))


def _rest(certificate: Certificate, mode: int) -> Rest:
    """Solve ``z = A z + B u(z) + d`` by Newton's method."""
    loop = _LoadedLoop(certificate, mode)
    z = np.zeros(len(certificate.model.states))
    if not np.any(loop.stage.w):
        return loop.rest(z, loop.trim)
    # Several gains may allow several rests, or none. A run from the trim shows which it is.
    steps = 0 if certificate.is_linear else _STEPS
    _, run, commands = map(np.array, zip(*rollout([loop.stage] * (steps + 1), z), strict=True))
    z = run[-1]
    for _ in range(_NEWTON_STEPS):
        z = loop.newton_step(z)
        if loop.is_still(z):
            break
    late = slice(_STEPS // 2, None)
    if certificate.is_linear or (
        loop.is_still(z) and loop.attracts(z) and _approaches(certificate, run[late], z)
    ):
        extent = np.linalg.norm(certificate.ellipsoids[0], axis=1) * certificate.worst_norm(z)
        command = loop.trim + loop.feedback(z)[1]
        return loop.rest(np.where(np.abs(z) > _NEGLIGIBLE * extent, z, 0.0), command)
    return loop.rest(_furthest(run[late]), loop.trim + _furthest(commands[late]), hunts=True)


def _approaches(certificate: Certificate, run: Array, rest: Array) -> bool:
    """Whether a run (steps, states) has reached ``rest`` or is closing in on it.

    A rest may attract what is near it, while the run from the trim is caught in a limit cycle.
    """
    before = min(map(certificate.worst_norm, run[:_STRETCH] - rest))
    after = max(map(certificate.worst_norm, run[-_STRETCH:] - rest))
    return after < max(before, _ARRIVED * certificate.worst_norm(rest))


def _furthest(rows: Array) -> Array:
    """Return the entry of greatest size in each column, with its sign."""
    return np.asarray(rows[np.abs(rows).argmax(axis=0), np.arange(rows.shape[1])])


class _LoadedLoop:
    """The loop in one mode, at its longest delay and with no state lost."""

    def __init__(self, certificate: Certificate, mode: int) -> None:
        model, plant = certificate.model, certificate.model.plant
        assert plant.holding_input is not None
        vertex = model.nominal_vertices[(mode + 1) * len(plant.delay) - 1]
        nodes = certificate.groups[settled(model.phases.tracks, mode)]
        self._nodes = nodes if plant.blending else np.arange(len(certificate.P))
        self._select = certificate.law_on(nodes).select
        self._gains = certificate.gains[:, mode]
        self._row = model.plant_gain[mode] if model.estimator is None else mode
        self._to_unit, self._from_unit = certificate.L[0].T, certificate.ellipsoids[0]
        self._blends = plant.blending
        self._origin, self.trim = operating_point(plant, mode)
        self._regulated = model.regulated
        load = np.zeros(len(model.states))
        lacking = self.trim - plant.holding_input[mode]
        load[: len(model.regulated)] = plant.B[mode, model.regulated] @ lacking
        self.stage = Stage(model.A[vertex], model.B[vertex], self.feedback, load)

    def rest(self, z: Array, command: Array, *, hunts: bool = False) -> Rest:
        x = self._origin.copy()
        x[self._regulated] += z[: len(self._regulated)]
        return Rest(z, command, x, hunts)

    def feedback(self, z: Array) -> tuple[float, Array]:
        _, norm, commands = self._select(z)
        return norm, commands[self._row]

    def is_still(self, z: Array) -> bool:
        return self._select(self._change(z))[1] <= _STILL * self._select(z)[1]

    def attracts(self, z: Array) -> bool:
        """Whether the gain that acts about ``z`` is stable. The hull law has no one such gain."""
        return self._blends or bool(spectral_radius(self._closed(z)) < 1)

    def newton_step(self, z: Array) -> Array:
        """Return ``z + (I − A − B K)⁻¹ (z⁺ − z)``, with the gain that leads at ``z``."""
        residual = self._to_unit @ self._change(z)
        change = np.linalg.lstsq(np.eye(len(z)) - self._closed(z), residual, rcond=None)[0]
        return np.asarray(z + self._from_unit @ change)

    def _change(self, z: Array) -> Array:
        """Return ``z⁺ − z``."""
        return self.stage.advance(z, self.feedback(z)[1]) - z

    def _closed(self, z: Array) -> Array:
        """Return ``A + B K`` in the proof's coordinates, where no state's unit swamps another."""
        K = self._gains[self._nodes[self._select(z)[0]]]
        return np.asarray(self._to_unit @ (self.stage.A + self.stage.B @ K) @ self._from_unit)
