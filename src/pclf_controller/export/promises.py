"""What an exported header says of its controller, at the operating point that was exported."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pclf_controller.core.arrays import rounded
from pclf_controller.core.plant import sent_names
from pclf_controller.core.summary import assumptions
from pclf_controller.export.single_precision import to_single
from pclf_controller.runtime.regulator import Regulator


def promises(regulator: Regulator, digest: str, *, single: bool) -> list[str]:
    """Return the paragraphs of the header's opening comment."""
    stored, setpoints, certificate = regulator.plant, regulator.setpoints, regulator.certificate
    trim = setpoints.input_trim
    if single and trim is not None:
        trim = to_single(trim)
    holding = stored.holding_input
    if not np.array_equal(setpoints.state_trim, stored.state_trim):  # type: ignore[arg-type]
        holding = None  # It is for the file's own pose.
    plant = replace(
        stored,
        state_trim=setpoints.state_trim,
        input_trim=trim,
        holding_input=holding,
        design=replace(stored.design, recover_from=None),  # The header promises nothing of it.
        angle_states=tuple(stored.states[i] for i in setpoints.angles),
    )
    certificate = replace(certificate, model=replace(certificate.model, plant=plant))
    precision = "single precision, rounding included" if single else "double precision"
    overshoot = rounded(certificate.overshoot(), 5, up=True)
    assumed = assumptions(certificate)
    if regulator.depth:
        before = "the safe command" if stored.input_trim is None else "its trim"
        assumed.append(
            "The commands before the first step were the trim. The code takes the robot to have "
            f"had {before} at the start, and the safe command after a fault; where that differs "
            "from the trim, it is a push."
        )
    if single:
        assumed.append(
            "The arithmetic is IEEE 754's. Trims, references and an angle's whole turns are "
            "rounded too, which acts as a noise of about 1e-7 of their size."
        )
    return [
        "",
        f"A controller for {plant.name}, to be stepped every {plant.dt:g} s (dt).",
        f"SHA-256 of that file: {digest}",
        "",
        f"x: {', '.join(sent_names(plant))}",
        f"u: {', '.join(plant.inputs)}",
        f"mode: {', '.join(f'{i} is {mode}' for i, mode in enumerate(plant.modes))}",
        "",
        f"Proved in {precision}: |e| <= {overshoot:g} * {certificate.rate}^k * |e0| after k steps, "
        "where e is the state's error. That assumes:",
        *(f"- {line}" for line in assumed),
    ]
