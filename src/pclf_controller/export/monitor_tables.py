"""The constants of the C's monitor, taken from the Python monitor's own objects."""

from __future__ import annotations

import numpy as np

from pclf_controller.common.arrays import Indices
from pclf_controller.export.c_text import Table
from pclf_controller.runtime.law.regulator import Regulator
from pclf_controller.runtime.monitor import decay_check, innovation_check, monitor, repeat_check
from pclf_controller.runtime.monitor.decay_check import DecayCheck
from pclf_controller.runtime.monitor.monitor import Checks
from pclf_controller.runtime.settings import Settings

# Nearer to 0 than this, a state's products are no longer rounded in proportion.
_LEAST_SINGLE = 1e-28


def monitor_tables(
    checks: Checks, settings: Settings, order: Indices, norm_error: float, *, single: bool
) -> dict[str, Table]:
    """Return the macros and arrays for each of the monitor's tests."""
    found = {
        "ALARM_LIMIT": Table(
            "So many violations in the window are an alarm.", settings.monitor_limit
        ),
        "REPEATS": Table("So many make a reading stuck.", repeat_check.REPEATS),
        "FIRST_ZIGZAGS": Table("So many zigzags show real noise.", repeat_check.FIRST_ZIGZAGS),
        "ZIGZAGS": Table("The same, after a sign that there is none.", repeat_check.ZIGZAGS),
        "ALIKE": Table("Changes are alike within this share of a deviation.", repeat_check.ALIKE),
        "MOST_BEND": Table("In deviations. A larger one is motion.", repeat_check.MOST_BEND),
        "AWAY": Table("So many deviations are away from the target.", repeat_check.AWAY),
        **_innovation(checks),
    }
    if checks.decay is not None:
        found |= _decay(checks.regulator, checks.decay, order, norm_error, single)
    return found


def angle_columns(angles: list[tuple[int, int, float]], n: int) -> tuple[list[int], list[float]]:
    """Return, for each of ``n`` states, the output with which it wraps, or -1; and its units."""
    outputs, units = [-1] * n, [1.0] * n
    for state, output, unit in angles:
        outputs[state], units[state] = output, unit
    return outputs, units


def _innovation(checks: Checks) -> dict[str, Table]:
    check, models = checks.innovation, checks.innovation.models
    sets, terms, n, _ = models.Theta.shape
    outputs, units = angle_columns(check.angles, n)
    carries = np.isin(range(terms), [0, *check.carriers])
    first_in_known = 0 if checks.decay else checks.regulator.size
    return {
        "MODEL_ERROR": Table(
            "The share of an effect that may be off.", innovation_check.MODEL_ERROR
        ),
        "RESTING_ERROR": Table("The same at rest.", innovation_check.RESTING_ERROR),
        "MEAN_LIMIT": Table("On the running mean of the squares.", check.limit),
        "KNOCK": Table("No wrong gain gives a larger square.", innovation_check.KNOCK),
        "ROUNDING": Table("Of a measurement's size.", innovation_check.ROUNDING),
        "LEAST_VARIANCE": Table("", innovation_check.LEAST_VARIANCE),
        "MOST_VARIANCE": Table("", innovation_check.MOST_VARIANCE),
        "MEMORY": Table("The cycles in the running mean.", check.memory),
        "LEAST_MEMORY": Table("", innovation_check.LEAST_MEMORY),
        "SETTLING": Table("So many measurements only find the state.", check.settling),
        "PROCESS_NOISE_STATED": Table("", check.stated),
        "ANY_MODE": Table("The set of models for a mode that is not known.", models.count - 1),
        "FIRST_WITH_LOSSES": Table("", sets - models.count),
        "TERMS": Table("", terms),
        "HAS_LOADS": Table("", models.Theta[..., -1].any()),
        "theta": Table("Each set's centre, and its half-edges.", models.Theta),
        "carries": Table("Whether each term carries the filter's error.", carries),
        "reach": Table("How far each state goes while V <= 1.", models.reach),
        "watched_at": Table("Where each watched output is known.", check.y_at - first_in_known),
        "sent_at": Table("And where it is among the robot's numbers.", check.sent_at),
        "output": Table("Its row of C.", check.C),
        "deviation": Table("Its noise.", check.measurement_std),
        "noise_variance": Table("What the filter allows for that.", check.R),
        "process_variance": Table("And for each state's process noise.", check.W),
        "first_state": Table("From the first outputs to the filter's state.", check.first),
        "first_variance": Table("", check.first_variance),
        "wraps_with": Table("For a state that wraps, an output that reads it.", outputs),
        "wrap_unit": Table("And in what units.", units),
    }


def _decay(
    regulator: Regulator, decay: DecayCheck, order: Indices, norm_error: float, single: bool
) -> dict[str, Table]:
    certificate = regulator.certificate
    model = certificate.model
    low, high = regulator.limiter.bounds(None).T
    trims = regulator.targets.input_trim
    trims = np.zeros((1, len(low))) if trims is None else trims
    # The monitor's own sums are rounded too, and then the target's size counts several times.
    coarser = 1 + single * len(model.states)
    units = decay.per_state.sum() + decay.per_integral.sum() + decay.per_input.sum()
    least = _LEAST_SINGLE * max(1.0, float(units)) if single else decay_check.LEAST
    for_noise = np.array(decay.for_noise)[order]
    return {
        "CHECKS_DECAY": Table("", regulator.needs_mode or not model.blind),
        "DECAY": Table("One less the rate.", 1 - certificate.rate),
        "NORM_ROUNDING": Table("", innovation_check.ROUNDING + 2 * coarser * norm_error),
        "TARGET_ROUNDING": Table("", coarser * decay_check.SINGLE),
        "LEAST_ALLOWANCE": Table("", least),
        "PROGRESS": Table("A fall by this many allowances is no accident.", monitor.PROGRESS),
        "SMALL": Table("An error beyond this many is worth explaining.", decay.small),
        "noise_room": Table("By node, what noise adds to the root of V.", for_noise),
        "per_state": Table("The most that a unit of each state adds.", decay.per_state),
        "per_integral": Table("Of each integral.", decay.per_integral),
        "per_input": Table("Of each input.", decay.per_input),
        "HALF_TURN": Table("The root of V up to which no angle wraps.", regulator.half_turn),
        "demand": Table("The most that the law asks while V <= 1.", certificate.demand),
        "room_below": Table("From any trim to the lower limit.", (trims - low).min(axis=0)),
        "room_above": Table("And to the upper.", (high - trims).min(axis=0)),
    }
