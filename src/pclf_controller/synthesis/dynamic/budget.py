"""How much work a local search may do. It is counted by estimate, to keep designs repeatable."""

from __future__ import annotations

import math

from pclf_controller.core.errors import counted
from pclf_controller.core.graph import Graph
from pclf_controller.synthesis.effort import Allowance

_USUAL_SECONDS = 3.0  # After this, no further start is made, and `auto` adds no nodes.
_MOST_SECONDS = 4.5  # After this, a search ends as soon as it has a proof,
_LEAST_STEPS = 150  # and even without one, once it has taken this many steps.
_STEPS_AFTER_GROWTH = 40


class Budget:
    """Counts Newton steps, reports them, and keeps the time limit. It may be ``unlimited``."""

    def __init__(self, allowance: Allowance, *, unlimited: bool) -> None:
        self._allowance, self._unlimited = allowance, unlimited
        self._seconds, self._steps = 0.0, 0

    def charge(self, seconds: float, graph: Graph, log_rate: float) -> None:
        """Count one step. Raise Stopped if the user's time limit has passed."""
        self._seconds += seconds
        self._steps += 1
        nodes = counted(len(graph), "graph node")
        self._allowance.say(
            f"tuning the gains and their proof: {nodes}, rate {math.exp(log_rate):.6f}"
        )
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
