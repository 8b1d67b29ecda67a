"""The control cycle as a state machine: events and the time in, a command to send out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.plant.plant import sent_names
from pclf_controller.proof.certificate import Certificate
from pclf_controller.runtime.faults import Fault, FaultLatch
from pclf_controller.runtime.law.cautions import start_caution
from pclf_controller.runtime.law.governor import Setpoint
from pclf_controller.runtime.law.memory import Memory
from pclf_controller.runtime.law.modes import ModeTracker
from pclf_controller.runtime.law.regulator import Order, Step
from pclf_controller.runtime.law.target import Reference
from pclf_controller.runtime.monitor.monitor import Monitor
from pclf_controller.runtime.period_meter import PeriodMeter
from pclf_controller.runtime.settings import Settings
from pclf_controller.runtime.swap.handover import Party, hand_over
from pclf_controller.runtime.swap.supervisor import Regulators, Stopwatch, Supervisor

OTHER_CLOCK_ADVICE = "for stamps from another clock, set use_sim_time:=true or check_stamps:=false"
_OTHER_CLOCK = 10.0  # Seconds. No message waits this long: its stamp is from another clock.
_RESEND = 0.5  # Seconds. The longest that a safe command goes unrepeated, whatever the timeout.


class ControlLoop:
    """Every method that returns an array returns a command that the caller must send.

    ``now`` is in seconds on any one clock. If that clock moves in steps, the caller keeps
    ``clock_step`` up to date. ``stopwatch`` is a real clock for the QP's deadline; without it no
    QP is ever late. The loop starts inactive.
    """

    def __init__(
        self,
        certificate: Certificate,
        settings: Settings,
        fallback: Certificate | None = None,
        stopwatch: Stopwatch | None = None,
    ) -> None:
        plant = certificate.model.plant
        self.settings = settings
        self.state_timeout = settings.state_timeout_for(plant)
        self.clock_step = 0.0
        self.safe = settings.safe_command_for(plant)
        self.faults = FaultLatch(settings.latch_faults)
        self.monitor = Monitor(settings.monitor_window, settings.monitor_limit)
        self.period = PeriodMeter(plant)
        self.send_early: Callable[[Array], None] | None = None
        """Gets a cycle's command before the monitor runs, where that cannot overrule it."""
        self.active = False
        self.order: Order = None
        self.last_step: Step | None = None
        self.state_time: float | None = None
        self.cycles = self.saturations = self.qp_fallbacks = self.rules_broken = 0
        self.broken_rule = ("", -math.inf)
        """The last switching rule that was broken, and when."""
        self.bad_start = ("", -math.inf)
        """The same for a governor's start outside the region."""
        # A plant that stores its trim starts from rest. Any other has had the safe command.
        self.memory = Memory.holding(self.safe) if plant.input_trim is None else Memory()
        self._state: Array | None = None
        self._fresh = False
        self._message_size = len(sent_names(plant))  # No swap may change it.
        self._modes = ModeTracker(settings.mode_timeout)
        self._last_received = self._last_safe = self.now = -math.inf
        self.supervisor = Supervisor(certificate, fallback, settings, stopwatch)
        self.on_fallback = False
        self.regulator = self.supervisor.main
        """The regulator that ran last, to which the memory's integrals belong."""
        self.plant, self.needs_mode = plant, self.regulator.needs_mode

    # Events

    def activate(self, now: float) -> None:
        """Start to answer states. A latched fault stays latched."""
        self.active = True
        self._last_received = self._last_safe = self.now = now
        self._forget()
        self.monitor.clear()
        self.faults.restart()
        self.faults.wait()

    def deactivate(self) -> Array:
        """Stop, and send nothing after this command."""
        self.active = False
        return self._send_safe(self.now)

    def swap(self, regulators: Regulators) -> None:
        """Take up what ``supervisor.prepare`` made, between two cycles. The next one hands over."""
        self.supervisor.swap(regulators)
        self._drop_setpoint()
        main = self.supervisor.main
        self.plant, self.needs_mode = main.plant, main.needs_mode
        if self.last_step is None:
            self.regulator, self.on_fallback = main, False
        self._modes.read_for(self.plant)
        self.period.expect(self.plant)
        self.monitor.clear()

    def reset(self) -> None:
        """Release a latched fault: the next good state is answered."""
        if self.faults.latched:
            self.faults.release()
            self.monitor.clear()
            self._state = None

    def on_mode(self, value: object, now: float) -> None:
        """Take a mode or blend weights. A bad value makes the mode unknown."""
        self._modes.take(value, self.plant, now)

    def on_reference(self, values: object) -> None:
        """Take a state to regulate to, perhaps with feedforward. Raise InputError for a bad one."""
        self._take(Reference.of(values, self.plant))

    def on_setpoint(self, values: object) -> None:
        """Take a value for each name in ``track``. Raise InputError for a bad one."""
        self._take(Setpoint.of(values, self.plant))

    def on_state(
        self, values: Sequence[float] | Array, now: float, age: float = 0.0, oldest: str = "it"
    ) -> Array | None:
        """Take a state whose ``oldest`` part was measured ``age`` seconds ago."""
        if not self.active:
            return None
        x = np.array(values, dtype=float)
        if x.shape != (self._message_size,):
            return self.on_bad_state(f"expected {self._message_size} numbers, found {x.size}", now)
        if not all(map(math.isfinite, x.tolist())):
            return self.on_bad_state(f"it is not finite: {x.tolist()}", now)
        self._advance(now)
        if self._state is not None and self._is_stale(now - self._last_received):
            # The watchdog has not had its turn, so the robot has held the last command all along.
            held = self.memory.sent[:1]
            self._time_out(now)
            self.memory = Memory.holding(*held) if held else Memory()
        if self._is_stale(age):
            self._state = None
            detail = f"{oldest} was {age:.3g} s old"
            if age > _OTHER_CLOCK:
                detail += f"; {OTHER_CLOCK_ADVICE}"
            self.period.clear()
            return self._fail(Fault.STALE_STATE, detail, now)
        self._state, self._fresh = x, True
        self.state_time = self._last_received = now - age if age > 0 else now
        return self._cycle(x, now) if self.settings.trigger == "state" else None

    def on_state_and_mode(
        self, values: Sequence[float], now: float, age: float = 0.0, oldest: str = "it"
    ) -> Array | None:
        """Take a state that is followed by its mode, or by one weight per mode."""
        n, count = self._message_size, len(self.plant.modes)
        if len(values) not in (n + 1, n + count if self.plant.blending else n + 1):
            return self.on_bad_state(f"expected {n} numbers and a mode, found {len(values)}", now)
        self.on_mode(values[n] if len(values) == n + 1 else list(values[n:]), now)
        return self.on_state(values[:n], now, age, oldest)

    def on_bad_state(self, problem: str, now: float) -> Array | None:
        """Take a state message that could not be read."""
        if not self.active:
            return None
        self._advance(now)
        self._state, self._last_received = None, now
        self.period.clear()
        return self._fail(Fault.BAD_STATE, problem, now)

    def on_timer(self, now: float) -> Array | None:
        """Run a cycle on the latest state, when the trigger is the timer."""
        if not self.active:
            return None
        safe = self.watchdog(now)
        if safe is not None:
            return safe
        return self._send_safe(now) if self._state is None else self._cycle(self._state, now)

    def watchdog(self, now: float) -> Array | None:
        """Check for silence. While it lasts, the safe command is repeated once per timeout."""
        if not self.active:
            return None
        rewound = now < self.now
        self._advance(now)
        if not self._is_stale(now - self._last_received):
            return self._send_safe(now) if rewound else None
        if self._state is not None or now - self._last_safe > self.state_timeout:
            return self._time_out(now)
        return None

    def on_silence(self, seconds: float) -> Array | None:
        """Repeat the safe command, which may have been lost, after real ``seconds`` of none."""
        if not self.active or self.last_step is not None or self.faults.fault is None:
            return None
        # Before the first state, a command out of turn would step a simulator in lockstep.
        waiting = self.faults.fault is Fault.NO_STATE and not self.cycles
        due = seconds > self.state_timeout or (seconds > _RESEND and not waiting)
        return self._send_safe(self.now) if due else None

    def on_error(self, error: Exception, now: float) -> Array | None:
        """Take an exception that nothing expected."""
        detail = f"{type(error).__name__}: {error}"
        return self._fail(Fault.INTERNAL_ERROR, detail, now) if self.active else None

    # The cycle

    def _cycle(self, x: Array, now: float) -> Array | None:
        if self._fresh:  # A timer that reuses a state is running at the state's period.
            self.period.tick(now, self.clock_step, now - self._last_received)
        elif self.plant.timing.lost and self.last_step is not None:
            return self.last_step.command  # The proof is about a command that is held.
        fresh, self._fresh = self._fresh, False
        if self.faults.latched:
            return self._send_safe(now)
        mode = self._modes.current(now, self.clock_step) if self.needs_mode else None
        checks = self.supervisor.choose(mode)
        if checks is None:
            return self._fail(Fault.UNKNOWN_MODE, self._modes.problem, now)
        regulator, memory = checks.regulator, self.memory
        try:
            if regulator is not self.regulator and self.last_step is not None:
                old = Party.at(self.regulator, memory, x, self.last_step.mode, self.order)
                new = Party.at(regulator, memory, x, mode, self.order)
                memory = hand_over(memory, x, old, new)
            self.regulator = regulator
            self.on_fallback = regulator is not self.supervisor.main
            step, memory = regulator.step(memory, x, mode, self.order)
            caution = start_caution(regulator, step) if self.last_step is None else None
            if caution is not None and self.settings.start_outside == "refuse":
                return self._fail(Fault.OUTSIDE_REGION, "", now)
            if caution is not None and step.progress is not None:
                self.bad_start = (caution, now)
            if self.send_early is not None and self.settings.monitor_action != "stop":
                self.send_early(step.command)
            self.monitor.watch(checks, x, step, memory, self._last_received, fresh=fresh)
        except Exception as error:
            return self.on_error(error, now)
        if step.broken is not None:
            self.broken_rule = (step.broken, now)
            self.rules_broken = self.rules_broken + 1
            if self.settings.monitor_action == "stop":
                return self._fail(Fault.RULE_BROKEN, step.broken, now)
        if self.monitor.alarm and self.settings.monitor_action == "stop":
            return self._fail(Fault.PROOF_VIOLATED, "the robot is not the model", now)
        self.memory, self.last_step = memory, step
        self.faults.on_cycle(now)
        self.cycles += 1
        self.saturations += step.saturated
        self.qp_fallbacks += step.qp_failed
        return step.command

    def _take(self, order: Reference | Setpoint) -> None:
        if not order.equals(self.order):  # One that is streamed need not be new.
            self.order = order

    def _drop_setpoint(self) -> None:
        """A robot whose control was interrupted stays where it is, until it is told again."""
        if self.last_step is not None and isinstance(self.order, Setpoint):
            self.order = None

    def _is_stale(self, age: float) -> bool:
        return age > self.state_timeout + self.clock_step

    def _advance(self, now: float) -> None:
        """Follow the clock. If it has gone back, nothing from the lost future can be trusted."""
        if now < self.now:
            self._forget()
            self._last_received = self._last_safe = now
            self.faults.wait("the clock went back")
        self.now = now

    def _time_out(self, now: float) -> Array:
        waiting = self.faults.fault is Fault.NO_STATE and self._state is None
        self._forget()
        self.memory = Memory.holding(self.safe)
        if waiting:
            return self._send_safe(now)
        return self._fail(Fault.STALE_STATE, f"none for over {self.state_timeout:g} s", now)

    def _fail(self, fault: Fault, detail: str, now: float) -> Array:
        self.faults.trip(fault, detail)
        return self._send_safe(now)

    def _send_safe(self, now: float) -> Array:
        self.memory = self.memory.after(self.safe)
        self.monitor.void()
        self._last_safe = now
        self._drop_setpoint()
        self.last_step = None
        return self.safe

    def _forget(self) -> None:
        self._drop_setpoint()
        self._state = self.last_step = None
        if self.memory.sent:
            self.memory = Memory.holding(self.safe)
        self.monitor.void()
        self.period.clear()
