"""The nonlinear cart-pole, with the signs of the Control Tutorials for MATLAB and Simulink."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from pclf_controller.common.arrays import Array

PARAMETERS = ("cart_mass", "pole_mass", "pole_length", "pole_inertia", "friction", "gravity")
SHAPE = (4, 1)  # States and inputs.


def is_physical(parameters: Mapping[str, float]) -> bool:
    """Whether no parameter is negative, and the masses and the length are not zero."""
    return min(parameters.values()) >= 0 and all(parameters[name] > 0 for name in PARAMETERS[:3])


def derivative(state: Array, u: Array, parameters: Array) -> Array:
    """Return the rate of change of ``[x, ẋ, θ, θ̇]`` under the force ``u``, with θ = 0 upright.

    ``(M + m) ẍ − m l θ̈ cos θ = u − b ẋ − m l θ̇² sin θ``
    ``(I + m l²) θ̈ − m l ẍ cos θ = m g l sin θ``

    ``l`` reaches the pole's centre of mass, and ``I`` is about that point.
    """
    _, velocity, angle, spin = state.tolist()
    M, m, length, inertia, b, g = parameters.tolist()
    if not math.isfinite(angle):
        return np.full(4, math.nan)
    coupling = m * length * math.cos(angle)
    swing = inertia + m * length**2
    force = float(u[0]) - b * velocity - m * length * spin * spin * math.sin(angle)
    torque = m * g * length * math.sin(angle)
    determinant = (M + m) * swing - coupling**2
    acceleration = (swing * force + coupling * torque) / determinant
    spin_rate = (coupling * force + (M + m) * torque) / determinant
    return np.array([velocity, acceleration, spin, spin_rate])
