"""Say, with no solve, whether some mode has a part that does not decay and that no sensor sees."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pclf_controller.core.errors import counted
from pclf_controller.core.model import Model
from pclf_controller.synthesis.analysis import remedies
from pclf_controller.synthesis.analysis.hopeless import Hopeless, state_names, undelayed
from pclf_controller.synthesis.analysis.immovable import has_lqr, immovable, proved_modulus
from pclf_controller.synthesis.lmis.balance import chains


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
