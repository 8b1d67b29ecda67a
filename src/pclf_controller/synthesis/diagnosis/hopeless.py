"""Say, with no solve, whether some mode alone is unstabilisable or undetectable."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array, spectral_radius
from pclf_controller.common.errors import counted
from pclf_controller.model.model import Model
from pclf_controller.plant.timing import Timing
from pclf_controller.synthesis.diagnosis import remedies
from pclf_controller.synthesis.diagnosis.immovable import (
    Immovable,
    has_lqr,
    immovable,
    proved_modulus,
)
from pclf_controller.synthesis.lmis.balance import ROUND_OFF, chains

_WILD_GROWTH = 1e3  # No robot grows so much in a sample, but one with dt in milliseconds does.
_DIGITS = 9  # Of a modulus, which is computed to about ten.


@dataclass(frozen=True, eq=False)
class _Obstacle:
    """An uncontrollable ``part`` of one mode, and the modulus that is ``proved`` of it, or 0."""

    mode: int
    part: Immovable
    proved: float

    @property
    def modulus(self) -> float:
        return float(f"{max(self.part.modulus, self.proved):.{_DIGITS}g}")


class Hopeless(NamedTuple):
    """Why, and what to do about it; and the rate that no controller can beat."""

    text: str
    rate: float


def hopeless(model: Model, meant: Model, modes: Iterable[int], rate: float) -> Hopeless | None:
    """Say so if, in one of these plant modes, no controller can beat ``rate``.

    Each of ``modes`` must be able to last for ever. ``meant`` is ``model`` without its round-off:
    it decides, so that round-off is never relied on to move a state. Proofs are about ``model``.
    """
    modes = list(modes)
    obstacles = _obstacles(model, meant, modes, rate)
    if obstacles:
        text = wild_growth(model) or " ".join(
            [_finding(model, meant, obstacles[0]), _remedy(model, meant, modes, obstacles, rate)]
        )
        return Hopeless(text, max(obstacle.modulus for obstacle in obstacles))
    integrated = model.plant.design.integrate
    obstacles = _obstacles(model, meant, modes, rate, len(integrated)) if integrated else []
    if not obstacles:
        return None
    involved = np.array(integrated)[obstacles[0].part.shares[len(model.regulated) :] > 0]
    text = (
        f'In mode "{model.plant.modes[obstacles[0].mode]}" the inputs cannot hold every state in '
        f"design.integrate at a value of its own: the trouble is with "
        f"{remedies.listed(list(involved) or integrated)}. "
        "Integrate no more states than inputs, and no velocities."
    )
    return Hopeless(text, max(obstacle.modulus for obstacle in obstacles))


def wild_growth(model: Model) -> str | None:
    """Return the likely slip behind a plant that grows absurdly fast, if this one does."""
    growth = spectral_radius(model.plant.A).max()
    if growth > _WILD_GROWTH:
        return f"The plant grows {growth:.3g}-fold in one sample. Check dt, which is in seconds."
    return None


def state_names(model: Model) -> tuple[str, ...]:
    """Return the names of the plant's states in the model, which come before its memory."""
    return model.states[: len(model.regulated)]


def undelayed(model: Model, integrals: int = 0) -> tuple[Array, Array]:
    """Return ``A`` (modes, n, n) and ``B`` (modes, n, m) with no delay, which changes no reach.

    The states are the regulated ones, and then so many ``integrals``.
    """
    prompt = Model.of(replace(model.plant, delay=(0,), timing=Timing()))
    states = np.arange(len(model.regulated) + integrals)
    B = prompt.B + prompt.A @ prompt.seen_command.T  # An output's integral has its D.
    return prompt.A[:, states][:, :, states], B[:, states]


def _obstacles(
    model: Model, meant: Model, modes: list[int], rate: float, integrals: int = 0
) -> list[_Obstacle]:
    """Return what keeps each of these modes from beating ``rate``, where anything does."""
    A, B = undelayed(meant, integrals)
    A_given, B_given = undelayed(model, integrals)
    found: list[_Obstacle] = []
    for i in modes:
        part = immovable(A[i], B[i], rate)
        if part is not None:
            # Only the first is put into words, so only it is worth a proof.
            proved = 0.0 if found else proved_modulus(A_given[i], B_given[i], part)
            if proved >= rate or not has_lqr(A[i], B[i], rate):
                found.append(_Obstacle(i, part, proved))
    return found


def _in_words(model: Model, part: Immovable) -> str:
    """Name the states that make up the part, or say how many combinations of them do."""
    states = np.array(state_names(model))[part.shares > 0]
    count = len(part.rows)
    what = remedies.listed(states)
    if len(states) <= count:
        return what
    return f"{'one combination' if count == 1 else f'{count} combinations'} of {what}"


def _finding(model: Model, meant: Model, obstacle: _Obstacle) -> str:
    plant = model.plant
    part, i = obstacle.part, obstacle.mode
    caveat = ""
    if obstacle.proved >= 1:
        verdict = "is unstabilisable"
    elif obstacle.proved >= (plant.design.rate or 1):
        verdict = "cannot reach that rate"
    else:
        verdict = "looks out of reach"
        caveat = " That is to within rounding"
        if (model.A != meant.A).any() or (model.B != meant.B).any():
            caveat += f", and with the entries below {ROUND_OFF:g} taken for round-off"
        caveat += "."
    subject = f'Mode {i} ("{plant.modes[i]}") {verdict}' + " even alone" * (len(plant.modes) > 1)
    moduli = {f"{abs(value):.7g}" for value in part.values}
    size = f"of modulus {'up to ' * (len(moduli) > 1)}{obstacle.modulus:.7g}"
    if len(plant.modes) > 1:
        caveat += " The proof must allow for it to last for ever."
    eigenvalues = f"{counted(len(part.rows), 'eigenvalue')} {size}"
    return f"{subject}: no input can move {_in_words(model, part)} ({eigenvalues}).{caveat}"


def _remedy(
    model: Model, meant: Model, modes: list[int], obstacles: list[_Obstacle], rate: float
) -> str:
    plant = model.plant
    names = state_names(model)
    A, B = undelayed(meant)
    if remedies.constants(A, B):
        return remedies.about_constants(A, B, names, plant) + "."
    options = []
    slowest = max(obstacle.modulus for obstacle in obstacles)
    if slowest < 1 and plant.design.rate:
        options.append(f"Ask for a --rate above {slowest:.7g}.")
    needed = np.isin(names, plant.design.integrate)
    choices = [
        gone
        for gone in remedies.ignorable(A, [obstacle.part for obstacle in obstacles], needed)
        if not any(immovable(A[i][~gone][:, ~gone], B[i][~gone], rate) for i in modes)
    ]
    if choices:
        first, *others = (_to_ignore(model, gone) for gone in choices)
        text = f"If the robot can do without regulating some of them, set design.ignore: {first}"
        text += "".join(f" or {other}" for other in others)
        given, _ = undelayed(model)
        if any(given[:, ~gone][:, :, gone].any() for gone in choices):
            text += ", and write as 0 the round-off in A by which they act on the other states"
        options.append(text + ".")
    options.append(f"{'Otherwise, c' if choices else 'C'}heck its A and B, or add an input.")
    return " ".join(options)


def _to_ignore(model: Model, gone: Any) -> str:
    """Return the value of ``design.ignore`` that also leaves out the states in this mask."""
    regulated = set(np.array(state_names(model))[~gone])
    return remedies.yaml_list(name for name in model.plant.states if name not in regulated)


def undetectable(model: Model, meant: Model, modes: Iterable[int], rate: float) -> Hopeless | None:
    """The dual of ``hopeless``: what ``Cᵀ`` cannot move in ``Aᵀ``, no sensor sees."""
    A, given = undelayed(meant)[0], undelayed(model)[0]
    for i in modes:
        part = immovable(A[i].T, model.C[i].T, rate)
        if part is None:
            continue
        proved = proved_modulus(given[i].T, model.C[i].T, part)
        if proved < rate and has_lqr(A[i].T, model.C[i].T, rate):
            continue
        verdict = "is undetectable" if proved >= 1 else "looks undetectable"
        modulus = max(part.modulus, proved)
        if modulus < 1 - 1e-6 and model.plant.design.rate:
            verdict = "cannot reach that rate"
        text = (
            f'Mode {i} ("{model.plant.modes[i]}") {verdict}: no sensor sees '
            f"{_in_words(model, part)} ({counted(len(part.rows), 'eigenvalue')} "
            f"of modulus up to {modulus:.7g}). Add a sensor"
        )
        # The hidden states can only go with all that they act on.
        gone = chains((given != 0).any(axis=0))[:, part.shares > 0].any(axis=1)
        if not model.C[:, :, gone].any():
            text += "; or, if the robot can do without regulating that, set design.ignore: "
            text += _to_ignore(model, gone)
        return Hopeless(f"{text}.", modulus)
    return None
