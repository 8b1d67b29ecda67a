import pytest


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
