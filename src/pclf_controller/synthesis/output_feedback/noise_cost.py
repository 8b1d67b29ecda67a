"""The objective of the local search: a linear loop's mean cost under noise, with its gradient.

``Θ`` is the controller, as in ``loop_form``. ``G`` is ``Θ`` as it acts on ``z``, and ``F`` is the
closed loop at each corner. The cost itself is ``NoisyLoop``'s.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from pclf_controller.common.arrays import Array, spectral_radius, transpose
from pclf_controller.evaluation.noise_response import NoisyLoop, lqg_costs
from pclf_controller.linear.lqg import own_lqrs
from pclf_controller.linear.lqr import solve_periodic_lyapunov
from pclf_controller.plant.automaton import settled, usual_cycles
from pclf_controller.plant.outputs import noise_sizes
from pclf_controller.synthesis.output_feedback.loop_form import LoopForm

_SHARPNESS = 8  # The worst ratio is smoothed as this norm. Two equal ones count 9% more.


class NoiseCost:
    """The worst of several scenarios' costs, each divided by that of its own best controller.

    A scenario is a cycle of vertices. Each mode that may last is one; if none may, the rules' usual
    cycles are. ``unit`` is a typical size for each entry of the state, the estimator's apart.
    """

    def __init__(self, form: LoopForm, unit: Array) -> None:
        model = self._model = form.model
        assert model.plant.design.cost is not None
        n = len(model.regulated)
        self._form = form
        self._unit = np.insert(unit, model.estimated.start, unit[:n]) if form.outputs else unit
        self._W, self._R = form.base.stage_cost(model.plant.design.cost)
        measurement_std, process_std = noise_sizes(model.plant)
        self._measurement_std = measurement_std[model.used_outputs][: form.outputs]
        if form.outputs:
            process_std = process_std[model.regulated]
            least = lqg_costs(model, unit)
        else:  # Each state gets process noise that costs the same to undo.
            lqrs = own_lqrs(model, unit)
            costs = np.array([np.full(n, np.nan) if o is None else np.diag(o.P)[:n] for o in lqrs])
            process_std = np.nanmean(costs, axis=0) ** -0.5 if any(lqrs) else unit[:n]
            least = costs @ process_std**2
        self._process_covariance = np.diag(np.pad(process_std**2, (0, len(self._W) - n)))
        vertices = model.nominal_vertices
        lasts = np.array([settled(model.rules, mode) >= 0 for mode in model.mode_of[vertices]])
        self.cycles: list[Sequence[int]] = [[v] for v in vertices[lasts].tolist()]
        self._knows_least = bool(self.cycles and (least[lasts] > 0).all())
        if not self.cycles:
            latest = dict(zip(model.mode_of[vertices], vertices.tolist(), strict=True))
            self.cycles = [[latest[i] for i in modes] for _, modes in usual_cycles(model.rules)]
        self._least = least[lasts] if self._knows_least else np.ones(len(self.cycles))

    @property
    def floor(self) -> float:
        """What ``at`` gives where each scenario costs its least; −∞ if that is not known."""
        return math.log(len(self.cycles)) / _SHARPNESS if self._knows_least else -math.inf

    def at(self, theta: Array) -> tuple[float, Array]:
        """Return the worst ratio's logarithm, and its gradient, which has the shape of ``Θ``."""
        G = self._form.on_state(theta)
        with np.errstate(all="ignore"):
            value, direct, in_gains, in_loops = self._at(theta, G, self._form.loops(G))
            slope = direct + self._form.pulled_back(in_loops, in_gains)
        return value if np.isfinite(slope).all() else math.inf, slope

    def slowest_rate(self, theta: Array) -> float:
        """Return the growth per step in the slowest scenario. No proof can show less."""
        F = self._form.loops(self._form.on_state(theta))
        with np.errstate(all="ignore"):
            turns = np.array([functools.reduce(np.matmul, F[cycle][::-1]) for cycle in self.cycles])
        if not np.isfinite(turns).all():
            return math.inf
        return float((spectral_radius(turns) ** (1 / np.array([*map(len, self.cycles)]))).max())

    def step_scales(self, theta: Array) -> Array:
        """Return, for each free entry of ``Θ``, the change that would double what its row gives."""
        form = self._form
        with np.errstate(all="ignore"):
            stds = self._signal_stds(theta)
        typical = np.sqrt(np.square(form.S * self._unit).sum(axis=2).mean(axis=0))
        taken = typical if stds is None else np.where(stds[0] > 0, stds[0], typical)
        given = np.sqrt(np.square(theta * taken).sum(axis=2).mean(axis=0))
        if stds is not None:
            given = stds[1]
        authority = np.abs(form.B / self._unit[:, None]).max(axis=(0, 1))
        given = np.where(given > 0, given, 1 / np.where(authority > 0, authority, 1.0))
        return np.asarray(form.free * given[:, None] / taken)

    def _at(self, theta: Array, G: Array, F: Array) -> tuple[float, Array, Array, Array]:
        """Return that logarithm, and its gradients in ``Θ``, ``G`` and ``F`` alone."""
        each = [self._along(cycle, theta, G, F) for cycle in self.cycles]
        costs = np.array([cost for cost, *_ in each])
        if not (np.isfinite(costs) & (costs > 0)).all():
            return math.inf, 0 * theta, 0 * G, 0 * F
        logs = np.log(costs / self._least)
        shares = np.exp(_SHARPNESS * (logs - logs.max()))
        weights = shares / shares.sum() / costs
        slopes = (np.tensordot(weights, [own[k] for own in each], 1) for k in (1, 2, 3))
        return logs.max() + math.log(shares.sum()) / _SHARPNESS, *slopes  # type: ignore[return-value]

    def _signal_stds(self, theta: Array) -> tuple[Array, Array] | None:
        """Return the standard deviations of ``Θ``'s inputs and outputs, or None if unstable."""
        form = self._form
        G = form.on_state(theta)
        F = form.loops(G)
        inputs, outputs = [], []
        for cycle in self.cycles:
            X = self._loop(cycle, theta, G, F).covariance()
            if X is None:
                return None
            mode = self._model.mode_of[cycle[0]]
            covariance = form.S[mode] @ X[0] @ form.S[mode].T
            covariance[: form.outputs, : form.outputs] += np.diag(self._measurement_std**2)
            gain = theta[self._model.plant_gain[mode]]
            inputs.append(np.diag(covariance))
            outputs.append(np.diag(gain @ covariance @ gain.T))
        return np.sqrt(np.mean(inputs, axis=0)), np.sqrt(np.abs(np.mean(outputs, axis=0)))

    def _loop(self, cycle: Sequence[int], theta: Array, G: Array, F: Array) -> NoisyLoop:
        m, p = self._form.inputs, self._form.outputs
        direct = theta[self._model.gain_index[cycle], :, :p] * self._measurement_std
        E = self._form.B[cycle] @ direct
        U = G[self._model.mode_of[cycle], :m]
        return NoisyLoop(F[cycle], E, U, direct[:, :m], self._process_covariance)

    def _along(
        self, cycle: Sequence[int], theta: Array, G: Array, F: Array
    ) -> tuple[float, Array, Array, Array]:
        """Return one cycle's cost ``J``, and its gradients in ``Θ``, ``G`` and ``F`` alone.

        With ``X`` the covariance before a step and ``Y`` the cost to go after it,
        ``∂J/∂F = 2 Y F X``, ``∂J/∂U = 2 R U X``, ``∂J/∂E = 2 Y E`` and ``∂J/∂D = 2 R D``.
        """
        m, p = self._form.inputs, self._form.outputs
        W, R = self._W, self._R
        loop = self._loop(cycle, theta, G, F)
        slopes = np.zeros(theta.shape), np.zeros(G.shape), np.zeros(F.shape)
        X = loop.covariance()
        if X is None:
            return math.inf, *slopes
        backwards = solve_periodic_lyapunov(transpose(loop.F[::-1]), loop.state_weights(W, R)[::-1])
        if backwards is None:
            return math.inf, *slopes
        Y = backwards[::-1]
        direct = transpose(self._form.B[cycle]) @ Y @ loop.E
        direct[:, :m] += R @ loop.D
        modes, gains = self._model.mode_of[cycle], self._model.gain_index[cycle]
        np.add.at(slopes[0][:, :, :p], gains, 2 * direct * self._measurement_std)
        np.add.at(slopes[1][:, :m], modes, 2 * R @ loop.U @ X)
        np.add.at(slopes[2], cycle, 2 * Y @ loop.F @ X)
        return loop.cost(X, W, R), *slopes
