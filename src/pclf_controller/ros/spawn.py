"""Start the nodes as child processes whose traffic stays on this machine."""

from __future__ import annotations

import json
import os
import secrets
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pclf_controller.common.errors import PclfError
from pclf_controller.ros.launcher import tied_to_this_process


def private_environment() -> dict[str, str]:
    """Return the variables that keep discovery on loopback, in a domain of its own."""
    if os.environ.get("ROS_DISTRO") == "humble":
        loopback = {"ROS_LOCALHOST_ONLY": "1"}
    else:
        loopback = {"ROS_STATIC_PEERS": ""}
    return {
        **loopback,
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DISCOVERY_SERVER": "",
        "ROS_DOMAIN_ID": str(30 + secrets.randbelow(70)),
    }


def ros_problem() -> str | None:
    """Return why the nodes cannot run here, or None if they can."""
    probe = [sys.executable, "-c", "import pclf_controller.ros.controller.node"]
    result = subprocess.run(probe, capture_output=True, text=True, timeout=120, check=False)
    return result.stderr.strip().rpartition("\n")[2] if result.returncode else None


def node_command(node: str, parameters: Mapping[str, Any], extra: Sequence[str] = ()) -> list[str]:
    """Return the command line of the ``controller`` or the ``simulator``."""
    command = [sys.executable, "-m", f"pclf_controller.ros.{node}_main", "--ros-args", *extra]
    for name, value in parameters.items():
        command += ["-p", f"{name}:={json.dumps(value, default=str, ensure_ascii=False)}"]
    return command


def stop(process: subprocess.Popen[Any]) -> int:
    """End a child gently if it will go, and return its exit code."""
    process.send_signal(signal.SIGINT)
    try:
        return process.wait(timeout=15)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait(timeout=15)


def run_closed_loop(
    controller_file: Path, params_file: Path, simulator: Mapping[str, Any], timeout: float
) -> str:
    """Run both nodes until the simulator has taken its steps. Return its log, as CSV."""
    environment = {**os.environ, **private_environment(), **tied_to_this_process()}
    extra = ["--params-file", str(params_file), "-r", f"__ns:=/pclf_{secrets.token_hex(4)}"]
    shared = {"controller_file": controller_file}
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "run.csv"
        # The simulator outlasts the controller, which would otherwise see its states go stale.
        pacing = {"wait_for_controller": True, "exit_when_done": False, "log_file": log}
        commands = [
            node_command("controller", shared, extra),
            node_command("simulator", {**shared, **pacing, **simulator}, extra),
        ]
        children = [subprocess.Popen(command, env=environment, stdout=2) for command in commands]
        deadline = time.monotonic() + timeout
        try:
            while not log.exists() and time.monotonic() < deadline:
                if any(child.poll() is not None for child in children):
                    break
                time.sleep(0.02)
            finished = log.exists()
        finally:
            codes = [stop(child) for child in children]
        if not finished or any(codes):
            problem = f"the nodes did not finish the run (exit codes {codes})"
            raise PclfError(f"{problem}; see their log above")
        return log.read_text(encoding="utf-8")
