"""Read a plant file that names a robot description."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, as_number, as_vector, spectral_radius
from pclf_controller.common.errors import invalid
from pclf_controller.files.fields import Field
from pclf_controller.files.plant_keys import PLANT_KEYS
from pclf_controller.plant.plant import Plant
from pclf_controller.sources.data_file import DataFiles
from pclf_controller.sources.descriptions.description import Description, read_description
from pclf_controller.sources.formulas.parameters import EveryMode, mode_scopes, warn_of_unused
from pclf_controller.sources.robot.force_limits import cannot_hold
from pclf_controller.sources.robot.mechanism import Mechanism, Mode, Payload
from pclf_controller.sources.robot.operating_point import at_pose
from pclf_controller.sources.robot.physics import MujocoPhysics
from pclf_controller.sources.robot.pose import POSE, check_pose, with_positions

_DESCRIBED = ("A", "B", "time", "states", "inputs", "state_trim", "holding_input", "dynamics")
_STRONGEST = 5.0  # A larger share is more likely a percentage.

_Entries = dict[str, Field]


def read_robot_plant(root: Field, path: Path) -> Plant:
    """Return the plant, with a mode for each payload or weakness. ``path`` is the plant file's."""
    known = ["robot", "modes", "parameters", "A", "B", *PLANT_KEYS]
    entries = root.mapping(known, required=["robot", "dt"])
    if "time" in entries and entries["time"].text().lower() == "continuous":
        del entries["time"]
    for name in (name for name in _DESCRIBED if name in entries):
        raise invalid((name,), "follows from the robot's description and its pose; leave it out")
    listed = entries.pop("modes").items(at_least_one=True) if "modes" in entries else []
    modes = [mode.mapping(("name", "parameters", "payload", "strength")) for mode in listed] or [{}]
    names = [mode["name"].text() if "name" in mode else f"mode{i}" for i, mode in enumerate(modes)]
    scopes = mode_scopes(entries, modes, names, DataFiles(path.parent, []))
    entries = {name: field.within(EveryMode(scopes)) for name, field in entries.items()}
    modes = [
        {name: field.within(scope) for name, field in mode.items()}
        for mode, scope in zip(modes, scopes, strict=True)
    ]
    given = {name: PLANT_KEYS[name](entries[name]) for name in entries if name in PLANT_KEYS}

    block = entries["robot"].mapping(("file", "args", "pose", "actuated"), required=["file"])
    description = read_description(
        path.parent / Path(block["file"].text()).expanduser(),
        {name: value.text() for name, value in _entries(block.get("args")).items()},
    )
    robot = Mechanism(description, _actuated(block, description, given, modes))
    positions = {name: value.number() for name, value in _entries(block.get("pose")).items()}
    pose = with_positions(robot, robot.coordinates.positions(robot.model.qpos0), positions)
    check_pose(robot, pose)
    models = [_mode(robot, mode, i) for i, mode in enumerate(modes)]
    plant = _plant(robot, models, pose, {"name": path.stem, "modes": names} | given)
    warn_of_unused(scopes, path)
    return plant


def _plant(robot: Mechanism, modes: list[Mode], pose: Array, given: dict[str, Any]) -> Plant:
    keys = [("modes", i) if i else POSE for i in range(len(modes))]
    point = at_pose(robot, modes, pose, keys)
    coordinates = robot.coordinates
    fastest = float(spectral_radius(point.A).max())
    settings: dict[str, Any] = {
        "states": coordinates.states,
        "inputs": robot.inputs,
        "state_trim": np.concatenate([pose, 0 * pose]),
        "input_trim": point.holding[0],
        "holding_input": point.holding,
        "angle_states": [f"{name}/position" for name in coordinates.wrapped],
        "physics": MujocoPhysics(
            [mode.model for mode in modes], coordinates, fastest, robot.assumed.sentences
        ),
    }

    def check_within(limits: Array) -> None:
        for i, j in np.argwhere((point.holding <= limits[:, 0]) | (point.holding >= limits[:, 1])):
            raise cannot_hold(keys[i], f"{point.holding[i, j]:.4g}", robot.inputs[j], limits[j])

    if "input_limits" not in given and np.isfinite(point.limits).any():
        check_within(point.limits)
        settings["input_limits"] = point.limits
    if given.get("measured") == ["positions"]:
        given = given | {"measured": coordinates.states[: len(pose)]}
    plant = Plant(point.A, point.B, time="continuous", **(settings | given))
    if "input_limits" in given and plant.input_limits is not None:
        check_within(plant.input_limits)
        low, high = plant.input_limits.T
        slack = 1e-6 * (high - low).clip(max=1.0)
        forced_low, forced_high = point.force_limits.T
        for j in np.flatnonzero((low < forced_low - slack) | (high > forced_high + slack)):
            span = f"[{forced_low[j]:g}, {forced_high[j]:g}]"
            problem = f'"{robot.inputs[j]}" reaches its force limit outside {span}'
            robot.assumed.warn(f"{problem}, but the proof goes by the wider input_limits")
    return plant


def _entries(field: Field | None) -> _Entries:
    return {} if field is None else field.mapping((), others=True)


def _actuated(
    block: _Entries, description: Description, given: dict[str, Any], modes: list[_Entries]
) -> list[str] | None:
    """Return the joints that the file drives: by name, or by having a number for every joint."""
    if "actuated" in block:
        return block["actuated"].texts()
    drives = description.drives
    if drives is None:
        return None
    cost = given.get("design", {}).get("cost")
    counts = [len(cost.R)] if cost else []
    if isinstance(given.get("input_limits"), list):
        counts.append(len(given["input_limits"]))
    if "input_trim" in given:
        counts.append(np.atleast_1d(given["input_trim"]).shape[-1])
    weakened = {name for mode in modes for name in _entries(mode.get("strength"))}
    if len(drives.efforts) in counts or weakened & set(drives.passive):
        return list(drives.efforts)
    return None


def _mode(robot: Mechanism, mode: _Entries, position: int) -> Mode:
    given = mode.get("payload")
    payloads = [] if given is None else [given] if given.is_mapping else given.items()
    strength = {name: share.number() for name, share in _entries(mode.get("strength")).items()}
    for name, share in strength.items():
        if share < 0:
            raise invalid(("modes", position, "strength", name), "is a share, and not negative")
        if share > _STRONGEST:
            doubt = f'"{name}" is made {share:g} times as strong; strength is a share, as in 0.6'
            warnings.warn(doubt, stacklevel=2)
    return robot.mode(list(map(_payload, payloads)), strength, ("modes", position))


def _payload(field: Field) -> Payload:
    entries = field.mapping(("link", "mass", "at"), required=("link", "mass"))
    mass = as_number(entries["mass"].number(), entries["mass"].key, above=0)
    at = as_vector(entries["at"].array(), 3, entries["at"].key) if "at" in entries else np.zeros(3)
    return Payload(entries["link"].text(), mass, at)
