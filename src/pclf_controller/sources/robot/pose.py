"""The pose that a robot is to hold, checked against the ranges of its joints and tendons."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from typing import Any

import mujoco
import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.common.errors import Key, choice, invalid
from pclf_controller.sources.robot.coordinates import joint_name
from pclf_controller.sources.robot.mechanism import Mechanism

POSE = ("robot", "pose")
_LOCKED = 0.05  # A pitch whose cosine is under this leaves roll and yaw hard to tell apart.
_ROUNDED = 1e-4  # In radians or metres. A limit of 3.1415 means π.
_NEAR = 0.01  # A pose is on a limit if within this many radians or metres, and this share of range.


def position_index(robot: Mechanism, name: str, key: Key) -> int:
    """Return the place in a pose of ``JOINT`` or ``JOINT/position``."""
    names = robot.coordinates.names
    return names.index(choice(name.removesuffix("/position"), names, key))


def with_positions(robot: Mechanism, pose: Array, given: Mapping[str, float]) -> Array:
    """Return a pose, (n,), with some of its positions replaced."""
    pose = pose.copy()
    for name, value in given.items():
        pose[position_index(robot, name, (*POSE, name))] = value
    return pose


def check_pose(robot: Mechanism, pose: Array) -> None:
    """Refuse a pose that the robot cannot take, and warn of one that rests on a stop."""
    coordinates = robot.coordinates
    for name, value, ends in zip(coordinates.names, pose, coordinates.ranges, strict=True):
        _check_range(robot, name, value, ends, "; give it in radians or metres")
        if name in coordinates.wrapped and abs(value) > math.tau:
            message = f'"{name}" is posed at {value:g}, which is in radians, not degrees'
            warnings.warn(message, stacklevel=2)
    for first in coordinates.spins:
        if math.cos(pose[first + 1]) < _LOCKED:
            pitch = coordinates.names[first + 1]
            raise invalid(POSE, f'"{pitch}" must stay clear of ±π/2, where roll and yaw are one')
    for name, value, ends in other_stops(robot, pose):
        _check_range(robot, name, value, ends, "")


def other_stops(robot: Mechanism, pose: Array) -> list[tuple[str, float, Array]]:
    """Return the name, the value and the range of each limited tendon and ball joint."""
    model = robot.model
    data = mujoco.MjData(model)
    robot.coordinates.write(data, np.concatenate([pose, 0 * pose]))
    mujoco.mj_fwdPosition(model, data)
    stops: list[Any] = [
        (model.tendon(t).name or f"tendon{t}", data.ten_length[t], model.tendon_range[t])
        for t in np.flatnonzero(model.tendon_limited)
    ]
    balls = model.jnt_type == int(mujoco.mjtJoint.mjJNT_BALL)
    for j in np.flatnonzero(balls & model.jnt_limited):
        angle = 2 * math.acos(min(1.0, abs(data.qpos[model.jnt_qposadr[j]])))
        stops.append((joint_name(model, int(j)), angle, model.jnt_range[j, 1] * np.array([-1, 1])))
    return stops


def on_limit(value: float, ends: Array) -> bool:
    """Whether a value is at an end of its range, or as good as, or beyond it."""
    low, high = ends
    return bool(min(value - low, high - value) <= _NEAR * min(1.0, high - low))


def _check_range(robot: Mechanism, name: str, value: float, ends: Array, advice: str) -> None:
    low, high = ends
    if not low - _ROUNDED <= value <= high + _ROUNDED:
        problem = f'"{name}" is at {value:g}, outside its range [{low:g}, {high:g}]'
        raise invalid(POSE, problem + advice)
    if on_limit(value, ends):
        problem = f'"{name}" is posed at the end of its range, on its limit'
        robot.assumed.warn(f"{problem}, and the proof knows of no stop")
