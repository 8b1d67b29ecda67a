import importlib.util
import os

import pytest

HAVE_ROS = importlib.util.find_spec("rclpy") is not None
if not HAVE_ROS and os.environ.get("PCLF_REQUIRE_ROS"):
    raise pytest.UsageError("PCLF_REQUIRE_ROS is set, but rclpy is missing: node tests would skip")


@pytest.fixture(scope="session")
def ros():
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    yield
    rclpy.shutdown()


@pytest.fixture
def make_bench(ros, tmp_path):
    from contextlib import ExitStack, closing

    from support.nodes import Bench

    with ExitStack() as stack:
        yield lambda: stack.enter_context(closing(Bench(tmp_path)))


@pytest.fixture
def bench(make_bench):
    return make_bench()


class Skipped(pytest.File):
    def collect(self):
        pytest.skip("rclpy is missing: source ROS 2, or install the `ros` extra")


def pytest_pycollect_makemodule(module_path, parent):
    return None if HAVE_ROS else Skipped.from_parent(parent, path=module_path)
