"""What the searches over graphs need to know about an objective."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from pclf_controller.common.arrays import Array
from pclf_controller.synthesis.lmis.candidate import Candidate

Report = Callable[[Candidate], None]
"""Called after every solve with the best candidate on the graph in hand."""


class Objective(Protocol):
    """An objective: the fastest rate or the least cost."""

    @property
    def patience(self) -> int:
        """How many rounds of growth may pass with no gain before the search gives up."""

    def improve(self, candidate: Candidate, report: Report, *, thorough: bool) -> Candidate:
        """Solve on the candidate's graph: to the optimum if ``thorough``, else just once."""

    def score(self, candidate: Candidate) -> float:
        """Return the figure to minimise, or infinity if the candidate breaks a constraint."""

    def good_enough(self, score: float) -> float:
        """Return the worst score that serves about as well as ``score``."""

    def reached(self, candidate: Candidate) -> bool:
        """Whether there is no need to look further."""

    def usable(self, candidate: Candidate) -> bool:
        """Whether the candidate would do as an answer."""

    def strain(self, candidate: Candidate, steps: Array) -> Array:
        """Rank possible edges: lower is easier to satisfy.

        ``steps`` (corners, choices, n, n) has the whitened closed loop ``M`` of each corner into
        each choice of target. The result is (corners, choices).
        """
