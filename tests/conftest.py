import os
import re
import sys
from pathlib import Path

import pytest

from pclf_controller.ros.spawn import private_environment

TESTS = Path(__file__).resolve().parent
sys.path[:0] = [str(TESTS), str(TESTS.parent)]  # pytest 6 has no `pythonpath` setting.

# Before anything imports rclpy: no test may reach a real robot.
os.environ.update(private_environment())
if worker := os.environ.get("PYTEST_XDIST_WORKER"):  # Workers must not share a /clock.
    os.environ["ROS_DOMAIN_ID"] = str(30 + (os.getppid() + int(worker[2:])) % 70)
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
pytest.register_assert_rewrite("support")

from support.optional import (  # noqa: E402
    pytest_make_collect_report,  # noqa: F401
    pytest_runtest_makereport,  # noqa: F401
)


@pytest.fixture
def write(tmp_path):
    def write(content, name="plant.yaml"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def pclf(capsys, monkeypatch, tmp_path):
    """Run the command in this process, in an empty folder: (exit code, stdout, stderr)."""
    from pclf_controller.cli.main import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PCLF_DEBUG", "1")

    def run(*arguments):
        capsys.readouterr()
        code, (out, err) = main(list(map(str, arguments))), capsys.readouterr()
        if missing := re.search(r"this command needs (\w+)", err):
            raise ModuleNotFoundError(err, name=missing[1])
        return code, out, err

    return run
