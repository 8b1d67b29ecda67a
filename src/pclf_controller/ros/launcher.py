"""End a node with the process that launched it. `ros2 launch` leaves its nodes on SIGTERM."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path

VARIABLE = "PCLF_LAUNCHER_PID"


def tied_to_this_process() -> dict[str, str]:
    """Return the environment with which a node ends when this process does."""
    return {VARIABLE: str(os.getpid())}


def launcher_watch(environment: Mapping[str, str]) -> Callable[[], bool]:
    """Return a test of whether the launcher has gone. A node with no launcher never finds so.

    The launcher is named, and not taken to be the parent: it may die before the node has started,
    and a prefix such as a debugger may stand between them.
    """
    text = environment.get(VARIABLE, "")
    if not (text.isascii() and text.isdigit() and int(text) > 0):
        return lambda: False
    launcher = int(text)
    if os.getppid() == launcher:
        return lambda: os.getppid() != launcher
    return lambda: not _is_running(launcher)


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:
        pass
    try:  # A process that has died keeps its number until its parent collects it.
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b") ")[2][:1] != b"Z"
    except OSError:
        return True
