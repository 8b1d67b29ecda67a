"""Read a plant file that names a robot description."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pclf_controller.core.arrays import Array, as_number, as_vector, spectral_radius
from pclf_controller.core.errors import choice, invalid
from pclf_controller.core.plant import Plant
from pclf_controller.files.fields import Field
from pclf_controller.files.plant_keys import PLANT_KEYS
from pclf_controller.sources.robot.linear_model import cannot_hold, linear_model
from pclf_controller.sources.robot.mechanism import Mechanism, Payload
from pclf_controller.sources.robot.physics import MujocoPhysics

_DESCRIBED = ("A", "B", "time", "states", "inputs", "state_trim", "holding_input", "dynamics")
_STRONGEST = 5.0  # A larger share is more likely a percentage.
_LOCKED = 0.05  # A pitch whose cosine is under this leaves roll and yaw hard to tell apart.


def read_robot_plant(root: Field, path: Path) -> Plant:
    """Return the plant, with a mode for each payload or weakness. ``path`` is the plant file's."""
    entries = root.mapping(["robot", "modes", "A", "B", *PLANT_KEYS], required=["robot", "dt"])
    if "time" in entries and entries["time"].text().lower() == "continuous":
        del entries["time"]
    for name in (name for name in _DESCRIBED if name in entries):
        raise invalid((name,), "follows from the robot's description and its pose; leave it out")
    block = entries.pop("robot").mapping(("file", "args", "pose", "actuated"), required=["file"])
    robot = Mechanism(
        path.parent / Path(block["file"].text()).expanduser(),
        {name: value.text() for name, value in _entries(block.get("args")).items()},
        block["actuated"].texts() if "actuated" in block else None,
    )
    pose = _pose(robot, block.get("pose"))
    listed = entries.pop("modes").items(at_least_one=True) if "modes" in entries else []
    modes = [mode.mapping(("name", "payload", "strength")) for mode in listed] or [{}]
    models = [_model(robot, mode, i) for i, mode in enumerate(modes)]
    keys = [("modes", i) if i else ("robot", "pose") for i in range(len(modes))]
    linear = (linear_model(robot, m, pose, key) for m, key in zip(models, keys, strict=True))
    A, B, holding = map(np.array, zip(*linear, strict=True))

    coordinates = robot.coordinates
    settings: dict[str, Any] = {
        "name": path.stem,
        "states": coordinates.states,
        "inputs": robot.inputs,
        "modes": [m["name"].text() if "name" in m else f"mode{i}" for i, m in enumerate(modes)],
        "state_trim": np.concatenate([pose, 0 * pose]),
        "input_trim": holding[0],
        "holding_input": holding,
        "angle_states": [f"{name}/position" for name in coordinates.wrapped],
        "physics": MujocoPhysics(models, coordinates, float(spectral_radius(A).max())),
    }
    settings |= {name: PLANT_KEYS[name](field) for name, field in entries.items()}
    if settings.get("measured") == ["positions"]:
        settings["measured"] = coordinates.states[: len(pose)]
    plant = Plant(A, B, time="continuous", **settings)
    limits = robot.limits if plant.input_limits is None else plant.input_limits
    for i, j in np.argwhere((holding <= limits[:, 0]) | (holding >= limits[:, 1])).tolist():
        raise cannot_hold(keys[i], f"{holding[i, j]:.4g}", robot.inputs[j], limits[j])
    return replace(plant, input_limits=limits) if np.isfinite(limits).any() else plant


def _doubt(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def _entries(field: Field | None) -> dict[str, Field]:
    return {} if field is None else field.mapping((), others=True)


def _pose(robot: Mechanism, field: Field | None) -> Array:
    names, ranges = robot.coordinates.names, robot.coordinates.ranges
    pose = robot.coordinates.positions(robot.model.qpos0)
    for name, value in _entries(field).items():
        pose[names.index(choice(name.removesuffix("/position"), names, value.key))] = value.number()
    for name, value, (low, high) in zip(names, pose, ranges, strict=True):
        if not low <= value <= high:
            problem = f'"{name}" is at {value:g}, outside its range [{low:g}, {high:g}]'
            raise invalid(("robot", "pose"), f"{problem}; give it in radians or metres")
        if value in (low, high):
            _doubt(f'"{name}" is posed at the end of its range, and the proof knows of no stop')
        elif name in robot.coordinates.wrapped and abs(value) > math.tau:
            _doubt(f'"{name}" is posed at {value:g}, which is in radians, not degrees')
    for first in robot.coordinates.spins:
        if math.cos(pose[first + 1]) < _LOCKED:
            problem = f'"{names[first + 1]}" must stay clear of ±π/2, where roll and yaw are one'
            raise invalid(("robot", "pose"), problem)
    return pose


def _model(robot: Mechanism, mode: dict[str, Field], position: int) -> Any:
    given = mode.get("payload")
    payloads = [] if given is None else [given] if given.is_mapping else given.items()
    strength = {name: share.number() for name, share in _entries(mode.get("strength")).items()}
    for name, share in strength.items():
        if share < 0:
            raise invalid(("modes", position, "strength", name), "is a share, and not negative")
        if share > _STRONGEST:
            _doubt(f'"{name}" is made {share:g} times as strong; strength is a share, as in 0.6')
    return robot.changed(list(map(_payload, payloads)), strength, ("modes", position))


def _payload(field: Field) -> Payload:
    entries = field.mapping(("link", "mass", "at"), required=("link", "mass"))
    mass = as_number(entries["mass"].number(), entries["mass"].key, above=0)
    at = as_vector(entries["at"].array(), 3, entries["at"].key) if "at" in entries else np.zeros(3)
    return Payload(entries["link"].text(), mass, at)
