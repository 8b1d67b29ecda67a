"""The simulated robot on ROS topics, paced by the clock or by the controller."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock as ClockMessage
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, Int32

from pclf_controller.common.errors import InputError, invalid
from pclf_controller.files.controller.reader import load_certificate
from pclf_controller.files.disk import check_writable, write_text
from pclf_controller.files.sequence_file import load_sequence
from pclf_controller.plant.design import MODE_DEPENDENT
from pclf_controller.plant.plant import Plant, operating_point
from pclf_controller.ros import parameters
from pclf_controller.ros.messages.qos import (
    latched,
    newest_from_anyone,
    newest_reliably,
    subscribe_latest,
)
from pclf_controller.ros.messages.state_adapters import joint_layout, joint_state
from pclf_controller.ros.options import TABLES, SimulatorOptions
from pclf_controller.runtime.law.governor import Setpoint
from pclf_controller.runtime.law.target import Reference
from pclf_controller.simulation.robot import Robot
from pclf_controller.simulation.run import Run, Sample, to_csv
from pclf_controller.simulation.scenario import Scenario
from pclf_controller.sources.plant_file import load_plant, with_its_files

_POLL = 0.1  # Seconds between looks for a controller, or for a state that went unanswered.
_SETTLE = 0.7  # Seconds for the controller's side of discovery to catch up with ours.
_RESEND = 5.0  # Seconds of silence after which a lockstep state counts as lost.


class SimulatorNode(Node):
    """Publishes ``state`` and ``mode``, and steps the robot with the latest ``command``."""

    def __init__(self) -> None:
        super().__init__("pclf_simulator")
        parameters.declare(self, *TABLES["pclf_simulator"], read_only=True)
        self._options = options = parameters.read(self, SimulatorOptions)
        if not options.controller_file:
            problem = "is missing; give --ros-args -p controller_file:=FILE"
            raise invalid(("controller_file",), problem)
        if options.log_file:
            inputs = options.controller_file, *with_its_files(options.plant_file)
            check_writable(options.log_file, *inputs)
            if not options.steps:
                raise invalid(("log_file",), "needs `steps`, or the log would grow without end")
        certificate = load_certificate(options.controller_file)
        plant = load_plant(options.plant_file) if options.plant_file else None
        scenario = parameters.read(self, Scenario)
        self._robot = Robot(certificate, scenario, plant, load_sequence)
        self._own = certificate.model.plant
        if options.lockstep and options.mode_source == "topic":
            if self._own.design.feedback == MODE_DEPENDENT:
                self.get_logger().warning(
                    "a state can overtake its mode; for a repeatable run, give both nodes "
                    "mode_source:=state"
                )

        self.finished = False
        self._exit_code: int | None = None
        self._samples: list[Sample] = []
        self._command = operating_point(self._robot.plant)[1]  # It starts from rest.
        self._steps = self._unanswered = 0
        self._answered = False
        self._last, self._measure = self._robot.x, "|x|"
        self._published: float | None = None
        self._connected = math.inf
        described = self._robot.plant.physics is not None
        joints = options.state_type == "joint_state" or (options.state_type == "auto" and described)
        self._joints = joint_layout(self._robot.sensors.names) if joints else None
        kind = JointState if joints else Float64MultiArray
        self._state = self.create_publisher(kind, "state", newest_reliably())
        self._mode = self.create_publisher(Int32, "mode", latched())
        self._weights = self.create_publisher(Float64MultiArray, "weights", latched())
        self._sim_clock = options.publish_clock and self.create_publisher(ClockMessage, "/clock", 1)
        self._commands = self.create_subscription(
            Float64MultiArray, "command", self._on_command, newest_from_anyone()
        )
        self._order_topic = self._send_order(scenario)
        self._listen("reference", Reference.of)
        if self._own.design.track:
            self._listen("setpoint", Setpoint.of)
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(_POLL, self._on_poll, clock=self._steady)

    def conclude(self) -> int:
        """Write the log and say how the run went, once. Return the exit code."""
        if self._exit_code is not None:
            return self._exit_code
        robot = self._robot
        if self._samples:
            run = Run.of(robot.plant, self._samples, self._own.design.track)
            write_text(self._options.log_file, to_csv(run))
        size = np.linalg.norm(self._last)
        outcome = "diverged" if robot.diverged else f"ended at {self._measure} = {size:.3g}"
        steps = f"{self._steps} steps, {self._unanswered} without a fresh command"
        self.get_logger().info(f"{steps}; the state {outcome}")
        self._exit_code = int(robot.diverged)
        return self._exit_code

    def _send_order(self, scenario: Scenario) -> str | None:
        """Latch the scenario's setpoint or reference, and return its topic."""
        values = [*scenario.setpoint, *scenario.reference, *scenario.feedforward]
        if not values:
            return None
        topic = "setpoint" if scenario.setpoint else "reference"
        publisher = self.create_publisher(Float64MultiArray, topic, latched())
        publisher.publish(Float64MultiArray(data=values))
        return str(publisher.topic_name)

    def _listen(self, topic: str, read: Callable[[object, Plant], Setpoint | Reference]) -> None:
        """Hear what the controller is told, by anyone, as ``V`` is measured from there."""

        def take(values: Sequence[float]) -> None:
            with suppress(InputError):  # The controller reports it.
                self._robot.replica.take(read(list(values), self._own))

        subscribe_latest(self, Float64MultiArray, topic, take, None)

    def _on_poll(self) -> None:
        options = self._options
        now = time.monotonic()
        if self._published is None:
            if (options.lockstep or options.wait_for_controller) and not self._is_connected(now):
                return
            self._publish()
            if not options.lockstep:
                self.create_timer(self._robot.plant.dt, self._step, clock=self._steady)
        elif options.lockstep and now - self._published > _RESEND:
            self._publish()

    def _is_connected(self, now: float) -> bool:
        topic = self._commands.topic_name
        is_heard = self._state.get_subscription_count() and self._order_is_heard()
        if is_heard and self.count_publishers(topic):
            self._connected = min(self._connected, now)
        else:
            message = f"waiting for a controller on {topic}"
            self.get_logger().info(message, throttle_duration_sec=5.0)
        return now - self._connected >= _SETTLE

    def _order_is_heard(self) -> bool:
        if self._order_topic is None:
            return True
        ends = self.get_subscriptions_info_by_topic(self._order_topic)
        return any(end.node_name != self.get_name() for end in ends)

    def _on_command(self, message: Any) -> None:
        command = np.array(message.data)
        if command.shape != self._command.shape or not np.isfinite(command).all():
            problem = f"expected {len(self._command)} finite number(s), found {command.tolist()}"
            self.get_logger().warning(f"command: {problem}", throttle_duration_sec=5.0)
        elif self._published is not None:
            self._command = command
            self._answered = True
            if self._options.lockstep:
                self._step()

    def _step(self) -> None:
        if not self.finished:
            self._advance()
            self._publish()

    def _advance(self) -> None:
        sample = self._robot.advance(self._command)
        if self._options.log_file and self._exit_code is None:
            self._samples.append(sample)
        broken = self._robot.switcher.broken
        if broken:
            self.get_logger().warning(f"the sequence breaks a rule: {broken}", once=True)
        plant = self._robot.plant
        self._last = sample.x - operating_point(plant, sample.mode)[0]
        if not np.isnan(sample.reading.goal).any():
            self._last, self._measure = sample.x - sample.reading.goal, "|x - goal|"
        if plant.physics is not None and self._robot.mode != sample.mode:
            before, now = (plant.modes[int(mode)] for mode in (sample.mode, self._robot.mode))
            size = f"{self._measure} = {np.linalg.norm(self._last):.2g}"
            message = f'"{before}" ended at {size}; now "{now}"'
            self.get_logger().info(message, throttle_duration_sec=1.0)
        self._steps += 1
        self._unanswered += not self._answered
        self._answered = False
        done = self._steps == self._options.steps
        self.finished = (done and self._options.exit_when_done) or self._robot.diverged
        if done:
            self.conclude()

    def _publish(self) -> None:
        robot = self._robot
        while self._options.lockstep and robot.dropped and not self.finished:
            self._advance()  # No answer will come to a state that is lost.
        if self.finished:
            return
        self._published = time.monotonic()
        now = self.get_clock().now()
        if self._sim_clock:
            now = Time(nanoseconds=round(self._steps * robot.plant.dt * 1e9))
            self._sim_clock.publish(ClockMessage(clock=now.to_msg()))
        mode = np.array(robot.mode, dtype=float, ndmin=1).tolist()
        if isinstance(robot.mode, int):
            self._mode.publish(Int32(data=robot.mode))
        else:
            self._weights.publish(Float64MultiArray(data=mode))
        if not robot.dropped:
            extra = mode if self._options.mode_source == "state" else []
            if self._joints is None:
                self._state.publish(Float64MultiArray(data=robot.measured.tolist() + extra))
            else:
                self._state.publish(joint_state(self._joints, robot.measured.tolist(), extra, now))
