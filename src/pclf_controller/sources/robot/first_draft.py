"""Write a plant file for a robot description, with a pose, a payload and weights to start from."""

from __future__ import annotations

import json
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path

import mujoco
import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.errors import InputError
from pclf_controller.sources.robot.description import ROTORS
from pclf_controller.sources.robot.linear_model import holding_input, linear_model
from pclf_controller.sources.robot.mechanism import Mechanism, Payload

_DT = 0.005  # Seconds: a rate that the Python node keeps up with.
_SPEED = 0.05 / _DT  # The bandwidth in rad/s. It leaves room for a sample or two of latency.
_ERROR = 0.1  # In radians or metres: an error that costs 1, and may take all of an input's room.
_INTEGRAL_SPEED = _SPEED / 5
_CLEARANCE = 0.05  # Of a joint's range. A pose that is nearer to its end moves to the middle.
_PAYLOAD = 0.05  # Of the moving mass. It is halved until it takes at most half of any input's room.
_ROTOR = "rotor|propel"
_FINGERS = "finger|jaw|knuckle|pad"
_OTHER_POSES = 100  # Random ones to try, if the actuators cannot hold the first.
_POSES = 8  # Random ones. The weights and the integrators must serve whichever the user picks.
_LOADED = 1e-6  # In newtons or newton metres. Less is rounding.


def first_draft(description: Path, arguments: Mapping[str, str], output: Path) -> str:
    """Return the text of a plant file that is to be saved as ``output``."""
    robot = Mechanism(description, arguments, None)
    pose, names = _pose(robot), robot.coordinates.names
    try:
        empty = linear_model(robot, robot.model, pose, ("robot", "pose"))
    except InputError as error:
        if robot.coordinates.base:
            raise
        warnings.warn(f"{error}. Edit the pose in {output}", stacklevel=2)
        empty = linear_model(robot, robot.model, pose, None)
    if not robot.coordinates.base and any(re.search(_ROTOR, name, re.I) for name in names):
        warnings.warn(f"the root link is taken to be fixed to the world. {ROTORS}", stacklevel=2)
    payload = _payload(robot, pose, empty.holding)
    integrated = _loaded(robot, payload)
    Q = [_ERROR**-2] * len(names) + [(_ERROR * _SPEED) ** -2] * len(names)
    Q += [(_INTEGRAL_SPEED / _ERROR) ** 2] * len(integrated)
    ends = robot.coordinates.ranges.tolist()
    ranges = (f"  # {low:.4g} to {high:.4g}" * (high < np.inf) for low, high in ends)
    spans = (f"[{low:.4g}, {high:.4g}]" for low, high in robot.limits)
    args = ", ".join(f"{_word(name)}: {_word(value)}" for name, value in arguments.items())
    lines = [
        f"# {description.name}, holding a pose. Set the pose and the payload; the rest may stay.",
        f"name: {_word(description.name.partition('.')[0])}",
        f"dt: {_DT}",
        "# timing: {latency: [0.005, 0.01]}  # Your robot's, in seconds. The proof then covers it.",
        "# measured: positions  # If the driver sends no velocities, or only differences for them.",
        "robot:",
        f"  file: {_word(_relative(description, output))}",
        *[f"  args: {{{args}}}"] * bool(args),
        "  pose:  # In radians and metres.",
        *(f"    {_word(s)}: {q:.6g}{r}" for s, q, r in zip(names, pose, ranges, strict=True)),
        "  # The inputs and limits. `actuated: [...]` picks fewer; then shorten design's lists.",
        *(f"  #   {name}: {span}" for name, span in zip(robot.inputs, spans, strict=True)),
        "modes:",
        "  - {name: empty}",
        "  - name: loaded  # A point mass in kg, at a place in its link's frame.",
        f"    payload: {{link: {_word(payload.link)}, mass: {payload.mass:g}, at: [0, 0, 0]}}",
        f"  # - {{name: weak, strength: {{{_word(robot.inputs[0])}: 0.6}}}}",
        "design:",
        "  feedback: robust  # Or mode-dependent, if the robot says which mode it is in.",
        "  graph: auto:1  # `auto` may prove a lower cost, and takes longer.",
        *["  # A payload would leave these with a steady error."] * bool(integrated),
        f"  integrate: [{', '.join(_word(f'{name}/position') for name in integrated)}]",
        "  cost:",
        "    # Each position, each velocity, and each integral.",
        f"    Q: {_numbers(Q)}",
        f"    # For about {_SPEED:g} rad/s, as far as the limits allow. Larger is softer.",
        f"    R: {_numbers(_input_weights(robot, pose, empty.holding))}",
    ]
    return "\n".join(lines) + "\n"


def _pose(robot: Mechanism) -> Array:
    """Return the first keyframe or else the model's own pose, unless it is a strain to hold."""
    model, (low, high) = robot.model, robot.coordinates.ranges.T
    own = robot.coordinates.positions(model.key_qpos[0] if model.nkey else model.qpos0)
    low, high = np.where(np.isfinite(low), low, own), np.where(np.isfinite(high), high, own)
    cramped = np.minimum(own - low, high - own) < _CLEARANCE * (high - low)
    own = np.where(cramped, (low + high) / 2, own)
    shares = np.random.default_rng(0).uniform(0.2, 0.8, (_OTHER_POSES, len(own)))
    span = np.ptp(robot.limits, axis=1)
    span[np.isinf(span)] = 0.0
    for pose in (own, *(low + shares * (high - low)).round(2)):
        if (_room(robot, holding_input(robot, model, pose)) > _CLEARANCE * span).all():
            return np.asarray(pose)
    return np.asarray(own)


def _payload(robot: Mechanism, pose: Array, holding: Array) -> Payload:
    """Return a light load on the link behind the most turning joints: a tool, and not a finger."""
    model = robot.model
    turning = model.jnt_type != int(mujoco.mjtJoint.mjJNT_SLIDE)
    behind = np.zeros((model.nbody, 2))  # Joints before each body, and then fixed links.
    for b in range(1, model.nbody):
        own, name = model.jnt_bodyid == b, model.body(b).name
        finger = bool(re.search(_FINGERS + "|gripper" * bool(own.any()), name, re.I))
        step = (np.sum(turning & own) - np.sum(~turning & own) / 2 - 2 * finger, not own.any())
        behind[b] = behind[model.body_parentid[b]] + step
    moving = [b for b in range(model.nbody) if model.body_weldid[b] and model.body(b).name]
    link = model.body(max(moving, key=lambda b: tuple(behind[b]))).name
    mass = float(f"{_PAYLOAD * model.body_mass[model.body_weldid > 0].sum():.1g}")
    while True:
        payload = Payload(link, mass, np.zeros(3))
        change = holding_input(robot, robot.changed([payload], {}, ()), pose) - holding
        if (np.abs(change) <= _room(robot, holding) / 2).all() or mass < 1e-6:
            return payload
        mass = float(f"{mass / 2.1:.1g}")


def _loaded(robot: Mechanism, payload: Payload) -> list[str]:
    """Return the positions that need integral action: a flier's height, or an arm's joints.

    One joint's integrator acts on the others too, so a load on any of them calls for all.
    """
    coordinates = robot.coordinates
    if coordinates.base:
        return [coordinates.names[coordinates.base[2]]]
    model = robot.changed([payload._replace(at=np.full(3, _ERROR))], {}, ())
    data, loads = mujoco.MjData(model), []
    for pose in _poses(robot):
        coordinates.write(data, np.concatenate([pose, 0 * pose]))
        data.ctrl[:] = 1.0
        mujoco.mj_forward(model, data)
        loads.append(np.abs([data.qfrc_bias, data.qfrc_actuator])[:, coordinates.dofs])
    gravity, driven = np.max(loads, axis=0)
    chosen = np.flatnonzero((gravity.max() > _LOADED) & (driven > 0))
    return [coordinates.names[j] for j in chosen[: model.nu]]


def _room(robot: Mechanism, holding: Array) -> Array:
    return np.asarray(np.minimum(holding - robot.limits[:, 0], robot.limits[:, 1] - holding))


def _poses(robot: Mechanism) -> Array:
    low, high = np.clip(robot.coordinates.ranges.T, -np.pi, np.pi)
    return np.asarray(low + (high - low) * np.random.default_rng(0).random((_POSES, len(low))))


def _input_weights(robot: Mechanism, pose: Array, holding: Array) -> Array:
    """By Bryson's rule: an input costs 1 where it can undo the error at the loop's bandwidth."""
    needed = []
    for each in [pose] if robot.coordinates.base else _poses(robot):
        A, B, _ = linear_model(robot, robot.model, each, None)
        response = np.linalg.solve(_SPEED * 1j**0.5 * np.eye(len(A)) - A, B)[: len(A) // 2]
        needed.append(_ERROR * np.linalg.norm(np.linalg.pinv(response), axis=1))
    sizes = np.minimum(np.median(needed, axis=0), _room(robot, holding))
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
