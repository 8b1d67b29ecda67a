"""What a control loop has to say about itself."""

from __future__ import annotations

import enum
from collections.abc import Iterator
from dataclasses import dataclass

from pclf_controller.common.errors import counted
from pclf_controller.runtime.faults import Fault
from pclf_controller.runtime.law.cautions import USE_TRACK, order_cautions
from pclf_controller.runtime.law.governor import Setpoint
from pclf_controller.runtime.loop import ControlLoop

_NOISE_ROOM = 1.02  # The factor on a governor's radius, past which the state gets a warning.
_LATELY = 2.0  # Seconds for which an event stays in the diagnostics, which come once a second.
_MONITOR_ADVICE = (
    "Check the input's sign, the motors, the sensors, the mode and the payload; "
    "or set monitor_noise and monitor_disturbance"
)


class Level(enum.IntEnum):
    """Severity, numbered as in diagnostic_msgs."""

    OK = 0
    WARN = 1
    ERROR = 2


@dataclass(frozen=True)
class Finding:
    """Something to know. ``kind`` stays the same while the figures in ``message`` change."""

    level: Level
    kind: str
    message: str


def findings(loop: ControlLoop, state_topic: str, mode_topic: str) -> list[Finding]:
    """Return all that is wrong at this moment, the worst first."""
    found = [Finding(Level.WARN, kind, message) for kind, message in _warnings(loop, mode_topic)]
    fault = loop.faults.fault
    if fault is None:
        return found
    message = fault.value
    topic = mode_topic if fault in (Fault.UNKNOWN_MODE, Fault.RULE_BROKEN) else state_topic
    if topic and fault not in (Fault.INTERNAL_ERROR, Fault.PROOF_VIOLATED, Fault.OUTSIDE_REGION):
        message += f" on {topic}"
    message += f": {loop.faults.detail}" if loop.faults.detail else ""
    message += "; sending the safe command" + (" until reset" if loop.faults.latched else "")
    level = Level.WARN if fault is Fault.NO_STATE else Level.ERROR
    return [Finding(level, fault.name, message), *found]


def _warnings(loop: ControlLoop, mode_topic: str) -> Iterator[tuple[str, str]]:
    """Yield the kind and the message of all that is wrong, short of a fault."""
    settings, step = loop.settings, loop.last_step
    if loop.monitor.alarm and settings.monitor_action == "warn":
        what = "the Lyapunov value is not falling as promised"
        if not loop.regulator.sensing.measures_state:
            what = "the measurements move as none of the modes would"
        yield "monitor", f"proof violated: {what}. {_MONITOR_ADVICE}"
    if loop.on_fallback and loop.faults.fault is None:
        which = "fallback" if loop.supervisor.has_fallback else "previous"
        yield "fallback", f"unknown mode on {mode_topic}; the {which} controller is running"
    if settings.period_tolerance and loop.period.is_off(settings.period_tolerance):
        period, dt = loop.period.mean(), loop.plant.dt
        yield "period", f"the period is {period:.4g} s, but the proof assumes dt = {dt:g} s"
    yield from _events(loop)
    if step is None:
        return
    cautions = dict(order_cautions(loop.regulator, step))
    # A governor fills its region to the edge, so the least noise takes the state past that.
    is_at_edge = step.target.radius is not None and step.norm <= _NOISE_ROOM * step.target.radius
    if not (is_at_edge or loop.regulator.is_in_region(step)):
        action = "saturated" if step.saturated else "not saturated yet"
        hint = "; a steady load on the integrators counts, unless it is given as input_trim"
        message = f"the state is outside the proved region (the command is {action})"
        message += hint * bool(loop.plant.design.integrate)
        cautions["region"] = f"{message}. {USE_TRACK}" if "region" in cautions else message
    if not loop.plant.design.integrate and step.target.feedforward is None:
        drifts = loop.regulator.targets.drift(step.target, step.mode)
        if drifts[:, loop.regulator.certificate.model.regulated].any():
            drift = "the reference or trim is no equilibrium of the model; expect an offset"
            cautions.setdefault("drift", drift)
    yield from cautions.items()


def _events(loop: ControlLoop) -> Iterator[tuple[str, str]]:
    """Yield what has lately gone beyond the design's rules and timing."""

    def lately(when: float) -> bool:
        return 0 <= loop.now - when < _LATELY

    timing = loop.plant.timing
    rule, when = loop.broken_rule
    if lately(when) and loop.settings.monitor_action == "warn":
        yield "rule", f"switching rule broken: {rule}; going on from the phase that fits"
    caution, when = loop.bad_start
    if lately(when):
        yield "start", caution
    gap, when = loop.period.worst_gap
    if lately(when) and timing:
        lost = counted(round(gap / loop.plant.dt) - 1, "state")
        yield "gap", f"a gap of {gap:.3g} s is {lost} lost, but timing.lost is {timing.lost}"
    age, when = loop.period.worst_age
    if lately(when) and timing.latency:
        most = timing.latency[1]
        yield "age", f"a state was {age:.3g} s old, but timing.latency ends at {most:g} s"


def figures(loop: ControlLoop, now: float) -> dict[str, object]:
    """Return the loop's measurements and counters."""
    return {
        "state_age": None if loop.state_time is None else now - loop.state_time,
        "period": loop.period.mean(),
        "dt": loop.plant.dt,
        "rate": loop.regulator.certificate.rate,
        "cycles": loop.cycles,
        "overruns": loop.period.overruns,
        "saturations": loop.saturations,
        "qp_fallbacks": loop.qp_fallbacks,
        "violations": loop.monitor.violations,
        "rules_broken": loop.rules_broken,
        "faults": loop.faults.count,
        "latched": loop.faults.latched,
        "in_proved_region": _in_region(loop),
        **target_and_setpoint(loop),
    }


def target_and_setpoint(loop: ControlLoop) -> dict[str, list[float]]:
    """Return both for a design with ``track``. Each is (q,), or empty while there is none."""
    if not loop.plant.design.track:
        return {}
    progress = None if loop.last_step is None else loop.last_step.progress
    return {
        "target": [] if progress is None else progress.position.tolist(),
        "setpoint": loop.order.values.tolist() if isinstance(loop.order, Setpoint) else [],
    }


def _in_region(loop: ControlLoop) -> bool | None:
    step = loop.last_step
    inside = None if step is None else loop.regulator.is_in_region(step)
    # An estimator knows only a lower bound on V.
    return None if inside and not loop.regulator.sensing.measures_state else inside
