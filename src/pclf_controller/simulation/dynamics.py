"""Step a plant through one sample, with its input held."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pclf_controller.common.arrays import Array, spectral_radius
from pclf_controller.common.errors import choice, invalid
from pclf_controller.plant.plant import Plant, operating_point
from pclf_controller.plant.sampling import transitions
from pclf_controller.simulation import cart_pole

Stepper = Callable[[Array, Array, "int | Array", float], Array]
"""``(x, u, mode or weights, share of a sample) -> next x``."""

_Motion = Callable[[Array, Array, "int | Array"], Array]
_LEAST_TURN = 0.1  # In one sample. A nonlinear plant may move faster than its poles say.
_MAX_SUBSTEPS = 2000  # In one sample. A stiffer plant would seem to hang.


def continuous(plant: Plant) -> Plant:
    """Return the continuous plant that a discrete one remembers, if it does."""
    if plant.sampling is None:
        return plant
    return replace(plant, A=plant.sampling.A, B=plant.sampling.B, time="continuous")


def stepper(plant: Plant, turn: float = 0.06) -> Stepper:
    """Return the plant's nonlinear equations if it names any, and its matrices otherwise.

    With the matrices, ``ẋ`` or ``x⁺ − state_trim`` is ``A (x − state_trim) + B (u − u_0)``, for
    ``x`` (n,) and ``u`` (m,). ``u_0`` is the mode's holding input, or else its input trim.
    ``turn`` is the fastest pole times Runge-Kutta's step. By default, each errs by about 1e-8.
    """

    @lru_cache(maxsize=64)
    def sampled(mode: int | tuple[float, ...], share: float) -> tuple[Array, Array]:
        A, B = (_pick(M, mode) for M in (plant.A, plant.B))
        if plant.time == "discrete":
            return A, B
        A, B = transitions(A[None], B[None], share * plant.dt)
        return A[0], B[0]

    def linear(x: Array, u: Array, mode: int | Array, share: float) -> Array:
        state, trim = operating_point(plant, mode)
        trim = trim if plant.holding_input is None else _pick(plant.holding_input, mode)
        A, B = sampled(mode if isinstance(mode, int) else tuple(mode), share)
        return np.asarray(A @ (x - state) + B @ (u - trim) + state)

    def described(x: Array, u: Array, mode: int | Array, share: float) -> Array:
        assert plant.physics is not None
        if not isinstance(mode, int):
            raise invalid(("switching",), "a described robot is in one mode at a time, not a blend")
        return plant.physics.step(x, u, mode, share * plant.dt)

    if plant.physics is not None:
        return described
    if plant.dynamics is not None:
        return _integrated(_nonlinear(plant, plant.dynamics), plant, turn)
    return linear


def _pick(stack: Array, mode: int | Array | tuple[float, ...]) -> Array:
    return np.asarray(stack[mode] if isinstance(mode, int) else np.tensordot(mode, stack, 1))


def _nonlinear(plant: Plant, name: str) -> _Motion:
    choice(name, ["cart_pole"], ("dynamics",))
    if plant.B.shape[1:] != cart_pole.SHAPE or plant.time != "continuous":
        needed = "{} states and {} input".format(*cart_pole.SHAPE)
        raise invalid(("dynamics",), f"{name} needs a continuous plant with {needed}")
    for i in range(len(plant.modes)):
        given = plant.parameters[i] if i < len(plant.parameters) else {}
        if set(given) != set(cart_pole.PARAMETERS) or not cart_pole.is_physical(given):
            needed = ", ".join(cart_pole.PARAMETERS)
            raise invalid(("modes", i, "parameters"), f"{name} needs physical values of {needed}")
    table = np.array([[given[key] for key in cart_pole.PARAMETERS] for given in plant.parameters])
    return lambda x, u, mode: np.asarray(cart_pole.derivative(x, u, _pick(table, mode)))


def _integrated(derivative: _Motion, plant: Plant, turn: float) -> Stepper:
    """Classical Runge-Kutta, in steps of at most ``turn`` over the fastest pole."""
    substeps = math.ceil(max(float(spectral_radius(plant.A).max()) * plant.dt, _LEAST_TURN) / turn)
    if substeps > _MAX_SUBSTEPS:
        problem = "the plant is too stiff to integrate at this sample time"
        raise invalid(("dt",), f"{problem}; give it in discrete time")

    def step(x: Array, u: Array, mode: int | Array, share: float) -> Array:
        h = share * plant.dt / substeps
        for _ in range(substeps):
            k1 = derivative(x, u, mode)
            k2 = derivative(x + h / 2 * k1, u, mode)
            k3 = derivative(x + h / 2 * k2, u, mode)
            k4 = derivative(x + h * k3, u, mode)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return x

    return step
