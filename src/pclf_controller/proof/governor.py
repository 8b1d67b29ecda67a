"""What a reference governor may rely on, and the limits that it keeps to.

The model's state ``z`` counts from the equilibrium of the governor's target ``r``, so a move ``Δ``
of the target changes it to ``z − E Δ``. Every limit holds while ``√V(z) ≤ ρ(r)``, where ``ρ(r)`` is
the least, over the limits, of the room at that equilibrium over the most that ``V ≤ 1`` takes of
it.

Where ``V`` is known, any move that keeps ``√V ≤ ρ`` will do. Where it is not, each edge must prove

    ‖F z − E Δ‖²_{P_b} ≤ rate² (‖z‖²_{P_a} + Σ_k weights_k Δ_k²).

Then ``β⁺² = rate² (β² + Σ_k weights_k Δ_k²)`` bounds ``V``, and any move that keeps ``β ≤ ρ`` will
do. As ``rate < 1``, some move always does, and so the setpoint is reached in finite time.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.proof.inequality import EdgeInequalities


@dataclass(frozen=True, eq=False)
class GovernorClaim:
    """The numbers in the inequality above, and the limits for which they were made.

    Attributes:
        rate: The decay per step of the bound ``β``.
        weights: (q), one for each tracked quantity.
        levels: The ``V`` up to which each input, and then each limited state, keeps its limits
            about the trim.
        share: The governor keeps ``V`` below this share of the region's level. It is found by
            search on a nonlinear model, and is 1 where there is none.
    """

    rate: float
    weights: Array
    levels: Array
    share: float = 1.0

    def speeds(self, radius: float) -> Array:
        """Return how far (q) each quantity alone may move at every step, where ``ρ`` is that."""
        return np.asarray(radius * np.sqrt((self.rate**-2 - 1) / self.weights))


def with_moves(edges: EdgeInequalities, E: Array, weights: Array) -> EdgeInequalities:
    """Return the same inequalities on ``[z; Δ]``, given ``E`` (n, q). Nothing is rounded.

    ``F`` becomes ``[F, −E]``, and ``P_a`` becomes ``diag(P_a, weights)``.
    """
    n, q = E.shape

    def widened(stack: Array, corner: Array) -> Array:
        wide = np.pad(stack, ((0, 0), (0, q), (0, q)))
        wide[:, -q:, -q:] = corner
        return wide

    return replace(
        edges,
        A=np.concatenate([edges.A, np.broadcast_to(-E, (len(edges.A), n, q))], axis=2),
        K=np.pad(edges.K, ((0, 0), (0, 0), (0, q))),
        P_a=widened(edges.P_a, np.diag(weights)),
        view=None if edges.view is None else widened(edges.view, np.eye(q)),
        remainder=None if edges.remainder is None else np.insert(edges.remainder, [n] * q, 0, 1),
    )
