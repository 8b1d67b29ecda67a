"""What the simulated robot's sensors report: its outputs, with noise and an encoder's steps."""

from __future__ import annotations

import numpy as np

from pclf_controller.core.arrays import Array, as_vector
from pclf_controller.core.errors import invalid
from pclf_controller.core.operating_point import trim_for
from pclf_controller.core.plant import Plant, has_sensors, sensors_of, sent_names
from pclf_controller.runtime.compatibility import check_names
from pclf_controller.simulation.scenario import Scenario


class Sensing:
    """The sensors that the controller's ``own`` plant has: as ``plant`` models them, if it does."""

    def __init__(self, own: Plant, plant: Plant, scenario: Scenario) -> None:
        self.names = sent_names(own) if has_sensors(own) else plant.states
        self._C = None
        if has_sensors(own):
            C = sensors_of(plant if has_sensors(plant) else own).C
            if has_sensors(plant):
                check_names("measurements", sent_names(plant), self.names, "the simulated plant")
            same = len(C) == len(plant.modes)
            self._C = C if same else np.array([trim_for(C, 0, None)] * len(plant.modes))
        p = len(self.names)
        self._noise = as_vector(scenario.noise or 0.0, p, ("noise",), spread=True)
        self._steps = as_vector(scenario.resolution or 0.0, p, ("resolution",), spread=True)
        if (self._steps < 0).any():
            raise invalid(("resolution",), "must not be negative")

    def draw(self, rng: np.random.Generator) -> Array:
        """Return one sample's noise."""
        return np.asarray(self._noise * rng.standard_normal(len(self._noise)))

    def read(self, x: Array, mode: int | Array, noise: Array) -> Array:
        """Return the measurement of the state ``x``."""
        y = (x if self._C is None else trim_for(self._C, 0, mode) @ x) + noise
        if not self._steps.any():
            return np.asarray(y)
        steps = np.where(self._steps > 0, self._steps, 1.0)
        return np.where(self._steps > 0, np.round(y / steps) * steps, y)
