import os

import pytest

from pclf_controller.ros.spawn import private_environment

# Before anything imports rclpy: no test may reach a real robot.
os.environ.update(private_environment())
os.environ.setdefault("MPLBACKEND", "Agg")
pytest.register_assert_rewrite("support")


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
        return (main(list(map(str, arguments))), *capsys.readouterr())

    return run
