"""The ROS node's own control loop against the simulated robot, with no ROS in between."""

from __future__ import annotations

import warnings

import numpy as np

from pclf_controller.common.arrays import as_count
from pclf_controller.common.errors import invalid
from pclf_controller.plant.plant import Plant, operating_point
from pclf_controller.proof.certificate import Certificate
from pclf_controller.runtime.loop import ControlLoop
from pclf_controller.runtime.settings import Settings
from pclf_controller.simulation.robot import Robot
from pclf_controller.simulation.run import Run
from pclf_controller.simulation.scenario import Scenario
from pclf_controller.simulation.switching import SequenceReader

MAX_STEPS = 10_000_000  # Every step is kept in memory.


def close_loop(
    certificate: Certificate,
    scenario: Scenario,
    read_sequence: SequenceReader,
    steps: int,
    *,
    plant: Plant | None = None,
    saturation: str = "clip",
) -> Run:
    """Run ``steps`` cycles, or until the state diverges. A lost state leaves the command held."""
    robot = Robot(certificate, scenario, plant, read_sequence)
    own = certificate.model.plant
    off = () if own.input_limits is None else np.clip(0.0, *own.input_limits.T).tolist()
    loop = ControlLoop(certificate, Settings(saturation=saturation, safe_command=off))
    if as_count(steps, ("steps",), least=1) > MAX_STEPS:
        raise invalid(("steps",), f"must be at most {MAX_STEPS:,}")
    samples = []
    held = operating_point(own)[1]
    loop.activate(0.0)
    for k in range(int(steps)):
        now = k * robot.plant.dt
        if robot.dropped:
            command = loop.watchdog(now)
        else:
            if loop.needs_mode:
                loop.on_mode(robot.mode, now)
            command = loop.on_state(robot.measured, now)
        held = held if command is None else command
        samples.append(robot.advance(held))
        if robot.diverged:
            break
    if robot.switcher.broken is not None:
        warnings.warn(f"the sequence breaks a rule: {robot.switcher.broken}", stacklevel=3)
    for excess in robot.beyond.values():
        warnings.warn(f"the run is outside the proof: {excess}", stacklevel=3)
    return Run.of(robot.plant, samples, diverged=robot.diverged)
