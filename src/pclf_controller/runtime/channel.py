"""One controller file at work: its regulator, watched by its monitor."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from pclf_controller.core.arrays import Array, as_vector
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.errors import invalid
from pclf_controller.runtime.limits import Limiter
from pclf_controller.runtime.modes import Mode
from pclf_controller.runtime.monitor import Monitor
from pclf_controller.runtime.regulator import Regulator, Step
from pclf_controller.runtime.setpoint import Setpoint
from pclf_controller.runtime.settings import Settings


class Channel:
    """Turns states into commands. ``trims`` holds the input trim of each mode."""

    def __init__(
        self,
        certificate: Certificate,
        settings: Settings,
        trims: Array,
        sent: deque[Array],
        clock: Callable[[], float] | None,
    ) -> None:
        plant = certificate.model.plant
        self.certificate = certificate
        self.limiter = Limiter(
            certificate,
            settings.saturation,
            relative=settings.limits_about_trim,
            deadline=(settings.qp_deadline or plant.dt / 2) if clock else math.inf,
            clock=clock,
        )
        self.regulator = Regulator(certificate, self.limiter, sent)
        self.region = math.inf
        """The ``√V`` up to which no command saturates."""
        for trim in trims:
            room = self.limiter.bounds(trim) - trim[:, None]
            if not ((room[:, 0] < 0) & (room[:, 1] > 0)).all():
                problem = f"{trim.tolist()} is not inside the input limits"
                raise invalid(("input_trim",), f"{problem}; is limits_about_trim meant to be true?")
            self.region = min(self.region, math.sqrt(certificate.region_level(room)))
        if settings.monitor_limit > settings.monitor_window:
            raise invalid(("monitor_limit",), "is above monitor_window, so it could never be met")
        self.monitor = Monitor(
            certificate,
            _sizes(settings.monitor_noise, len(plant.states), "monitor_noise"),
            _sizes(settings.monitor_disturbance, len(plant.states), "monitor_disturbance"),
            settings.monitor_window,
            settings.monitor_limit,
        )
        self._setpoint: Setpoint | None = None

    def step(self, x: Array, mode: Mode, setpoint: Setpoint, *, fresh: bool) -> Step:
        """Return the command. ``fresh`` is false if ``x`` has been used before."""
        regulator, monitor, before = self.regulator, self.monitor, self._setpoint
        norm = None
        if before is not None and (before is not setpoint or regulator.withheld is not None):
            # The promise was about the old setpoint, and about integrators that never hold.
            z = regulator.model_state(before.error(x), before.trim)
            if regulator.withheld is not None:
                z[len(x) : len(x) + len(regulator.withheld)] += regulator.withheld
            norm = self.certificate.law.select(z)[1]
        step = regulator.step(setpoint.error(x), mode, setpoint.trim)
        if before is not setpoint:
            if not fresh:
                monitor.promised = None
            monitor.aim_at(setpoint)
            self._setpoint = setpoint
        if fresh:
            monitor.observe(step.norm if norm is None else norm)
            monitor.expect(step, setpoint.trim)
        else:
            monitor.extend(step)
        return step

    def clear(self) -> None:
        """Empty the integrators, and void the promise. Past violations still count."""
        self.regulator.clear()
        self.monitor.promised = self._setpoint = None


def _sizes(values: Sequence[float], n: int, name: str) -> Array:
    sizes = as_vector(values or 0.0, n, (name,), spread=True)
    if np.any(sizes < 0):
        raise invalid((name,), "must not be negative")
    return sizes
