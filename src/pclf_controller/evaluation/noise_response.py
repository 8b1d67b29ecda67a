"""What the stated noise does to a loop that stays in one mode. These figures prove nothing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.linear.lqg import own_lqgs, too_slow_lqrs
from pclf_controller.linear.lqr import solve_discrete_lyapunov
from pclf_controller.model.model import Model
from pclf_controller.plant.automaton import settled
from pclf_controller.plant.outputs import noise_sizes
from pclf_controller.proof.certificate import Certificate

_STEPS = (500, 12_000)  # Of a run: the least for one mode, and the most for all together.
_WARM_UP = 0.1  # The share of a run that is not counted.


@dataclass(frozen=True, eq=False)
class NoiseResponse:
    """By mode: each input's standard deviation from the sensors' noise alone.

    For a linear law with a cost, ``costs`` is the mean stage cost under the noise and the pushes,
    and ``least`` that of the mode's own LQG controller.
    """

    inputs: Array
    costs: Array | None = None
    least: Array | None = None

    @classmethod
    def of(cls, certificate: Certificate, modes: Sequence[int]) -> NoiseResponse | None:
        """Return the figures for these positions among the steady vertices, if there is noise."""
        model = certificate.model
        if not len(modes) or not noise_sizes(model.plant)[0].any():
            return None
        vertices = model.nominal_vertices[list(modes)].tolist()
        if not certificate.is_linear:
            steps = int(np.clip(_STEPS[1] // len(modes), _STEPS[0], _STEPS[1] // 3))
            return cls(np.array([_simulated(certificate, v, steps) for v in vertices]))
        inputs, costs = zip(*(steady(model, certificate.K[0], v) for v in vertices), strict=True)
        if model.estimator is None or model.plant.design.cost is None:
            return cls(np.array(inputs))
        sizes = np.delete(np.diag(certificate.P.mean(axis=0)), model.estimated) ** -0.5
        least = lqg_costs(model, sizes)[list(modes)]
        if not (np.isfinite(least) & (least > 0)).all() or too_slow_lqrs(model, sizes):
            return cls(np.array(inputs))
        return cls(np.array(inputs), np.array(costs), least)


def lqg_costs(model: Model, unit: Array) -> Array:
    """Return each steady vertex's least mean stage cost, or NaN where it has no LQG controller."""
    alone = replace(model, plant_gain=(0,) * len(model.plant_gain))
    return np.array(
        [
            np.nan if own is None else steady(replace(alone, estimator=own[0]), own[1], v)[1]
            for v, own in zip(model.nominal_vertices, own_lqgs(model, unit), strict=True)
        ]
    )


def steady(model: Model, K: Array, v: int) -> tuple[Array, float]:
    """Return a linear law's deviations of the inputs, and its mean stage cost, at one vertex."""
    U, (direct, entering) = model.on_state(K)[model.mode_of[v]], _paths(model, K, v)
    F, pushes = model.A[v] + model.B[v] @ U, noise_sizes(model.plant)[1][model.regulated]
    entering = entering + model.B[v] @ direct
    sensed = solve_discrete_lyapunov(F.T, entering @ entering.T)
    pushed = solve_discrete_lyapunov(F.T, np.diag(np.pad(pushes**2, (0, len(F) - len(pushes)))))
    if sensed is None or pushed is None:
        return np.full(len(U), np.inf), np.inf
    commands = U @ sensed @ U.T + direct @ direct.T
    if (cost := model.plant.design.cost) is None:
        return np.sqrt(np.diag(commands)), np.nan
    W, R = model.stage_cost(cost)
    total = (W * (sensed + pushed)).sum() + (R * (commands + U @ pushed @ U.T)).sum()
    return np.sqrt(np.diag(commands)), float(total)


def _paths(model: Model, K: Array, v: int) -> tuple[Array, Array]:
    """Return what a unit of each sensor's noise adds to the command, and to the next memory."""
    noise, size = noise_sizes(model.plant)[0][model.used_outputs], len(model.states)
    entering = np.zeros((size, len(noise)))
    if model.estimator is not None:
        entering += model.A_unfolded[v, :, size:]
    for row, state in enumerate(model.integrated.tolist(), len(model.regulated)):
        output, scale = model.reading(state)
        entering[row, output] = model.plant.dt / scale
    return K[model.gain_index[v], :, : len(noise)] * noise, entering * noise


def _simulated(certificate: Certificate, v: int, steps: int) -> Array:
    model, K = certificate.model, certificate.K
    law = certificate.laws[settled(model.phases.tracks, model.mode_of[v])]
    entering, n = _paths(model, K[0], v)[1], len(model.regulated)
    noise = noise_sizes(model.plant)[0][model.used_outputs]
    z, commands = np.zeros(len(model.states)), []
    for draw in np.random.default_rng(0).standard_normal((steps, len(noise))):
        if model.estimator is None:
            u = law.select(np.concatenate([z[:n] + noise * draw, z[n:]]))[2][model.gain_index[v]]
        else:
            node, _, each = law.select(z)
            u = each[model.mode_of[v]] + K[node, model.gain_index[v], :, : len(noise)] @ (
                noise * draw
            )
        z = model.A[v] @ z + model.B[v] @ u + entering @ draw
        commands.append(u)
    return np.asarray(np.sqrt(np.square(commands[int(_WARM_UP * steps) :]).mean(axis=0)))
