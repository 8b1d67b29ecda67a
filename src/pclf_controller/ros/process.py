"""The life of a node's process: signals, start-up errors and exit codes."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Any

from pclf_controller.ros.launcher import launcher_watch

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

Stopping = Callable[[], bool]
"""Whether a signal has asked the process to end, or its launcher has gone."""


def run_process(name: str, body: Callable[[Stopping], int]) -> int:
    """Run ``body`` inside an rclpy context that signals leave alone.

    rclpy's own handler would shut the context down before a last command could be sent. Ours goes
    in before any slow import, so that a signal at any moment ends in a clean exit.
    """
    received: list[int] = []
    for number in _SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # Honour nohup.
            signal.signal(number, lambda number, _frame: received.append(number))
    orphaned = launcher_watch(os.environ)
    try:
        return _with_context(name, body, lambda: bool(received) or orphaned())
    finally:
        for number in _SIGNALS:  # Under `ros2 launch`, SIGINT can come twice.
            signal.signal(number, signal.SIG_IGN)


def _with_context(name: str, body: Callable[[Stopping], int], stopping: Stopping) -> int:
    def complain(message: object, *_where: Any) -> None:
        with contextlib.suppress(OSError):  # The pipe may have gone with the launcher.
            print(f"{name}: {message}", file=sys.stderr)

    from pclf_controller.common.errors import PclfError, install_hint

    if {"-h", "--help"} & set(sys.argv[1:2]):
        from pclf_controller.ros.options import TABLES

        usage = f"usage: {name} --ros-args -p controller_file:=FILE [--params-file FILE]"
        rows = [f"  {o.name:<20} {o.help}\n" for table in TABLES[name] for o in table.table()]
        sys.stdout.write(f"{usage}\n{''.join(rows)}")  # One write, which `head` cannot cut short.
        return 0
    try:
        import rclpy
        from rclpy.signals import SignalHandlerOptions
    except ImportError as error:
        pip = install_hint('".[ros]"')
        complain(f"ROS 2 is not available ({error}). Source it; or, in the checkout: {pip}")
        return 2
    warnings.showwarning = complain  # type: ignore[assignment]
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        mixed = ". In a list of floats, write 1.0 and not 1" if "same type" in str(error) else ""
        complain(f"cannot start ROS: {error}{mixed}")
        return 2
    try:
        return body(stopping)
    except PclfError as error:
        complain(error)
        return error.exit_code
    except Exception as error:
        if os.environ.get("PCLF_DEBUG"):
            raise
        complain(f"{error!r}. PCLF_DEBUG=1 shows where")
        return 1
    finally:
        rclpy.try_shutdown()
