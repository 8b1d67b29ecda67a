"""An angle that wraps is linear only within half a turn of its target, and so is the proof."""

from __future__ import annotations

import math

import numpy as np

from pclf_controller.core.certificate import Certificate
from pclf_controller.core.errors import invalid
from pclf_controller.core.plant import Plant


def check_within_half_a_turn(plant: Plant) -> None:
    """Refuse to design for a start that the controller would see as another one.

    A file may still hold such a start, so this is for synthesis and not for a reader.
    """
    starts = plant.design.recover_from
    for name in () if starts is None else plant.angle_states:
        if name in plant.design.ignore:
            continue
        i = plant.states.index(name)
        errors = starts[:, i, None] - (0.0 if plant.state_trim is None else plant.state_trim[:, i])
        for row, mode in np.argwhere(np.abs(errors) > math.pi).tolist():
            error = float(errors[row, mode])
            raise invalid(
                ("design", "recover_from", row),
                f'"{name}" is {error:.4g} rad from its trim, but it wraps, so the controller sees '
                f"{math.remainder(error, math.tau):.4g}. Give a start within half a turn",
            )


def recovery_levels(certificate: Certificate) -> list[float | None]:
    """Return ``V`` at each state in ``recover_from``; or None where an angle may then wrap."""
    states, most = certificate.model.recovery_states(), certificate.half_turn_level()
    levels = [max(map(certificate.worst_norm, starts)) ** 2 for starts in states]
    return [level if level <= most else None for level in levels]


def recovery_caveats(certificate: Certificate) -> list[str]:
    """Return a sentence on the states in ``recover_from`` that the proof does not cover."""
    levels = recovery_levels(certificate)
    starts = [f"recover_from[{r}]" for r, level in enumerate(levels) if level is None]
    if not starts:
        return []
    return [f"Nothing is proved from {' or '.join(starts)}, from where an angle may wrap."]
