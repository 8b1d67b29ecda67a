"""Both objectives by sweeps, for rules with too many phases to solve for quickly."""

from __future__ import annotations

import itertools
import math

from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.lmis.sweeps import sweeps
from pclf_controller.synthesis.objectives.fastest_rate import Fastest
from pclf_controller.synthesis.objectives.least_cost import Cheapest
from pclf_controller.synthesis.objectives.objective import Report

_SWEEPS_FOR_COST, _SWEEPS_FOR_RATE = 150, 40  # The latter for each rate that is tried.
_HALVINGS = 9  # They leave the time constant within about 5% of the best that sweeps reach.
_NEAR_ONE = 1e-5  # Rates are tried evenly in the logarithm of their distance from 1, down to this.
_TIGHT = 1.01  # A candidate's P needs no larger a factor once the sweeps have caught up with it.
_ROOM = 1e-2  # The share of the decay that is asked for on top, so that rounding cannot miss it.


def cheapest_by_sweeps(goal: Cheapest, report: Report) -> Candidate:
    """Return the cheapest usable candidate that the sweeps pass, or else the goal's guess."""
    best, least = goal.guess, goal.score(goal.guess)
    tries = sweeps(best, _beyond(goal.aim), lambda c: goal.usable(c) and c.cost_factor < _TIGHT)
    for found in itertools.islice(tries, _SWEEPS_FOR_COST):
        if (score := goal.score(found)) < least:
            best, least = found, score
        report(best)
    return best


def fastest_by_sweeps(start: Candidate, goal: Fastest, report: Report) -> Candidate:
    """Try the goal's target, or else bisect between ``start``'s rate and 0."""
    best, failed = start, goal.target
    for step in range(_HALVINGS + 1):
        if goal.reached(best):
            break
        aim = _between(failed, best.rate) if step else goal.target or goal.required
        tries = itertools.islice(sweeps(best, _beyond(aim), lambda _: False), _SWEEPS_FOR_RATE)
        for found in tries:
            best = min(best, found, key=goal.score)
            report(best)
            if found.rate <= aim:
                break
        if goal.score(best) > aim:
            failed = aim
    return best


def _beyond(rate: float) -> float:
    return rate - _ROOM * min(abs(1 - rate), rate)


def _between(low: float, high: float) -> float:
    middle = sum(math.asinh((1 - rate) / _NEAR_ONE) for rate in (low, high)) / 2
    return 1 - _NEAR_ONE * math.sinh(middle)
