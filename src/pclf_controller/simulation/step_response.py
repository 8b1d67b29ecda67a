"""Rise time, overshoot and settling time, defined as by MATLAB's and python-control's step_info.

They are figures of the share of the step that is done, ``s = (y − start) / (goal − start)``. The
goal is the value that was asked for, so a response that ends elsewhere does not settle.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.plant.outputs import input_rows_of
from pclf_controller.proof.certificate import Certificate
from pclf_controller.simulation.run import Run

_RISE = 0.1, 0.9
_SETTLED = 0.02
_ROUNDING = 1e-9  # A step below this share of its ends is no step.


class StepInfo(NamedTuple):
    """Times are in seconds from the step, and are None if the run ended first.

    Attributes:
        rise_time: From when ``s`` first reaches 0.1 to when it first reaches 0.9.
        overshoot: The most by which ``s`` passes 1, in percent.
        settling_time: From then on, ``s`` stays within 0.02 of 1.
    """

    start: float
    goal: float
    final: float
    rise_time: float | None
    overshoot: float
    settling_time: float | None


def step_info(y: Array, goal: float, dt: float) -> StepInfo:
    """Return the figures of a response ``y`` (steps,), which does not start at its goal."""
    share = (y - y[0]) / (goal - y[0])
    begun, done = (np.flatnonzero(share >= level) for level in _RISE)
    rise_time = float(done[0] - begun[0]) * dt if len(done) else None
    settles = int(np.flatnonzero(np.abs(share - 1) >= _SETTLED)[-1]) + 1
    settling_time = settles * dt if settles < len(y) else None
    overshoot = 100 * max(float(share.max()) - 1, 0.0)
    return StepInfo(float(y[0]), goal, float(y[-1]), rise_time, overshoot, settling_time)


def tracked_values(run: Run, certificate: Certificate) -> Array:
    """Return a governed run's true ``T x + T_u u`` (steps, q), with angles on their goal's turn."""
    plant, T = certificate.model.plant, certificate.model.equilibria.T
    weights = run.weights
    if weights.shape[1] != len(T):  # Another plant's modes say nothing of the controller's.
        weights = np.full((len(weights), len(T)), 1 / len(T))
    values = np.einsum("ki,iqn,kn->kq", weights, T, _near_goal(run))
    if run.acting is not None:
        T_u = input_rows_of(plant, plant.design.track)
        values += np.einsum("ki,iqm,km->kq", weights, T_u, run.acting)
    return np.asarray(values)


def step_responses(run: Run, certificate: Certificate) -> dict[str, StepInfo]:
    """Return the figures of the run's last step, for each quantity that it was meant to move.

    Those are the tracked quantities; or, for a reference, the states that it takes off their trim.
    """
    if run.goal is None:
        return {}
    if run.setpoint is not None and run.target is not None and np.isfinite(run.setpoint[-1]).all():
        names, values, goals = run.tracked, tracked_values(run, certificate), run.setpoint
        is_stepped = (run.target != goals[-1]).any(axis=0)
    else:
        names, values, goals = run.plant.states, _near_goal(run), run.goal
        is_stepped = replace(run, x=goals, goal=None).error[-1] != 0
    earlier = np.flatnonzero((goals != goals[-1]).any(axis=1))
    values = values[earlier[-1] + 1 :] if len(earlier) else values
    is_stepped &= ~np.isclose(values[0], goals[-1], rtol=_ROUNDING, atol=0)
    return {
        names[k]: step_info(values[:, k], float(goals[-1, k]), run.plant.dt)
        for k in np.flatnonzero(is_stepped)
    }


def _near_goal(run: Run) -> Array:
    """Return the states (steps, n), with each angle that wraps within half a turn of its goal."""
    assert run.goal is not None
    wraps = np.isin(run.plant.states, run.plant.angle_states) & ~np.isnan(run.goal)
    return np.where(wraps, run.goal + run.error, run.x)
