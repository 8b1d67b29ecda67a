import importlib.util
import subprocess
from pathlib import Path

import pytest


@pytest.mark.skipif(
    importlib.util.find_spec("launch_testing") is None,
    reason="launch_testing comes only with a ROS installation; "
    "tests/ros/test_closed_loop.py runs the same scenarios on the nodes directly",
)
def test_the_launch_file_passes_every_scenario():
    from ament_index_python.packages import get_packages_with_prefixes

    if "pclf_controller" not in get_packages_with_prefixes():
        pytest.skip("the launch file needs the package built by colcon and its workspace sourced")
    command = ["launch_test", Path(__file__).with_name("robot_launch_test.py")]
    assert subprocess.run(command, timeout=900).returncode == 0
