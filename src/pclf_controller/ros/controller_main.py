"""The ``pclf_controller`` executable."""

from __future__ import annotations

import sys

from pclf_controller.ros.process import Stopping, run_process


def main() -> int:
    """Run the controller node until a signal ends it."""
    return run_process("pclf_controller", _run)


def _run(stopping: Stopping) -> int:
    from pclf_controller.ros.controller.executors import spin
    from pclf_controller.ros.controller.node import ControllerNode

    node = ControllerNode()
    try:
        spin(node, stopping)
    finally:
        node.destroy_node()
    return 0


if __name__ == "__main__":
    sys.exit(main())
