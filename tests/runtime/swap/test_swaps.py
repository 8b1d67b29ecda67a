"""Changes of controller: which are refused, and that the others are bumpless."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from pclf_controller import InputError, Plant, load_controller
from pclf_controller.runtime.health import findings
from support.axes import arm, axis, holding_arm, saved, swing
from support.files import (
    CART_POLE,
    HULL,
    MEMORY,
    MODE_DEPENDENT,
    NOMINAL_LQR,
    ONE_NODE,
    edited,
)
from support.loops import active_loop, swap

LOAD = 5.0


class LoadedArm:
    """The heavy arm under a steady torque that no model knows of."""

    def __init__(self, path, fallback=None, **settings):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*does not integrate")
            self.loop = active_loop(path, fallback, **settings)
        self.x, self.k, self.sent = np.zeros(2), 0, [0.0]

    def run(self, steps, told=1):
        for _ in range(steps):
            self.k += 1
            self.loop.on_mode(told, self.k * 0.01)
            self.sent.append(self.loop.on_state(self.x, self.k * 0.01)[0])
            self.x = swing(self.x, self.sent[-1 - self.loop.plant.delay[0]] - LOAD, 1, 0.01)
        return np.array(self.sent[-steps:])


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize("graph", ["auto:1", "debruijn:1"])
def test_a_held_load_is_carried_through_every_change(delay, graph):
    def design(feedback="robust", weight=100):
        return holding_arm(feedback, weight, delay, graph)

    main, fallback = design("mode-dependent"), design(weight=1000)
    robot = LoadedArm(main, fallback)
    assert robot.run(2000)[-1] == pytest.approx(LOAD, abs=1e-3)
    commands = [robot.run(1, told=-1), robot.run(20)]  # The mode is lost for one cycle.
    commands.append(robot.run(20, told=-1))
    swap(robot.loop, design("mode-dependent", 300), design())  # While on the fallback.
    commands += [robot.run(20, told=-1), robot.run(20)]
    swap(robot.loop, design(weight=10_000))
    commands.append(robot.run(200))
    assert np.concatenate(commands) == pytest.approx(LOAD, abs=1e-2)


def test_a_swap_in_mid_motion_starts_from_the_command_that_was_due():
    robots = [LoadedArm(holding_arm(delay=1)) for _ in range(2)]
    for robot in robots:
        robot.run(30)
    swap(robots[1].loop, holding_arm(weight=200, delay=1))
    kept, swapped = (robot.run(2) for robot in robots)
    assert swapped[0] == pytest.approx(kept[0], rel=1e-9) and abs(swapped[1] - kept[1]) > 1e-4


def test_a_controller_with_no_integrator_lets_the_load_go_slowly_and_gives_it_back():
    plain, robot = holding_arm(weight=0), LoadedArm(holding_arm())
    robot.run(2000)
    swap(robot.loop, plain)
    commands = robot.run(5000)
    assert commands[0] == pytest.approx(LOAD, abs=1e-3) and np.abs(np.diff(commands)).max() < 0.03
    assert commands[-1] == pytest.approx(load_controller(plain)(robot.x)[0], abs=1e-6)
    swap(robot.loop, holding_arm(weight=10_000))
    assert robot.run(1)[0] == pytest.approx(commands[-1])

    with pytest.warns(UserWarning, match=r"does not integrate \['angle'\]"):
        active_loop(holding_arm("mode-dependent"), plain)
    robot = LoadedArm(holding_arm("mode-dependent"), plain)
    robot.run(2000)
    assert np.r_[robot.run(3, told=-1), robot.run(100)] == pytest.approx(LOAD, abs=0.1)


def test_the_monitor_allows_for_an_offset_that_is_fading():
    loop, x = active_loop(holding_arm()), np.array([0.1, 0])
    for k in range(300):
        if k == 40:
            swap(loop, holding_arm(weight=0))
        x = swing(x, loop.on_state(x, 0.01 * k)[0], 1, 0.01)
    assert loop.memory.offset is not None and loop.monitor.violations == 0


def test_a_fault_before_a_swap_leaves_nothing_to_carry():
    robot = LoadedArm(holding_arm())
    robot.run(500)
    robot.loop.on_bad_state("", robot.k * 0.01)
    swap(robot.loop, other := holding_arm(weight=1000))
    expected = load_controller(other)(robot.x)
    assert robot.run(1) == pytest.approx(expected)


@pytest.mark.parametrize(("first", "second"), [(1, 0), (0, 1), ((0, 1), 1)])
def test_a_controller_for_another_delay_is_refused(first, second):
    with pytest.raises(InputError, match="not for the robot's delay"):
        swap(active_loop(holding_arm(delay=first)), holding_arm(delay=second))


def test_a_controller_for_more_delays_may_come_and_go():
    loop = active_loop(holding_arm(delay=1))
    for delay in ((0, 1), 1):
        swap(loop, holding_arm(delay=delay))
    assert loop.plant.delay == (1,)


@pytest.mark.parametrize("names", [["heavy", "light"], ["light", "heavy"], None])
def test_modes_in_another_order_are_refused_by_name_or_by_matrices(names):
    turned = replace(arm(), B=arm().B[::-1], modes=names)
    with pytest.raises(InputError, match="in another order"):
        swap(active_loop(holding_arm()), saved(turned, feedback="mode-dependent", rate=0.99))


def test_a_robust_controller_may_give_way_to_one_that_knows_more_modes():
    heavy = replace(arm(), A=arm().A[1:], B=arm().B[1:], modes=["heavy"])
    loop = active_loop(saved(heavy, rate=0.99))
    swap(loop, holding_arm("mode-dependent"))
    assert loop.needs_mode


def test_a_robust_controller_in_between_does_not_erase_the_modes_names(tmp_path):
    loop = active_loop(holding_arm("mode-dependent"))
    swap(loop, holding_arm())
    with pytest.raises(InputError, match="has modes"):
        swap(loop, edited(holding_arm("mode-dependent"), tmp_path, ["plant", "modes"], ["a", "b"]))


def test_a_stored_trim_is_not_lost_or_contradicted():
    def design(**settings):
        return saved(Plant([1.1], [1], **settings), rate=0.9)

    trimmed, plain, other = design(input_trim=[3]), design(), design(input_trim=[4])
    with pytest.raises(InputError, match="no input_trim"):
        swap(active_loop(trimmed), plain)
    with pytest.raises(InputError, match=r"fallback has input_trim \[4.0\]"):
        active_loop(trimmed, other)
    swap(loop := active_loop(trimmed, other, input_trim=[5]), plain)
    assert loop.on_state([0], 0.0).tolist() == [5]


@pytest.mark.parametrize("limits", [[[1, 9]], [[2, 10]]])
def test_limits_may_not_widen_on_either_side(limits):
    def design(limits):
        return saved(Plant([1.1], [1], input_limits=limits, input_trim=[5]), rate=0.9)

    loop = active_loop(design([[2, 9]]), safe_command=[3])
    with pytest.raises(InputError, match="input limits"):
        swap(loop, design(limits))


def test_a_swap_takes_effect_at_the_next_cycle_and_keeps_the_reference_and_mode():
    loop = active_loop(MODE_DEPENDENT)
    loop.on_reference([1, 0])
    loop.on_mode(2, 0.0)
    for k, path in enumerate([ONE_NODE, MODE_DEPENDENT]):
        swap(loop, path)
        assert loop.on_state([2, 1], 0.01 * k) == load_controller(path)([1, 1], 2)


def test_a_swap_keeps_the_integrator_and_the_commands_sent():
    loop = active_loop(MEMORY)
    loop.on_mode(0, 0.0)
    sent = loop.on_state([0.1, 0, 0, 0], 0.0)
    swap(loop, MEMORY)
    loop.on_state([0, 0, 0, 0], 0.02)
    assert loop.last_step.z[4:] == pytest.approx([0.002, *sent])


@pytest.mark.parametrize(
    ("path", "key", "value", "message"),
    [
        (CART_POLE, ["model", "dt"], 0.01, "has dt 0.01"),
        (CART_POLE, ["plant", "states"], ["theta", "theta_dot", "x", "x_dot"], "has states"),
        (CART_POLE, ["plant", "input_limits"], [30], "input limits"),
        (NOMINAL_LQR, ["plant", "input_limits"], None, "input limits"),
        (MEMORY, ["plant", "modes"], ["loaded", "empty"], "has modes"),
        (HULL, ["law"], "min", "only for switching"),
    ],
)
def test_an_incompatible_controller_is_refused(path, key, value, message, tmp_path):
    loop = active_loop(path)
    running = loop.regulator
    with pytest.raises(InputError, match=message):
        swap(loop, edited(path, tmp_path, key, value))
    assert loop.regulator is running


@pytest.mark.parametrize(
    ("main", "fallback", "message"),
    [
        (MODE_DEPENDENT, MODE_DEPENDENT, "must be robust"),
        (MODE_DEPENDENT, CART_POLE, "has states"),
        (MEMORY, CART_POLE, r"delay \[0, 1\]"),
    ],
)
def test_a_fallback_must_cover_the_robot(main, fallback, message):
    with pytest.raises(InputError, match=message):
        active_loop(main, fallback)


def test_a_fallback_that_lacks_a_mode_gets_a_warning():
    with pytest.warns(UserWarning, match='does not cover the mode "loaded"'):
        active_loop(CART_POLE, NOMINAL_LQR)


@pytest.mark.parametrize("weight", [0, 0.1])
def test_a_firm_fallback_does_not_inherit_a_gentle_controllers_command(weight):
    plant = replace(arm(input_limits=[10]), B=arm().B[0])
    gentle = saved(
        plant, feedback="mode-dependent", cost={"Q": [1, 0.1, 0.1], "R": 10}, integrate=["angle"]
    )
    goals = {"cost": {"Q": [1000, 30, weight][: 2 + bool(weight)], "R": 0.1}}
    firm = saved(plant, integrate=["angle"] * bool(weight), **goals)
    for lost in ({1, 2, 50}, range(1, 600)):
        loop, x = LoadedArm(gentle, firm).loop, np.array([0.3, 0])
        for k in range(600):
            loop.on_mode(-1 if k in lost else 0, 0.01 * k)
            x = swing(x, loop.on_state(x, 0.01 * k)[0], 0, 0.01)
            assert abs(x[0]) <= 0.3


def test_a_load_is_carried_where_other_states_rest_off_zero():
    A, B, push = np.array([[0.9, 0.1], [0, 0.8]]), np.array([[0], [0.1]]), np.array([0.05, 0])
    first, second = (
        saved(Plant(A, B, 0.1, time="discrete"), cost={"Q": Q, "R": 1}, integrate=["x1"])
        for Q in ([1, 1, 1], [5, 3, 20])
    )
    loop, x, sent = active_loop(first), np.zeros(2), []
    for k in range(900):
        if k == 800:
            swap(loop, second)
        sent.append(loop.on_state(x, 0.1 * k)[0])
        x = A @ x + B[:, 0] * sent[-1] + push
    assert sent[799:] == pytest.approx([-1] * 101, abs=1e-6)


def test_the_region_counts_an_offset():
    robot = LoadedArm(holding_arm())
    robot.run(2000)
    swap(robot.loop, plain := holding_arm(weight=0))
    robot.run(1)
    step = robot.loop.last_step
    region = robot.loop.regulator.region(step.target, step.offset)
    assert region == pytest.approx(np.sqrt(load_controller(plain).region) * 15 / 20, rel=1e-3)


def test_the_old_controller_stands_in_until_the_new_one_has_its_first_mode():
    robot = LoadedArm(holding_arm(), latch_faults=True)
    robot.run(2000, told=None)
    swap(robot.loop, holding_arm("mode-dependent"))
    assert robot.run(20, told=None) == pytest.approx(LOAD, abs=1e-2) and robot.loop.on_fallback
    assert robot.run(20) == pytest.approx(LOAD, abs=1e-2) and not robot.loop.on_fallback
    assert robot.run(1, told=-1).tolist() == [0]


@pytest.mark.parametrize("trims", [[], [1, 2]])
def test_a_fallback_may_have_other_modes_in_another_order(trims):
    main = saved(Plant([1.1, 0.9], [1, 2]), feedback="mode-dependent", rate=0.9)
    loop = active_loop(main, saved(Plant([1, 0.9, 1.1], [1, 2, 1]), rate=0.9), input_trim=trims)
    loop.on_reference([0.5])
    x = 1.0
    for k in range(50):
        x = 0.9 * x + 2 * (loop.on_state([x], 0.01 * k)[0] - (trims or [0, 0])[1])
    assert (loop.cycles, loop.on_fallback, loop.monitor.violations) == (50, True, 0)


def test_a_fallback_may_not_ignore_what_the_main_controller_regulates():
    plant = Plant(np.diag([1.1, 1.2]), np.eye(2))
    with pytest.raises(InputError, match=r"ignores \['x2'\]"):
        active_loop(saved(plant, rate=0.9), saved(plant, rate=0.9, ignore=["x2"]))


def test_a_swap_that_moves_the_set_point_says_so(recwarn):
    here, there = (saved(axis([1], state_trim=[height, 0]), rate=0.99) for height in (1, 2))
    swap(active_loop(here), here)
    swap(active_loop(here, state_trim=[3, 0]), there)
    assert not recwarn
    with pytest.warns(UserWarning, match=r"state_trim from \[1.0, 0.0\] to \[2.0, 0.0\]"):
        swap(active_loop(here), there)


def test_the_controller_that_stands_in_after_a_swap_is_not_called_a_fallback():
    loop = active_loop(holding_arm())
    swap(loop, holding_arm("mode-dependent"))
    loop.on_state([0, 0], 0.01)
    [finding] = findings(loop, "/state", "/mode")
    assert "the previous controller is running" in finding.message
