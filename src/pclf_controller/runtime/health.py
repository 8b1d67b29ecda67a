"""What a control loop has to say about itself."""

from __future__ import annotations

import enum
from dataclasses import dataclass

from pclf_controller.runtime.loop import ControlLoop, Fault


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
    found = []
    if (fault := loop.fault) is not None:
        topics = {
            Fault.UNKNOWN_MODE: mode_topic,
            Fault.INTERNAL_ERROR: "",
            Fault.PROOF_VIOLATED: "",
        }
        topic = topics.get(fault, state_topic)
        message = fault.value + (f" on {topic}" if topic else "")
        message += f": {loop.detail}" if loop.detail else ""
        message += "; sending the safe command" + (" until reset" if loop.latched else "")
        found.append(
            Finding(Level.WARN if fault is Fault.NO_STATE else Level.ERROR, fault.name, message)
        )

    def warn(kind: str, message: str) -> None:
        found.append(Finding(Level.WARN, kind, message))

    channel, settings, dt = loop.channel, loop.settings, loop.plant.dt
    if channel.monitor.alarm and settings.monitor_action == "warn":
        warn(
            "monitor",
            "proof violated: the Lyapunov value is not falling as promised. Check the input's "
            "sign, the mode and the payload; or set monitor_noise and monitor_disturbance",
        )
    if loop.on_fallback and fault is None:
        warn("fallback", f"unknown mode on {mode_topic}; the fallback controller is running")
    period = loop.period.mean()
    if period is not None and 0 < settings.period_tolerance < abs(period / dt - 1):
        warn("period", f"the period is {period:.4g} s, but the proof assumes dt = {dt:g} s")
    if loop.last_step is not None and loop.last_step.norm > channel.region:
        action = "saturated" if loop.last_step.saturated else "not saturated yet"
        warn("region", f"the state is outside the proved region (the command is {action})")
    if loop.last_step is not None and not loop.plant.design.integrate:
        if loop.setpoints.at(loop.last_step.mode).drift.any():
            warn("drift", "the reference or trim is no equilibrium of the model; expect an offset")
    return found


def figures(loop: ControlLoop, now: float) -> dict[str, object]:
    """Return the loop's measurements and counters."""
    channel, step = loop.channel, loop.last_step
    return {
        "state_age": None if loop.state_time is None else now - loop.state_time,
        "period": loop.period.mean(),
        "dt": loop.plant.dt,
        "rate": channel.certificate.rate,
        "cycles": loop.cycles,
        "overruns": loop.period.overruns,
        "saturations": loop.saturations,
        "qp_fallbacks": channel.limiter.fallbacks,
        "violations": channel.monitor.violations,
        "faults": loop.faults,
        "latched": loop.latched,
        "in_proved_region": None if step is None else step.norm <= channel.region,
    }
