"""Skip a test that needs a package which this machine lacks, as under `colcon test`.

`make test` installs them all and sets PCLF_REQUIRE_ALL, so that there such a test fails instead.
PCLF_REQUIRE_ROS does the same for ROS.
"""

import importlib
import os

import pytest

ROS = {"rclpy", "rcl_interfaces", "std_srvs"} | {
    f"{name}_msgs"
    for name in ("diagnostic", "geometry", "lifecycle", "nav", "rosgraph", "sensor", "std")
}
OFFLINE = {"clarabel", "control", "cvxopt", "cvxpy", "matplotlib", "osqp", "scipy", "threadpoolctl"}
OFFLINE |= {"hypothesis", "mujoco", "pinocchio", "xacro"}


def need(*packages):
    """For a test that uses these only in a child process, or behind a message of our own."""
    for package in packages:
        importlib.import_module(package)


def _excuse(error):
    while error is not None and not isinstance(error, ModuleNotFoundError):
        error = error.__cause__ or error.__context__
    package = (getattr(error, "name", None) or "").partition(".")[0]
    for packages, switch in ((ROS, "PCLF_REQUIRE_ROS"), (OFFLINE, "PCLF_REQUIRE_ALL")):
        if package in packages and not os.environ.get(switch):
            return f"Skipped: {package} is not installed"
    return None


def _skip_if_excused(report, call, path):
    if report.failed and call and call.excinfo and (reason := _excuse(call.excinfo.value)):
        report.outcome, report.longrepr = "skipped", (path, 0, reason)


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report(collector):
    report = (yield).get_result()
    _skip_if_excused(report, getattr(report, "call", None), collector.nodeid)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    _skip_if_excused((yield).get_result(), call, item.location[0])
