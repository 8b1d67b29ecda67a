"""A linear loop's mean stage cost under noise, in its worst mode, with the gradient."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from pclf_controller.common.arrays import Array, spectral_radius
from pclf_controller.evaluation.noise_response import lqg_costs
from pclf_controller.linear.lqg import own_lqrs
from pclf_controller.linear.lqr import solve_discrete_lyapunov
from pclf_controller.plant.automaton import settled, usual_cycles
from pclf_controller.plant.outputs import noise_sizes
from pclf_controller.synthesis.output_feedback.loop_form import LoopForm

_SHARPNESS = 8  # The worst ratio is smoothed as this norm. Two equal ones count 9% more.


class NoiseCost:
    """Each mode that may last is a scenario, whose cost counts over its own best controller's.

    If none may, the rules' usual cycles are. ``unit`` is a fair size for each entry of the state.
    """

    def __init__(self, form: LoopForm, unit: Array) -> None:
        model = self._model = form.model
        assert model.plant.design.cost is not None
        self._form, n = form, len(model.regulated)
        self._unit = np.insert(unit, model.estimated.start, unit[:n]) if form.outputs else unit
        self._W, self._R = form.base.stage_cost(model.plant.design.cost)
        noise, pushes = noise_sizes(model.plant)
        self._noise, pushes = noise[model.used_outputs][: form.outputs], pushes[model.regulated]
        if form.outputs:
            least = lqg_costs(model, unit)
        else:  # Each state gets a push that costs the same to undo.
            lqrs = own_lqrs(model, unit)
            costs = np.array([np.full(n, np.nan) if o is None else np.diag(o.P)[:n] for o in lqrs])
            pushes = np.nanmean(costs, axis=0) ** -0.5 if any(lqrs) else unit[:n]
            least = costs @ pushes**2
        self._pushes = np.diag(np.pad(pushes**2, (0, len(self._W) - n)))
        lasts = np.array(
            [settled(model.rules, mode) >= 0 for mode in model.mode_of[model.nominal_vertices]]
        )
        self.cycles: list[Sequence[int]] = [[v] for v in model.nominal_vertices[lasts].tolist()]
        self._least = least[lasts]
        if not self.cycles:
            latest = dict(
                zip(
                    model.mode_of[model.nominal_vertices],
                    model.nominal_vertices.tolist(),
                    strict=True,
                )
            )
            self.cycles = [[latest[mode] for mode in word] for _, word in usual_cycles(model.rules)]
            self._least = np.full(len(self.cycles), np.nan)
        self._knows_least = bool((self._least > 0).all())
        if not self._knows_least:  # Then the costs count as they are.
            self._least = np.ones(len(self.cycles))

    @property
    def floor(self) -> float:
        """What ``at`` gives where each scenario costs its least; −∞ if that is not known."""
        return math.log(len(self.cycles)) / _SHARPNESS if self._knows_least else -math.inf

    def at(self, theta: Array) -> tuple[float, Array]:
        """Return the worst ratio's logarithm, and its gradient in ``Θ``."""
        G = self._form.on_state(theta)
        with np.errstate(all="ignore"):
            value, direct, in_gains, in_loops = self._at(theta, G, self._form.loops(G))
            slope = direct + self._form.pulled_back(in_loops, in_gains)
        return value if np.isfinite(slope).all() else math.inf, slope

    def slowest_rate(self, theta: Array) -> float:
        """Return the growth per step in the slowest scenario. No proof can show less."""
        F = self._form.loops(self._form.on_state(theta))
        with np.errstate(all="ignore"):
            turns = np.array([functools.reduce(np.matmul, F[word][::-1]) for word in self.cycles])
        if not np.isfinite(turns).all():
            return math.inf
        return float((spectral_radius(turns) ** (1 / np.array([*map(len, self.cycles)]))).max())

    def step_scales(self, theta: Array) -> Array:
        """Return, for each free entry of ``Θ``, the change that would double what its row gives."""
        form = self._form
        with np.errstate(all="ignore"):
            spread = self._spread(theta)
        fair = np.sqrt(np.square(form.S * self._unit).sum(axis=2).mean(axis=0))
        taken = fair if spread is None else np.where(spread[0] > 0, spread[0], fair)
        given = np.sqrt(np.square(theta * taken).sum(axis=2).mean(axis=0))
        if spread is not None:
            given = spread[1]
        pushing = np.abs(form.B / self._unit[:, None]).max(axis=(0, 1))
        given = np.where(given > 0, given, 1 / np.where(pushing > 0, pushing, 1.0))
        return np.asarray(form.free * given[:, None] / taken)

    def _at(self, theta: Array, G: Array, F: Array) -> tuple[float, Array, Array, Array]:
        """Return that logarithm, and its gradients in ``Θ``, ``G`` and ``F`` alone."""
        each = [self._along(word, theta, G, F) for word in self.cycles]
        costs = np.array([cost for cost, *_ in each])
        if not (np.isfinite(costs) & (costs > 0)).all():
            return math.inf, 0 * theta, 0 * G, 0 * F
        logs = np.log(costs / self._least)
        shares = np.exp(_SHARPNESS * (logs - logs.max()))
        weights = shares / shares.sum() / costs
        slopes = (np.tensordot(weights, [own[k] for own in each], 1) for k in (1, 2, 3))
        return logs.max() + math.log(shares.sum()) / _SHARPNESS, *slopes  # type: ignore[return-value]

    def _spread(self, theta: Array) -> tuple[Array, Array] | None:
        """Return the typical sizes of what ``Θ`` acts on and of what it gives; None if unstable."""
        form, G = self._form, self._form.on_state(theta)
        F, squares, given = form.loops(G), [], []
        for word in self.cycles:
            if (X := _periodic(F[word], self._entering(word, theta)[1])) is None:
                return None
            mode = self._model.mode_of[word[0]]
            seen = form.S[mode] @ X[0] @ form.S[mode].T
            seen[: form.outputs, : form.outputs] += np.diag(self._noise**2)
            own = theta[self._model.plant_gain[mode]]
            squares.append(np.diag(seen))
            given.append(np.diag(own @ seen @ own.T))
        return np.sqrt(np.mean(squares, axis=0)), np.sqrt(np.abs(np.mean(given, axis=0)))

    def _entering(self, word: Sequence[int], theta: Array) -> tuple[Array, Array]:
        """Return what a unit of each sensor's noise adds to the next state, and the covariance."""
        direct = theta[self._model.gain_index[word], :, : self._form.outputs] * self._noise
        E = self._form.B[word] @ direct
        return E, E @ E.swapaxes(1, 2) + self._pushes

    def _along(
        self, word: Sequence[int], theta: Array, G: Array, F: Array
    ) -> tuple[float, Array, Array, Array]:
        model, m, p, R = self._model, self._form.inputs, self._form.outputs, self._R
        loops, modes, gains = F[word], model.mode_of[word], model.gain_index[word]
        U, D = G[modes, :m], theta[gains, :m, :p] * self._noise
        (E, entering), weights = self._entering(word, theta), self._W + U.swapaxes(1, 2) @ R @ U
        slopes = np.zeros(theta.shape), np.zeros(G.shape), np.zeros(F.shape)
        if (X := _periodic(loops, entering)) is None:
            return math.inf, *slopes
        if (Y := _periodic(loops[::-1].swapaxes(1, 2), weights[::-1])) is None:
            return math.inf, *slopes
        Y = Y[::-1]  # The cost to go from the step after each.
        direct = self._form.B[word].swapaxes(1, 2) @ Y @ E
        direct[:, :m] += R @ D
        np.add.at(slopes[0][:, :, :p], gains, 2 * direct * self._noise)
        np.add.at(slopes[1][:, :m], modes, 2 * R @ U @ X)
        np.add.at(slopes[2], word, 2 * Y @ loops @ X)
        return float((weights * X).sum() + (D * (R @ D)).sum()), *slopes


def _periodic(F: Array, N: Array) -> Array | None:
    """Return the ``X`` before each step of ``X⁺ = F X Fᵀ + N`` that repeats, if there is one."""
    turn, added = F[0], N[0]
    for step, more in zip(F[1:], N[1:], strict=True):
        turn, added = step @ turn, step @ added @ step.T + more
    if (first := solve_discrete_lyapunov(turn.T, added)) is None:
        return None
    each = [first]
    for step, more in zip(F[:-1], N[:-1], strict=True):
        each.append(step @ each[-1] @ step.T + more)
    return np.array(each)
