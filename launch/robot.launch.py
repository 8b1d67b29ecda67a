"""Start the controller, and the simulator too if it is asked for or there is no controller file."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.logging import get_logger
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from pclf_controller.ros.launcher import tied_to_this_process
from pclf_controller.ros.parameter_file import unread_sections
from pclf_controller.sources.plant_file import described_in

PACKAGE = "pclf_controller"
TOPICS = ("state", "mode", "weights", "reference", "setpoint", "command")
EXAMPLES = ["cart_pole", "cart_pole_travel", "arm"]
SWITCH = ["true", "false", "True", "False"]

ARGUMENTS: list[tuple[str, str, str, list[str] | None]] = [
    ("controller_file", "", "The controller to run. If empty, the shipped example.", None),
    ("example", "cart_pole", "What to run with no controller_file.", EXAMPLES),
    ("sim", "auto", "Start the simulator. auto: only with no controller_file.", ["auto", *SWITCH]),
    ("plant_file", "", "A plant for the simulator, in place of the controller's own.", None),
    ("lockstep", "false", "Step the simulator once per command, repeatably.", SWITCH),
    ("namespace", "", "The namespace of the nodes and their topics.", None),
    ("params_file", "", "A ROS parameter file for both nodes.", None),
    ("use_sim_time", "false", "Follow /clock, which the simulator then publishes.", SWITCH),
    ("stop_together", "true", "Shut everything down when either node exits.", SWITCH),
    *((f"{topic}_topic", topic, f"The name of the {topic} topic.", None) for topic in TOPICS),
]


def generate_launch_description() -> LaunchDescription:
    """Declare the arguments."""
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text, choices=choices)
        for name, default, text, choices in ARGUMENTS
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_nodes)])


def _nodes(context: LaunchContext) -> list[Node]:
    given = {name: LaunchConfiguration(name).perform(context) for name, *_ in ARGUMENTS}
    example = not given["controller_file"]
    simulate = given["sim"].lower() == "true" or (given["sim"] == "auto" and example)
    if example and not simulate:
        raise RuntimeError("sim:=false needs a controller_file; the example must not drive a robot")

    files, plant = [], given["plant_file"]
    if example:
        config = os.path.join(get_package_share_directory(PACKAGE), "config")
        given["controller_file"] = os.path.join(config, f"{given['example']}.controller.yaml")
        plant = plant or os.path.join(config, "plants", f"{given['example']}.yaml")
        files.append(os.path.join(config, f"{given['example']}.params.yaml"))
    if given["params_file"]:
        # launch_ros would only warn, and the robot would run without its safe command or trim.
        if not os.path.isfile(params_file := _path(given["params_file"])):
            raise RuntimeError(f"params_file: there is no file {params_file}")
        if example and re.search(r"(?m)^\s*controller_file\s*:", Path(params_file).read_text()):
            raise RuntimeError(
                "give controller_file:=FILE as a launch argument, not in params_file"
            )
        files.append(params_file)

    controller: dict[str, Any] = {"controller_file": _path(given["controller_file"])}
    simulator = {**controller, "wait_for_controller": True}
    if plant:
        simulator["plant_file"] = _path(plant)
        if simulate and described_in(_path(plant)):
            controller["state_type"] = simulator["state_type"] = "joint_state"
    if given["use_sim_time"].lower() == "true":
        controller["use_sim_time"] = simulator["publish_clock"] = True
    if simulate and given["lockstep"].lower() == "true":
        # Real time means nothing in lockstep, and a mode must not trail its state.
        controller.update(state_timeout=1e6, period_tolerance=0.0, mode_source="state")
        simulator.update(lockstep=True, mode_source="state")

    started = {"pclf_controller": controller, **({"pclf_simulator": simulator} if simulate else {})}
    if given["params_file"]:
        outer = context.launch_configurations.get("ros_namespace", "")  # Of an including file.
        namespace = given["namespace"]
        namespace = namespace if namespace.startswith("/") else f"{outer}/{namespace}"
        for problem in unread_sections(files[-1], [f"{namespace}/{name}" for name in started]):
            get_logger("pclf_controller").warning(problem)
    return [
        Node(
            package=PACKAGE,
            executable=name,
            name=name,
            namespace=given["namespace"],
            parameters=[*files, values],
            remappings=[(topic, given[f"{topic}_topic"]) for topic in TOPICS],
            output="screen",
            additional_env=tied_to_this_process(),
            on_exit=Shutdown() if given["stop_together"].lower() == "true" else None,
        )
        for name, values in started.items()
    ]


def _path(text: str) -> str:
    return os.path.abspath(os.path.expanduser(text))
