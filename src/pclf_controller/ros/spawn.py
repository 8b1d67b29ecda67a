"""Start the nodes as child processes whose traffic stays on this machine."""

from __future__ import annotations

import json
import os
import secrets
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pclf_controller.core.errors import PclfError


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
    probe = [sys.executable, "-c", "import pclf_controller.ros.controller_node"]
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
) -> None:
    """Run both nodes until the simulator has taken its steps."""
    environment = {**os.environ, **private_environment()}
    extra = ["--params-file", str(params_file), "-r", f"__ns:=/pclf_{secrets.token_hex(4)}"]
    shared = {"controller_file": controller_file}
    commands = [
        node_command("controller", shared, extra),
        node_command("simulator", {**shared, "wait_for_controller": True, **simulator}, extra),
    ]
    children = [subprocess.Popen(command, env=environment, stdout=2) for command in commands]
    deadline = time.monotonic() + timeout
    try:
        while all(child.poll() is None for child in children) and time.monotonic() < deadline:
            time.sleep(0.02)
        finished = children[1].poll() == 0
    finally:
        codes = [stop(child) for child in children]
    if not finished or any(codes):
        raise PclfError(
            f"the nodes did not finish the run (exit codes {codes}); see their log above"
        )
