"""What a robot measures, ``y = C_i x + D_i u``, and how noisy that is.

A reading is taken just before its own command can act, so ``u`` is the one in effect until then.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, as_array, as_vector, shape_text
from pclf_controller.common.errors import choice, invalid, suggest
from pclf_controller.plant.matrices import as_names, nesting
from pclf_controller.plant.operating_point import for_mode

NOISE_KEYS = ("measured", "state")
_USUAL_NOISE = 1e-3  # A millimetre, or a milliradian.
_SAMPLES_TO_SEE = 5  # Default process noise shows in the sensors within about this many samples.
_WIDEST_RATIO = 1e6  # Among the defaults. A state that is hardly seen must not get a boundless one.


@dataclass(frozen=True, eq=False)
class Noise:
    """Standard deviations: of measurement noise (p), and of process noise per step (n)."""

    measured: Array | None = None
    state: Array | None = None

    def __bool__(self) -> bool:
        return self.measured is not None or self.state is not None

    def plain(self) -> dict[str, Any]:
        """Return the noise as it stands in a file."""
        return {name: sizes.tolist() for name, sizes in vars(self).items() if sizes is not None}


@dataclass(frozen=True, eq=False)
class Sensors:
    """The names of the numbers that the robot sends, ``C`` (modes, p, n) and ``D`` (…, p, m)."""

    names: tuple[str, ...]
    C: Array
    D: Array

    def read(self, x: Array, u: Array, mode: int | Array | None) -> Array:
        """Return ``C x + D u`` (p) in a mode or a blend; with neither, the modes' mean."""
        return np.asarray(for_mode(self.C, mode) @ x + for_mode(self.D, mode) @ u)

    @property
    def is_fixed(self) -> Any:
        """Whether each output is the same function of the state and the input in every mode."""
        return (self.C == self.C[0]).all(axis=(0, 2)) & (self.D == self.D[0]).all(axis=(0, 2))

    def readings(self, state: int) -> list[int]:
        """Return the outputs that are a multiple of this state alone, in every mode."""
        alone = (np.count_nonzero(self.C[0], axis=1) == 1) & (self.C[0, :, state] != 0)
        return list(map(int, np.flatnonzero(alone & self.is_fixed & ~self.D[0].any(axis=1))))

    def check_wraps(self, state: int, name: str) -> None:
        """Refuse an angle whose whole turns would count in some outputs and not in others."""
        alone = self.readings(state)
        for j in np.flatnonzero(self.C[:, :, state].any(axis=0)) if alone else ():
            if j not in alone:
                problem = f'"{name}" cannot wrap, as the output "{self.names[j]}" mixes it with'
                raise invalid(("angle_states",), f"{problem} other signals or differs by mode")


def as_measured(value: Any, C: Any, states: Sequence[str]) -> tuple[str, ...] | None:
    """Return the names of the states that are measured, in the order in which they are sent."""
    if value is None:
        return None
    if C is not None:
        raise invalid(("measured",), "takes the place of C; give only one of the two")
    listed = [value] if isinstance(value, str) else list(np.ravel(np.array(value, dtype=object)))
    if not listed:
        raise invalid(("measured",), "names no state; leave it out if the whole state is measured")
    if listed == ["positions"] and "positions" not in states:
        raise invalid(("measured",), f"`positions` needs a `robot`; list some of {list(states)}")
    names = tuple(choice(name, states, ("measured", i)) for i, name in enumerate(listed))
    for i, name in enumerate(names):
        if name in names[:i]:
            raise invalid(("measured", i), f'"{name}" is listed twice; for two sensors, use C')
    return names


def as_output_matrices(value: Any, count: int, n: int) -> Array | None:
    """Return ``C`` (count, p, n), given one per mode or one for all. A flat list is one output."""
    if value is None:
        return None
    C = as_array(value, ("C",))
    stack = C.reshape(1, -1, 1) if C.ndim < 2 and n == 1 else np.array(C, ndmin=3)
    if stack.ndim != 3 or len(stack) not in (1, count) or stack.shape[2] != n or not stack.size:
        each = f"; give one such matrix, or a list of {count}" if count > 1 else ""
        raise invalid(("C",), f"is {shape_text(C)}, but A is {n}x{n}, so C needs {n} columns{each}")
    for row in np.flatnonzero(~stack.any(axis=(0, 2))):
        raise invalid(("C",), f"row {row}, counted from 0, measures nothing; leave it out")
    return as_array(np.broadcast_to(stack, (count, *stack.shape[1:])), ("C",))


def as_output_names(value: Any, C: Array | None) -> tuple[str, ...] | None:
    """Return the names of the rows of ``C`` (modes, p, n)."""
    if C is None and value is not None:
        raise invalid(("outputs",), "names the rows of C; give C too, or use `measured`")
    return None if C is None else as_names(value, C.shape[1], "y", 1, ("outputs",))


def as_feedthrough(value: Any, C: Array | None, m: int) -> Array | None:
    """Return ``D`` (modes, p, m), given one per mode or one for all; or None if it is zero."""
    if value is None:
        return None
    count, p = (1, 0) if C is None else C.shape[:2]
    is_listed = nesting(value) >= 3 or (nesting(value) and p * m == 1 and len(value) > 1)
    each = [as_array(D, ("D",)) for D in (value if is_listed else [value])]
    if not any(D.any() for D in each):
        return None
    if C is None:
        raise invalid(("D",), "is a part of y = C x + D u, so it needs C beside it")
    if len(each) not in (1, count):
        raise invalid(("D",), f"there are {count} A matrices, but {len(each)} D matrices")
    stack = [_one_feedthrough(D, p, m) for D in each]
    return as_array(np.broadcast_to(stack, (count, p, m)), ("D",))


def _one_feedthrough(D: Array, p: int, m: int) -> Array:
    """A lone 0 will do for any size, and a flat list for one output or one input."""
    if D.size == 1 and not D.any():
        return np.zeros((p, m))
    is_flat = min(p, m) == 1 and D.size == p * m == max(D.shape, default=1)
    if D.shape != (p, m) and not is_flat:
        needed = f"a row for each of C's and a column for each input, so {p}x{m}"
        raise invalid(("D",), f"is {shape_text(D)}, but needs {needed}")
    return D.reshape(p, m)


def as_noise(value: Any, outputs: Sequence[str] | None, states: Sequence[str]) -> Noise:
    """Return the noise, given it as it is or by key. With no ``outputs``, the state is sent."""
    value = value.plain() if isinstance(value, Noise) else {} if value is None else value
    if not isinstance(value, Mapping):
        raise invalid(("noise",), "expected entries such as {measured: 0.001, state: 0.01}")
    sizes = {}
    for name, given in value.items():
        key = ("noise", name)
        if name not in NOISE_KEYS:
            raise invalid(key, f"unknown key; {suggest(str(name), NOISE_KEYS)}")
        signals = (outputs or states) if name == "measured" else states
        sizes[name] = as_vector(given, len(signals), key, spread=True)
        if (sizes[name] < 0).any():
            raise invalid(key, "holds standard deviations, which are not negative")
        if outputs and name == "measured" and not sizes[name].all():
            raise invalid(key, "must be above 0; an encoder's is its step over the root of 12")
    return Noise(**sizes)


def with_defaults(noise: Noise, A: Array, C: Array) -> tuple[Array, Array]:
    """Return the standard deviations of measurement noise (p) and of process noise (n).

    ``A`` (modes, n, n) and ``C`` (modes, p, n) are discrete. The default process noise is what the
    sensors would just notice within a few samples, and so follows the plant's units and its dt:
    ``1 / √G_jj``, with the observability Gramian ``G = Σ_k (C Aᵏ)ᵀ V⁻¹ (C Aᵏ)`` over those samples.
    """
    measured = np.full(C.shape[1], _USUAL_NOISE) if noise.measured is None else noise.measured
    if noise.state is not None:
        return measured, noise.state
    gramian = np.zeros(A.shape[1])
    response = C / measured[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        for step in range(max(_SAMPLES_TO_SEE, len(gramian))):
            # The end of a long chain shows only later.
            is_done = (step >= _SAMPLES_TO_SEE) & (gramian > 0)
            gramian += np.where(is_done, 0.0, np.square(response).sum(axis=1).mean(axis=0))
            response = response @ A
    largest = np.nanmax(gramian)
    if not largest > 0:  # Every sensor is dead.
        return measured, np.full(len(gramian), _USUAL_NOISE)
    process_std = np.where(gramian > 0, gramian, largest) ** -0.5
    return measured, np.minimum(process_std, _WIDEST_RATIO * float(largest) ** -0.5)
