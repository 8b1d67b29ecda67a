import math

import pytest

from pclf_controller.ros.controller.time_line import SimulatedTime
from pclf_controller.runtime.faults import Fault
from pclf_controller.runtime.health import figures
from support.files import MODE_DEPENDENT
from support.loops import active_loop, kinds


class Robot:
    """A loop with dt = 0.01 and a timeout of 0.05, whose time comes from two clocks."""

    def __init__(self):
        self.time = SimulatedTime()
        self.loop = active_loop(MODE_DEPENDENT, latch_faults=True, mode_timeout=0.05)

    def tick(self, steady, simulated, *, state):
        now = self.time.read(steady, simulated)
        self.loop.clock_step = self.time.step
        self.loop.watchdog(now)
        if state:
            self.loop.on_state([0, 0], now) if self.loop.cycles % 2 else self.with_mode(now)
            self.time.on_state(0.01)
        return self.loop.faults.fault

    def with_mode(self, now):
        self.loop.on_state_and_mode([0, 0, 1], now)


def test_with_no_clock_a_state_goes_stale_in_real_time():
    robot = Robot()
    faults = [robot.tick(7 + 0.01 * k, None, state=k <= 20) for k in range(30)]
    assert (faults[24], faults[26], robot.time.missing) == (None, Fault.STALE_STATE, True)


@pytest.mark.parametrize("first", [0.0, 1e4])
def test_a_clock_that_comes_late_stops_nothing_and_may_then_pause(first):
    robot = Robot()
    for k in range(100):
        assert (
            robot.tick(0.01 * k, first + 0.01 * (k - 50) if k >= 50 else None, state=True) is None
        )
    assert robot.tick(99, first + 0.49, state=False) is None
    assert robot.tick(99, first + 1.49, state=False) is Fault.STALE_STATE


@pytest.mark.parametrize("step", [0.1, 0.25, 1.0])
def test_a_coarse_clock_makes_no_punctual_state_stale_but_silence_still_is(step):
    robot = Robot()

    def tick(k, state):
        return robot.tick(0.01 * k, 5 + step * math.floor(0.01 * k / step + 1e-9), state=state)

    for k in range(400):
        assert (tick(k, True), kinds(robot.loop)) == (None, [])
    assert figures(robot.loop, 0)["overruns"] == 0
    faults = [tick(k, False) for k in range(400, 401 + round(100 * step))]
    assert faults[-1] is Fault.STALE_STATE


def test_a_clock_that_dies_under_a_running_robot_gives_way_to_the_steady_one():
    robot = Robot()
    for k in range(300):
        assert robot.tick(0.01 * k, 5.0, state=True) is None
        assert robot.time.missing == (k > 201) or k == 201
    assert robot.tick(3.1, 5.0, state=False) is Fault.STALE_STATE
    robot.tick(3.2, 5.01, state=False)
    assert not robot.time.missing


def test_a_rewind_is_passed_on():
    time = SimulatedTime()
    assert [time.read(0, simulated) for simulated in (100.0, 101.0, 5.0)] == [0, 1, -95]
    assert time.step == 0
