"""How far from home the governor may go in single precision, and the margin that this takes.

``single_precision`` proves the governor's inequality for the rounded loop, with the errors that are
a share of ``√V``. What is left is a share of the target's size instead: the rounding of the
measurement, of the equilibrium, of the feedforward and of an observer's sums. Within a range of
targets, that adds at most ``d`` to ``√V`` at each step. If ``√V ≤ β + d / (1 − rate)``, then

    √V⁺ ≤ rate √(V + t²) + d ≤ β⁺ + d / (1 − rate).

So the C keeps ``β`` within a radius that is smaller by that margin, and every limit holds. It adds
its moves up with Kahan's compensation, so none is lost, however small beside the target.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array, rounded
from pclf_controller.export.single_precision import gamma, refusal, to_single
from pclf_controller.runtime.law.admissible import Rows
from pclf_controller.runtime.law.governor import LEAST_ROOM, Governor
from pclf_controller.runtime.law.regulator import Regulator

MOST_MARGIN = 0.05
"""The share of the radius at home that may be given up for range."""
_RADII = (1e-10, 1e10)  # The squares of any between these stay in range.
_DISTANCES = 2.0 ** np.arange(24, -4.1, -0.125)  # The ranges that are tried, in radii.
_ANY_SINGLE, _ANY_DOUBLE = 1e30, 1e100  # Ranges that only keep the arithmetic from overflowing.
_REMEDY = "Design it with a faster --rate, or count its states from nearer the trim"


class Pace(NamedTuple):
    """What the C's governor runs on.

    Attributes:
        rate: The factor on the bound ``β``.
        rows: The radius, less any margin.
        farthest: (q). The range: how far from home each entry of a goal may be.
        sheds_turns: (q). Whether an angle's target drops its whole turns, to stay in that range.
    """

    rate: float
    rows: Rows
    farthest: Array
    sheds_turns: Array


def pace_in_double(governor: Governor) -> Pace:
    """Return the Python governor's own numbers."""
    q = len(governor.home)
    return Pace(governor.rate, governor.rows, np.full(q, _ANY_DOUBLE), np.zeros(q, dtype=bool))


def pace_in_single(regulator: Regulator, norm_error: float) -> Pace:
    """Return the widest range that ``MOST_MARGIN`` pays for, or raise ProofError if there is none.

    ``regulator`` runs the rounded controller, whose ``√V`` may err by the share ``norm_error``.
    """
    governor = regulator.governor
    assert governor is not None
    room, slope, _ = governor.rows
    moves_alone = (np.count_nonzero(governor.X, axis=1) == 1) & ~governor.U.any(axis=1)
    sheds = (governor.turns > 0) & moves_alone.all(axis=0)
    if not governor.is_bounded:
        return Pace(governor.rate, governor.rows, np.full(len(sheds), _ANY_SINGLE), sheds)
    if not _RADII[0] < governor.home_radius < _RADII[1]:
        raise refusal("the governor's radius is out of its range", "Choose other units")

    # The errors in a move's length and in β are shares of β. A steep row magnifies its root's.
    scale = np.sqrt(governor.weights)
    steepest = float(np.linalg.norm(slope / scale, axis=1).max())
    share = gamma(2 * len(scale) + 24) * (1 + 2 * steepest / governor.rate) ** 2
    rate = governor.rate * (1 + share)
    if not rate < 1:
        raise refusal(f"rounding may take the governor's rate to {rate:.7g}", _REMEDY)

    needed = np.where(sheds, governor.turns, _extents(governor))
    for distance in _DISTANCES:
        widest = np.minimum(2 * needed, distance * governor.home_radius / scale)
        farthest = np.array([rounded(value, 2, up=False) for value in widest.tolist()])
        each_step, once = _errors(regulator, np.abs(governor.home) + farthest, sheds, norm_error)
        margin = each_step / (1 - rate) + once
        if margin <= MOST_MARGIN * governor.home_radius:
            # A goal is rounded too, so it keeps a little more room.
            least = LEAST_ROOM * (room - margin - slope @ governor.home) + 2 * each_step
            return Pace(rate, Rows(room - margin, slope, least), farthest, sheds)
    raise refusal("rounding leaves the governor no range in which to keep the limits", _REMEDY)


def _extents(governor: Governor) -> Array:
    """Return how far (q) from home the limits on each quantity alone let it go."""
    room, slope, _ = governor.rows
    alone = np.count_nonzero(slope, axis=1) == 1
    shares = slope[alone] / (room - slope @ governor.home)[alone, None]
    tightest = np.minimum(shares.max(axis=0, initial=0.0), -shares.min(axis=0, initial=0.0))
    with np.errstate(divide="ignore"):
        return np.asarray(1 / np.abs(tightest))


def _errors(
    regulator: Regulator, size: Array, sheds: Array, norm_error: float
) -> tuple[float, float]:
    """Return ``d``, and what does not add up over steps, for targets up to this ``size`` (q).

    An error ``e`` in what the controller knows makes it act on ``z + e``. That costs the norm of
    ``e``, and that of ``A e``, since the plant moves on from ``z``.
    """
    governor, certificate = regulator.governor, regulator.certificate
    assert governor is not None
    model = certificate.model
    n, q = len(model.regulated), len(size)
    room, slope, _ = governor.rows
    widest = float((room + np.abs(slope) @ size).min())
    weight = np.sqrt(np.diagonal(certificate.P, axis1=1, axis2=2).max(axis=0))
    in_z, in_y, in_command, in_estimate = _rounding(regulator, size, widest)

    following = np.abs(model.A_unfolded).max(axis=0) @ np.concatenate([in_z, in_y])
    following += np.abs(model.B).max(axis=0) @ in_command
    following[model.estimated] += in_estimate
    if model.remainder is not None:
        following[:n] += model.remainder @ np.concatenate([in_z, in_command])
    per_move = weight @ np.abs(governor.E)
    shedding = gamma(3) * per_move @ (sheds * (size + governor.turns))
    in_radius = 4 * gamma(q + 4) * (np.abs(slope) @ size).max()
    each_step = weight @ (in_z + following) + shedding + in_radius

    # Where V is known, a move is judged by a norm that is computed afresh.
    afresh = 3 * (norm_error + gamma(len(weight) + 4)) * widest + 2 * gamma(q + 4) * per_move @ size
    is_limited = np.isfinite(regulator.limiter.bounds(None)).any(axis=1) & (certificate.demand > 0)
    at_limit = (in_command[is_limited] / certificate.demand[is_limited]).max(initial=0.0)
    return float(each_step), float(2 * each_step + afresh + at_limit)


def _rounding(regulator: Regulator, size: Array, widest: float) -> tuple[Array, ...]:
    """Return bounds on the errors in ``z``, in ``y``, in the command and in the next estimate.

    With the whole state, the second and the last are empty. An angle that wraps is taken to be sent
    within a turn of its target. ``widest`` is the largest radius.
    """
    governor, model, targets = regulator.governor, regulator.certificate.model, regulator.targets
    assert governor is not None
    n, q = len(model.regulated), len(size)
    X, x_0 = np.abs(governor.X[:, model.regulated]), np.abs(governor.x_0[:, model.regulated])
    x = (x_0 + X @ size).max(axis=0)
    u = (np.abs(governor.f_0) + np.abs(governor.U) @ size).max(axis=0)
    if targets.input_trim is not None:
        u = u + np.abs(targets.input_trim).max(axis=0)
    # A state that is a tracked quantity lacks only the residue of the moves.
    is_copy = ((x_0 == 0) & (np.count_nonzero(X, axis=2) == 1) & (to_single(X).sum(2) == 1)).all(0)
    in_target = np.where(is_copy, gamma(1), gamma(q + 3)) * x
    in_turn = gamma(3) * math.tau * np.isin(range(n), regulator.sensing.wrapping)
    in_command = gamma(q + 6) * u
    in_z = np.zeros(len(model.states))
    in_z[model.estimated.stop :] = np.tile(in_command, model.depth)
    if model.estimator is None:
        in_z[:n] = in_target + gamma(1) * x + in_turn
        return in_z, np.zeros(0), in_command, np.zeros(0)

    C = np.abs(model.C).max(axis=0)
    summed = gamma(int(np.count_nonzero(C, axis=1).max()) + 2)
    in_y = C @ (in_target + summed * x + 2 * in_turn)
    D = np.abs(model.D).max(axis=0)
    if D.any():  # A reading is then larger, and has more taken off it.
        in_y += 2 * D @ in_command + gamma(4 * len(u) + 4) * (C @ x + 3 * D @ u)
    carried = gamma(2) * X.max(axis=0) @ (widest / np.sqrt(governor.weights))
    in_z[model.estimated] = in_target + carried + 2 * in_turn
    on_y = np.abs(model.unfolded(regulator.certificate.K)).max(axis=(0, 1))[:, len(in_z) :]

    # An observer's model is about the trim, so its sums are as large as the way from there.
    away = (
        x if targets.state_trim is None else x + np.abs(targets.state_trim).max(0)[model.regulated]
    )
    update = np.abs(model.estimator.update).max(axis=0)
    fed = np.concatenate([away, C @ away, np.tile(u, model.depth + 1)])
    blend = 2 * len(model.plant.modes) + 3 if model.plant.blending else 0
    in_estimate = (gamma(update.shape[1] + 3 + blend) + summed) * (update @ fed) + gamma(2) * away
    return in_z, in_y, in_command + on_y @ in_y, in_estimate
