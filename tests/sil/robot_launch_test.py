"""The scenarios, started by robot.launch.py. Run this with `launch_test`, in a built workspace."""

import os
import secrets
import sys
import tempfile
import unittest
from pathlib import Path

import launch_testing
import launch_testing.actions
import launch_testing.asserts
from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from pclf_controller.ros.spawn import private_environment
from support.scenarios import CASES

os.environ.update(private_environment())
SCRATCH = tempfile.TemporaryDirectory()


@launch_testing.parametrize("name", list(CASES))
def generate_test_description(name):
    case, folder = CASES[name], Path(tempfile.mkdtemp(dir=SCRATCH.name))
    arguments = {
        "controller_file": case.controller,
        "sim": True,
        "plant_file": case.plant or "",
        "lockstep": case.lockstep,
        "params_file": case.write_parameters(folder),
        "namespace": f"test_{secrets.token_hex(4)}",
        "state_topic": "sensors/state",
        "stop_together": False,
    }
    path = Path(get_package_share_directory("pclf_controller")) / "launch" / "robot.launch.py"
    robot = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(path)),
        launch_arguments=[(key, str(value)) for key, value in arguments.items()],
    )
    return LaunchDescription([robot, launch_testing.actions.ReadyToTest()]), {"folder": folder}


class TestRun(unittest.TestCase):
    def test_the_scenario_holds(self, proc_info, name, folder):
        proc_info.assertWaitForShutdown(process="pclf_simulator", timeout=120)
        CASES[name].verify(folder)


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_both_nodes_exit_0(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
