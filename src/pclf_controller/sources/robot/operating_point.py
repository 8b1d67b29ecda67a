"""A robot's modes at a pose: linearised, with their limits, and checked against the physics."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.errors import Key, invalid
from pclf_controller.sources.robot.assumptions import listed
from pclf_controller.sources.robot.force_limits import ForceLimits, control_ranges, tightest
from pclf_controller.sources.robot.linear_model import linear_model
from pclf_controller.sources.robot.mechanism import Mechanism, Mode
from pclf_controller.sources.robot.model_check import check_mode


class OperatingPoint(NamedTuple):
    """``ẋ = A_i (x − pose) + B_i (u − holding_i)``, for inputs within ``limits``, (m, 2).

    Those are the controls' own ranges, narrowed to the ``force_limits`` of every mode.
    """

    A: Array
    B: Array
    holding: Array
    limits: Array
    force_limits: Array


def at_pose(
    robot: Mechanism, modes: Sequence[Mode], pose: Array, keys: Sequence[Key]
) -> OperatingPoint:
    """Return the modes' models. What is wrong with a mode is blamed on its one of ``keys``."""
    forces = [ForceLimits(robot, mode.model, pose) for mode in modes]
    force_limits = tightest([each.on_inputs() for each in forces])
    limits = tightest([control_ranges(robot.model), force_limits])
    models = []
    for mode, limited, key in zip(modes, forces, keys, strict=True):
        weightless = robot.without_inertia(mode.model, pose)
        if weightless is not None:
            problem = f'"{weightless}" can turn with no inertia in this pose'
            raise invalid(key, f"{problem}; give its link an inertia, or make the joint fixed")
        linear = linear_model(robot, mode.model, pose, limits, key)
        error = limited.exceeded(linear.holding, key)
        if error is not None:
            raise error
        check_mode(robot, mode, pose, linear, key)
        models.append(linear)
    unproved = dict.fromkeys(name for each in forces for name in each.unproved())
    if unproved:
        robot.assumed.note(
            f"the force of {listed(unproved)} stays within its limit; it does not follow from one "
            "input alone, so the region does not ensure that"
        )
    A, B, holding = map(np.array, zip(*models, strict=True))
    return OperatingPoint(A, B, holding, limits, force_limits)
