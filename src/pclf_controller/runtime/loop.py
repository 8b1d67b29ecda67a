"""The control cycle as a state machine: events and the time in, a command to send out."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Sequence

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.design import MODE_DEPENDENT
from pclf_controller.runtime.compatibility import check_names, check_takes_over
from pclf_controller.runtime.controllers import Controllers, safe_command
from pclf_controller.runtime.modes import ModeTracker
from pclf_controller.runtime.regulator import Step, command_history
from pclf_controller.runtime.settings import Settings
from pclf_controller.runtime.timing import PeriodMeter


class Fault(enum.Enum):
    """Why the safe command is being sent."""

    NO_STATE = "no state yet"
    STALE_STATE = "stale state"
    BAD_STATE = "bad state"
    UNKNOWN_MODE = "unknown mode"
    PROOF_VIOLATED = "proof violated"
    INTERNAL_ERROR = "internal error"


class ControlLoop:
    """Every method that returns an array returns a command that the caller must send.

    ``now`` is in seconds on any one clock. ``stopwatch`` is a real clock for the QP's deadline;
    without it no QP is ever late. The loop starts inactive.
    """

    def __init__(
        self,
        certificate: Certificate,
        settings: Settings,
        fallback: Certificate | None = None,
        stopwatch: Callable[[], float] | None = None,
    ) -> None:
        plant = certificate.model.plant
        self.settings, self._stopwatch = settings, stopwatch
        self.state_timeout = settings.state_timeout or max(5 * plant.dt, 0.02)
        self.safe = safe_command(plant, settings)
        self._sent = command_history(self.safe)
        self.period = PeriodMeter(plant.dt)
        self.active = self.latched = False
        self.fault: Fault | None = None
        self.detail = ""
        self.last_step: Step | None = None
        self.state_time: float | None = None
        self.cycles = self.saturations = self.faults = 0
        self._state: Array | None = None
        self._fresh = self._has_run = False
        self._modes = ModeTracker(settings.mode_timeout)
        self._mode_names: tuple[str, ...] = ()  # What the numbers on the mode topic stand for.
        self._heard = self._last_safe = self._now = -math.inf
        self._install(self._build(certificate, fallback))

    # Controllers

    def prepare(self, certificate: Certificate, fallback: Certificate | None) -> Controllers:
        """Check new controllers and make them ready to ``swap`` in. Nothing running is touched."""
        plant = certificate.model.plant
        check_takes_over(plant, self.plant, "the new controller")
        if self._mode_names and (
            plant.design.feedback == MODE_DEPENDENT or self.setpoints.depend_on_mode
        ):
            check_names("modes", plant.modes, self._mode_names, "the new controller")
        return self._build(certificate, fallback)

    def swap(self, new: Controllers) -> None:
        """Change controllers between two cycles. The reference, mode and integrators carry over."""
        old, reference = self._main, self.setpoints.reference
        self._install(new)
        if reference is not None:
            self.setpoints.set_reference(reference)
        if np.array_equal(old.certificate.model.integrated, new.main.certificate.model.integrated):
            new.main.regulator.integrals = old.regulator.integrals
        self._modes.read_for(self.plant)

    def _build(self, certificate: Certificate, fallback: Certificate | None) -> Controllers:
        return Controllers.of(certificate, fallback, self.settings, self._sent, self._stopwatch)

    def _install(self, controllers: Controllers) -> None:
        self._main, self._fallback, self.setpoints = controllers
        self.channel, self.plant = self._main, self._main.certificate.model.plant
        dependent = self.plant.design.feedback == MODE_DEPENDENT
        self.needs_mode = dependent or self.setpoints.depend_on_mode
        if self.needs_mode:
            self._mode_names = self.plant.modes

    @property
    def on_fallback(self) -> bool:
        """Whether the fallback controller made the last command."""
        return self.channel is self._fallback

    # Events

    def activate(self, now: float) -> None:
        """Start from rest. A latched fault stays latched."""
        self.active, self._has_run = True, False
        self._advance(now)
        self._heard = self._last_safe = now
        self._forget()
        self.channel.monitor.clear()
        if not self.latched:
            self.fault, self.detail = Fault.NO_STATE, ""

    def deactivate(self) -> Array:
        """Stop, and send nothing after this command."""
        self.active = False
        return self.safe

    def reset(self) -> None:
        """Release a latched fault: the next good state is answered."""
        if self.latched:
            self.latched, self._has_run, self._state = False, False, None
            self.channel.monitor.clear()

    def on_mode(self, value: object, now: float) -> None:
        """Take a mode or blend weights. A bad value makes the mode unknown."""
        self._modes.take(value, self.plant, now)

    def on_state(
        self, values: Sequence[float] | Array, now: float, age: float = 0.0
    ) -> Array | None:
        """Take a state that was measured ``age`` seconds ago."""
        if not self.active:
            return None
        x, n = np.array(values, dtype=float), len(self.plant.states)
        if x.shape != (n,):
            return self.on_bad_state(f"expected {n} numbers, found {x.size}", now)
        if not all(map(math.isfinite, x.tolist())):
            return self.on_bad_state(f"it is not finite: {x.tolist()}", now)
        self._advance(now)
        if self._state is not None and now - self._heard > self.state_timeout:
            # The watchdog has not had its turn, so the robot has held the last command all along.
            held = self._sent[0]
            self._time_out(now)
            self._sent.extendleft([held] * len(self._sent))
        if age > self.state_timeout:
            self._state = None
            return self._fail(Fault.STALE_STATE, f"it was {age:.3g} s old on arrival", now)
        self._state, self._fresh = x, True
        self.state_time = self._heard = now - age if age > 0 else now
        return self._cycle(x, now) if self.settings.trigger == "state" else None

    def on_state_and_mode(
        self, values: Sequence[float], now: float, age: float = 0.0
    ) -> Array | None:
        """Take a state that is followed by its mode, or by one weight per mode."""
        n, count = len(self.plant.states), len(self.plant.modes)
        if len(values) not in (n + 1, n + count if self.plant.blending else n + 1):
            return self.on_bad_state(f"expected {n} numbers and a mode, found {len(values)}", now)
        self.on_mode(values[n] if len(values) == n + 1 else list(values[n:]), now)
        return self.on_state(values[:n], now, age)

    def on_bad_state(self, problem: str, now: float) -> Array | None:
        """Take a state message that could not be read."""
        if not self.active:
            return None
        self._advance(now)
        self._state, self._heard = None, now
        return self._fail(Fault.BAD_STATE, problem, now)

    def on_timer(self, now: float) -> Array | None:
        """Run a cycle on the latest state, when the trigger is the timer."""
        if not self.active:
            return None
        if (safe := self.watchdog(now)) is not None:
            return safe
        return self._send_safe(now) if self._state is None else self._cycle(self._state, now)

    def watchdog(self, now: float) -> Array | None:
        """Check for silence. While it lasts, the safe command is repeated once per timeout."""
        if not self.active:
            return None
        rewound = now < self._now
        self._advance(now)
        if now - self._heard <= self.state_timeout:
            return self._send_safe(now) if rewound else None
        if self._state is not None or now - self._last_safe > self.state_timeout:
            return self._time_out(now)
        return None

    def on_error(self, error: Exception, now: float) -> Array | None:
        """Take an exception that nothing expected."""
        return self._crash(error, now) if self.active else None

    # The cycle

    def _cycle(self, x: Array, now: float) -> Array:
        if self._fresh:  # A timer that reuses a state is running at the state's period.
            self.period.tick(now)
        fresh, self._fresh = self._fresh, False
        if self.latched:
            return self._send_safe(now)
        channel, mode = self._main, self._modes.current(now) if self.needs_mode else None
        if mode is None and self.needs_mode:
            if self._fallback is None:
                return self._fail(Fault.UNKNOWN_MODE, self._modes.problem, now)
            channel = self._fallback
        if channel is not self.channel:
            self.channel.clear()
            self.channel = channel
        try:
            step = channel.step(x, mode, self.setpoints.at(mode), fresh=fresh)
        except Exception as error:
            return self._crash(error, now)
        if channel.monitor.alarm and self.settings.monitor_action == "stop":
            return self._fail(Fault.PROOF_VIOLATED, "the robot is not the model", now)
        self._sent.appendleft(step.command)
        self.fault, self.last_step, self._has_run = None, step, True
        self.cycles += 1
        self.saturations += step.saturated
        return step.command

    def _advance(self, now: float) -> None:
        """Follow the clock. If it has gone back, nothing from the lost future can be trusted."""
        if now < self._now:
            self._forget()
            self._heard = self._last_safe = now
            if not self.latched:
                self.fault, self.detail = Fault.NO_STATE, "the clock went back"
        self._now = now

    def _time_out(self, now: float) -> Array:
        waiting = self.fault is Fault.NO_STATE and self._state is None
        self._forget()
        if waiting:
            return self._send_safe(now)
        return self._fail(Fault.STALE_STATE, f"none for over {self.state_timeout:g} s", now)

    def _crash(self, error: Exception, now: float) -> Array:
        return self._fail(Fault.INTERNAL_ERROR, f"{type(error).__name__}: {error}", now)

    def _fail(self, fault: Fault, detail: str, now: float) -> Array:
        if not self.latched:
            self.faults += self.fault is not fault
            self.fault, self.detail = fault, detail
            # Topics connect in any order at start-up, so only a loop that has run latches.
            latch = self.settings.latch_faults and self._has_run
            self.latched = latch or fault is Fault.PROOF_VIOLATED
        self.channel.clear()
        return self._send_safe(now)

    def _send_safe(self, now: float) -> Array:
        self._sent.appendleft(self.safe)
        self._last_safe, self.last_step = now, None
        return self.safe

    def _forget(self) -> None:
        self._state = self.last_step = None
        self._sent.extendleft([self.safe] * len(self._sent))
        self.channel.clear()
        self.period.clear()
