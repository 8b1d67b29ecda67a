"""Setpoints: every limit is kept on the way, on plants that the tests integrate themselves."""

import math
import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize

from benchmarks.common import example
from pclf_controller import InputError, Plant, synthesize
from pclf_controller.runtime.law.admissible import longest_move
from pclf_controller.runtime.law.governor import Setpoint
from pclf_controller.runtime.law.memory import Memory
from pclf_controller.synthesis.discretise import provable_model
from support.soak import soak
from support.travelling import DT, FEATURES, Robot, carriage, designed, harass, strain

pytestmark = pytest.mark.filterwarnings("ignore:this loop survives")
LIGHT = np.array([1.0, 0])


def settle(plant, controller, robot, steps, weights=LIGHT, **order):
    """Run in one mode with the longest delay, and return the states."""
    mode, states = int(np.argmax(weights)), []
    for _ in range(steps):
        robot.send(controller(robot.message(), mode, **order), plant.delay[-1])
        robot.move(weights)
        states.append(robot.x)
    return np.array(states)


@pytest.mark.filterwarnings("ignore:the setpoint cannot be held")
@pytest.mark.parametrize(("seed", "name"), list(enumerate(FEATURES)))
def test_no_adversary_breaks_a_limit_and_the_setpoint_is_reached(seed, name):
    plant, controller = designed(name, seed)
    controller.reset()
    robot, (low, high) = Robot(plant, [0, 0], [0]), plant.input_limits[0]

    def law(message, mode, setpoint):
        command = controller(message, mode, setpoint=setpoint)
        assert low < command[0] < high  # A command that was clipped would be on its limit.
        return command

    rng = np.random.default_rng(seed)
    run = harass(plant, law, robot, rng, 700, [100.0, -100.0, 0.3, -1.7e308])
    assert 0.05 < max(strain(plant, x) for x, _ in run) <= 1
    for x, _ in harass(plant, law, robot, rng, 6000, [0.2]):
        assert strain(plant, x) <= 1
        if abs(x[0] - 0.2) < 1e-3 and controller.target == [0.2]:
            break
    else:
        pytest.fail(f"it got to {robot.x}, with its target at {controller.target}")


@pytest.mark.parametrize("name", ["plain", "delay", "encoders", "encoders, all"])
def test_the_worst_moves_stay_within_the_governors_bound(name):
    """Drive the model's own state with the move and the edge that raise V most."""
    certificate = designed(name, list(FEATURES).index(name))[1]._certificate
    claim, E, (_, a, b, _, _) = (
        certificate.governor,
        certificate.model.target_shift,
        certificate.edge_corners,
    )
    F, P = certificate.closed_loops(), certificate.P
    node, z, bound, ratios = 0, np.zeros(len(E)), 0.0, []
    for _ in range(1500):
        options = [(e, sign) for e in np.flatnonzero(a == node) for sign in (1, -1)]
        following = [F[e] @ z - sign * E[:, 0] for e, sign in options]
        values = [x @ P[b[e]] @ x for x, (e, _) in zip(following, options, strict=True)]
        worst = int(np.argmax(values))
        node, z = b[options[worst][0]], following[worst]
        bound = claim.rate**2 * (bound + claim.weights[0])
        ratios.append(math.sqrt(values[worst] / bound))
    assert 0.2 < max(ratios) <= 1


@pytest.mark.parametrize("seed", range(40))
def test_the_longest_move_is_where_the_first_row_fails(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(2, 3)) * [[rng.integers(2)], [1]]
    radii = np.linalg.norm(a) + rng.uniform(0, 2, 4) * (rng.random(4) < 0.9)
    slopes = rng.normal(size=4) * 10 ** rng.uniform(-2, 1) * (rng.random(4) < 0.7)
    slopes[0] = 0.0

    def slack(t):
        return (radii + slopes * t).min() - np.linalg.norm(a - t * b)

    t = longest_move((min(a @ a, radii.min() ** 2), a @ b, b @ b), radii.tolist(), slopes.tolist())
    assert slack(t) > -1e-9 > slack(t + 1e-4)


def flywheel(**keys):
    """A motor and its flywheel, driven by a voltage."""
    names = {"states": ["speed"], "inputs": ["volts"]}
    return Plant([[[-2.0]]], [[[20.0]]], DT, time="continuous", input_limits=[12], **names, **keys)


def test_a_flywheel_reaches_its_speed_with_no_integrator():
    plant = flywheel()
    controller = synthesize(plant, cost={"Q": 0.01, "R": 1}, track=["speed"])
    speeds = settle(plant, controller, Robot(plant, [0], [0]), 300, [1.0], setpoint=52.4)
    assert speeds[-1] == pytest.approx(52.4, rel=1e-6)
    controller.reset()
    with pytest.warns(UserWarning, match="no equilibrium.*design.track"):
        speeds = settle(plant, controller, Robot(plant, [0], [0]), 300, [1.0], reference=[52.4])
    assert speeds[-1] < 20
    robot = Robot(plant, [0], [0])
    speeds = settle(plant, controller, robot, 300, [1.0], reference=[52.4], feedforward=[5.24])
    assert speeds[-1] == pytest.approx(52.4, rel=1e-6)


def test_a_setpoint_that_cannot_be_held_is_approached_and_reported():
    plant = flywheel()
    controller = synthesize(plant, cost={"Q": 0.01, "R": 1}, track=["speed"])
    with pytest.warns(UserWarning, match="cannot be held.*speed = 118.8"):
        speeds = settle(plant, controller, Robot(plant, [0], [0]), 900, [1.0], setpoint=500)
    assert speeds[-1] == pytest.approx(118.8, rel=1e-4)


@pytest.mark.parametrize("integrate", [(), ["q"]])
@pytest.mark.parametrize("delay", [0, 1])
def test_a_position_servo_never_starts_the_wrong_way(integrate, delay):
    """The input is the position that a stiff servo is asked for."""
    keys = {"time": "continuous", "states": ["q", "v"], "input_limits": [2], "delay": delay}
    plant = Plant([[0, 1], [-900, -40]], [[0], [900]], 0.005, **keys)
    controller = synthesize(plant, cost={"Q": [1, 0.01], "R": 1}, track=["q"], integrate=integrate)
    states = settle(plant, controller, Robot(plant, [0, 0], [0]), 1500, [1.0], setpoint=0.3)
    assert states[:, 0].min() >= 0
    assert states[-1, 0] == pytest.approx(0.3, abs=0.02 if integrate else 1e-6)


@pytest.mark.parametrize("name", ["plain", "encoders"])
def test_it_starts_where_the_robot_is(name):
    plant, controller = designed(name, list(FEATURES).index(name))
    controller.reset()
    assert controller.target is None
    holding = -plant.A[0, 1, 0] / plant.B[0, 1, 0] * 0.25
    states = settle(plant, controller, Robot(plant, [0.25, 0], [holding]), 50)
    np.testing.assert_allclose(states, [[0.25, 0]] * 50, atol=1e-9)
    assert controller.target == pytest.approx([0.25])


def test_a_state_to_recover_from_is_recovered_from_at_the_start_too():
    start = [-2, 1.8, 0, 0]
    plant = example("cart_pole_travel")
    controller = synthesize(plant, recover_from=[start], graph="auto:1")
    for mode in np.eye(2):
        controller.reset()
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            states = settle(plant, controller, Robot(plant, start, [0]), 1200, mode)
        assert np.abs(states[:, 2]).max() <= 0.15
        assert states[-1, 0] == pytest.approx(-2, abs=1e-2)
    with pytest.raises(InputError, match="leave what is tracked at its trim"):
        synthesize(example("cart_pole_travel_encoders"), recover_from=[start])


@pytest.mark.parametrize("delay", [3, 8])
def test_commands_from_before_the_start_were_the_trim_wherever_the_target_goes(delay):
    keys = {"time": "continuous", "input_limits": [10], "state_limits": {"x2": 0.1}, "delay": delay}
    plant = Plant([[0, 1], [-100, -1]], [[0], [1]], DT, **keys)
    regulator = synthesize(plant, cost={"Q": [1000, 30], "R": 1}, track=["x1"])._regulator
    robot, memory, order = Robot(plant, [0, 0], [0]), Memory(), Setpoint(np.array([0.09]))
    for _ in range(60):
        step, memory = regulator.step(memory, robot.x, None, order)
        assert step.norm <= step.target.radius * (1 + 1e-9)
        robot.send(step.command, delay)
        robot.move([1.0])


def test_an_observer_follows_a_flexible_joint_past_half_a_turn():
    A = [[0, 1, 0, 0], [-50, -1, 50, 0], [0, 0, 0, 1], [50, 0, -50, -1]]
    keys = {"measured": ["x1"], "angle_states": ["x1"], "state_limits": {"x2": 2}}
    plant = Plant(A, [0, 1, 0, 0], DT, time="continuous", input_limits=[10], **keys)
    controller = synthesize(plant, cost={"Q": [10, 1, 10, 1], "R": 1}, track=["x3"])
    states = settle(plant, controller, Robot(plant, np.zeros(4), [0]), 1500, [1.0], setpoint=4)
    assert np.abs(states[:, 1]).max() <= 2
    assert states[-1, 2] == pytest.approx(4, abs=1e-3)


@pytest.mark.parametrize("dt", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("unit", [1e-7, 1e-3, 1, 1e5, 1e7])
@pytest.mark.parametrize(("spring", "mass", "shared"), [(1.2, 1, False), (1, 2, True)])
def test_whether_equilibria_are_shared_does_not_depend_on_units(dt, unit, spring, mass, shared):
    A = [[[0, unit], [-k / m / unit, -1 / m]] for k, m in [(1, 1), (spring, mass)]]
    plant = Plant(A, [[[0], [1]], [[0], [1 / mass]]], dt, time="continuous", design={"track": "x1"})
    assert provable_model(plant).equilibria.are_shared is shared


def test_a_start_outside_the_region_is_reported():
    plant, controller = designed("plain", 0)
    controller.reset()
    with pytest.warns(UserWarning, match="starts outside the proved region"):
        controller([0, 2 * plant.state_limits["v"][1]])


def test_after_a_push_inside_the_region_a_far_setpoint_still_keeps_it_inside():
    plant, controller = designed("plain", 0)
    regulator, edge = controller._regulator, math.sqrt(controller.region)
    for sign in (1, -1):
        controller.reset()
        robot = Robot(plant, [0, 0], [0])
        settle(plant, controller, robot, 1000)
        robot.x = np.array([0, 0.999 * edge / math.sqrt(controller.lyapunov([0, 1]))])
        settle(plant, controller, robot, 1)
        for _ in range(20):
            order = Setpoint(np.array([sign * 0.4]))
            step, controller._memory = regulator.step(controller._memory, robot.x, None, order)
            assert step.norm <= step.target.radius * (1 + 1e-9)
            robot.send(step.command, 0)
            robot.move(LIGHT)


def test_a_load_that_the_model_lacks_does_not_stop_the_target():
    plant, controller = designed("integrator", 2)
    controller.reset()
    robot = Robot(plant, [0, 0], [0])
    for k in range(3000):
        robot.send(controller(robot.message(), setpoint=0.3 * (k > 600)) - 2.5, 0)
        robot.move(LIGHT)
    assert robot.x[0] == pytest.approx(0.3, abs=1e-3)


def test_the_target_waits_for_a_blocked_robot_and_can_be_called_back():
    plant = replace(carriage(0), A=np.array([[[0, 1.0], [0, -1]]] * 2), state_limits={"v": 1})
    controller = synthesize(plant, graph="auto:1")
    for _ in range(2000):
        controller([0, 0], setpoint=1000)
    furthest = controller.target[0]
    assert 0 < furthest < 1.1 * math.sqrt(controller.region * np.linalg.inv(controller.P[0])[0, 0])
    for _ in range(2000):
        controller([0, 0], setpoint=0)
    assert controller.target == [0]


def two_joints(**keys):
    """Two masses on a common spring, each with its own motor."""
    A = np.block([[np.zeros((2, 2)), np.eye(2)], [np.array([[-3, 2], [2, -3]]), -np.eye(2)]])
    names = {"states": ["a", "b", "va", "vb"], "time": "continuous"}
    design = {"cost": {"Q": [10, 10, 1, 1], "R": [1, 1]}, "graph": "auto:1"}
    return Plant(A, np.eye(4, 2, -2), DT, design=design, **names, **keys)


def test_one_joint_at_its_limit_does_not_hold_the_other_back():
    plant = two_joints(input_limits=[3, 3], state_limits={"a": 0.5})
    controller = synthesize(plant, track=["a", "b"])
    robot = Robot(plant, np.zeros(4), [0, 0])
    with pytest.warns(UserWarning, match="cannot be held"):
        states = settle(plant, controller, robot, 9000, [1.0], setpoint=[2, 0.4])
    assert states[:, 0].max() < 0.5
    np.testing.assert_allclose(states[-1, :2], [0.495, 0.4], atol=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_the_goal_is_the_nearest_setpoint_that_can_be_held(seed):
    plant = two_joints(input_limits=[3, 2], state_limits={"a": [-0.5, 2]})
    governor = synthesize(plant, track=["a", "b"], graph="debruijn:0")._regulator.governor
    wanted, metric = (
        np.random.default_rng(seed).normal(size=2) * 3,
        governor.weights / governor.weights.sum(),
    )

    def slack(r):
        u = np.array([[3, -2], [-2, 3]]) @ r
        return 0.99 * np.array([3, 2, 3, 2, 2, 0.5]) - [*u, *-u, r[0], -r[0]]

    def distance(r):
        return metric @ (r - wanted) ** 2

    best = scipy.optimize.minimize(distance, [0, 0], constraints={"type": "ineq", "fun": slack})
    goal = governor.nearest(wanted)
    assert slack(goal).min() > -1e-9
    assert distance(goal) <= best.fun * 1.01 + 1e-6


def test_with_a_spare_input_the_other_joint_stays_at_its_trim():
    plant = two_joints()
    controller = synthesize(plant, track=["a"])
    states = settle(plant, controller, Robot(plant, np.zeros(4), [0, 0]), 900, [1.0], setpoint=1)
    np.testing.assert_allclose(states[-1], [1, 0, 0, 0], atol=1e-6)


def test_an_output_can_be_tracked():
    plant = two_joints(C=[[1, -1, 0, 0], [0, 1, 0, 0]], outputs=["gap", "far"], input_limits=[9, 9])
    controller, robot = synthesize(plant, track=["gap"]), Robot(plant, np.zeros(4), [0, 0])
    for _ in range(1500):
        robot.send(controller(plant.C[0] @ robot.x, setpoint=0.5), 0)
        robot.move([1.0])
    assert robot.x[0] - robot.x[1] == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize("measured", [None, ["q"]])
def test_an_angle_goes_the_short_way_round(measured):
    keys = {"states": ["q", "v"], "angle_states": ["q"], "input_limits": [2], "measured": measured}
    plant = Plant([[0, 1], [0, -1]], [[0], [1]], DT, time="continuous", **keys)
    controller = synthesize(plant, cost={"Q": [10, 1], "R": 1}, track=["q"])
    robot = Robot(plant, [3.0, 0], [0])
    for _ in range(1500):
        message = robot.message()
        message[0] = math.remainder(message[0], math.tau)
        robot.send(controller(message, setpoint=-3.0), 0)
        robot.move([1.0])
    assert robot.x[0] == pytest.approx(math.tau - 3, abs=1e-4)


def test_a_speed_can_be_tracked_once_the_position_is_ignored():
    plant = Plant([[0, 1], [0, -1]], [[0], [1]], DT, time="continuous", states=["q", "v"])
    with pytest.raises(InputError, match=r'"v" away from its trim, as "q" would grow.*ignore'):
        synthesize(plant, track=["v"])
    controller = synthesize(plant, track=["v"], ignore=["q"], rate=0.9)
    states = settle(plant, controller, Robot(plant, [0, 0], [0]), 300, [1.0], setpoint=2)
    assert states[-1, 1] == pytest.approx(2)


@pytest.mark.parametrize(
    ("track", "reason"),
    [
        (["theta"], 'no steady input holds "theta"'),
        (["x", "x_dot"], 'no steady input holds "x_dot"'),
        (["place"], "no state or output is named"),
        (["x", "x"], "listed twice"),
    ],
)
def test_what_cannot_be_tracked_is_refused_with_the_reason(track, reason):
    with pytest.raises(InputError, match=reason):
        synthesize(example("cart_pole"), track=track)


def test_more_setpoints_than_the_inputs_can_hold_are_refused():
    plant = two_joints()
    with pytest.raises(InputError, match="a, b cannot be set independently"):
        synthesize(
            Plant(plant.A, plant.B[..., :1], DT, time="continuous", states=plant.states),
            track=["a", "b"],
        )


@pytest.mark.parametrize("feedback", ["robust", "mode-dependent"])
def test_equilibria_that_differ_by_mode_are_exact_only_if_the_mode_is_known(feedback):
    plant = Plant([[[-2.0]], [[-3.0]]], [[20.0]], DT, time="continuous", input_limits=[12])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        controller = synthesize(plant, feedback, cost={"Q": 1, "R": 1}, track=["x1"])
    assert controller._certificate.model.equilibria.are_shared is (feedback != "robust")
    robot = Robot(plant, [0], [0])
    for weights in np.eye(2):
        speed = settle(plant, controller, robot, 400, weights, setpoint=50)[-1, 0]
        assert controller.target == [50]
        assert (abs(speed - 50) < 1e-6) == (feedback != "robust") and abs(speed - 50) < 2


@pytest.mark.parametrize(
    ("order", "problem"),
    [
        ({"setpoint": [1, 2]}, "one number for each of"),
        ({"setpoint": math.nan}, "finite"),
        ({"setpoint": 1, "reference": [0, 0]}, "only one of the two"),
        ({"feedforward": 1}, "goes with a reference"),
        ({"reference": [1]}, "expected 2 numbers"),
    ],
)
def test_a_bad_order_is_refused_and_the_last_one_stands(order, problem):
    controller = designed("plain", 0)[1]
    controller.reset()
    controller([0, 0], setpoint=0.01)
    with pytest.raises(InputError, match=problem):
        controller([0, 0], **order)
    controller([0, 0])
    assert controller.target == [0.01]


def test_a_setpoint_needs_track():
    with pytest.raises(InputError, match=r"design\.track"):
        synthesize(flywheel(), rate=0.9)([0], setpoint=1)


def accelerate(x, force, p):
    """The nonlinear cart-pole's derivative, from Lagrange's equations."""
    _, v, theta, spin = x
    lever = p["pole_mass"] * p["pole_length"]
    total, coupling = p["cart_mass"] + p["pole_mass"], -lever * math.cos(theta)
    swing = p["pole_inertia"] + lever * p["pole_length"]
    push = force - p["friction"] * v - lever * spin**2 * math.sin(theta)
    fall = lever * p["gravity"] * math.sin(theta)
    det = total * swing - coupling**2
    return np.array(
        [v, (swing * push - coupling * fall) / det, spin, (total * fall - coupling * push) / det]
    )


@pytest.mark.parametrize("name", ["cart_pole_travel", "cart_pole_travel_encoders"])
@pytest.mark.long
def test_the_nonlinear_cart_pole_travels_within_its_lean(name):
    plant = example(name)
    controller, sent = synthesize(plant), [0, 2] if plant.measured else slice(None)
    for distance, seconds in [(10, 20), soak((-60, 100), (1000, 1400))]:
        controller.reset()
        x, away = np.zeros(4), 0
        for k in range(round((seconds + 10) / plant.dt)):
            [force] = controller(x[sent], setpoint=distance)
            p = plant.parameters[k // 75 % 2]
            x = x + plant.dt * accelerate(x + plant.dt / 2 * accelerate(x, force, p), force, p)
            assert abs(x[2]) <= 0.15 and abs(force) < 20
            away = (k + 1) * plant.dt if abs(x[0] - distance) > 0.1 else away
        assert away < seconds
