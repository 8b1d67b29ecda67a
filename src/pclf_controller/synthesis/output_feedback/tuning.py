"""From one start, and within a budget, find a linear controller together with a proof of its rate.

The barrier's weight is lowered in stages. A rate that falls short gets a higher price, and the
graph grows where the proof is tight for as long as that pays.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pclf_controller.common.arrays import Array, Indices, symmetric, transpose
from pclf_controller.common.errors import counted
from pclf_controller.proof.graph import Graph
from pclf_controller.synthesis.effort import Allowance
from pclf_controller.synthesis.graphs.auto_growth import split_graph
from pclf_controller.synthesis.output_feedback.barrier import Inequalities, Iterate
from pclf_controller.synthesis.output_feedback.descent import Descent, Goal, inside
from pclf_controller.synthesis.output_feedback.loop_inequalities import LoopInequalities
from pclf_controller.synthesis.output_feedback.noise_cost import NoiseCost

_USUAL_SECONDS = 3.0  # After this, no further start is made, and `auto` adds no nodes.
_MOST_SECONDS = 4.5  # After this, a search ends as soon as it has a proof,
_LEAST_STEPS = 150  # and even without one, once it has taken this many steps.
_STEPS_AFTER_GROWTH = 40
# The barrier's weights. Each raises the cost by at most about its own share.
_LOOSE = 1.0
_MIDDLE = 0.25
_TIGHT = 0.06
_FINAL = 0.015
_PRICE = 0.5  # At half the aim's decay, a tenth more of it is then worth 1% of the cost.
_FIRST_PRICE = 3.0  # Until the graph is chosen.
_PRICE_STEP = 4.0  # The factor by which the price rises while the rate falls short.
_MOST_PRICE = 100.0
_WEAK = 0.3  # A proof of less than this share of the aim's decay is a last resort.
_WORTH_NODES = 0.01  # The share of the cost that doubling the graph must save.
_DECAY_LEFT = 0.75  # The share of the proved decay that a lower cost bound must leave.
_PAST = 1.05  # On a required decay, since a price falls short.
_DOUBLINGS = 10  # For speed, the aim's decay doubles up to this many times,
_SHARE_REACHED = 0.7  # for as long as this share of it is reached.
_FAST_ENOUGH = math.log(0.35)  # A faster rate would only make the commands noisier.


class Budget:
    """Counts Newton steps, reports them, and keeps the time limit. It may be ``unlimited``."""

    def __init__(self, allowance: Allowance, *, unlimited: bool) -> None:
        self._allowance, self._unlimited = allowance, unlimited
        self._seconds, self._steps = 0.0, 0

    def charge(self, seconds: float, graph: Graph, log_rate: float) -> None:
        """Count one step. Raise Stopped if the user's time limit has passed."""
        self._seconds += seconds
        self._steps += 1
        reached = f"{counted(len(graph), 'graph node')}, rate {math.exp(log_rate):.6f}"
        self._allowance.say(f"tuning the gains and their proof: {reached}")
        self._allowance.check()

    def allows_a_start(self) -> bool:
        """Whether another start is worth making."""
        return self._unlimited or self._seconds < _USUAL_SECONDS

    def allows_growth(self, step_seconds: float) -> bool:
        """Whether there is time to tune on a graph whose steps take this long."""
        after = self._seconds + _STEPS_AFTER_GROWTH * step_seconds
        return self._unlimited or after < _USUAL_SECONDS

    def is_spent(self, *, has_proof: bool) -> bool:
        """Whether the search should end where it is."""
        is_late = self._seconds > _MOST_SECONDS and not self._unlimited
        return is_late and (has_proof or self._steps > _LEAST_STEPS)


class Tuner:
    """One search's controller and proof. ``aim`` is a log rate, and ``needed`` the slowest."""

    def __init__(
        self,
        inequalities: LoopInequalities,
        cost: NoiseCost,
        budget: Budget,
        graph: Graph,
        theta: Array,
        aim: float,
        needed: float,
    ) -> None:
        self.graph = graph
        self._inequalities, self._cost, self._budget = inequalities, cost, budget
        self._shape = theta.shape
        self._goal = Goal(aim, _FIRST_PRICE)
        self._required, self.needed = needed, min(needed, _WEAK * aim)
        norms = inequalities.first_norms(graph)
        self._at = Iterate(theta.reshape(-1, theta.shape[2]), norms, aim)
        self._pressure = np.ones(len(graph.edges))
        self._descent = Descent(_no_cost, np.zeros(theta.shape))

    @property
    def theta(self) -> Array:
        """The controller, as ``LoopForm`` has it."""
        return self._at.theta.reshape(self._shape)

    @property
    def P(self) -> Array:
        """The Lyapunov matrices (nodes, n, n)."""
        R = self._at.R[: len(self.graph)]
        return symmetric(transpose(R) @ R)

    @property
    def log_rate(self) -> float:
        """The log rate at which the posed inequalities are kept."""
        return self._at.log_rate

    def proves(self, log_rate: float) -> bool:
        """Whether the posed inequalities hold at this log rate."""
        return self._posed().least_log_rate(self._at) < log_rate

    def tune(self, *, for_speed: bool) -> None:
        """Lower the cost at the aim's rate; or, ``for_speed``, the rate at nearly any cost."""
        for weight in (_LOOSE, _TIGHT):
            if math.isinf(self._log_cost(self._at)):  # Some mode is unstable: mend that first.
                self._descent = Descent(_no_cost, self._cost.step_scales(self.theta))
                self._descend(weight, lambda log_rate: log_rate < 0)
        if math.isinf(self._log_cost(self._at)):
            return
        self._descent = Descent(self._cost_and_slope, self._cost.step_scales(self.theta))
        self._descend(_LOOSE)
        if for_speed:
            self._speed_up()
        self.settle()

    def settle(self) -> None:
        """Come near to the least cost on the graph in hand."""
        self._descend(_MIDDLE)
        while self._at.log_rate > self.needed and self._goal.price < _MOST_PRICE:
            self._goal = replace(self._goal, price=_PRICE_STEP * self._goal.price)
            self._descend(_MIDDLE)
        self._descend(_TIGHT)

    def move_to(self, graph: Graph, parents: Indices) -> None:
        """Go on with a larger graph, whose node ``s`` starts as a copy of ``parents[s]``."""
        further = self._at.R[len(self.graph) :]
        self._at = self._at._replace(R=np.concatenate([self._at.R[parents], further]))
        self.graph = graph

    def grow(self, most: int) -> None:
        """Double the graph, up to ``most`` nodes, for as long as the merit gains by it."""
        while len(self.graph) < most and self._merit(self._at) > self._cost.floor + _WORTH_NODES:
            added = min(len(self.graph), most - len(self.graph))
            graph, parents = split_graph(self.graph, self._pressure, added)
            is_affordable = self._budget.allows_growth(self._inequalities.step_seconds(graph))
            if len(graph) == len(self.graph) or not is_affordable:
                return
            smaller, before, goal = self.graph, self._at, self._goal
            self.move_to(graph, parents)
            self.settle()
            if self._merit(self._at) > self._merit(before) - _WORTH_NODES:
                self.graph, self._at, self._goal = smaller, before, goal
                return

    def finish(self) -> None:
        """Take the last of the cost, if the rate is good enough for that to matter."""
        before = self._at
        if before.log_rate > 0:
            return
        if self._goal.price == _FIRST_PRICE:
            self._goal = replace(self._goal, price=_PRICE)
            self._descend_while_fast(_TIGHT)
        self._descend_while_fast(_FINAL)
        while self._at.log_rate > self.needed and self._goal.price < _MOST_PRICE:
            self._goal = replace(self._goal, price=_PRICE_STEP * self._goal.price)
            self._descend_while_fast(_FINAL)
        if self._at.log_rate > max(before.log_rate, min(self._required, self.needed / 2)):
            self._at = before

    def sharpen(self, aim: float) -> None:
        """Fix the controller, and prove as much as can be of the log rate ``aim``."""
        before = self._at
        proved = self._posed().least_log_rate(before)
        within_limits = not self._inequalities.break_limits(self.graph, before)
        if proved <= aim and within_limits:
            return
        self._descent = Descent(_no_cost, np.zeros(self._shape))
        self._goal = Goal(aim, _MOST_PRICE)
        self._descend(_PRICE_STEP * _LOOSE)
        self._descend(_MIDDLE)
        if within_limits and proved < self._posed().least_log_rate(self._at):
            self._at = before

    def lower_cost_bound(self, weighing: Array) -> None:
        """Fix the controller, and trade some of the proved decay for the least cost bound.

        ``weighing`` (n, n) is about the true cost to go, against which each start's bound counts.
        """
        proved = self._posed().least_log_rate(self._at)
        aim = max(proved, min(_DECAY_LEFT * proved, self._required * _PAST))
        self._goal = Goal(aim, _MOST_PRICE)
        self._at = self._at._replace(log_rate=(proved + aim) / 2)
        starts = self._inequalities.weighed_starts(self.graph, self._at, weighing)
        self._descent = Descent(_no_cost, np.zeros(self._shape), starts)
        for weight in (_LOOSE, _MIDDLE, _TIGHT, _FINAL):
            self._descend(weight, pays=True)

    def _speed_up(self) -> None:
        for _ in range(_DOUBLINGS):
            if not _FAST_ENOUGH < self._at.log_rate < _SHARE_REACHED * self._goal.aim:
                return
            self._goal = Goal(2 * self._at.log_rate, _MOST_PRICE)
            self._descend(_LOOSE)

    def _descend_while_fast(self, weight: float) -> None:
        """Descend, but not far past the rate that is needed: a low price may give it all up."""
        slowest = max(self.needed, self._at.log_rate)
        self._descend(weight, lambda log_rate: log_rate > slowest)

    def _descend(
        self, weight: float, ends: Callable[[float], bool] = lambda _: False, *, pays: bool = False
    ) -> None:
        """Descend at this barrier weight, or until the log rate ``ends`` it.

        Corners that the descent breaks are posed, and it runs again. If the proof ``pays`` the
        stage cost, the controller is fixed, and the budget does not apply.
        """
        inequalities, graph = self._inequalities, self.graph
        seconds = inequalities.step_seconds(graph)

        def is_spent() -> bool:
            return not pays and self._budget.is_spent(has_proof=self._at.log_rate <= self.needed)

        def until(at: Iterate) -> bool:
            self._at = at
            self._budget.charge(seconds, graph, at.log_rate)
            return ends(at.log_rate) or is_spent()

        while True:
            posed = self._posed()
            self._at = inside(posed, self._at, self._goal)
            if is_spent() or (pays and self._at.log_rate >= 0):
                return
            if pays:
                paying = inequalities.paying(graph, self._at)
                factor = paying.cost_factors(self._at).max()
                if factor > 1 or weight == _LOOSE:
                    self._at = self._at._replace(R=self._at.R * math.sqrt((1 + weight) * factor))
                posed = Inequalities.joined([posed, paying])
            self._at, multipliers = self._descent.run(posed, self._at, self._goal, weight, until)
            self._pressure = inequalities.pressure(graph, multipliers)
            is_extended = inequalities.extend(graph, self._at)
            if pays and self._at.log_rate < 0 and not is_extended:
                is_extended = inequalities.extend_for_cost(graph, self._at)
            if not is_extended:
                return

    def _posed(self) -> Inequalities:
        return self._inequalities.on(self.graph, self._at, self._goal.aim, self.needed)

    def _cost_and_slope(self, theta: Array) -> tuple[float, Array]:
        return self._cost.at(theta.reshape(self._shape))

    def _log_cost(self, at: Iterate) -> float:
        return self._cost_and_slope(at.theta)[0]

    def _merit(self, at: Iterate) -> float:
        return self._log_cost(at) + self._goal.penalty(at.log_rate)


def _no_cost(theta: Array) -> tuple[float, Array]:
    return 0.0, np.zeros(theta.shape)
