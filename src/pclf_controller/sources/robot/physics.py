"""A described robot's full nonlinear motion, for the simulator, and its shape, for the report."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import mujoco
import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.sources.robot.coordinates import Coordinates

_LONGEST_STEP = 0.0025  # Seconds. MuJoCo's soft limits and constraints need no longer a step.
_TURN = 0.5  # The fastest pole times the step, at which Runge-Kutta errs by 3e-4 on that pole.
_SHORTEST_STEP = 2e-4  # A robot that needs less is stiff, and gets MuJoCo's implicit integrator.
_STIFF_STEP = 5e-4


class MujocoPhysics:
    """One model for each mode. A change of mode keeps the positions and velocities.

    ``fastest`` is the largest of the linear models' poles, in radians per second. ``assumed``
    has a sentence for each thing that the description left open.
    """

    def __init__(
        self,
        models: Sequence[Any],
        coordinates: Coordinates,
        fastest: float,
        assumed: Sequence[str],
    ) -> None:
        self.assumed = assumed
        self._models = list(map(copy.copy, models))
        self._coordinates = coordinates
        self._step = min(_LONGEST_STEP, _TURN / max(fastest, 1.0))
        integrator = mujoco.mjtIntegrator.mjINT_RK4
        if self._step < _SHORTEST_STEP:
            self._step = _STIFF_STEP
            integrator = mujoco.mjtIntegrator.mjINT_IMPLICIT
        for model in self._models:
            model.opt.integrator = integrator
            # With no warm start, a step depends on nothing but its arguments.
            model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_WARMSTART)
            model.actuator_ctrllimited[:] = 0  # The plant's input_limits take their place.
        self._data = list(map(mujoco.MjData, self._models))

    def step(self, x: Array, u: Array, mode: int, seconds: float) -> Array:
        """Return the state after ``u`` has been held for so long: infinite, if it blew up."""
        model, data = self._models[mode], self._data[mode]
        steps = math.ceil(seconds / self._step)
        model.opt.timestep = seconds / steps
        data.time = 0.0
        data.ctrl[:] = u
        self._coordinates.write(data, x)
        with quietly():
            mujoco.mj_step(model, data, steps)
        if blown_up(data):
            mujoco.mj_resetData(model, data)
            return np.full(len(x), math.inf)
        return self._coordinates.read(data, x)

    def links(self, x: Array) -> Array:
        """Return a line for each link in this state: from its parent's origin to its own."""
        model, data = self._models[0], self._data[0]
        self._coordinates.write(data, x)
        mujoco.mj_kinematics(model, data)
        joined = np.flatnonzero(model.body_parentid)
        lines = [*zip(data.xpos[model.body_parentid[joined]], data.xpos[joined], strict=True)]
        lines += zip(data.xpos[1:], data.xipos[1:], strict=True) if not lines else ()
        lines += zip(data.xpos[model.site_bodyid], data.site_xpos, strict=True)
        return np.array(lines)


@contextmanager
def quietly() -> Iterator[None]:
    """Keep MuJoCo from writing its warnings to a log file in the working folder."""
    handler = mujoco.get_mju_user_warning()
    mujoco.set_mju_user_warning(lambda _text: None)
    try:
        yield
    finally:
        mujoco.set_mju_user_warning(handler)


def blown_up(data: Any) -> bool:
    """Whether a run has met a number that is not finite, or is huge."""
    kinds = mujoco.mjtWarning
    fatal = (kinds.mjWARN_BADQPOS, kinds.mjWARN_BADQVEL, kinds.mjWARN_BADQACC)
    return any(data.warning[kind].number for kind in fatal)
