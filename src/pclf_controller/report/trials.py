"""The runs that a report shows."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.files.sequence_file import load_sequence
from pclf_controller.plant.plant import Plant, has_rules, operating_point
from pclf_controller.proof.certificate import Certificate
from pclf_controller.runtime.law.regulator import Regulator
from pclf_controller.simulation.closed_loop import close_loop
from pclf_controller.simulation.run import Run
from pclf_controller.simulation.scenario import Scenario
from pclf_controller.simulation.step_response import step_responses

_TIME_CONSTANTS = 3


def trial(certificate: Certificate, switching: str, x0: Array | None = None) -> Run:
    """Return a run that lasts until ``√V`` and ``x`` have died down, within sensible bounds."""
    proved = math.log(100 * certificate.overshoot()) / -math.log(max(certificate.rate, 1e-3))
    steps = int(min(max(proved, 30), 3000))
    scenario = Scenario(switching=switching, x0=() if x0 is None else x0.tolist())
    whole = close_loop(certificate, scenario, load_sequence, steps)
    size = np.linalg.norm(whole.error[:, certificate.model.regulated], axis=1)
    lively = np.flatnonzero((whole.norm >= whole.norm[0] / 100) | (size >= size[0] / 30))
    return whole.first(max(int(lively[-1]) + 2, 30))


def tour(certificate: Certificate, plant: Plant) -> Run:
    """Return a run of another plant, which stays in each mode for as long as it takes to settle."""
    stay = int(min(max(3 / -math.log(max(certificate.rate, 1e-3)), 30), 800))
    scenario = Scenario(switching=f"random:{stay}" if has_rules(plant) else f"periodic::{stay}")
    steps = stay * min(len(plant.modes) + 1, 6)
    return close_loop(certificate, scenario, load_sequence, steps, plant=plant)


def step_response(certificate: Certificate) -> Run:
    """Return a governed step in every tracked quantity, long enough for the governor to pace it."""
    governor, claim = Regulator(certificate).governor, certificate.governor
    assert governor is not None and claim is not None
    size = np.ones(len(governor.home))
    if governor.is_bounded:  # As far as the proved speed goes in a few time constants.
        size = claim.speeds(governor.home_radius) * _TIME_CONSTANTS / (1 - claim.rate)
    size = np.where(governor.turns > 0, np.minimum(size, governor.turns / 4), size)
    halfway = (governor.nearest(governor.home + 2 * size) - governor.home) / 2
    setpoint = governor.home + [float(f"{step:.1g}") for step in halfway]
    scenario = Scenario(switching="random:25", setpoint=setpoint.tolist())
    whole = close_loop(certificate, scenario, load_sequence)
    times = [info.settling_time for info in step_responses(whole, certificate).values()]
    settled = [time for time in times if time is not None]
    if not settled or len(settled) < len(times):
        return whole
    return whole.first(max(int(1.5 * max(settled) / whole.plant.dt), 30))


def start_in_plane(certificate: Certificate, plane: Sequence[int]) -> Array | None:
    """Return a plant state in the plane of the two states, and inside the proved region."""
    model = certificate.model
    x = np.zeros(len(model.plant.states))
    for i, share in zip(plane, (1.0, 0.6), strict=False):
        if i < len(model.regulated):
            x[model.regulated[i]] = share / math.sqrt(certificate.P[:, i, i].min())
    if not x.any():
        return None
    level = certificate.region_level()
    radius = 0.8 * math.sqrt(level) if level < math.inf else 1.0
    error = x * (radius / certificate.worst_norm(model.at_rest(x)))
    return operating_point(model.plant, 0)[0] + error
