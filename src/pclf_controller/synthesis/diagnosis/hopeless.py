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
    modes, names = list(modes), state_names(model)
    own = np.arange(len(names))
    if obstacles := _obstacles(model, meant, modes, own, rate):
        first = obstacles[0]
        text = wild_growth(model) or (
            f"{_finding(model, meant, first)} {_remedy(model, meant, modes, obstacles, rate)}"
        )
    else:
        whole = np.arange(len(names) + len(model.integrated))
        if len(whole) == len(own) or not (
            obstacles := _obstacles(model, meant, modes, whole, rate)
        ):
            return None
        first, integrated = obstacles[0], model.plant.design.integrate
        involved = [s for s, p in zip(integrated, first.part.shares[len(own) :], strict=True) if p]
        text = (
            f'In mode "{model.plant.modes[first.mode]}" the inputs cannot hold every state in '
            f"design.integrate at a value of its own: the trouble is with "
            f"{remedies.listed(involved or integrated)}. "
            "Integrate no more states than inputs, and no velocities."
        )
    return Hopeless(text, max(obstacle.modulus for obstacle in obstacles))


def wild_growth(model: Model) -> str | None:
    """Return the likely slip behind a plant that grows absurdly fast, if this one does."""
    if (growth := spectral_radius(model.plant.A).max()) > _WILD_GROWTH:
        return f"The plant grows {growth:.3g}-fold in one sample. Check dt, which is in seconds."
    return None


def state_names(model: Model) -> tuple[str, ...]:
    """Return the names of the plant's states in the model, which come before its memory."""
    return model.states[: len(model.regulated)]


def undelayed(model: Model, states: Any) -> tuple[Array, Array]:
    """Return each plant mode's ``A`` and ``B`` on some states. A delay changes no input's reach."""
    prompt = Model.of(replace(model.plant, delay=(0,), timing=Timing()))
    return prompt.A[:, states][:, :, states], prompt.B[:, states]


def _obstacles(
    model: Model, meant: Model, modes: list[int], states: Any, rate: float
) -> list[_Obstacle]:
    (A, B), (A_given, B_given) = undelayed(meant, states), undelayed(model, states)
    found: list[_Obstacle] = []
    for i in modes:
        if (part := immovable(A[i], B[i], rate)) is not None:
            # Only the first is put into words, so only it is worth a proof.
            proved = 0.0 if found else proved_modulus(A_given[i], B_given[i], part)
            if proved >= rate or not has_lqr(A[i], B[i], rate):
                found.append(_Obstacle(i, part, proved))
    return found


def _finding(model: Model, meant: Model, obstacle: _Obstacle) -> str:
    plant, part, i = model.plant, obstacle.part, obstacle.mode
    states = [name for name, share in zip(state_names(model), part.shares, strict=True) if share]
    count, what = len(part.rows), remedies.listed(states)
    if len(states) > count:
        what = f"{'one combination' if count == 1 else f'{count} combinations'} of {what}"
    doubt = ""
    if obstacle.proved >= 1:
        verdict = "is unstabilisable"
    elif obstacle.proved >= (plant.design.rate or 1):
        verdict = "cannot reach that rate"
    else:
        verdict = "looks out of reach"
        doubt = " That is to within rounding"
        if (model.A != meant.A).any() or (model.B != meant.B).any():
            doubt += f", and with the entries below {ROUND_OFF:g} taken for round-off"
        doubt += "."
    subject = f'Mode {i} ("{plant.modes[i]}") {verdict}' + " even alone" * (len(plant.modes) > 1)
    moduli = {f"{abs(value):.7g}" for value in part.values}
    size = f"of modulus {'up to ' * (len(moduli) > 1)}{obstacle.modulus:.7g}"
    if len(plant.modes) > 1:
        doubt += " The proof must allow for it to last for ever."
    return f"{subject}: no input can move {what} ({counted(count, 'eigenvalue')} {size}).{doubt}"


def _remedy(
    model: Model, meant: Model, modes: list[int], obstacles: list[_Obstacle], rate: float
) -> str:
    plant, names = model.plant, state_names(model)
    A, B = undelayed(meant, np.arange(len(names)))
    if remedies.constants(A, B):
        return remedies.about_constants(A, B, names, plant) + "."
    options = []
    if (slowest := max(obstacle.modulus for obstacle in obstacles)) < 1 and plant.design.rate:
        options.append(f"Ask for a --rate above {slowest:.7g}.")
    needed = np.isin(names, plant.design.integrate)
    choices = [
        gone
        for gone in remedies.ignorable(A, [obstacle.part for obstacle in obstacles], needed)
        if not any(immovable(A[i][~gone][:, ~gone], B[i][~gone], rate) for i in modes)
    ]
    if choices:
        kept = [
            {name for name, out in zip(names, gone, strict=True) if not out} for gone in choices
        ]
        first, *others = (remedies.yaml_list(s for s in plant.states if s not in k) for k in kept)
        text = f"If the robot can do without regulating some of them, set design.ignore: {first}"
        text += "".join(f" or {other}" for other in others)
        given, _ = undelayed(model, np.arange(len(names)))
        if any(given[:, ~gone][:, :, gone].any() for gone in choices):
            text += ", and write as 0 the round-off in A by which they act on the other states"
        options.append(text + ".")
    options.append(f"{'Otherwise, c' if choices else 'C'}heck its A and B, or add an input.")
    return " ".join(options)


def unseen(model: Model, meant: Model, modes: Iterable[int], rate: float) -> Hopeless | None:
    """The dual of ``hopeless``: what the transposed plant's inputs cannot move, no sensor sees."""
    plant, names = model.plant, state_names(model)
    A, given = (undelayed(each, np.arange(len(names)))[0] for each in (meant, model))
    for i in modes:
        if (part := immovable(A[i].T, model.C[i].T, rate)) is None:
            continue
        proved = proved_modulus(given[i].T, model.C[i].T, part)
        if proved < rate and has_lqr(A[i].T, model.C[i].T, rate):
            continue
        hidden, count = part.shares > 0, len(part.rows)
        what = remedies.listed(np.array(names)[hidden])
        if hidden.sum() > count:
            what = f"{'one combination' if count == 1 else f'{count} combinations'} of {what}"
        verdict = "is undetectable" if proved >= 1 else "looks undetectable"
        if (modulus := max(part.modulus, proved)) < 1 - 1e-6 and plant.design.rate:
            verdict = "cannot reach that rate"
        text = (
            f'Mode {i} ("{plant.modes[i]}") {verdict}: no sensor sees {what} '
            f"({counted(count, 'eigenvalue')} of modulus up to {modulus:.7g}). Add a sensor"
        )
        gone = chains((given != 0).any(axis=0))[:, hidden].any(axis=1)  # And all that they act on.
        if not model.C[:, :, gone].any():
            kept = set(np.array(names)[~gone])
            ignore = remedies.yaml_list(name for name in plant.states if name not in kept)
            text += (
                f"; or, if the robot can do without regulating that, set design.ignore: {ignore}"
            )
        return Hopeless(f"{text}.", modulus)
    return None
