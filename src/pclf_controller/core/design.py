"""What the user asks of a controller: the ``design`` block of a plant file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pclf_controller.core.arrays import (
    Array,
    as_array,
    as_number,
    shape_text,
    symmetric,
    unit_diagonal,
)
from pclf_controller.core.errors import Key, choice, invalid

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

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "feedback": choice(self.feedback, FEEDBACK_KINDS, ("design", "feedback")),
            "graph": str(self.graph),
            "integrate": (
                (self.integrate,) if isinstance(self.integrate, str) else tuple(self.integrate)
            ),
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
