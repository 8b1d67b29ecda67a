"""``auto``: grow the graph where the proof is tight, then trim what adds nothing."""

from __future__ import annotations

import math
from collections.abc import Callable

from pclf_controller.synthesis.graphs.graph_edits import idlest, rewire, split
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.objectives.objective import Objective, Report

_GROWTH = 0.3  # The share by which a round may enlarge the graph. More wastes nodes; less, solves.
_MAX_ROUNDS = 80  # Growth reaches the largest budget in about 20. The rest are for trading nodes.
_LONGER_WAIT = 2  # Progress comes in plateaus, so patience is multiplied while nothing is usable.
# The share of the nodes that a round trades at first. Trading more leaves a plateau sooner, but
# loses more of what the graph had.
_TRADED = 0.04
_FEWEST_TO_TRADE = 4  # In a smaller graph no node is idle.
_FIRST_TRIM = 1 / 4  # The share of the nodes that a trim tries to drop at once. Failure halves it,
_LAST_TRIM = 1 / 20  # down to this share, below which the nodes saved are not worth the solves.
_REPAIRS = 2  # Solves that may win back the score after a trim: one to adapt, one after rewiring.


def refine(
    start: Candidate, goal: Objective, report: Report, usual: int, most: int, seconds: float
) -> Candidate:
    """Return the smallest graph found that is about as good as the best.

    The graph grows to ``usual`` nodes, or to ``most`` for as long as no candidate is usable. Once
    the solves add up to ``seconds``, by estimate, it is neither grown nor trimmed any further.
    """

    def is_late() -> bool:
        return start.problem.solver.spent_seconds > seconds

    history = _grow(start, goal, report, usual, most, is_late)
    best = min(history, key=goal.score)
    if not goal.usable(best):
        return best
    enough = goal.good_enough(goal.score(best))
    smallest = min((c for c in history if goal.score(c) <= enough), key=lambda c: len(c.graph))
    return _trim(smallest, goal, report, enough, is_late)


def _grow(
    start: Candidate,
    goal: Objective,
    report: Report,
    usual: int,
    most: int,
    is_late: Callable[[], bool],
) -> list[Candidate]:
    history, phases = [start], start.problem.labels.phases
    current, to_beat, idle_rounds = start, goal.score(start), 0
    for _ in range(_MAX_ROUNDS):
        usable = any(map(goal.usable, history))
        if goal.reached(current) or idle_rounds >= goal.patience * (1 if usable else _LONGER_WAIT):
            break
        if is_late():
            break
        limit = usual if usable else most
        if len(current.graph) >= limit:
            # The budget is spent: trade the idlest nodes for new ones, more of them each time.
            if not phases + _FEWEST_TO_TRADE - 1 <= len(current.graph) == limit:
                break
            traded = math.ceil(limit * _TRADED * (1 + idle_rounds))
            current = rewire(current, goal, idlest(current, traded))
            current = goal.improve(current, report, thorough=False)
        size = len(current.graph)
        grown = split(current, min(math.ceil(_GROWTH * size), limit - size))
        if len(grown.graph) == size:
            break
        current = rewire(goal.improve(grown, report, thorough=False), goal)
        history.append(current)
        score = goal.score(current)
        if goal.good_enough(score) < to_beat:
            to_beat, idle_rounds = score, 0
        else:
            idle_rounds += 1
    best = min(history, key=goal.score)
    if best is not start and not (goal.reached(best) or is_late()):
        history.append(goal.improve(best, report, thorough=True))
    return history


def _trim(
    candidate: Candidate,
    goal: Objective,
    report: Report,
    enough: float,
    is_late: Callable[[], bool],
) -> Candidate:
    """Merge the idlest nodes into their nearest neighbours for as long as the score holds."""
    phases = candidate.problem.labels.phases
    count = math.ceil(_FIRST_TRIM * len(candidate.graph))
    while (count := min(count, len(candidate.graph) - phases)) and not is_late():
        smaller = rewire(candidate, goal, idlest(candidate, count))
        for _ in range(_REPAIRS):
            if goal.score(smaller) > enough:
                smaller = rewire(goal.improve(smaller, report, thorough=False), goal)
        if goal.score(smaller) <= enough:
            candidate = smaller
        else:
            count = count // 2 if count > _LAST_TRIM * len(candidate.graph) else 0
    return candidate
