"""Prove a linear loop stable under any switching by one common quadratic Lyapunov function.

The search is for ``P ≻ 0`` with ``P − Fᵀ P F ≻ 0`` in every mode. It stops at the first that will
do, so the rate is not the best one. The usual proof check has the last word.
"""

from __future__ import annotations

from dataclasses import replace
from importlib.util import find_spec

import numpy as np

from pclf_controller.common.arrays import Array, cholesky, inverse, rounded, symmetric
from pclf_controller.common.errors import ProofError
from pclf_controller.linear.lqr import solve_discrete_lyapunov
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.check import check_proof

_MAX_STATES = 32  # Beyond this, a solve would keep a summary waiting.
_ACCURACY = 1e-10  # Of the margin, which for the slowest provable loops is about 1e-6.
_SHARE = 0.5  # Once the margin is positive, it need be known only to this share of itself.
_ROOM = 0.1  # The share of the way to 1 that the claimed rate gives up to cover rounding.
_DIGITS = 12  # Of the claimed rate, which may be within 1e-6 of 1.


def common_quadratic(loop: Certificate) -> Certificate | None:
    """Return the one-node ``loop`` with a checked proof that it decays, if one is found.

    ``loop.P`` (1, n, n) is a first guess, and gives the states their scale. The solver needs scipy,
    which a robot may not have. There, nothing is tried.
    """
    if find_spec("scipy") is None:
        return None
    proved = _checked(loop)
    if proved is not None or loop.P.shape[1] > _MAX_STATES:
        return proved
    model = loop.model
    F = model.A + model.B @ loop.gains[0, model.mode_of]
    sums = [solve_discrete_lyapunov(F_i, loop.P[0]) for F_i in F]
    if any(total is None for total in sums):
        return None
    # The second guess is the first one summed along each mode's own motion.
    proved = _checked(replace(loop, P=np.mean(np.array(sums), axis=0)[None]))
    if proved is not None:
        return proved
    try:
        L = cholesky(loop.P[0])
        Q = _widest_margin(L.T @ F @ np.linalg.inv(L).T)
        return None if Q is None else _checked(replace(loop, P=symmetric(L @ inverse(Q) @ L.T)))
    except np.linalg.LinAlgError:
        return None


def _checked(loop: Certificate) -> Certificate | None:
    """Claim a rate a little above the one achieved, and check it."""
    with np.errstate(all="ignore"):
        try:
            achieved = float(loop.edge_rates().max())
            if not achieved < 1:
                return None
            loop = replace(loop, rate=rounded(achieved + (1 - achieved) * _ROOM, _DIGITS, up=True))
            check_proof(loop)
        except (ProofError, np.linalg.LinAlgError):
            return None
    return loop


def _widest_margin(F: Array) -> Array | None:
    """Maximise ``t`` subject to ``[[Q − t I, Q Fᵀ], [F Q, Q − t I]] ⪰ 0`` and ``trace Q ≤ n``.

    ``F`` is (modes, n, n). Return ``Q = P⁻¹`` (1, n, n) if ``t`` comes out positive.
    """
    from pclf_controller.synthesis.sdp.affine import Affine, identities
    from pclf_controller.synthesis.sdp.program import Program
    from pclf_controller.synthesis.sdp.solvers import STRUCTURED, Method

    modes, n, _ = F.shape
    program = Program(nodes=1)
    Q = program.symmetric_matrices(1, n)
    t = program.scalar()
    each = Q[np.zeros(modes, dtype=np.intp)]
    diagonal = each - t.times(identities(modes, n))
    program.require_psd([[diagonal], [F @ each, diagonal]])
    program.require_psd([[Affine.constant(identities(1, 1)) - (1 / n) * Q.trace()]])
    program.start_from(Q, identities(1, n) / 2)
    program.start_from(t, -np.linalg.norm(F, 2, axis=(1, 2)).max())
    point = Method(STRUCTURED, lambda _iteration: False).solve(program, -1.0 * t, _ACCURACY, _SHARE)
    return Q.value(point.x) if point is not None and t.value(point.x).item() > 0 else None
