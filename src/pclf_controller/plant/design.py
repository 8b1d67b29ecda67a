"""What the user asks of a controller: the ``design`` block of a plant file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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
from pclf_controller.plant.keys import Form, check_keys, key, keys_of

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

    def plain(self) -> dict[str, Any]:
        """Return the weights as they stand in a file."""
        return {"Q": self.Q.tolist(), "R": self.R.tolist()}


def name_list(value: str | Sequence[str]) -> tuple[str, ...]:
    """Return a list of names. One name alone is a list of one."""
    return (value,) if isinstance(value, str) else tuple(value)


def _as_cost(value: Any, _: Design) -> Cost | None:
    if isinstance(value, dict) and set(value) == {"Q", "R"}:
        return Cost(**value)
    if not (value is None or isinstance(value, Cost)):
        raise invalid(("design", "cost"), 'expected {"Q": ..., "R": ...}')
    return value


def _as_rate(value: Any, _: Design) -> float | None:
    return None if value is None else as_number(value, ("design", "rate"), above=0, below=1)


def _as_starts(value: Any, _: Design) -> Array | None:
    states = as_array([] if value is None else value, ("design", "recover_from"))
    return np.atleast_2d(states) if states.size else None


@dataclass(frozen=True, eq=False)
class Design:
    """The table of a design's keys. With no ``rate`` and no ``cost``, the goal is fast decay."""

    feedback: str = key(
        Form.TEXT,
        "Whether the gain may depend on the mode.",
        lambda kind, _: choice(kind, FEEDBACK_KINDS, ("design", "feedback")),
        default=ROBUST,
    )
    graph: str = key(
        Form.TEXT, "The proof's graph.", lambda graph, _: str(graph), default="auto", since=1
    )
    rate: float | None = key(Form.NUMBER, "The decay per step to prove.", _as_rate, since=1)
    cost: Cost | None = key(Form.WEIGHTS, "The cost whose bound is minimised.", _as_cost, since=1)
    integrate: tuple[str, ...] = key(
        Form.NAMES, "What gets integral action.", lambda x, _: name_list(x), default=(), since=1
    )
    track: tuple[str, ...] = key(
        Form.NAMES, "What a setpoint names.", lambda x, _: name_list(x), default=(), since=3
    )
    ignore: tuple[str, ...] = key(
        Form.NAMES, "States to leave unregulated.", lambda x, _: name_list(x), default=(), since=2
    )
    recover_from: Any = key(
        Form.MATRIX, "States (any number, n) from which no input saturates.", _as_starts, since=1
    )
    max_condition: float = key(
        Form.NUMBER,
        "How thin the ellipsoids may get, where there is no cost.",
        lambda most, _: as_number(most, ("design", "max_condition"), above=1, below=1.1e11),
        default=1e9,
        since=1,
    )

    def __post_init__(self) -> None:
        check_keys(self)


def as_design(value: Design | Mapping[str, Any] | None) -> Design:
    """Return the settings, given them as they are or by key."""
    if isinstance(value, Design):
        return value
    known = keys_of(Design)
    for name in value or {}:
        if name not in known:
            raise invalid(("design", name), f"unknown key; {suggest(name, known)}")
    return Design(**(value or {}))


def _weight(value: Any, where: Key, *, definite: bool) -> Array:
    weight = as_array(value, where)
    if weight.ndim < 2 or (weight.ndim == 2 and 1 in weight.shape):
        weight = np.diag(weight.ravel())
    if weight.ndim != 2 or weight.shape[0] != weight.shape[1] or weight.size == 0:
        raise invalid(where, f"expected a diagonal or a square matrix, found {shape_text(weight)}")
    if not np.allclose(weight, weight.T, rtol=1e-9, atol=1e-14 * np.abs(weight).max()):
        raise invalid(where, "must be symmetric")
    weight = symmetric(weight)
    used = np.diag(weight) > 0
    least = np.linalg.eigvalsh(unit_diagonal(weight[used][:, used])[0]).min(initial=1.0)
    if definite and (not used.all() or least < 1e-12):
        raise invalid(where, "must be positive definite: give every input a weight above 0")
    if weight[~used].any() or least < -1e-12:
        raise invalid(where, "must be positive semidefinite: no weight may be negative")
    return weight
