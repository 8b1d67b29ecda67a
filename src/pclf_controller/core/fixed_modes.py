"""What a controller really does while the plant stays in one mode. These figures prove nothing.

With one node the loop is linear, and they are exact. With several it is not, so it is run from a
unit of each state in turn, from rest and with no input limits.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pclf_controller.core.arrays import Array, spectral_radius
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.lqr import true_cost
from pclf_controller.core.model import Model

_STEPS = (200, 2000)  # A run's least and greatest length: a tenth of a second, for the min law.
_MIN_LAW_WORK = 3e8  # Multiplications in all runs together, which take about as long.
_HULL_LAW_CALLS = 3000  # The hull law takes one state at a time, at about 0.1 ms each.
_DIED_OUT = np.log(1e-60)  # After such a fall in √V, its ripple moves the rate by under 1%.
_TINY = 1e-300  # Stands in for the √V of a deadbeat loop, which is 0.

_Law = Callable[[Array], tuple[Array, Array]]  # From z[mode, run] to √V and u, indexed alike.


@dataclass(frozen=True, eq=False)
class FixedModes:
    """Each model mode's decay per step, and its cost summed over a unit of each plant state.

    ``steps`` is the length of the runs, or 0 if none was needed.
    """

    rates: Array
    costs: Array | None
    steps: int


def in_fixed_modes(certificate: Certificate) -> FixedModes:
    """Return what is seen in each mode. No rate is above the proved one."""
    if len(certificate.graph) > 1:
        return _simulated(certificate)
    model, K = certificate.model, certificate.K[0, certificate.model.gain]
    # In the proof's own coordinates, where rounding scatters a repeated pole least.
    loops = certificate.L[0].T @ (model.A + model.B @ K) @ certificate.ellipsoids[0]
    costs = None if model.plant.design.cost is None else linear_costs(model, K)
    return FixedModes(np.minimum(spectral_radius(loops), certificate.rate), costs, 0)


def linear_costs(model: Model, K: Array) -> Array:
    """Return each model mode's cost under its entry of ``K``: infinite if that does not decay."""
    assert model.plant.design.cost is not None
    (W, R), starts = model.stage_cost(model.plant.design.cost), _unit_states(model)
    totals = (true_cost(*mode, W, R) for mode in zip(model.A, model.B, K, strict=True))
    return np.array([np.inf if P is None else ((starts @ P) * starts).sum() for P in totals])


def _unit_states(model: Model) -> Array:
    starts = model.at_rest(np.eye(len(model.plant.states)))
    return np.asarray(starts[starts.any(axis=1)])


def _simulated(certificate: Certificate) -> FixedModes:
    model, cost = certificate.model, certificate.model.plant.design.cost
    A, B = model.A.swapaxes(1, 2), model.B.swapaxes(1, 2)
    z = np.tile(_unit_states(model), (len(A), 1, 1))
    law, most = (_hull_law if model.plant.blending else _min_law)(certificate, z.shape[1])
    # Both laws scale with the state, so it is kept at √V = 1, and its true size as a logarithm.
    sizes, states, commands = [np.zeros(z.shape[:2])], [], []
    for _ in range(int(np.clip(most, *_STEPS))):
        norm, u = law(z)
        norm = np.maximum(norm, _TINY)
        z, u = z / norm[..., None], u / norm[..., None]
        sizes.append(sizes[-1] + np.log(norm))
        states.append(z)
        commands.append(u)
        z = z @ A + u @ B
        if len(states) > 2 and (sizes[-1] - sizes[1]).max() < _DIED_OUT:
            break
    size, steps = np.array(sizes[1:]), len(states)
    half = steps // 2
    times = np.arange(half, steps) - (half + steps - 1) / 2
    falls = np.tensordot(times, size[half:], 1) / (times @ times)  # A fit evens out the ripple.
    rates = np.minimum(np.exp(falls.max(axis=1)), certificate.rate)
    if cost is None:
        return FixedModes(rates, None, steps)
    (W, R), Z, U = model.stage_cost(cost), np.array(states), np.array(commands)
    V = np.exp(2 * size)
    paid = (((Z @ W) * Z).sum(axis=-1) + ((U @ R) * U).sum(axis=-1)) * V
    # What is left of V will cost as much per unit as its fall over the second half did.
    price = paid[half:-1].sum(axis=0) / np.maximum(V[half] - V[-1], _TINY)
    return FixedModes(rates, (paid[:-1].sum(axis=0) + price * V[-1]).sum(axis=1), steps)


def _min_law(certificate: Certificate, runs: int) -> tuple[_Law, float]:
    """Return the min law for all runs at once, and how many steps are affordable."""
    gain, (nodes, n, _) = certificate.model.gain[:, None], certificate.L.shape
    factors, ones = certificate.L.transpose(1, 2, 0).reshape(n, n * nodes), np.ones(n)

    def law(z: Array) -> tuple[Array, Array]:
        values = ones @ np.square(z @ factors).reshape(*z.shape, nodes)
        K = certificate.K[values.argmin(axis=-1), gain]
        return np.sqrt(values.min(axis=-1)), (K @ z[..., None])[..., 0]

    return law, _MIN_LAW_WORK / (len(gain) * runs * factors.size)


def _hull_law(certificate: Certificate, runs: int) -> tuple[_Law, float]:
    """Return the hull law for all runs, and how many steps are affordable."""
    gain, select = certificate.model.gain, certificate.law.select

    def law(z: Array) -> tuple[Array, Array]:
        chosen = [[select(state) for state in mode] for mode in z]
        norms = [[norm for _, norm, _ in mode] for mode in chosen]
        commands = [[u[g] for _, _, u in mode] for mode, g in zip(chosen, gain, strict=True)]
        return np.array(norms), np.array(commands)

    return law, _HULL_LAW_CALLS / (len(gain) * runs)
