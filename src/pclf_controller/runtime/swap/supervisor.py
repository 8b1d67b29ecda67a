"""Choose this cycle's regulator: the main one, or the fallback while the mode is unknown."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array, as_vector
from pclf_controller.common.errors import invalid
from pclf_controller.plant.outputs import noise_sizes
from pclf_controller.plant.plant import Plant
from pclf_controller.proof.certificate import Certificate
from pclf_controller.runtime.law.limits import Limiter
from pclf_controller.runtime.law.modes import Mode
from pclf_controller.runtime.law.regulator import Regulator
from pclf_controller.runtime.law.setpoint import Setpoints
from pclf_controller.runtime.monitor.decay_check import DecayCheck
from pclf_controller.runtime.monitor.innovation_check import InnovationCheck
from pclf_controller.runtime.monitor.model_set import ModelSet
from pclf_controller.runtime.monitor.monitor import Checks
from pclf_controller.runtime.settings import Settings
from pclf_controller.runtime.swap.compatibility import (
    check_fallback,
    check_modes,
    check_swap,
    doubt_rules,
    twins,
)

Stopwatch = Callable[[], float]

# An estimator's default pushes are there to make it fast. In full, they would hide a motor.
_SHARE_OF_ASSUMED = 0.1


class Regulators(NamedTuple):
    """The main regulator, and the robust one for an unknown mode, each with its checks."""

    main: Checks
    fallback: Checks | None

    @classmethod
    def of(
        cls,
        main: Certificate,
        fallback: Certificate | None,
        settings: Settings,
        stopwatch: Stopwatch | None,
    ) -> Regulators:
        """Return them ready to run, at the main controller's operating point; or raise."""
        plant = main.model.plant
        setpoints = Setpoints(
            plant, settings.state_trim, settings.input_trim, settings.angle_states
        )
        first = checks_for(main, setpoints, settings, stopwatch)
        if fallback is None:
            return cls(first, None)
        check_fallback(fallback.model.plant, plant, settings)
        doubt_rules(fallback.model, plant, "the fallback")
        setpoints = setpoints.for_fallback(fallback.model.plant, twins(fallback.model.plant, plant))
        return cls(first, checks_for(fallback, setpoints, settings, stopwatch, is_fallback=True))


def safe_command(plant: Plant, settings: Settings) -> Array:
    """Return the safe command, if it fits the plant."""
    m, limits = len(plant.inputs), plant.input_limits
    safe = as_vector(settings.safe_command or [0.0] * m, m, ("safe_command",))
    if limits is not None and not settings.limits_about_trim:
        if ((safe < limits[:, 0]) | (safe > limits[:, 1])).any():
            problem = f"{safe.tolist()} is outside the input limits {limits.tolist()}"
            problem += "" if settings.safe_command else "; it is zeros until you set it"
            raise invalid(("safe_command",), problem)
    return safe


def state_timeout(plant: Plant, settings: Settings) -> float:
    """Return the timeout. By default, it leaves room for all that the plant's timing allows."""
    allowed = plant.timing.lost * plant.dt + (plant.timing.latency or (0.0, 0.0))[1]
    return settings.state_timeout or max(5 * plant.dt, 0.02) + allowed


def checks_for(
    certificate: Certificate,
    setpoints: Setpoints,
    settings: Settings,
    stopwatch: Stopwatch | None,
    *,
    is_fallback: bool = False,
) -> Checks:
    """Return a certificate's regulator, with the tests of its robot."""
    plant = certificate.model.plant
    safe_command(plant, settings)
    limiter = Limiter(
        certificate,
        settings.saturation,
        about_trim=settings.limits_about_trim,
        deadline=(settings.qp_deadline or plant.dt / 2) if stopwatch else math.inf,
        clock=stopwatch,
    )
    regulator = Regulator(certificate, setpoints, limiter)
    noise, pushes = noise_sizes(plant)
    if plant.noise.state is None:
        pushes = _SHARE_OF_ASSUMED * pushes
    noise = _sizes(settings.monitor_noise, noise, "monitor_noise")
    pushes = _sizes(settings.monitor_disturbance, pushes, "monitor_disturbance")
    stated = plant.noise.state is not None or len(settings.monitor_disturbance) > 0
    models = ModelSet(regulator, told=regulator.needs_mode and not is_fallback)
    innovation = InnovationCheck(regulator, models, noise, pushes, stated=stated)
    if regulator.observer is None:
        return Checks(regulator, innovation, DecayCheck(regulator, models, noise, pushes))
    if not len(innovation.C):
        why = (
            f"it uses only the outputs whose C is the same in every mode, and {plant.name} has none"
        )
        warnings.warn(f"the monitor is off, as {why}", stacklevel=2)
    return Checks(regulator, innovation, None)


def _sizes(values: Sequence[float], stored: Array, name: str) -> Array:
    sizes = as_vector(values or stored, len(stored), (name,), spread=True)
    if np.any(sizes < 0):
        raise invalid((name,), "must not be negative")
    return sizes


class Supervisor:
    """Holds the regulators through swaps. The first controller's plant is taken to be the robot."""

    def __init__(
        self,
        certificate: Certificate,
        fallback: Certificate | None,
        settings: Settings,
        stopwatch: Stopwatch | None,
    ) -> None:
        self._settings, self._stopwatch = settings, stopwatch
        self._robot = self._mode_names = certificate.model.plant
        self._regulators = Regulators.of(certificate, fallback, settings, stopwatch)
        self.main = self._regulators.main.regulator
        self._hears_modes = self.main.needs_mode
        self._stand_in: Checks | None = None

    @property
    def has_fallback(self) -> bool:
        """Whether a fallback runs for want of a mode, and not the one that was replaced."""
        return self._regulators.fallback is not None

    def prepare(self, certificate: Certificate, fallback: Certificate | None) -> Regulators:
        """Check new controllers and make them ready to ``swap`` in. Nothing running is touched."""
        new = certificate.model.plant
        check_swap(new, self.main.plant, self._robot, self._settings)
        doubt_rules(certificate.model, self._robot, "the new controller")
        regulators = Regulators.of(certificate, fallback, self._settings, self._stopwatch)
        if regulators.main.regulator.needs_mode:
            check_modes(new, self._mode_names, exactly=self._hears_modes)
        return regulators

    def swap(self, regulators: Regulators) -> None:
        """Change controllers. If only the new one needs the mode, the old one waits for that."""
        if not self.main.needs_mode:
            self._stand_in = self._regulators.main
        self._regulators, self.main = regulators, regulators.main.regulator
        if self.main.needs_mode:
            self._mode_names, self._hears_modes = self.main.plant, True

    def choose(self, mode: Mode) -> Checks | None:
        """Return the regulator for this cycle, with its checks; or None, for want of a mode."""
        if mode is None and self.main.needs_mode:
            return self._regulators.fallback or self._stand_in
        self._stand_in = None
        return self._regulators.main
