"""Which regulator runs: the main one, its fallback, or the one that it has just replaced."""

from __future__ import annotations

from pclf_controller.core.certificate import Certificate
from pclf_controller.runtime.compatibility import check_modes, check_swap, doubt_rules
from pclf_controller.runtime.lineup import Lineup, Stopwatch
from pclf_controller.runtime.modes import Mode
from pclf_controller.runtime.monitor import Checks
from pclf_controller.runtime.settings import Settings


class Roster:
    """Holds the lineup through swaps. The first controller's plant is taken to be the robot."""

    def __init__(
        self,
        certificate: Certificate,
        fallback: Certificate | None,
        settings: Settings,
        stopwatch: Stopwatch | None,
    ) -> None:
        self._settings, self._stopwatch = settings, stopwatch
        self._robot = self._mode_names = certificate.model.plant
        self._lineup = Lineup.of(certificate, fallback, settings, stopwatch)
        self.main = self._lineup.main.regulator
        self._hears_modes = self.main.needs_mode
        self._stand_in: Checks | None = None

    @property
    def has_fallback(self) -> bool:
        """Whether a fallback runs for want of a mode, and not the one that was replaced."""
        return self._lineup.fallback is not None

    def prepare(self, certificate: Certificate, fallback: Certificate | None) -> Lineup:
        """Check new controllers and make them ready to ``swap`` in. Nothing running is touched."""
        new = certificate.model.plant
        check_swap(new, self.main.plant, self._robot, self._settings)
        doubt_rules(certificate.model, self._robot, "the new controller")
        lineup = Lineup.of(certificate, fallback, self._settings, self._stopwatch)
        if lineup.main.regulator.needs_mode:
            check_modes(new, self._mode_names, exactly=self._hears_modes)
        return lineup

    def swap(self, lineup: Lineup) -> None:
        """Change controllers. If only the new one needs the mode, the old one waits for that."""
        if not self.main.needs_mode:
            self._stand_in = self._lineup.main
        self._lineup, self.main = lineup, lineup.main.regulator
        if self.main.needs_mode:
            self._mode_names, self._hears_modes = self.main.plant, True

    def choose(self, mode: Mode) -> Checks | None:
        """Return the regulator for this cycle, with its checks; or None, for want of a mode."""
        if mode is None and self.main.needs_mode:
            return self._lineup.fallback or self._stand_in
        self._stand_in = None
        return self._lineup.main
