"""MuJoCo's actuators: the kinds that are accepted, their names, and how each is made weaker.

An accepted actuator has no state, and a force ``gain(q, v) u + bias(q, v)`` with one control ``u``.
"""

from __future__ import annotations

from typing import Any

import mujoco
import numpy as np

from pclf_controller.common.arrays import Indices
from pclf_controller.common.errors import Key, choice, invalid
from pclf_controller.sources.descriptions.xml_text import KEY
from pclf_controller.sources.robot.coordinates import joint_name

# Whatever a later MuJoCo adds is refused until it is listed here.
_ACCEPTED = {
    "transmission": ("joint", "jointinparent", "slidercrank", "tendon", "site"),
    "gaintype": ("fixed", "affine", "muscle", "dcmotor", "pid"),
    "biastype": ("none", "affine", "muscle", "dcmotor"),
    "plugin": ("none", "mujoco.pid"),
}
_INPUT = mujoco.mjtCtrlInput
_SETPOINTS = int(_INPUT.mjINPUT_POS) | int(_INPUT.mjINPUT_VEL)
# Places in gainprm: of a dcmotor, and of a muscle.
_RESISTANCE, _KP, _KD, VOLTAGE_LIMIT = 0, 4, 6, 7
_PEAK_FORCE, _FORCE_SCALE = 2, 3


def check_kinds(spec: Any, model: Any) -> None:
    """Refuse, by its name, an actuator of a kind or with an option that the model cannot hold."""
    plugins = {plugin.name: plugin.plugin_name for plugin in spec.plugins}
    for a, (name, actuator) in enumerate(zip(actuator_names(model), spec.actuators, strict=True)):
        plugin = actuator.plugin.plugin_name or plugins.get(actuator.plugin.name)
        problem = _problem(model, a, plugin if model.actuator_plugin[a] >= 0 else "none")
        if problem:
            kind = _word(mujoco.mjtActuator, actuator.type) if hasattr(actuator, "type") else ""
            element = f"<{kind}>" if kind not in ("", "general") else "actuator"
            raise invalid(KEY, f'the {element} "{name}" {problem}')


def _problem(model: Any, a: int, plugin: str | None) -> str | None:
    leave_out = "leave it out with robot.actuated"
    if model.actuator_ctrlnum[a] > 1:
        problem = f"has {model.actuator_ctrlnum[a]} controls, and only one is supported"
        if _gain_kind(model, a) in ("pid", "dcmotor"):
            return f'{problem}; choose one, as with input="pos", or {leave_out}'
        return f"{problem}; give each axis an actuator of its own, or {leave_out}"
    if model.actuator_delay[a]:
        delay = f"{model.actuator_delay[a]:g}"
        return f"has a delay of {delay} s; drop it there, and state it as timing.latency: {delay}"
    if model.actuator_actnum[a]:
        dynamics = _word(mujoco.mjtDyn, model.actuator_dyntype[a])
        options = {
            "dcmotor": "inductance, thermal, lugre, integral gain and slew limit",
            "pid": "ki and slewmax",
        }
        problem = f'has a state of its own (dyntype "{dynamics}"), which no joint reports'
        drop = options.get(dynamics, "dyntype")
        return f"{problem}; drop its {drop}, and state its lag as timing.latency"
    found = {
        "transmission": _word(mujoco.mjtTrn, model.actuator_trntype[a]),
        "gaintype": _gain_kind(model, a),
        "biastype": _bias_kind(model, a),
        "plugin": plugin,
    }
    if found["transmission"] == "body":
        return f"acts by adhesion, which needs contact; {leave_out}"
    for option, accepted in _ACCEPTED.items():
        if found[option] not in accepted:
            problem = f'has the {option} "{found[option]}", which is not supported'
            return f"{problem}; use one of {', '.join(accepted)}, or {leave_out}"
    return None


def controlled(model: Any) -> Indices:
    """Return the actuator behind each input. A ``dcmotor`` may have no control, and only brake."""
    return np.flatnonzero(model.actuator_ctrlnum)


def actuator_names(model: Any) -> list[str]:
    """Return each actuator's name; or else its joint's, if no other has that."""
    names: list[str] = []
    for a in range(model.nactuator):
        j = driven_joint(model, a)
        name = model.actuator(a).name or ("actuator" if j is None else joint_name(model, j))
        names.append(f"{name}{a}" if name in (*names, "actuator") else name)
    return names


def named(model: Any, name: str, key: Key) -> list[int]:
    """Return the actuators with this name, or on the joint with it."""
    known: dict[str, list[int]] = {}
    for a in range(model.nactuator):
        j = driven_joint(model, a)
        if j is not None:
            known.setdefault(joint_name(model, j), []).append(a)
    known |= {name: [a] for a, name in enumerate(actuator_names(model))}
    return known[choice(name, known, key)]


def driven_joint(model: Any, a: int) -> int | None:
    """Return the joint that an actuator is on, if it is on one."""
    by_joint = _word(mujoco.mjtTrn, model.actuator_trntype[a]) in ("joint", "jointinparent")
    return int(model.actuator_trnid[a, 0]) if by_joint else None


def is_servo(model: Any, a: int) -> bool:
    """Whether the control is a target for a position or a velocity."""
    if _gain_kind(model, a) == "dcmotor":
        return bool(model.actuator_ctrlspec[a] & _SETPOINTS)
    feeds_back = _bias_kind(model, a) == "affine" and model.actuator_biasprm[a, 1:3].any()
    return bool(feeds_back or model.actuator_plugin[a] >= 0)


def is_switched_off(model: Any, a: int) -> bool:
    """Whether the file's ``<option>`` disables the actuator, by its group or with all others."""
    group = int(model.actuator_group[a])
    all_off = model.opt.disableflags & int(mujoco.mjtDisableBit.mjDSBL_ACTUATION)
    return bool(all_off or (group >= 0 and model.opt.disableactuator >> group & 1))


def dc_motors(model: Any) -> Indices:
    """Return the actuators that are a ``dcmotor``."""
    return np.flatnonzero(model.actuator_gaintype == int(mujoco.mjtGain.mjGAIN_DCMOTOR))


def weaken(model: Any, a: int, share: float, key: Key) -> None:
    """Make an actuator give this share of its force, in any state and for any control."""
    kind = _gain_kind(model, a)
    gain = model.actuator_gainprm[a]
    bias = model.actuator_biasprm[a]
    feedforward = model.actuator_ctrlspec[a] == int(_INPUT.mjINPUT_FF)
    if model.actuator_plugin[a] >= 0 or (kind in ("dcmotor", "pid") and feedforward):
        problem = 'cannot be set for a plugin, or for input="ff"'
        raise invalid(key, f"{problem}; describe the actuator as a <position> or a <motor>")
    if kind == "dcmotor":  # τ = (K / R) (voltage − K v), or what its own PD asks for.
        gain[[_KP, _KD]] *= share
        if share:
            gain[_RESISTANCE] /= share
        else:
            gain[_RESISTANCE] = 1 / mujoco.mjMINVAL
    else:
        gain[_force_places(kind, gain)] *= share
    bias[_force_places(_bias_kind(model, a), bias)] *= share
    model.actuator_forcerange[a] *= share


def _force_places(kind: str, parameters: Any) -> slice:
    """Return the parameters to which a gain or a bias is proportional."""
    if kind == "muscle":
        place = _PEAK_FORCE if parameters[_PEAK_FORCE] >= 0 else _FORCE_SCALE
        return slice(place, place + 1)
    return slice(1 if kind == "dcmotor" else 3)  # A dcmotor's is its cogging torque.


def _gain_kind(model: Any, a: int) -> str:
    return _word(mujoco.mjtGain, model.actuator_gaintype[a])


def _bias_kind(model: Any, a: int) -> str:
    return _word(mujoco.mjtBias, model.actuator_biastype[a])


def _word(enumeration: Any, value: int) -> str:
    """Return ``affine`` for ``mjGAIN_AFFINE``."""
    return str(enumeration(int(value)).name.partition("_")[2].lower())
