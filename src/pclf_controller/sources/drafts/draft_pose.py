"""Choose a pose for a first draft: clear of the joints' limits, balanced, and easy to hold."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
from numpy.typing import NDArray

from pclf_controller.common.arrays import Array
from pclf_controller.sources.robot.force_limits import ForceLimits, control_ranges, tightest
from pclf_controller.sources.robot.linear_model import EXACTLY_AT_REST, holding_input
from pclf_controller.sources.robot.mechanism import Mechanism
from pclf_controller.sources.robot.pose import (
    POSE,
    on_limit,
    other_stops,
    position_index,
    with_positions,
)
from pclf_controller.sources.robot.smooth import Smooth

_CLEARANCE = 0.05  # Of a joint's range. A pose that is nearer to its end moves to the middle.
_OTHER_POSES = 100  # Random ones to try, if the actuators cannot hold the first.
_BALANCED_POSES = 12  # The same for a robot with passive joints, which must find a balance in each.
_BALANCING_STEPS = 30


class Effort(NamedTuple):
    """What it takes to hold a pose.

    Attributes:
        holding: (m,), the input that comes nearest.
        limits: (m, 2), the input's limits there.
        left: (n,), the acceleration that remains.
        possible: Whether every force is within its limit.
    """

    holding: Array
    limits: Array
    left: Array
    possible: bool

    @property
    def room(self) -> Array:
        """How far each input is from its nearer limit."""
        low, high = self.limits.T
        return np.asarray(np.minimum(self.holding - low, high - self.holding))

    @property
    def balanced(self) -> bool:
        """Whether the robot is at rest."""
        return bool(np.abs(self.left).max() < 1e3 * EXACTLY_AT_REST)


def effort(robot: Mechanism, model: Any, pose: Array) -> Effort:
    """Return what it takes for one of the robot's models to hold a pose."""
    forces = ForceLimits(robot, model, pose)
    limits = tightest([control_ranges(model), forces.on_inputs()])
    holding, left = holding_input(Smooth(model, robot.coordinates), pose, limits)
    return Effort(holding, limits, left, forces.exceeded(holding, POSE) is None)


def driven_positions(robot: Mechanism, pose: Array) -> NDArray[np.bool_]:
    """Return whether some input exerts a force on each position, or on a joint that mimics it."""
    coordinates = robot.coordinates
    smooth = Smooth(robot.model, coordinates)
    rest = np.concatenate([pose, 0 * pose])
    forces = smooth.steering(rest, np.zeros(robot.model.nu), lambda data: data.qfrc_actuator.copy())
    return np.asarray((coordinates.motions(smooth.data, pose) @ forces).any(axis=1))


def draft_pose(robot: Mechanism, given: Mapping[str, float]) -> Array:
    """Return the first keyframe or else the model's own pose, unless it is a strain to hold.

    The ``given`` positions stay as they are.
    """
    model = robot.model
    own = robot.coordinates.positions(model.key_qpos[0] if model.nkey else model.qpos0)
    low, high = robot.coordinates.ranges.T
    limited = np.isfinite(low) | np.isfinite(high)
    low = np.where(np.isfinite(low), low, np.minimum(own, high) - np.pi)
    high = np.where(np.isfinite(high), high, np.maximum(own, low) + np.pi)
    clearance = _CLEARANCE * (high - low)
    cramped = np.minimum(own - low, high - own) < clearance
    own = with_positions(robot, np.where(cramped, (low + high) / 2, own), given)

    free = np.ones(len(own), dtype=bool)
    free[robot.coordinates.base] = False
    free[[position_index(robot, name, POSE) for name in given]] = False
    passive = free & ~driven_positions(robot, own) & (not robot.coordinates.base)
    varied = (free & limited) | passive
    tries = _BALANCED_POSES if passive.any() else _OTHER_POSES if varied.any() else 0
    shares = np.random.default_rng(0).uniform(0.2, 0.8, (tries, len(own)))
    others = np.where(varied, (low + shares * (high - low)).round(2), own)
    bounds = np.array([low + clearance, high - clearance])
    for pose in (own, *others):
        needed = effort(robot, model, pose)
        if not needed.balanced and passive.any():
            pose = _balanced(robot, pose, passive & (high > low), bounds)
            needed = effort(robot, model, pose)
        stopped = any(on_limit(value, ends) for _, value, ends in other_stops(robot, pose))
        regular = not stopped and robot.without_inertia(model, pose) is None
        if regular and _is_easy(needed) and (needed.balanced or robot.coordinates.base):
            return np.asarray(pose)
    return own


def _is_easy(needed: Effort) -> bool:
    span = np.ptp(needed.limits, axis=1)
    span[np.isinf(span)] = 0.0
    return needed.possible and bool((needed.room > _CLEARANCE * span).all())


def _balanced(robot: Mechanism, pose: Array, moved: NDArray[np.bool_], bounds: Array) -> Array:
    """Return the pose with the ``moved`` positions where the least force acts on them."""
    smooth = Smooth(robot.model, robot.coordinates)
    pose = pose.copy()

    def left(positions: Array) -> Array:
        pose[moved] = positions
        smooth.acceleration(np.concatenate([pose, 0 * pose]), np.zeros(robot.model.nu))
        motions = robot.coordinates.motions(smooth.data, pose)
        return np.asarray(motions[moved] @ smooth.data.qfrc_smooth)

    if moved.any():
        start = np.clip(pose[moved], *bounds[:, moved])
        best = scipy.optimize.least_squares(
            left, start, bounds=bounds[:, moved], max_nfev=_BALANCING_STEPS, gtol=1e-12
        )
        pose[moved] = best.x.round(6) + 0.0
    return pose
