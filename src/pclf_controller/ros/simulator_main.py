"""The ``pclf_simulator`` executable."""

from __future__ import annotations

import sys

from pclf_controller.ros.process import Stopping, run_process


def main() -> int:
    """Run the simulator node until its last step or a signal. Exit 1 if the state diverges."""
    return run_process("pclf_simulator", _run)


def _run(stopping: Stopping) -> int:
    from rclpy.executors import SingleThreadedExecutor

    from pclf_controller.ros.simulator_node import SimulatorNode

    node = SimulatorNode()
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        while not (stopping() or node.finished):
            executor.spin_once()
        return node.conclude()
    finally:
        executor.shutdown()
        node.destroy_node()


if __name__ == "__main__":
    sys.exit(main())
