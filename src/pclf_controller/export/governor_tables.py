"""The constants of ``c/governor.h``, from the Python governor; and what the header says of it."""

from __future__ import annotations

import numpy as np

from pclf_controller.export.c_text import Table, Tables
from pclf_controller.export.governor_rounding import Pace
from pclf_controller.plant.operating_point import differs_by_mode, trim_for
from pclf_controller.runtime.law.admissible import SWEEPS
from pclf_controller.runtime.law.governor import NEGLIGIBLE
from pclf_controller.runtime.law.regulator import Regulator

_STRIDE = 0.99  # Single precision takes this share of the move that V allows, and then checks it.


def governor_tables(regulator: Regulator, pace: Pace, *, single: bool) -> Tables:
    """Return the macros and arrays. Row 0 of the radius has no slope, and so no edge."""
    governor = regulator.governor
    assert governor is not None
    regulated = regulator.certificate.model.regulated
    room, slope, least = pace.rows
    slopes = np.concatenate([governor.X[:, regulated], governor.U], axis=1)
    origins = np.hstack([governor.x_0[:, regulated], governor.f_0])
    if not (regulator.needs_mode and differs_by_mode(slopes, origins)):
        slopes, origins = (trim_for(part, 0, None)[None] for part in (slopes, origins))
    edges = np.append(0.0, room[1:] - least[1:])
    negligible = NEGLIGIBLE * governor.home_radius if governor.is_bounded else 0.0
    found = {
        "IS_BOUNDED": Table("Whether any limit holds the governor back.", governor.is_bounded),
        "MOVE_FACTOR": Table("On its bound, at each step.", pace.rate),
        "move_scale": Table("The length of a unit move of each.", np.sqrt(governor.weights)),
        "LEAST_SQUARE": Table("Of a length that counts.", 1e-30 if single else negligible**2),
        "home": Table("The target at the trim.", governor.home),
        "HOME_RADIUS": Table("", governor.home_radius),
        "farthest": Table("How far from there a goal may be.", pace.farthest),
        "whole_turn": Table("Of each quantity that goes the short way round.", governor.turns),
        "sheds_turns": Table("Whether its target drops them, to stay in range.", pace.sheds_turns),
        "EQUILIBRIA": Table("", len(origins)),
        "rest_origin": Table("By mode, [state; feedforward] at the target 0.", origins),
        "rest_slope": Table("And what a unit of each tracked quantity adds.", slopes),
        "ROWS": Table("", len(room)),
        "row_room": Table("The radius that each limit allows at the target 0.", room),
        "row_slope": Table("What a unit of each tracked quantity takes of it.", slope),
        "row_edge": Table("The most that a goal may take.", edges),
        "row_normal": Table("The shortest way across that edge.", slope / governor.weights),
        "SWEEPS": Table("Over the rows, in looking for the nearest goal.", SWEEPS),
        "locate": Table("From the outputs to the place where the robot is.", governor.locate),
        "output_extent": Table("How far each output goes while V <= 1.", governor.extent),
        "output_shift": Table("What a move adds to its value on target.", governor.output_shift),
    }
    if regulator.sensing.measures_state:
        found["STRIDE"] = Table("The share taken of V's move.", _STRIDE if single else 1.0)
        found["target_shift"] = Table("What a move takes from the known numbers.", governor.E)
    elif regulator.certificate.is_linear:
        groups = regulator.certificate.model.labels.group
        found["phase_group"] = Table("Which phases the law cannot tell apart.", groups)
    return found


def range_text(regulator: Regulator, pace: Pace) -> str:
    """Return in words how far a target may go in single precision; or nothing, if anywhere."""
    governor = regulator.governor
    assert governor is not None
    if not governor.is_bounded:
        return ""
    each = zip(regulator.plant.design.track, pace.farthest, governor.home, strict=True)
    return ", ".join(f"{name} within {far:g} of {home + 0.0:g}" for name, far, home in each)


def governor_guarantee(regulator: Regulator, pace: Pace, *, single: bool) -> list[str]:
    """Return the header's paragraphs on what the governor's claim, above them, leaves out."""
    governor = regulator.governor
    assert governor is not None
    lines = ["", f"setpoint: {', '.join(regulator.plant.design.track)}", ""]
    if governor.is_bounded:
        lines.append(
            "The governor moves a target to the setpoint, or the nearest that can be held."
        )
    else:
        lines.append("No limit holds the governor back, so its target jumps to each setpoint.")
    lines += [
        "- The bound on the error holds while the target stands still, and counts from it.",
        "- Nothing is proved of the limits between samples, under noise or a disturbance, or with "
        "a reference, which bypasses the governor.",
    ]
    if single and governor.is_bounded:
        lines.append(
            f"- Rounding is allowed for with {range_text(regulator, pace)}, and with any angle "
            "that wraps sent within a turn of its target. A setpoint beyond that range falls "
            "short, and a start beyond it is outside the region."
        )
    return lines
