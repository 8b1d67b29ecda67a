"""Find one linear controller, or one for each mode, by local search; and let the check decide."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from pclf_controller.common.arrays import Array, spectral_radius
from pclf_controller.common.errors import SynthesisError
from pclf_controller.linear.lqg import kalman_gains, own_lqrs
from pclf_controller.model.model import Model
from pclf_controller.plant.design import Cost
from pclf_controller.plant.outputs import without_sensors
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.graph import Graph, one_per_phase
from pclf_controller.synthesis.certify import required_rate
from pclf_controller.synthesis.effort import Allowance, Stopped
from pclf_controller.synthesis.graphs.graph_choice import Auto, Fixed, is_default, with_phases
from pclf_controller.synthesis.graphs.graph_search import parents_in
from pclf_controller.synthesis.lmis.balance import balance
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.output_feedback import loop_proof
from pclf_controller.synthesis.output_feedback.loop_form import LoopForm
from pclf_controller.synthesis.output_feedback.loop_inequalities import LoopInequalities
from pclf_controller.synthesis.output_feedback.noise_cost import NoiseCost
from pclf_controller.synthesis.output_feedback.tuning import Budget, Tuner
from pclf_controller.synthesis.state_feedback import state_feedback, without_rules

_SHARE_OF_OWN = 0.25  # Of the slowest mode's own decay: what the proof aims at.
_LEAST_DECAY = 2e-5  # Less would not show beside a solver's error.
_ROOM = 1.15  # The factor on a required decay that the search aims at, since a price falls short.
# Factors on the process noise. A faster observer brings back state feedback's margins, as in loop
# transfer recovery.
_PROCESS_NOISE_FACTORS = (1.0, 30.0)
_MAX_STARTS = 4
_GENTLE = 1e-4  # The weight on the states, in balanced units, where the design has no cost.
_MORE_NODES = 15  # Than the least graph has, for `auto`. More have gained under 1%.
# Seconds for one Newton step on the least graph under the rules, by estimate.
_EXPENSIVE_STEP = 0.025  # Beyond this, the search starts without the rules.
_PROHIBITIVE_STEP = 0.3  # Beyond this, it never steps on their graph.


class LocalSearch:
    """``best`` is the checked certificate, once there is one, and ``rate`` the best reached."""

    def __init__(self, model: Model, graph: str | Graph, allowance: Allowance) -> None:
        self.model, self.graph, self.allowance = model, graph, allowance
        self._unit = balance(model.A, model.B)[0]
        self._for_speed = model.plant.design.cost is None and model.plant.design.rate is None
        self._form = LoopForm(model)
        self._weighed = _with_some_cost(model)
        self._lqrs = own_lqrs(self._weighed, self._unit)
        self._cost = NoiseCost(LoopForm(self._weighed), self._unit)
        self._budget = Budget(allowance, unlimited=not is_default(graph))
        self._unproved: list[tuple[Tuner, Auto | Fixed]] = []
        self.best: Certificate | None = None
        self.rate = math.inf

    def as_it_is(self, K: Array, M: Array, L: Array) -> None:
        """Try to prove state feedback behind an observer, with no tuning. See ``LoopForm.of``."""
        theta = self._form.of(K, M, L)
        if self._cost.slowest_rate(theta) < required_rate(self.model):
            self._try(theta, tunes=False)

    def run(self, *, is_last_hope: bool = True) -> None:
        """Search from one start after another, until one ends in a proof.

        A larger graph is tried for the best of those that fail, once there is no other start.
        Unless this ``is_last_hope``, one start will do, and very long rules are left alone.
        """
        for _, start in zip(range(_MAX_STARTS), self._starts(), strict=False):
            self._try(start, tunes=True, is_last_hope=is_last_hope)
            if self.best is not None or not (is_last_hope and self._budget.allows_a_start()):
                break
        if self.best is None and self._unproved:
            self._finish(*min(self._unproved, key=lambda each: each[0].log_rate), tunes=True)

    def _try(self, theta: Array, *, tunes: bool, is_last_hope: bool = True) -> None:
        """Search from one start: on the graph that was asked for, or on one that stands in."""
        model, K = self._form.controller(theta)
        aim = (
            self._aim()
            if tunes
            else loop_proof.worth_proving(model, self._cost.slowest_rate(theta))
        )
        P = loop_proof.first_guess(model, K, aim)
        plan = self.allowance.left().search(model, self.graph, K=K, unit=np.diag(P) ** -0.5).plan
        inequalities = LoopInequalities(self._form, theta, P)
        rates = math.log(aim), math.log(required_rate(model))

        def tuned_on(graph: Graph) -> Tuner:
            tuner = Tuner(inequalities, self._cost, self._budget, graph, theta, *rates)
            if tunes:
                with self._keeping_the_best(tuner):
                    tuner.tune(for_speed=self._for_speed)
            return tuner

        least = one_per_phase(model.labels.follows)
        has_choice = len(model.rules) > 1 and is_default(self.graph)
        seconds = inequalities.step_seconds(least) if has_choice else 0.0
        if seconds > _PROHIBITIVE_STEP and not is_last_hope:
            return
        if seconds > _EXPENSIVE_STEP and tunes:
            tuner = tuned_on(one_per_phase(Model.of(without_rules(model.plant)).labels.follows))
            if tuner.proves(tuner.needed):
                tuner.move_to(*with_phases(tuner.graph, model.labels.follows))
                if seconds < _PROHIBITIVE_STEP:
                    with self._keeping_the_best(tuner):
                        tuner.settle()
                self._finish(tuner, None, tunes=seconds < _PROHIBITIVE_STEP)
                return
        rings = _rings(model, self._cost.cycles)
        if seconds > _EXPENSIVE_STEP and inequalities.step_seconds(rings) < _PROHIBITIVE_STEP:
            theta = tuned_on(rings).theta  # A better start, at a small share of the price.
        if seconds < _PROHIBITIVE_STEP:
            tuner = tuned_on(least)
            if tunes and tuner.log_rate > math.log(required_rate(model)):
                self._unproved.append((tuner, plan))
            else:
                self._finish(tuner, plan, tunes=tunes)
            return
        model, K = self._form.controller(theta)
        seen = self._cost.slowest_rate(theta)
        self._note(model, K, loop_proof.swept_candidate(model, K, self.allowance, seen))

    def _finish(self, tuner: Tuner, plan: Auto | Fixed | None, *, tunes: bool) -> None:
        """Go on to the plan's graph, take the last of the cost and of the rate, and check it."""
        with self._keeping_the_best(tuner):
            if isinstance(plan, Fixed) and len(plan.ladder[-1]) != len(tuner.graph):
                tuner.move_to(plan.ladder[-1], parents_in(tuner.graph, plan.ladder[-1]))
                if tunes:
                    tuner.settle()
            elif isinstance(plan, Auto) and tunes:
                usual = len(tuner.graph) + _MORE_NODES if is_default(self.graph) else plan.usual
                tuner.grow(min(plan.usual, usual))
            if tunes:
                tuner.finish()
            model, K = self._form.controller(tuner.theta)
            target = loop_proof.worth_proving(model, self._cost.slowest_rate(tuner.theta))
            is_affordable = tunes or plan is not None
            if is_affordable and (tuner.proves(0.0) or not tunes):
                tuner.sharpen(math.log(target))
            P = tuner.P
            if is_affordable and model.plant.design.cost and tuner.proves(0.0):
                with suppress(np.linalg.LinAlgError):  # The decay may be too near to rounding.
                    tuner.lower_cost_bound(loop_proof.first_guess(model, K, target))
        self._note_tuned(tuner, tuner.P)
        if self.best is None and (P != tuner.P).any():
            self._note_tuned(tuner, P)

    @contextmanager
    def _keeping_the_best(self, tuner: Tuner) -> Iterator[None]:
        """Every iterate proves some rate, so a search that is cut short may have a controller."""
        try:
            yield
        except (Stopped, KeyboardInterrupt):
            graph, follows = tuner.graph, self.model.labels.follows
            if graph.phase.max() + 1 == len(follows) and graph.missing_edge(follows) is None:
                self._note_tuned(tuner, tuner.P)
            raise

    def _note_tuned(self, tuner: Tuner, P: Array) -> None:
        """Near a rate that cannot be reached, ``P`` may be singular to rounding: then no proof."""
        model, K = self._form.controller(tuner.theta)
        try:
            self._note(model, K, loop_proof.candidate_of(model, K, tuner.graph, P))
        except np.linalg.LinAlgError:
            if tuner.log_rate > math.log(required_rate(model)):
                self.rate = min(self.rate, math.exp(tuner.log_rate))

    def _note(self, model: Model, K: Array, candidate: Candidate) -> None:
        self.rate = min(self.rate, candidate.rate)
        self.best = loop_proof.certificate_of(model, K, candidate)

    def _aim(self) -> float:
        """Return the rate to aim at: a share of the modes' own, or the design's."""
        model = self.model
        pairs = zip(model.nominal_vertices, self._lqrs, strict=True)
        own = [spectral_radius(model.A[v] + model.B[v] @ o.K) for v, o in pairs if o is not None]
        decay = _SHARE_OF_OWN * (1 - float(max(own, default=1.0)))
        asked = _ROOM * (1 - (model.plant.design.rate or 1.0))
        return max(1 - max(decay, asked, _LEAST_DECAY), (model.plant.design.rate or 0.0) / _ROOM)

    def _starts(self) -> Iterator[Array]:
        """Yield each ``Θ`` to start from: state feedback, behind Kalman filters if need be."""
        for K in self._gains():
            if not self._form.outputs:
                yield K
                continue
            for factor in _PROCESS_NOISE_FACTORS:
                M = kalman_gains(self.model, self._form.nominal, factor, strict=False)
                yield self._form.of(K, M)

    def _gains(self) -> Iterator[Array]:
        """Yield state feedback: the mean LQR, the LMIs' one gain, and each mode's LQR."""
        model = self.model
        gain = self.model.gain_index[self.model.nominal_vertices]
        blank = np.zeros(model.B.shape[:0:-1])
        own = np.array([blank if each is None else each.K for each in self._lqrs])
        yield np.array([own[gain == g].mean(axis=0) for g in range(gain.max() + 1)])
        design = replace(self._weighed.plant.design, recover_from=None)
        plant = replace(without_rules(without_sensors(model.plant)), design=design)
        with suppress(SynthesisError):
            certificate, stopped = state_feedback(plant, "auto:1", self.allowance.left())
            if stopped is not None:
                raise Stopped(stopped)
            yield certificate.K[0]
        if not gain.any():
            yield from own[:, None]


def _rings(model: Model, words: Sequence[Sequence[int]]) -> Graph:
    """Return a graph with one ring of nodes for each cycle of vertices. It is not complete."""
    edges: list[tuple[int, int, int]] = []
    for word in words:
        first = len(edges)
        for k, v in enumerate(word):
            edges.append((first + k, first + (k + 1) % len(word), model.case_of[v]))
    return Graph(tuple(map(str, range(len(edges)))), np.array(edges), len(model.label_names))


def _with_some_cost(model: Model) -> Model:
    """The search needs weights on inputs and states. Missing ones are set in balanced units."""
    plant = model.plant
    z, u = balance(model.A, model.B)
    if plant.design.cost is not None and plant.design.cost.Q.any():
        return model
    Q = np.zeros(len(plant.states) + len(model.integrated))
    weighed = [*model.regulated, *range(len(plant.states), len(Q))]
    Q[weighed] = _GENTLE / z[: len(weighed)] ** 2
    design = replace(plant.design, cost=Cost(Q, u**-2.0))
    return replace(model, plant=replace(plant, design=design))
