"""What the user asks of a controller: the ``design`` block of a plant file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pclf_controller.common.arrays import (
    Array,
    as_array,
    as_number,
    shape_text,
    symmetric,
    unit_diagonal,
)
from pclf_controller.common.errors import Key, choice, invalid, suggest

ROBUST = "robust"
MODE_DEPENDENT = "mode-dependent"
FEEDBACK_KINDS = (ROBUST, MODE_DEPENDENT)


@dataclass(frozen=True, eq=False, init=False)
class Cost:
    """The stage cost ``xᵀ Q x + uᵀ R u``. Each weight is a diagonal or a full matrix."""

    Q: Array
    R: Array

    def __init__(self, Q: Any, R: Any) -> None:
        object.__setattr__(self, "Q", _weight(Q, ("design", "cost", "Q"), definite=False))
        object.__setattr__(self, "R", _weight(R, ("design", "cost", "R"), definite=True))


@dataclass(frozen=True, eq=False)
class Design:
    """Design settings. With no ``rate`` and no ``cost``, the goal is the fastest rate."""

    feedback: str = ROBUST
    graph: str = "auto"
    rate: float | None = None
    cost: Cost | None = None
    integrate: tuple[str, ...] = ()
    recover_from: Any = None
    max_condition: float = 1e9
    ignore: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "feedback": choice(self.feedback, FEEDBACK_KINDS, ("design", "feedback")),
            "graph": str(self.graph),
            "integrate": _name_list(self.integrate),
            "ignore": _name_list(self.ignore),
            "max_condition": as_number(
                self.max_condition, ("design", "max_condition"), above=1, below=1.1e11
            ),
        }
        if self.rate is not None:
            checked["rate"] = as_number(self.rate, ("design", "rate"), above=0, below=1)
        cost: Any = self.cost
        if isinstance(cost, dict) and set(cost) == {"Q", "R"}:
            checked["cost"] = Cost(**cost)
        elif not (cost is None or isinstance(cost, Cost)):
            raise invalid(("design", "cost"), 'expected {"Q": ..., "R": ...}')
        if self.recover_from is not None:
            states = as_array(self.recover_from, ("design", "recover_from"))
            checked["recover_from"] = np.atleast_2d(states) if states.size else None
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def as_design(value: Design | Mapping[str, Any] | None) -> Design:
    """Return the settings, given them as they are or by key."""
    if isinstance(value, Design):
        return value
    known = [field.name for field in fields(Design)]
    for name in value or {}:
        if name not in known:
            raise invalid(("design", name), f"unknown key; {suggest(name, known)}")
    return Design(**(value or {}))


def check_fits(design: Design, states: Sequence[str], m: int, *, has_limits: bool) -> None:
    """Refuse settings that do not suit a plant with these states and ``m`` inputs."""
    n = len(states)
    for setting in ("integrate", "ignore"):
        names = getattr(design, setting)
        for i, name in enumerate(names):
            key = ("design", setting, i)
            if name not in states:
                raise invalid(key, f'no state is named "{name}"; {suggest(str(name), states)}')
            if name in names[:i]:
                raise invalid(key, f'"{name}" is listed twice')
    if design.cost is not None:
        Q, R = design.cost.Q, design.cost.R
        if len(Q) not in (n, n + len(design.integrate)):
            more = ", then optionally one per integrator" if design.integrate else ""
            problem = f"has {len(Q)} weights, but needs one for each of {n} states{more}"
            raise invalid(("design", "cost", "Q"), problem)
        if len(R) != m:
            problem = f"has {len(R)} weights, but needs one for each of {m} input(s)"
            raise invalid(("design", "cost", "R"), problem)
    if design.recover_from is not None:
        key_r = ("design", "recover_from")
        if design.recover_from.shape[1:] != (n,):
            found = shape_text(design.recover_from)
            raise invalid(key_r, f"expected a list of states of {n} numbers, found {found}")
        if not has_limits:
            raise invalid(key_r, "has no meaning without input_limits; add them")


def check_ignored(design: Design, states: Sequence[str], A: Array) -> None:
    """Refuse to leave out a state on which the proof would depend."""
    kept = [i for i, name in enumerate(states) if name not in design.ignore]
    if not kept:
        raise invalid(("design", "ignore"), "leaves no state to control")
    for k, name in enumerate(design.ignore):
        key, column = ("design", "ignore", k), A[:, kept, states.index(name)]
        if name in design.integrate:
            raise invalid(key, f'"{name}" is in design.integrate too; drop it from one of them')
        if column.any():
            mode, row = np.unravel_index(np.abs(column).argmax(), column.shape)
            raise invalid(
                key,
                f'"{name}" acts on "{states[kept[row]]}" (by {column[mode, row]:.3g}, in the A of '
                f"mode {mode}), so no proof can leave it out. Ignore that state too; or, if the "
                "entry is round-off, write it as 0",
            )


def _name_list(value: str | Sequence[str]) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(value)


def _weight(value: Any, key: Key, *, definite: bool) -> Array:
    weight = as_array(value, key)
    if weight.ndim < 2 or (weight.ndim == 2 and 1 in weight.shape):
        weight = np.diag(weight.ravel())
    if weight.ndim != 2 or weight.shape[0] != weight.shape[1] or weight.size == 0:
        raise invalid(key, f"expected a diagonal or a square matrix, found {shape_text(weight)}")
    if not np.allclose(weight, weight.T, rtol=1e-9, atol=1e-14 * np.abs(weight).max()):
        raise invalid(key, "must be symmetric")
    weight = symmetric(weight)
    used = np.diag(weight) > 0
    least = np.linalg.eigvalsh(unit_diagonal(weight[used][:, used])[0]).min(initial=1.0)
    if definite and (not used.all() or least < 1e-12):
        raise invalid(key, "must be positive definite: give every input a weight above 0")
    if weight[~used].any() or least < -1e-12:
        raise invalid(key, "must be positive semidefinite: no weight may be negative")
    return weight
