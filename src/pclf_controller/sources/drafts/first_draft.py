"""Write a plant file for a robot description, with a pose, a payload and weights to start from."""

from __future__ import annotations

import json
import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import mujoco
import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.common.errors import InputError
from pclf_controller.sources.descriptions.description import read_description
from pclf_controller.sources.drafts.draft_pose import Effort, draft_pose, driven_positions, effort
from pclf_controller.sources.robot.linear_model import linear_model
from pclf_controller.sources.robot.mechanism import Mechanism, Payload
from pclf_controller.sources.robot.operating_point import at_pose
from pclf_controller.sources.robot.pose import POSE, check_pose

_DT = 0.005  # Seconds: a rate that the Python node keeps up with.
_SPEED = 0.05 / _DT  # The bandwidth in rad/s. It leaves room for a sample or two of latency.
_ERROR = 0.1  # In radians or metres: an error that costs 1, and may take all of an input's room.
_INTEGRAL_SPEED = _SPEED / 5
_PAYLOAD = 0.05  # Of the moving mass. It is halved until it takes at most half of any input's room.
_FINGERS = "finger|jaw|knuckle|pad"
_POSES = 8  # Random ones. The weights and the integrators must serve whichever the user picks.
_LOADED = 1e-6  # In newtons or newton metres. Less is rounding.


def first_draft(
    path: Path,
    output: Path,
    arguments: dict[str, str],
    positions: Mapping[str, float],
    actuated: Sequence[str] | None,
) -> str:
    """Return the text of a plant file that is to be saved as ``output``.

    Args:
        path: The description.
        output: The plant file, to which the description's path is relative.
        arguments: For xacro.
        positions: The part of the pose that the user has chosen.
        actuated: The driven joints. By default, those that the description's tags command.
    """
    description = read_description(path, arguments)
    if actuated is None and description.drives is not None:
        actuated = description.drives.commanded or None
    robot = Mechanism(description, actuated)
    pose = draft_pose(robot, positions)
    check_pose(robot, pose)
    empty = effort(robot, robot.model, pose)
    _check_held(robot, pose, empty, output)
    payload = _payload(robot, pose, empty)
    args = ", ".join(f"{_word(name)}: {_word(value)}" for name, value in arguments.items())
    driven = robot.inputs if description.drives is not None else actuated
    lines = [
        f"# {path.name}, holding a pose. Set the pose and the payload; the rest may stay.",
        *(f"# Assumed: {' '.join(sentence.split())}." for sentence in robot.assumed.sentences),
        f"name: {_word(path.name.partition('.')[0])}",
        f"dt: {_DT}",
        "# timing: {latency: [0.005, 0.01]}  # Your robot's, in seconds. The proof then covers it.",
        "# measured: positions  # If the driver sends no velocities, or only differences for them.",
        "robot:",
        f"  file: {_word(_relative(path, output))}",
        *([f"  args: {{{args}}}"] if args else []),
        *([f"  actuated: [{', '.join(map(_word, driven))}]"] if actuated and driven else []),
        *_pose_lines(robot, pose, empty),
        *_mode_lines(robot, pose, empty, payload),
        *_design_lines(robot, pose, empty, payload),
        *_setpoint_lines(robot, pose),
    ]
    return "\n".join(lines) + "\n"


def _check_held(robot: Mechanism, pose: Array, empty: Effort, output: Path) -> None:
    """Warn of a pose that needs editing. Refuse a robot for which no other pose would do."""
    try:
        at_pose(robot, [robot.mode([], {}, ())], pose, [POSE])
    except InputError as error:
        if robot.coordinates.base:
            raise
        advice = "" if empty.balanced else ", or name more driven joints with --actuated"
        warnings.warn(f"{error}. Edit the pose in {output}{advice}", stacklevel=2)
        return
    for j in np.flatnonzero(empty.room <= 0):
        problem = f'holding this pose takes more than "{robot.inputs[j]}" has'
        warnings.warn(f"{problem}. Edit the pose in {output}", stacklevel=2)


def _pose_lines(robot: Mechanism, pose: Array, empty: Effort) -> list[str]:
    lines = ["  pose:  # In radians and metres. A formula such as pi/2 will do."]
    coordinates = robot.coordinates
    for name, value, (low, high) in zip(coordinates.names, pose, coordinates.ranges, strict=True):
        span = f"  # {low:.4g} to {high:.4g}" if high - low < np.inf else ""
        lines.append(f"    {_word(name)}: {value:.12g}{span}")
    lines.append("  # The inputs and limits. For others, draft again with `--actuated JOINT ...`.")
    for name, (low, high) in zip(robot.inputs, empty.limits, strict=True):
        lines.append(f"  #   {name}: [{low:.4g}, {high:.4g}]")
    return lines


def _mode_lines(robot: Mechanism, pose: Array, empty: Effort, payload: Payload) -> list[str]:
    loaded = [
        "- name: loaded  # A point mass in kg, at a place in its link's frame.",
        f"  payload: {{link: {_word(payload.link)}, mass: {payload.mass:g}, at: [0, 0, 0]}}",
    ]
    if empty.balanced and not effort(robot, robot.mode([payload], {}, ()).model, pose).balanced:
        loaded = [f"# {line}" for line in ("This payload would upset the balance.", *loaded)]
    return [
        "modes:",
        "  - {name: empty}",
        *(f"  {line}" for line in loaded),
        f"  # - {{name: weak, strength: {{{_word(robot.inputs[0])}: 0.6}}}}",
    ]


def _design_lines(robot: Mechanism, pose: Array, empty: Effort, payload: Payload) -> list[str]:
    integrated = _loaded(robot, pose, payload)
    Q = [_ERROR**-2] * len(pose) + [(_ERROR * _SPEED) ** -2] * len(pose)
    Q += [(_INTEGRAL_SPEED / _ERROR) ** 2] * len(integrated)
    return [
        "design:",
        "  feedback: robust  # Or mode-dependent, if the robot says which mode it is in.",
        "  graph: auto:1  # `auto` may prove a lower cost, and takes longer.",
        *(["  # A payload would leave these with a steady error."] if integrated else []),
        f"  integrate: [{', '.join(_word(f'{name}/position') for name in integrated)}]",
        "  cost:",
        "    # Each position, each velocity, and each integral.",
        f"    Q: {_numbers(Q)}",
        f"    # For about {_SPEED:g} rad/s, as far as the limits allow. Larger is softer.",
        f"    R: {_numbers(_input_weights(robot, pose, empty))}",
    ]


def _setpoint_lines(robot: Mechanism, pose: Array) -> list[str]:
    """Return ``track`` and ``state_limits`` as comments, for a robot with a fixed base."""
    coordinates = robot.coordinates
    if coordinates.base:
        return []
    states = [_word(f"{name}/position") for name in coordinates.names]
    driven = np.flatnonzero(driven_positions(robot, pose))[: robot.model.nu]
    lines = [f"  # track: [{', '.join(states[j] for j in driven)}]  # To send it setpoints."]
    limits = [
        f"#   {state}: [{low:.12g}, {high:.12g}]"
        for state, (low, high) in zip(states, coordinates.ranges, strict=True)
        if high - low < np.inf
    ]
    if limits:
        lines.append("# state_limits:  # The proof knows of no stop or top speed but these.")
    return lines + limits


def _payload(robot: Mechanism, pose: Array, empty: Effort) -> Payload:
    """Return a light load on the link behind the most turning joints: a tool, and not a finger."""
    model = robot.model
    turning = model.jnt_type != int(mujoco.mjtJoint.mjJNT_SLIDE)
    behind = np.zeros((model.nbody, 2))  # Joints before each body, and then fixed links.
    for b in range(1, model.nbody):
        own = model.jnt_bodyid == b
        name = model.body(b).name
        finger = bool(re.search(_FINGERS + "|gripper" * bool(own.any()), name, re.I))
        step = (np.sum(turning & own) - np.sum(~turning & own) / 2 - 2 * finger, not own.any())
        behind[b] = behind[model.body_parentid[b]] + step
    moving = [b for b in range(model.nbody) if model.body_weldid[b] and model.body(b).name]
    link = model.body(max(moving, key=lambda b: tuple(behind[b]))).name
    mass = float(f"{_PAYLOAD * model.body_mass[model.body_weldid > 0].sum():.1g}")
    while True:
        payload = Payload(link, mass, np.zeros(3))
        loaded = effort(robot, robot.mode([payload], {}, ()).model, pose)
        light = (np.abs(loaded.holding - empty.holding) <= empty.room / 2).all()
        if (light and loaded.possible) or mass < 1e-6:
            return payload
        mass = float(f"{mass / 2.1:.1g}")


def _loaded(robot: Mechanism, pose: Array, payload: Payload) -> list[str]:
    """Return the positions that need integral action: a flier's height, or an arm's joints.

    One joint's integrator acts on the others too, so a load on any of them calls for all.
    """
    coordinates = robot.coordinates
    if coordinates.base:
        return [coordinates.names[coordinates.base[2]]]
    model = robot.mode([payload._replace(at=np.full(3, _ERROR))], {}, ()).model
    data = mujoco.MjData(model)
    gravity = 0.0
    for each in _poses(robot):
        coordinates.write(data, np.concatenate([each, 0 * each]))
        mujoco.mj_forward(model, data)
        gravity = max(gravity, np.abs(data.qfrc_bias[coordinates.dofs]).max())
    chosen = np.flatnonzero((gravity > _LOADED) & driven_positions(robot, pose))
    return [coordinates.names[j] for j in chosen[: model.nu]]


def _poses(robot: Mechanism) -> Array:
    low, high = np.clip(robot.coordinates.ranges.T, -np.pi, np.pi)
    return np.asarray(low + (high - low) * np.random.default_rng(0).random((_POSES, len(low))))


def _input_weights(robot: Mechanism, pose: Array, empty: Effort) -> Array:
    """By Bryson's rule: an input costs 1 where it can undo the error at the loop's bandwidth."""
    needed = []
    holds_any_pose = not robot.coordinates.base and driven_positions(robot, pose).all()
    for each in _poses(robot) if holds_any_pose else [pose]:
        A, B, _ = linear_model(robot, robot.model, each, empty.limits, None)
        response = np.linalg.solve(_SPEED * 1j**0.5 * np.eye(len(A)) - A, B)[: len(A) // 2]
        needed.append(_ERROR * np.linalg.norm(np.linalg.pinv(response), axis=1))
    sizes = np.minimum(np.median(needed, axis=0), empty.room)
    return np.asarray(np.where(sizes > 0, sizes, 1.0) ** -2.0)


def _relative(description: Path, output: Path) -> str:
    near = os.path.relpath(description.resolve(), output.resolve().parent)
    return min(near, os.fspath(description.resolve()), key=len)


def _numbers(values: Iterable[float]) -> str:
    short = (float(f"{value:.2g}") for value in values)
    return f"[{', '.join(f'{value:g}' for value in short)}]"


def _word(text: str) -> str:
    plain = re.fullmatch(r"[\w./][\w./-]*", text) and text.lower() != "null"
    return text if plain else json.dumps(text, ensure_ascii=False)
