"""What the stated noise does to a loop: its covariance and its mean cost. They prove nothing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array, transpose
from pclf_controller.evaluation.rollout import Stage, rollout
from pclf_controller.linear.lqg import own_lqgs, too_slow_lqrs
from pclf_controller.linear.lqr import solve_periodic_lyapunov
from pclf_controller.model.model import Model
from pclf_controller.plant.automaton import settled
from pclf_controller.plant.outputs import noise_sizes
from pclf_controller.proof.certificate import Certificate

_TOTAL_STEPS = 12_000  # Of all the modes' runs together, which keeps a summary quick.
_STEPS = (500, 4000)  # The least and the most for one mode.
_WARM_UP = 0.1  # The share of a run that is not counted.


class NoisyLoop(NamedTuple):
    """``z⁺ = F z + E v + w`` and ``u = U z + D v``, along a cycle of steps that repeats.

    ``v`` is the sensor noise, scaled to unit covariance, and ``w`` the process noise. ``F`` is
    (steps, n, n), ``E`` (steps, n, p), ``U`` (steps, m, n), ``D`` (steps, m, p) and
    ``process_covariance`` (n, n). A fixed mode is a cycle of one step.
    """

    F: Array
    E: Array
    U: Array
    D: Array
    process_covariance: Array

    @classmethod
    def at_vertex(cls, model: Model, K: Array, v: int) -> NoisyLoop:
        """Return the loop that stays at vertex ``v``, under one graph node's gains ``K``."""
        U = model.on_state(K)[model.mode_of[[v]]]
        D = _feedthrough(model, K, v)[None]
        E = _into_memory(model, v) + model.B[v] @ D
        variances = noise_sizes(model.plant)[1][model.regulated] ** 2
        covariance = np.diag(np.pad(variances, (0, len(model.states) - len(variances))))
        return cls(model.A[v] + model.B[v] @ U, E, U, D, covariance)

    def covariance(self) -> Array | None:
        """Return the covariance ``X`` (steps, n, n) of ``z``, or None if the loop is unstable."""
        return solve_periodic_lyapunov(self.F, self.E @ transpose(self.E) + self.process_covariance)

    def state_weights(self, W: Array, R: Array) -> Array:
        """Return ``W + Uᵀ R U`` (steps, n, n), for the stage cost ``zᵀ W z + uᵀ R u``."""
        return W + transpose(self.U) @ R @ self.U

    def cost(self, X: Array | None, W: Array, R: Array) -> float:
        """Return one cycle's mean cost ``Σ trace((W + Uᵀ R U) X) + trace(Dᵀ R D)``.

        ``X`` is what ``covariance`` returned. An unstable loop's cost is infinite.
        """
        if X is None:
            return np.inf
        return float((self.state_weights(W, R) * X).sum() + (self.D * (R @ self.D)).sum())

    def from_sensors(self) -> tuple[Array, Array] | None:
        """Return the first step's covariances of ``z`` and ``u`` from the sensor noise alone."""
        X = self._replace(process_covariance=0 * self.process_covariance).covariance()
        U, D = self.U[0], self.D[0]
        return None if X is None else (X[0], U @ X[0] @ U.T + D @ D.T)

    def input_std(self) -> Array:
        """Return the standard deviation of ``u`` (m,) from the sensor noise alone."""
        sensed = self.from_sensors()
        return np.full(self.U.shape[1], np.inf) if sensed is None else np.sqrt(np.diag(sensed[1]))


@dataclass(frozen=True, eq=False)
class NoiseResponse:
    """``inputs`` (modes, m) is each input's standard deviation from the sensor noise alone.

    For a linear law with an estimator and a cost, ``costs`` (modes,) is the mean stage cost under
    sensor and process noise, and ``least`` (modes,) that of the mode's own LQG controller.
    """

    inputs: Array
    costs: Array | None = None
    least: Array | None = None

    @classmethod
    def of(cls, certificate: Certificate, modes: Sequence[int]) -> NoiseResponse | None:
        """Return the figures for these positions among the nominal vertices, if there is noise."""
        model = certificate.model
        if not len(modes) or not noise_sizes(model.plant)[0].any():
            return None
        vertices = model.nominal_vertices[list(modes)].tolist()
        if not certificate.is_linear:
            steps = int(np.clip(_TOTAL_STEPS // len(modes), *_STEPS))
            return cls(np.array([_simulated_input_std(certificate, v, steps) for v in vertices]))
        loops = [NoisyLoop.at_vertex(model, certificate.K[0], v) for v in vertices]
        inputs = np.array([loop.input_std() for loop in loops])
        if model.estimator is None or model.plant.design.cost is None:
            return cls(inputs)
        unit = np.delete(np.diag(certificate.P.mean(axis=0)), model.estimated) ** -0.5
        least = lqg_costs(model, unit)[list(modes)]
        if not (np.isfinite(least) & (least > 0)).all() or too_slow_lqrs(model, unit):
            return cls(inputs)
        W, R = model.stage_cost(model.plant.design.cost)
        return cls(inputs, np.array([loop.cost(loop.covariance(), W, R) for loop in loops]), least)


def lqg_costs(model: Model, unit: Array) -> Array:
    """Return each nominal vertex's least mean stage cost, or NaN where it has no LQG controller.

    ``unit`` is a typical size for each entry of the model's state, the estimator's apart.
    """
    one_gain = replace(model, plant_gain=(0,) * len(model.plant_gain))
    costs = [
        np.nan if lqg is None else _lqg_cost(replace(one_gain, estimator=lqg[0]), lqg[1], v)
        for v, lqg in zip(model.nominal_vertices, own_lqgs(model, unit), strict=True)
    ]
    return np.array(costs)


def _lqg_cost(model: Model, K: Array, v: int) -> float:
    """Return ``NoisyLoop.cost`` as ``trace(W X) + trace(R cov u)``, summed by source of noise.

    The local search divides by this, so the order of the sum decides its controller's last digits.
    """
    assert model.plant.design.cost is not None
    W, R = model.stage_cost(model.plant.design.cost)
    loop = NoisyLoop.at_vertex(model, K, v)
    sensed = loop.from_sensors()
    X = loop._replace(E=0 * loop.E).covariance()
    if sensed is None or X is None:
        return np.inf
    U = loop.U[0]
    return float((W * (sensed[0] + X[0])).sum() + (R * (sensed[1] + U @ X[0] @ U.T)).sum())


def _measurement_std(model: Model) -> Array:
    return np.asarray(noise_sizes(model.plant)[0][model.used_outputs])


def _feedthrough(model: Model, K: Array, v: int) -> Array:
    """Return ``D`` (..., m, p) at vertex ``v``, for gains ``K`` (..., gains, m, any)."""
    return K[..., model.gain_index[v], :, : len(model.used_outputs)] * _measurement_std(model)


def _into_memory(model: Model, v: int) -> Array:
    """Return the part (n, p) of ``E`` that enters the estimator and the integrators directly."""
    n = len(model.states)
    E = np.zeros((n, len(model.used_outputs)))
    if model.estimator is not None:
        E += model.A_unfolded[v, :, n:]
    integrals = slice(len(model.regulated), model.estimated.start)
    E[integrals] = model.plant.dt * model.integrand_gains[model.gain_index[v], :, : E.shape[1]]
    return E * _measurement_std(model)


def _simulated_input_std(certificate: Certificate, v: int, steps: int) -> Array:
    """Return the root mean square of ``u`` (m,) in a seeded run at vertex ``v``."""
    model = certificate.model
    select = certificate.laws[settled(model.phases.tracks, model.mode_of[v])].select
    measurement_std = _measurement_std(model)
    D = _feedthrough(model, certificate.K, v)
    E = _into_memory(model, v)
    onto_state = np.eye(*E.shape) * measurement_std

    def state_feedback(draw: Array, z: Array) -> tuple[float, Array]:
        _, norm, commands = select(z + onto_state @ draw)
        return norm, commands[model.gain_index[v]]

    def output_feedback(draw: Array, z: Array) -> tuple[float, Array]:
        node, norm, commands = select(z)
        return norm, commands[model.mode_of[v]] + D[node] @ draw

    feedback = state_feedback if model.estimator is None else output_feedback
    draws = np.random.default_rng(0).standard_normal((steps, len(measurement_std)))
    stages = (Stage(model.A[v], model.B[v], partial(feedback, draw), E @ draw) for draw in draws)
    commands = [u for _, _, u in rollout(stages, np.zeros(len(E)))]
    return np.asarray(np.sqrt(np.square(commands[int(_WARM_UP * steps) :]).mean(axis=0)))
