"""The settings of the control cycle. They give the ROS node's parameters and their docs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pclf_controller.common.arrays import Array, as_vector
from pclf_controller.common.errors import invalid
from pclf_controller.common.options import Options, option
from pclf_controller.plant.plant import Plant
from pclf_controller.runtime.law.limits import METHODS


@dataclass(frozen=True)
class Settings(Options):
    """How a ``ControlLoop`` behaves."""

    trigger: str = option(
        "state", "Run on each state, or on a timer at dt.", choices=("state", "timer"), fixed=True
    )
    state_timeout: float = option(
        0.0,
        "Seconds after which a state is stale. 0 means 5 dt, at least 0.02, plus `timing`.",
    )
    mode_timeout: float = option(0.0, "Seconds after which a mode is unknown. 0 means never.")
    safe_command: Sequence[float] = option(
        (), "Sent on every fault. One number per input; zeros if empty."
    )
    latch_faults: bool = option(False, "Hold the safe command after a fault until `~/reset`.")
    start_outside: str = option(
        "warn",
        "What a start outside the proved region does. `refuse` sends the safe command meanwhile.",
        choices=("warn", "refuse"),
    )
    state_trim: Sequence[float] = option(
        (), "Overrides the file's state trim: one number per state, or that for each mode in turn."
    )
    input_trim: Sequence[float] = option(
        (), "Overrides the file's input trim: one number per input, or that for each mode in turn."
    )
    limits_about_trim: bool = option(
        False, "Apply the input limits to the command less its trim, not to the whole command."
    )
    angle_states: Sequence[str] = option(
        (),
        "Overrides the file's list of states whose error is wrapped into [-pi, pi].",
        strings=True,
    )
    saturation: str = option(
        "clip", "How a command is brought within the limits. `qp` needs OSQP.", choices=METHODS
    )
    qp_deadline: float = option(0.0, "Seconds after which the QP is late. 0 means dt / 2.")
    period_tolerance: float = option(
        0.1, "Warn when the mean period differs from dt by this share. 0 means never."
    )
    monitor_action: str = option(
        "warn",
        "What a sustained violation, or a broken rule, does. `stop` holds until `~/reset`.",
        choices=("warn", "stop", "ignore"),
    )
    monitor_noise: Sequence[float] = option(
        (), "Overrides the file's `noise.measured`: one deviation, or one per measurement."
    )
    monitor_disturbance: Sequence[float] = option(
        (), "Overrides `noise.state`, the unmodelled change per step: one size, or one per state."
    )
    monitor_window: int = option(20, "How many recent cycles the monitor counts over.", least=1)
    monitor_limit: int = option(5, "How many violations in the window are sustained.", least=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.monitor_limit > self.monitor_window:
            raise invalid(("monitor_limit",), "is above monitor_window, so it could never be met")

    def safe_command_for(self, plant: Plant) -> Array:
        """Return the safe command (m,), or raise InputError if it does not fit the plant."""
        m = len(plant.inputs)
        safe = as_vector(self.safe_command or [0.0] * m, m, ("safe_command",))
        limits = None if self.limits_about_trim else plant.input_limits
        if limits is not None and ((safe < limits[:, 0]) | (safe > limits[:, 1])).any():
            problem = f"{safe.tolist()} is outside the input limits {limits.tolist()}"
            problem += "" if self.safe_command else "; it is zeros until you set it"
            raise invalid(("safe_command",), problem)
        return safe

    def state_timeout_for(self, plant: Plant) -> float:
        """Return the timeout. By default, it leaves room for all that the plant's timing allows."""
        allowed = plant.timing.lost * plant.dt + (plant.timing.latency or (0.0, 0.0))[1]
        return self.state_timeout or max(5 * plant.dt, 0.02) + allowed
