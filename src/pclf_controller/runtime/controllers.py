"""The controllers that a loop may run, checked against each other and against the settings."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from pclf_controller.core.arrays import Array, as_vector
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.errors import invalid
from pclf_controller.core.plant import Plant
from pclf_controller.runtime.channel import Channel
from pclf_controller.runtime.compatibility import check_fallback
from pclf_controller.runtime.setpoint import Setpoints
from pclf_controller.runtime.settings import Settings


class Controllers(NamedTuple):
    """The main controller, the robust one for an unknown mode, and their setpoints."""

    main: Channel
    fallback: Channel | None
    setpoints: Setpoints

    @classmethod
    def of(
        cls,
        main: Certificate,
        fallback: Certificate | None,
        settings: Settings,
        sent: deque[Array],
        stopwatch: Callable[[], float] | None,
    ) -> Controllers:
        """Return them ready to run, or raise InputError."""
        plant = main.model.plant
        setpoints = Setpoints(plant, settings)

        def channel(certificate: Certificate) -> Channel:
            safe_command(certificate.model.plant, settings)
            return Channel(certificate, settings, setpoints.trims, sent, stopwatch)

        if fallback is None:
            return cls(channel(main), None, setpoints)
        check_fallback(fallback.model.plant, plant)
        return cls(channel(main), channel(fallback), setpoints)


def safe_command(plant: Plant, settings: Settings) -> Array:
    """Return the safe command, if it fits the plant."""
    m, limits = len(plant.inputs), plant.input_limits
    safe = as_vector(settings.safe_command or [0.0] * m, m, ("safe_command",))
    if limits is not None and not settings.limits_about_trim:
        if ((safe < limits[:, 0]) | (safe > limits[:, 1])).any():
            raise invalid(("safe_command",), f"{safe.tolist()} is outside the input limits")
    return safe
