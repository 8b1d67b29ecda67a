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
from pclf_controller.proof.certificate import Certificate
from pclf_controller.runtime.law.limits import Limiter
from pclf_controller.runtime.law.modes import Mode
from pclf_controller.runtime.law.regulator import Regulator
from pclf_controller.runtime.law.target import Targets
from pclf_controller.runtime.monitor.decay_check import DecayCheck
from pclf_controller.runtime.monitor.innovation_check import InnovationCheck
from pclf_controller.runtime.monitor.model_set import ModelSet
from pclf_controller.runtime.monitor.monitor import Checks
from pclf_controller.runtime.settings import Settings
from pclf_controller.runtime.swap import compatibility

Stopwatch = Callable[[], float]

# An estimator's default process noise is there to make it fast. In full, it would hide a motor.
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
        targets = Targets(plant, settings.state_trim, settings.input_trim, settings.angle_states)
        first = _checks(_regulator(main, targets, settings, stopwatch), settings, is_fallback=False)
        if fallback is None:
            return cls(first, None)
        other = fallback.model.plant
        compatibility.check_fallback(other, plant, settings)
        compatibility.warn_of_stricter_rules(fallback.model, plant, "the fallback")
        targets = targets.for_fallback(other, compatibility.matching_modes(other, plant))
        second = _regulator(fallback, targets, settings, stopwatch)
        return cls(first, _checks(second, settings, is_fallback=True))


def _regulator(
    certificate: Certificate, targets: Targets, settings: Settings, stopwatch: Stopwatch | None
) -> Regulator:
    plant = certificate.model.plant
    settings.safe_command_for(plant)  # A new controller's limits may exclude it.
    limiter = Limiter(
        certificate,
        settings.saturation,
        about_trim=settings.limits_about_trim,
        deadline=(settings.qp_deadline or plant.dt / 2) if stopwatch else math.inf,
        clock=stopwatch,
    )
    return Regulator(certificate, targets, limiter)


def _checks(regulator: Regulator, settings: Settings, *, is_fallback: bool) -> Checks:
    """Return a regulator with the tests of its robot. A fallback is never given the mode."""
    plant = regulator.plant
    measurement_std, process_std = noise_sizes(plant)
    if plant.noise.state is None:
        process_std = _SHARE_OF_ASSUMED * process_std
    measurement_std = _overridden(settings.monitor_noise, measurement_std, "monitor_noise")
    process_std = _overridden(settings.monitor_disturbance, process_std, "monitor_disturbance")
    stated = plant.noise.state is not None or len(settings.monitor_disturbance) > 0
    models = ModelSet(regulator, knows_mode=regulator.needs_mode and not is_fallback)
    innovation = InnovationCheck(models, measurement_std, process_std, stated=stated)
    if regulator.sensing.measures_state:
        return Checks(regulator, innovation, DecayCheck(models, measurement_std, process_std))
    if not len(innovation.C):
        why = "it uses only the outputs whose C and D are the same in every mode"
        warnings.warn(f"the monitor is off, as {why}, and {plant.name} has none", stacklevel=2)
    return Checks(regulator, innovation, None)


def _overridden(values: Sequence[float], stored: Array, name: str) -> Array:
    """Return a setting's standard deviations, or those ``stored`` with the plant if it is empty."""
    sizes = as_vector(values or stored, len(stored), (name,), spread=True)
    if np.any(sizes < 0):
        raise invalid((name,), "must not be negative")
    return sizes


class Supervisor:
    """Keeps the regulators through swaps. The first controller's plant is taken to be the robot."""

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
        self._has_needed_mode = self.main.needs_mode
        self._stand_in: Checks | None = None

    @property
    def has_fallback(self) -> bool:
        """Whether a fallback runs for want of a mode, and not the one that was replaced."""
        return self._regulators.fallback is not None

    def prepare(self, certificate: Certificate, fallback: Certificate | None) -> Regulators:
        """Check new controllers and make them ready to ``swap`` in. Nothing running is touched."""
        new = certificate.model.plant
        compatibility.check_swap(new, self.main.plant, self._robot, self._settings)
        compatibility.warn_of_stricter_rules(certificate.model, self._robot, "the new controller")
        regulators = Regulators.of(certificate, fallback, self._settings, self._stopwatch)
        if regulators.main.regulator.needs_mode:
            compatibility.check_modes(new, self._mode_names, exactly=self._has_needed_mode)
        return regulators

    def swap(self, regulators: Regulators) -> None:
        """Change controllers. If only the new one needs the mode, the old one waits for that."""
        if not self.main.needs_mode:
            self._stand_in = self._regulators.main
        self._regulators = regulators
        self.main = regulators.main.regulator
        if self.main.needs_mode:
            self._mode_names = self.main.plant
            self._has_needed_mode = True

    def choose(self, mode: Mode) -> Checks | None:
        """Return the regulator for this cycle, with its checks; or None, for want of a mode."""
        if mode is None and self.main.needs_mode:
            return self._regulators.fallback or self._stand_in
        self._stand_in = None
        return self._regulators.main
