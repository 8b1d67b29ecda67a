"""Find one linear controller, or one for each mode, by local search; and let the proof decide."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pclf_controller.core.arrays import Array, spectral_radius
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.design import Cost
from pclf_controller.core.errors import SynthesisError
from pclf_controller.core.graph import Graph
from pclf_controller.core.lqg import kalman_gains
from pclf_controller.core.model import Model
from pclf_controller.core.outputs import without_sensors
from pclf_controller.core.plain_lqr import own_lqrs
from pclf_controller.synthesis.certify import required_rate
from pclf_controller.synthesis.dynamic.loop_form import LoopForm
from pclf_controller.synthesis.dynamic.loop_proof import LoopProof
from pclf_controller.synthesis.dynamic.penalties import Shortfall
from pclf_controller.synthesis.dynamic.tuning import Tuner
from pclf_controller.synthesis.effort import Allowance, Stopped
from pclf_controller.synthesis.lmis.balance import balance
from pclf_controller.synthesis.state_feedback import state_feedback

_SHARE_OF_OWN = 0.25  # Of the slowest mode's own decay: what is asked of every cycle at first.
_LEAST_DECAY = 2e-5  # Less would not show beside a solver's error.
_ROOM = 1.15  # The factor on a required decay that the search aims at, since a penalty falls short.
_TIGHTENINGS, _MOST_TIGHTER = 2, 4.0  # Retries with more decay on the cycles, and by what factor.
_WEAK = 0.4  # A proof of less than this share of the decay that was aimed at is a last resort.
_WORTH_MORE = 1.15  # A proof that has cost more than this factor is sought the other way too.
_SHARES = (1.0, 0.3, 0.0)  # The cost's say in each try at moving gains and proof together.
_SAME = 0.05  # A start that ends within this share of the last one's cost has found the same place.
_HASTES = (1.0, 30.0)  # On the pushes. A faster observer brings back state feedback's margins.
_MAX_STARTS = 4
_GENTLE = 1e-4  # The weight on the states, in balanced units, where the design has no cost.
_PUSHES, _STALLED = 10, 0.7  # With no cost, the decay is doubled until less than this is reached.
_FAST_ENOUGH = 0.35  # A rate below this would only make the commands noisier.


class _Score(NamedTuple):
    """Lower is better. ``figure`` is the relative cost, or the rate if that is the goal."""

    is_weak: bool
    figure: float


class LocalSearch:
    """``best`` is the best checked certificate so far, and ``rate`` the best rate reached."""

    def __init__(self, model: Model, graph: str | Graph, allowance: Allowance) -> None:
        self._model, self._graph, self._allowance = model, graph, allowance
        design, self._unit = model.plant.design, balance(model.A, model.B)[0]
        self._for_speed = design.cost is None and design.rate is None
        self._weighed = _with_some_cost(model)
        self._lqrs = own_lqrs(self._weighed, self._unit)
        self._form = LoopForm(model)
        self.best: Certificate | None = None
        self.rate, self._score, self._tried = math.inf, _Score(True, math.inf), math.inf

    def as_it_is(self, K: Array, M: Array, L: Array) -> None:
        """Try to prove state feedback behind this observer, with no tuning."""
        theta, tuner = self._form.of(K, M, L), self._tuner()
        if (seen := tuner.worst_cycle(theta).rate) < required_rate(self._model):
            self._sought(tuner, theta, seen)

    def run(self) -> None:
        """Search from one start after another, until one ends in a proof."""
        for _, start in zip(range(_MAX_STARTS), self._starts(), strict=False):
            tuner, aim = self._tuner(), self._first_aim()
            if (theta := tuner.stabilised(start, aim)) is not None:
                self._from(tuner, theta, aim)
            else:
                self.rate = min(self.rate, tuner.worst_cycle(start).rate)
            if self.best is not None:
                return

    def _from(self, tuner: Tuner, theta: Array, aim: float) -> None:
        theta, seen = self._tuned(tuner, theta, aim)
        if self._for_speed:
            theta, seen = self._hastened(tuner, theta, seen, aim)
            aim = min(aim, seen)
        least = tuner.cost(theta)
        if seen > 1 + (1 - aim) or abs(least / self._tried - 1) < _SAME:
            self.rate = min(self.rate, max(seen, 1.0))
            return
        self._tried, proof = least, self._sought(tuner, theta, seen)
        if self._for_speed:
            self._together(tuner, theta, proof, aim, _SHARES[-1:])
            if self.best is None:
                self._together(tuner, theta, proof, self._first_aim(lenient=True), _SHARES[-1:])
            return
        theta, proof = self._tightened(tuner, theta, proof, seen, aim)
        if self._score > _Score(False, _WORTH_MORE * least):
            self._together(tuner, theta, proof, self._first_aim(lenient=True), _SHARES)

    def _hastened(self, tuner: Tuner, theta: Array, seen: float, aim: float) -> tuple[Array, float]:
        """Ask for twice the decay, for as long as most of that is reached."""
        for _ in range(_PUSHES):
            aim = min(aim, seen) ** 2
            trial, rate = self._tuned(tuner, theta, aim)
            if rate < seen:
                theta, seen = trial, rate
            if not _FAST_ENOUGH < rate <= aim**_STALLED:
                break
        return theta, seen

    def _tightened(
        self, tuner: Tuner, theta: Array, proof: LoopProof, seen: float, aim: float
    ) -> tuple[Array, LoopProof]:
        """Make up the gap between the cycles and the proof with more decay. Return the nearest."""
        nearest, required = (theta, proof), required_rate(self._model)
        for _ in range(_TIGHTENINGS):
            only_limits = proof.best.rate <= required and not proof.holds
            if not self._score.is_weak or only_limits or seen > required:
                break
            gap = min(proof.best.rate - seen, (_MOST_TIGHTER - 1) * (1 - aim))
            aim = max(aim - max(gap, 1 - aim), aim / 2)
            theta, seen = self._tuned(tuner, theta, aim)
            proof = self._sought(tuner, theta, seen)
            if proof.best.rate < nearest[1].best.rate and self._score.is_weak:
                nearest = theta, proof
        return nearest

    def _together(
        self, tuner: Tuner, theta: Array, proof: LoopProof, aim: float, shares: tuple[float, ...]
    ) -> None:
        """Move the gains and the proof's matrices at once, on the graph that the proof has."""
        for share in shares:
            self._allowance.say(f"moving the gains towards a proof, from {proof.best.rate:.6f}")
            shortfall = Shortfall(proof.best, aim, -math.log(aim))
            theta, Q = tuner.towards_proof(theta, aim, shortfall, share)
            try:
                proof = proof.moved(*self._form.controller(theta), Q, self._allowance)
                if self._noted(tuner, theta, proof).holds:
                    return
            except np.linalg.LinAlgError:  # An ellipsoid has collapsed.
                return

    def _tuned(self, tuner: Tuner, theta: Array, aim: float) -> tuple[Array, float]:
        theta, seen = tuner.tuned(theta, aim)
        self._allowance.say(f"tuned: relative cost {tuner.cost(theta):.3f}, worst cycle {seen:.6f}")
        return theta, seen

    def _sought(self, tuner: Tuner, theta: Array, seen: float) -> LoopProof:
        model, K = self._form.controller(theta)
        proof = LoopProof.sought(model, K, self._graph, self._allowance, seen)
        return self._noted(tuner, theta, proof)

    def _noted(self, tuner: Tuner, theta: Array, proof: LoopProof) -> LoopProof:
        self.rate = min(self.rate, proof.best.rate)
        rate, asked = proof.best.rate, self._model.plant.design.rate
        weak = asked is None and 1 - rate < _WEAK * (1 - self._first_aim())
        score = _Score(False, rate) if self._for_speed else _Score(weak, tuner.cost(theta))
        is_better = self.best is None or score < self._score
        if is_better and (found := proof.certificate()) is not None:
            self.best, self._score = found, score
        proof.check_stopped()
        return proof

    def _tuner(self) -> Tuner:
        return Tuner(LoopForm(self._weighed), self._unit, self._allowance.check)

    def _first_aim(self, *, lenient: bool = False) -> float:
        """Return the rate to ask of every cycle: a share of the modes' own, or the design's."""
        model, pairs = self._model, zip(self._model.steady, self._lqrs, strict=True)
        own = [spectral_radius(model.A[v] + model.B[v] @ o.K) for v, o in pairs if o is not None]
        decay = _SHARE_OF_OWN ** (1 + lenient / 2) * (1 - float(max(own, default=1.0)))
        asked = _ROOM * (1 - (model.plant.design.rate or 1.0))
        return max(1 - max(decay, asked, _LEAST_DECAY), (model.plant.design.rate or 0.0) / _ROOM)

    def _starts(self) -> Iterator[Array]:
        for K in self._gains():
            for haste in _HASTES if self._form.outputs else (1.0,):
                yield self._form.of(K, self._correction(haste))

    def _correction(self, haste: float) -> Array | None:
        if not self._form.outputs:
            return None
        return kalman_gains(self._model, self._form.nominal, haste, strict=False)

    def _gains(self) -> Iterator[Array]:
        """Yield state feedback: the mean LQR, the LMIs' one gain, and each mode's LQR."""
        model, gain = self._model, self._model.gain[self._model.steady]
        blank = np.zeros(model.B.shape[:0:-1])
        own = np.array([blank if each is None else each.K for each in self._lqrs])
        yield np.array([own[gain == g].mean(axis=0) for g in range(gain.max() + 1)])
        design = replace(self._weighed.plant.design, recover_from=None)
        plant = replace(without_sensors(model.plant), design=design, switching=None, automaton=None)
        with suppress(SynthesisError):
            certificate, stopped = state_feedback(plant, "auto:1", self._allowance.left())
            if stopped is not None:
                raise Stopped(stopped)
            yield certificate.K[0]
        if not gain.any():
            yield from own[:, None]


def _with_some_cost(model: Model) -> Model:
    """The search needs weights on inputs and states. Missing ones are set in balanced units."""
    plant, (z, u) = model.plant, balance(model.A, model.B)
    if plant.design.cost is not None and plant.design.cost.Q.any():
        return model
    Q = np.zeros(len(plant.states) + len(model.integrated))
    weighed = [*model.kept, *range(len(plant.states), len(Q))]
    Q[weighed] = _GENTLE / z[: len(weighed)] ** 2
    design = replace(plant.design, cost=Cost(Q, u**-2.0))
    return replace(model, plant=replace(plant, design=design))
