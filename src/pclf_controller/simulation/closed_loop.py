"""The ROS node's own control loop against the simulated robot, with no ROS in between."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace

import numpy as np

from pclf_controller.common.arrays import Array, as_count
from pclf_controller.common.errors import invalid
from pclf_controller.plant.plant import Plant, operating_point
from pclf_controller.proof.certificate import Certificate
from pclf_controller.runtime.law.cautions import order_cautions
from pclf_controller.runtime.loop import ControlLoop
from pclf_controller.runtime.settings import Settings
from pclf_controller.simulation.robot import Robot
from pclf_controller.simulation.run import Run, Sample
from pclf_controller.simulation.scenario import Scenario
from pclf_controller.simulation.switching import SequenceReader

MAX_STEPS = 10_000_000  # Every step is kept in memory.
_USUAL_STEPS = 500
_LONGEST_STEP_RESPONSE = 200_000  # Steps, unless more are asked for.
_LONGEST_SETTLING = 20_000
_SETTLED = 1000  # A step response goes on until the proof has √V down by this factor.


def close_loop(
    certificate: Certificate,
    scenario: Scenario,
    read_sequence: SequenceReader,
    steps: int | None = None,
    *,
    plant: Plant | None = None,
    saturation: str = "clip",
) -> Run:
    """Run ``steps`` cycles, or until the state diverges. A lost state leaves the command held.

    With nowhere to go, the run is a recovery: the robot was holding its trim, and has been knocked
    to ``x0``. A setpoint is streamed, so the robot goes on after a fault.
    """
    own = certificate.model.plant
    order = scenario.order(own)
    if order is None and certificate.governor is not None:
        certificate = replace(certificate, governor=None)
    robot = Robot(certificate, scenario, plant, read_sequence)
    off = () if own.input_limits is None else np.clip(0.0, *own.input_limits.T).tolist()
    loop = ControlLoop(certificate, Settings(saturation=saturation, safe_command=off))
    until_settled = steps is None and order is not None
    if steps is None:
        steps = _LONGEST_STEP_RESPONSE if until_settled else _USUAL_STEPS
    if as_count(steps, ("steps",), least=1) > MAX_STEPS:
        raise invalid(("steps",), f"must be at most {MAX_STEPS:,}")
    samples = []
    cautions: dict[str, str] = {}
    held = operating_point(own)[1]
    settling, last_move = _settling_steps(certificate.rate), 0
    loop.activate(0.0)
    for k in range(int(steps)):
        loop.order = order
        command = _cycle(loop, robot, k * robot.plant.dt)
        held = held if command is None else command
        if order is not None and loop.last_step is None:
            robot.replica.restart()
        elif order is not None and command is not None:
            cautions |= _cautions(loop)
        samples.append(robot.advance(held))
        if until_settled and k and _has_moved(*samples[-2:]):
            last_move = k
        if robot.diverged or (until_settled and k + 1 >= last_move + settling):
            break
    if until_settled and len(samples) == steps:
        cautions["length"] = f"the run was cut off after {steps:,} steps; ask for more steps"
    for caution in cautions.values():
        warnings.warn(caution, stacklevel=3)
    if robot.switcher.broken is not None:
        warnings.warn(f"the sequence breaks a rule: {robot.switcher.broken}", stacklevel=3)
    for excess in robot.beyond.values():
        warnings.warn(f"the run is outside the proof: {excess}", stacklevel=3)
    run = Run.of(robot.plant, samples, own.design.track)
    return replace(run, diverged=robot.diverged, cautions=tuple(cautions.values()))


def _cycle(loop: ControlLoop, robot: Robot, now: float) -> Array | None:
    if robot.dropped:
        return loop.watchdog(now)
    if loop.needs_mode:
        loop.on_mode(robot.mode, now)
    return loop.on_state(robot.measured, now)


def _cautions(loop: ControlLoop) -> dict[str, str]:
    """Return this cycle's, by kind. A raw reference is judged once, when it comes."""
    step = loop.last_step
    if step is None or (step.progress is None and loop.cycles > 1):
        return {}
    start = {"start": loop.bad_start[0]} if loop.bad_start[0] else {}
    return start | dict(order_cautions(loop.regulator, step))


def _has_moved(before: Sample, after: Sample) -> bool:
    return bool((np.abs(after.reading.target - before.reading.target) > 0).any())


def _settling_steps(rate: float) -> int:
    """Return how long a step response goes on once its target is still."""
    proved = math.log(_SETTLED) / -math.log(rate) if 0 < rate < 1 else 0
    return int(min(max(proved, _USUAL_STEPS), _LONGEST_SETTLING))
