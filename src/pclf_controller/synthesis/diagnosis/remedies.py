"""What a person can do about states that no input can move. Only what would work is offered."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.plant.design import ROBUST
from pclf_controller.plant.plant import Plant
from pclf_controller.synthesis.diagnosis.immovable import PRINTED, Immovable
from pclf_controller.synthesis.lmis.balance import ROUND_OFF, balance, chains

_MAX_CHOICES = 3  # Lists for design.ignore. A reader will not weigh more.
_SAME_TRIM = 1e-6  # Trims that agree this well are printed alike, so one row serves every mode.
_YAML_WORDS = {"null", "true", "false", "yes", "no", "on", "off"}


def constants(A: Array, B: Array) -> list[int]:
    """Return the states that keep their value in every mode, and that act on others.

    ``A`` is (modes, n, n) and ``B`` is (modes, n, m), as in the rest of this module.
    """
    change = A - np.eye(A.shape[1])
    still = (np.abs(change) <= ROUND_OFF * np.eye(A.shape[1])).all(axis=(0, 2))
    acts = (A * (1 - np.eye(A.shape[1]))).any(axis=(0, 1))
    return [int(i) for i in np.flatnonzero(still & ~B.any(axis=(0, 2)) & acts)]


def about_constants(A: Array, B: Array, names: Sequence[str], plant: Plant) -> str:
    """Say how to take the constants out of the state, and which trims then stand in for them."""
    fixed = constants(A, B)
    them, are = ("it", "is a constant") if len(fixed) == 1 else ("them", "are constants")
    units = [names[i] for i in fixed]
    text = f"{listed(units)} {are}, like gravity. Take {them} out of the states"
    trims = _balancing_trims(A, B, fixed)
    if trims is None:
        return (
            f"{text}. But no steady input balances {them}, so the plant has no point of rest "
            "unless an input is added"
        )
    if all(np.allclose(trim, trim[0], rtol=_SAME_TRIM, atol=0) for trim in trims.values()):
        rows = {key: trim[0] for key, trim in trims.items()}
        return f"{text}, and give what balances {them} as {_settings(rows, units)}"
    if plant.design.feedback != ROBUST:
        return f"{text}, and give what balances {them} in each mode as {_settings(trims, units)}"
    means = {key: trim.mean(axis=0) for key, trim in trims.items()}
    return (
        f"{text}, and give what balances {them} on average as {_settings(means, units)}. That "
        "differs between the modes, so add design.integrate to remove the offset that is left"
    )


def ignorable(A: Array, parts: Sequence[Immovable], needed: Any) -> list[Any]:
    """Return the smallest sets of states, as masks, without which no mode has an immovable part.

    A state can only go together with all that it acts on, and never if that is ``needed``.
    """
    acted_on = chains((A != 0).any(axis=0)).T
    shares = np.max([part.shares for part in parts], axis=0)
    groups = [acted_on[i] for i in np.argsort(-shares.round(6), kind="stable") if shares[i]]
    groups = [group for group in groups if not (group & needed).any()]

    def left(states: Any) -> int:
        return sum(len(part.rows) - part.rank_within(states) for part in parts)

    def completed(states: Any) -> Any:
        while before := left(states):
            larger = [states | group for group in groups if (group & ~states).any()]
            gains = [(before - left(s)) / (s.sum() - states.sum()) for s in larger]
            if not any(gains):
                return None
            states = larger[int(np.argmax(gains))]
        return None if states.all() else states

    found = [s for s in map(completed, groups[: 2 * _MAX_CHOICES]) if s is not None]
    least = min((s.sum() for s in found), default=0)
    return list({s.tobytes(): s for s in found if s.sum() == least}.values())[:_MAX_CHOICES]


def yaml_list(names: Iterable[str]) -> str:
    """Return the names as they can be pasted into a plant file."""

    def written(name: str) -> str:
        plain = re.fullmatch(r"[^\W\d][\w/.]*", name) and name.lower() not in _YAML_WORDS
        return name if plain else json.dumps(name, ensure_ascii=False)

    return f"[{', '.join(map(written, names))}]"


def listed(names: Iterable[str]) -> str:
    """Return ``"a", "b" and "c"``."""
    *others, last = (f'"{name}"' for name in names)
    return f"{', '.join(others)} and {last}" if others else last


def _settings(trims: dict[str, Array], constants: Sequence[str]) -> str:
    """Write each trim, whose last axis runs over the constants, as a plant file would."""

    def written(values: Array) -> str:
        return f"[{', '.join(map(written, values))}]" if values.ndim else f"{values:.6g}"

    return " and ".join(
        f"{key}: "
        + " + ".join(
            f'{written(trim[..., i])} times the value of "{name}"'
            for i, name in enumerate(constants)
        )
        for key, trim in trims.items()
    )


def _balancing_trims(A: Array, B: Array, fixed: list[int]) -> dict[str, Array] | None:
    """Return the trims that balance a unit of each constant ``c``: ``(A − I) x + B u + A_c = 0``.

    ``input_trim`` is (modes, m, constants). ``state_trim`` (modes, other states, constants) is
    there only if the inputs alone cannot do it.
    """
    z, u = balance(A, B)
    rest = np.setdiff1d(np.arange(len(z)), fixed)
    change = ((A - np.eye(len(z))) * z / z[:, None])[:, rest]
    forcing, B = change[:, :, fixed], (B * u / z[:, None])[:, rest]
    # The inputs alone, if they can. Otherwise some states must settle off zero too.
    for means, unit in ((B, u), (np.concatenate([B, change[:, :, rest]], axis=2), [*u, *z[rest]])):
        trims = -np.linalg.pinv(means, rcond=PRINTED) @ forcing
        if np.abs(means @ trims + forcing).max() <= np.sqrt(PRINTED) * np.abs(forcing).max():
            trims = np.where(np.abs(trims) > PRINTED * np.abs(trims).max(), trims, 0.0)
            inputs, states = np.split(trims * np.array(unit)[:, None] / z[fixed], [len(u)], axis=1)
            return {"input_trim": inputs} | ({"state_trim": states} if states.any() else {})
    return None
