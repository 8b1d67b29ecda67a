"""Improve a linear controller by local search. Nothing here is a proof.

Tuned on the fixed modes alone, a controller is often unstable under switching. So the worst cycles
that a search finds join the scenarios, one by one, until none is left that decays too slowly.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.synthesis.analysis.cycles import Cycle, likely_worst_cycle
from pclf_controller.synthesis.dynamic.descent import descend
from pclf_controller.synthesis.dynamic.loop_form import LoopForm
from pclf_controller.synthesis.dynamic.noise_cost import NoiseCost
from pclf_controller.synthesis.dynamic.penalties import Shortfall, excess_growth
from pclf_controller.synthesis.lmis.balance import balance

_STEPS, _JOINT_STEPS = 150, 400  # Of one descent, on the gains alone and on a proof with them.
_SETTLED = 2e-3  # The share of the cost that is not worth further steps.
_MAX_CYCLES = 12  # That one tuning adds. What is still wrong then is left to `towards_proof`.
_WEIGHT = 30.0  # Missing the aim by a tenth of its decay counts as 30% of the cost.
_MOST_WEIGHT = _WEIGHT**3
_NEAR_ENOUGH = 0.3  # The share of the aim's decay by which a cycle may miss it.
_STABILISINGS = 4  # Descents that may make a start stable, each from the last in new units.


class Tuner:
    """``check`` is called between steps, and may raise to end the search."""

    def __init__(self, form: LoopForm, unit: Array, check: Callable[[], None]) -> None:
        self._form, self._cost, self._check = form, NoiseCost(form, unit), check
        self._words: list[Sequence[int]] = list(self._cost.words)
        self._weight = _WEIGHT
        labels, n = form.model.labels, len(form.model.kept)
        self._unit = np.insert(unit, form.model.estimated.start, unit[:n]) if form.outputs else unit
        # A label's first and last corners are the ends of its latency.
        label = labels.corners[:, 0]
        self._letters = np.flatnonzero(np.diff(label, prepend=-1) | np.diff(label, append=-1))
        self._table = labels.follows[:, label[self._letters]]

    def cost(self, theta: Array) -> float:
        """Return about the worst ratio of a scenario's cost to its least."""
        G = self._form.on_state(theta)
        with np.errstate(all="ignore"):
            return math.exp(self._cost.at(theta, G, self._form.loops(G))[0])

    def worst_cycle(self, theta: Array) -> Cycle:
        """Return the cycle that looks worst, by its corners."""
        F = self._form.loops(self._form.on_state(theta))[self._letters]
        unit = balance(F, F[..., :0])[0]
        cycle = likely_worst_cycle(F * unit / unit[:, None], self._table)
        return Cycle(tuple(self._letters[list(cycle.modes)].tolist()), cycle.rate)

    def stabilised(self, theta: Array, aim: float) -> Array | None:
        """Return a controller near this one with a finite cost, if one is found."""
        for _ in range(_STABILISINGS):
            if self.cost(theta) < math.inf:
                return theta
            theta = self._descended(theta, aim, None, 0.0)[0]
        return theta if self.cost(theta) < math.inf else None

    def tuned(self, theta: Array, aim: float) -> tuple[Array, float]:
        """Return a controller that is cheap and decays by about ``aim``, and its worst cycle's."""
        for _ in range(_MAX_CYCLES):
            theta = self._descended(theta, aim, None, 1.0)[0]
            cycle = self.worst_cycle(theta)
            if cycle.rate < aim + _NEAR_ENOUGH * (1 - aim):
                break
            if [*cycle.modes] not in self._words:
                self._words.append([*cycle.modes])
            elif cycle.rate > 1 - _NEAR_ENOUGH * (1 - aim) and self._weight < _MOST_WEIGHT:
                self._weight *= _WEIGHT  # The cost has bought itself nearly all of the decay.
            else:
                break
        return theta, cycle.rate

    def towards_proof(
        self, theta: Array, aim: float, shortfall: Shortfall, share: float
    ) -> tuple[Array, Array]:
        """Move the controller and its proof together. The cost has this ``share`` of its say."""
        theta, X = self._descended(theta, aim, shortfall, share)
        return theta, shortfall.ellipsoids(X)

    def _descended(
        self, start: Array, aim: float, shortfall: Shortfall | None, share: float
    ) -> tuple[Array, Array]:
        form, scale = self._form, self._scale(start)[self._form.free]
        shape = (0, 0, 0) if shortfall is None else shortfall.shape

        def unpacked(x: Array) -> tuple[Array, Array]:
            theta = start.copy()
            theta[form.free] += scale * x[: len(scale)]
            return theta, x[len(scale) :].reshape(shape)

        def function(x: Array) -> tuple[float, Array]:
            self._check()
            try:
                with np.errstate(all="ignore"):
                    value, slope, dX = self._objective(*unpacked(x), aim, shortfall, share)
            except np.linalg.LinAlgError:
                return math.inf, x
            slope = np.concatenate([slope[form.free] * scale, dX.ravel()])
            return value if np.isfinite(slope).all() else math.inf, slope

        steps = _STEPS if shortfall is None else _JOINT_STEPS
        x = np.zeros(len(scale) + math.prod(shape))
        return unpacked(descend(function, x, steps, _SETTLED * (share or 1.0)))

    def _objective(
        self, theta: Array, X: Array, aim: float, shortfall: Shortfall | None, share: float
    ) -> tuple[float, Array, Array]:
        form, m, p = self._form, self._form.inputs, self._form.outputs
        G = form.on_state(theta)
        F, unit = form.loops(G), -math.log(aim)
        cost = self._cost.at(theta, G, F) if share else (0.0, 0 * theta, 0 * G, 0 * F)
        if not cost[0] < math.inf:
            return math.inf, theta, X
        dF, dG, dX, dtheta = np.zeros(F.shape), np.zeros(G.shape), X, np.zeros(theta.shape)
        if shortfall is None:
            penalty = sum(excess_growth(F, word, aim, unit, dF) for word in self._words)
        else:
            penalty, dX, dF, dG[:, :m] = shortfall.at(X, F, G[:, :m])
        if p and len(theta) == 1:  # At a limit, the observer runs with the loop open.
            alone, slope = form.nominal.observer(theta[:, m:, :p]).A, np.zeros(form.nominal.A.shape)
            penalty += excess_growth(alone, [0], aim, unit, slope)
            dtheta[:, m:, :p] = -slope @ form.nominal.C.swapaxes(1, 2)
        # The logarithm keeps a start that is far off from dwarfing the steps near the end.
        weight = self._weight / (1 + self._weight * penalty)
        slope = form.pulled_back(weight * dF + share * cost[3], weight * dG + share * cost[2])
        value = share * cost[0] + math.log1p(self._weight * penalty)
        return value, slope + weight * dtheta + share * cost[1], weight * dX

    def _scale(self, theta: Array) -> Array:
        """Return, for each entry, the change that would about double what its row gives."""
        with np.errstate(all="ignore"):
            spread = self._cost.spread(theta)
        fair = np.sqrt(np.square(self._form.S * self._unit).sum(axis=2).mean(axis=0))
        taken = fair if spread is None else np.where(spread[0] > 0, spread[0], fair)
        given = np.sqrt(np.square(theta * taken).sum(axis=2).mean(axis=0))
        if spread is not None:
            given = spread[1]
        pushing = np.abs(self._form.B / self._unit[:, None]).max(axis=(0, 1))
        given = np.where(given > 0, given, 1 / np.where(pushing > 0, pushing, 1.0))
        return np.broadcast_to(given[:, None] / taken, theta.shape)
