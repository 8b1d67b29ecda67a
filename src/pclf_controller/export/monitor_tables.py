"""The constants of the C's monitor, taken from the Python monitor's own objects."""

from __future__ import annotations

import numpy as np

from pclf_controller.core.arrays import Indices
from pclf_controller.export.c_text import Table
from pclf_controller.runtime import decay_check, monitor, motion
from pclf_controller.runtime.monitor import AnyChecks, Checks, OutputChecks
from pclf_controller.runtime.settings import Settings

# Nearer to 0 than this, a state's products are no longer rounded in proportion.
_LEAST_SINGLE = 1e-28


def monitor_tables(
    checks: AnyChecks, settings: Settings, order: Indices, norm_error: float, *, single: bool
) -> dict[str, Table]:
    """Return the macros and arrays for either kind of monitor."""
    if isinstance(checks, OutputChecks):
        ranges, own = checks.residual.motion, _output_monitor(checks)
    else:
        ranges, own = checks.runaway.motion, _state_monitor(checks, order, norm_error, single)
    lost = checks.regulator.plant.timing.lost
    return {
        "ALARM_LIMIT": Table(
            "Violations in the window that set the monitor off.", settings.monitor_limit
        ),
        "MODEL_ERROR": Table(
            "The share of each modelled effect that may be wrong.", motion.MODEL_ERROR
        ),
        "SENSOR_ROUNDING": Table("", motion.SENSOR_ROUNDING),
        "LOST": Table("How many states in a row may be lost.", lost),
        "DELAYS": Table("", len(ranges.delays)),
        "delay": Table("The ages of the commands that may act.", ranges.delays),
        "change": Table("Each mode's A - I.", ranges.change),
        "input_effect": Table("Each mode's B.", ranges.B),
        "slack": Table("What noise and pushes add to each state's range.", ranges.slack),
        **({"spreading": Table("How a range grows in a gap.", ranges.spreading)} if lost else {}),
        **own,
    }


def _output_monitor(checks: OutputChecks) -> dict[str, Table]:
    check = checks.residual
    return {
        "WATCHED": Table("", len(check.rows)),
        "watched_at": Table("The places in y of the outputs that are watched.", check.rows),
        "is_seen": Table("Whether they depend on each state.", check.C.any(axis=0)),
        "filter_start": Table("From the first of them to the monitor's own estimate.", check.first),
        "filter_gain": Table("Its correction.", check.gain),
        "tap": Table("By age, the size of its surprise after a push.", check.taps),
        "FADING": Table("", check.fading),
        "last_tap": Table(
            "A bound on the rest, which falls by FADING at each step.", check.last_tap
        ),
        "REVEALING": Table("", len(check.revealing)),
        "revealed": Table("From the first surprises to the error at the start.", check.revealing),
        "noise_room": Table("What noise adds to the surprise.", check.allowance),
    }


def _state_monitor(
    checks: Checks, order: Indices, norm_error: float, single: bool
) -> dict[str, Table]:
    regulator, decay = checks.regulator, checks.decay
    certificate = regulator.certificate
    model = certificate.model
    low, high = regulator.limiter.bounds(None).T
    trims = regulator.setpoints.input_trim
    trims = np.zeros((1, len(low))) if trims is None else trims
    successors = certificate.graph.successors()[order][:, : len(model.cases)]
    effects = np.concatenate([case.inputs for case in model.cases])[:, :, model.kept]
    # The monitor's own sums are rounded too, and then the setpoint's size counts several times.
    coarser = 1 + single * len(model.states)
    least = _LEAST_SINGLE * max(1.0, float(decay.unit_norms.sum())) if single else decay_check.LEAST
    return {
        "CHECKS_DECAY": Table("", regulator.needs_mode or not model.blind),
        "DECAY": Table("One less the rate.", 1 - certificate.rate),
        "NORM_ROUNDING": Table("", decay_check.ROUNDING + 2 * coarser * norm_error),
        "LEAST_ALLOWANCE": Table("", least),
        "LOOKAHEAD_SLACK": Table("", decay.lookahead.slack),
        "ANYWHERE": Table("Whether a step may end in any node.", decay.anywhere),
        "PROGRESS": Table("A fall by this many allowances is no accident.", monitor.PROGRESS),
        "FORGIVEN": Table("Seconds after which a strike was chance.", monitor.FORGIVEN),
        "VERTICES": Table("", len(model.case_of)),
        "noise_room": Table(
            "By node, what noise adds to the root of V.", np.array(decay.for_noise)[order]
        ),
        "target_rounding": Table(
            "What rounding adds, for a unit of the target.", coarser * decay.target_rounding
        ),
        "input_rounding": Table("The same, for the steady input.", coarser * decay.input_rounding),
        "demand": Table("The most that the law asks while V <= 1.", certificate.demand),
        "room_below": Table("From any trim to the lower limit.", (trims - low).min(axis=0)),
        "room_above": Table("And to the upper.", (high - trims).min(axis=0)),
        "threshold": Table(
            "A sum of changes beyond their range that is too large.",
            np.maximum(checks.runaway.threshold, single * _LEAST_SINGLE),
        ),
        "mode_of": Table("A vertex is one way for a sample to go. Its mode:", model.mode_of),
        "label_of": Table("Its label on the graph's edges.", model.case_of),
        "is_held": Table("Whether its state is lost.", model.labels.held),
        "vertex_effect": Table("By age, what a command does there.", effects),
        "successor": Table(
            "By node and label; -1 if it cannot come.",
            np.where(successors < 0, -1, np.argsort(order)[successors]),
        ),
    }
