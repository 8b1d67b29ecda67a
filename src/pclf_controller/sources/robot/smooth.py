"""A model's forces and accelerations with no limits and no dry friction, for differentiating."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import mujoco
import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.common.errors import invalid
from pclf_controller.sources.descriptions.xml_text import KEY
from pclf_controller.sources.robot.actuators import VOLTAGE_LIMIT, dc_motors
from pclf_controller.sources.robot.coordinates import Coordinates

_BIT = mujoco.mjtDisableBit
KINKS = int(_BIT.mjDSBL_FRICTIONLOSS) | int(_BIT.mjDSBL_LIMIT) | int(_BIT.mjDSBL_CLAMPCTRL)
"""None of these has a derivative at rest. They all act in the simulation."""


class Smooth:
    """``data`` holds MuJoCo's results for the state and the input that were given last."""

    def __init__(self, model: Any, coordinates: Coordinates) -> None:
        self.model = copy.copy(model)
        self._coordinates = coordinates
        self.model.opt.disableflags |= KINKS | int(_BIT.mjDSBL_WARMSTART)
        for limited in ("actuator_forcelimited", "jnt_actfrclimited", "tendon_actfrclimited"):
            getattr(self.model, limited)[:] = 0
        self.model.actuator_gainprm[dc_motors(model), VOLTAGE_LIMIT] = 0
        solve_exactly(self.model)
        self.data = mujoco.MjData(self.model)

    def acceleration(self, x: Array, u: Array) -> Array:
        """Return ``v̇``, (n,), in the state ``x``, (2n,), under the input ``u``, (m,)."""
        self._coordinates.write(self.data, x)
        self.data.ctrl[:] = u
        mujoco.mj_forward(self.model, self.data)
        if not np.isfinite(self.data.qacc).all():
            problem = "its accelerations are not finite; look for an inf, or a huge number"
            raise invalid(KEY, problem)
        return self._read_acceleration(self.data)

    def steering(self, x: Array, u: Array, read: Callable[[Any], Array] | None = None) -> Array:
        """Return ``∂v̇/∂u``, (n, m); or the same for what ``read`` takes from MuJoCo's data.

        Forces are affine in the controls, so a whole unit is an exact step.
        """
        read = read or self._read_acceleration
        self.acceleration(x, u)

        def under(control: Array) -> Array:
            self.data.ctrl[:] = control
            mujoco.mj_forwardSkip(self.model, self.data, mujoco.mjtStage.mjSTAGE_VEL, 1)
            return read(self.data)

        return np.transpose([(under(u + du) - under(u - du)) / 2 for du in np.eye(len(u))])

    def _read_acceleration(self, data: Any) -> Array:
        return np.asarray(data.qacc[self._coordinates.dofs])


def solve_exactly(model: Any) -> None:
    """Solve the constraints of mimic joints to the last digit, whatever the file's own settings."""
    model.opt.solver = mujoco.mjtSolver.mjSOL_NEWTON
    model.opt.tolerance = 0
    model.opt.iterations = 4
    model.opt.ls_iterations = 50
    model.opt.noslip_iterations = 0
