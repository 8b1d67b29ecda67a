"""The loop and the simulator under switching rules and timing."""

import itertools

import numpy as np
import pytest

from pclf_controller import InputError, load_controller, simulate
from pclf_controller.runtime.faults import Fault
from pclf_controller.runtime.health import findings
from support.axes import arm, saved
from support.files import RULES, TIMING
from support.loops import active_loop, kinds, swap
from support.real_loops import fly, keeps_to

HIT, MISS, COST = 0, 1, {"Q": [100, 1], "R": [0.1]}


def tell(loop, modes):
    """Return the command for one state in each of these modes."""
    for mode in modes:
        now = loop.now + loop.plant.dt
        loop.on_mode(mode, now)
        command = loop.on_state([0.1, 0, 0], now)
    return command


def messages(loop):
    return " ".join(finding.message for finding in findings(loop, "/state", "/mode"))


def test_a_broken_rule_is_named_and_the_loop_goes_on_from_a_phase_that_fits():
    loop = active_loop(RULES, monitor_limit=20)
    tell(loop, [HIT, MISS, HIT, MISS])
    assert not kinds(loop)
    tell(loop, [MISS])
    assert '"miss" came too often: it takes at most 2 of any 4 samples' in messages(loop)
    assert tell(loop, [HIT]) == tell(active_loop(RULES), [MISS, MISS, HIT]) != 0
    assert loop.rules_broken == 1


def test_a_broken_rule_stops_the_robot_until_reset_if_so_asked():
    loop = active_loop(RULES, monitor_action="stop", safe_command=[7], monitor_limit=20)
    assert tell(loop, [MISS, MISS, MISS]) == tell(loop, [HIT]) == 7
    assert loop.faults.fault is Fault.RULE_BROKEN and "came too often" in messages(loop)
    loop.reset()
    assert tell(loop, [HIT]) != 7


def test_the_python_controller_warns_of_a_broken_rule_and_reset_forgets_the_modes(recwarn):
    controller = load_controller(RULES)
    for _ in range(2):
        controller.reset()
        for _ in range(2):
            controller([1, 0, 0], "miss")
    assert not recwarn
    with pytest.warns(UserWarning, match="came too often"):
        controller([1, 0, 0], "miss")


def test_a_cycle_looks_at_one_phases_nodes_however_many_phases_there_are():
    controller = load_controller(RULES)
    assert {len(law_nodes) for law_nodes in controller._certificate.groups} == {1}
    assert len(controller._certificate.groups) == len(controller.nodes) > 4


def test_the_timeout_and_the_warnings_follow_the_timing():
    loop = active_loop(TIMING, monitor_action="ignore")
    assert loop.state_timeout == pytest.approx(0.05 + 0.01 + 0.014)
    loop.on_mode(0, 0.0)
    for now in (0.01, 0.03, 0.05, 0.06):
        loop.on_state([0, 0], now, age=0.013)
    assert not kinds(loop)
    loop.on_state([0, 0], 0.09, age=0.016)
    assert "is 2 states lost, but timing.lost is 1" in messages(loop)
    assert "0.016 s old, but timing.latency ends at 0.014" in messages(loop)


def test_a_timer_holds_the_command_while_a_state_is_lost():
    by_timer, by_state = active_loop(TIMING, trigger="timer"), active_loop(TIMING)
    for k, x in enumerate([[0.1, 0], None, [0.08, -0.5], None, [0.05, -0.6]], 1):
        for loop in (by_timer, by_state):
            loop.on_mode(0, k * 0.01)
        if x is not None:
            by_timer.on_state(x, k * 0.01)
            held = by_state.on_state(x, k * 0.01)
        assert by_timer.on_timer(k * 0.01) == held


def test_the_monitor_still_finds_a_flipped_sign():
    loop, plant = active_loop(TIMING), arm()

    def law(k, x, mode):
        loop.on_mode(mode, k * 0.01)
        return -loop.on_state(x, k * 0.01)

    list(fly(plant, law, [0.01, 0], [0] * 40, [0.005] * 40, [False, False, True, False] * 10))
    assert loop.monitor.alarm


@pytest.mark.filterwarnings("ignore:this loop survives")
@pytest.mark.parametrize(
    ("robot", "new", "covers"),
    [
        ({"timing": {"latency": [0, 0.005]}}, {"timing": {"latency": [0, 0.01]}}, True),
        ({"timing": {"latency": [0, 0.005]}}, {"delay": [0, 1]}, False),
        ({"timing": {"latency": [0, 0.01]}}, {"timing": {"latency": [0.001, 0.01]}}, False),
        ({"timing": {"latency": 0.01}}, {"delay": [0, 1]}, True),
        ({"delay": [0, 1]}, {"timing": {"latency": [0, 0.01]}}, True),
        ({"timing": {"lost": 2}}, {"timing": {"lost": 1}}, False),
    ],
)
def test_a_swap_must_cover_the_robots_timing(robot, new, covers):
    loop, path = active_loop(saved(arm(**robot), cost=COST)), saved(arm(**new), cost=COST)
    if covers:
        swap(loop, path)
        assert loop.plant.timing == load_controller(path).plant.timing
    else:
        with pytest.raises(InputError, match="the robot's"):
            swap(loop, path)


@pytest.mark.parametrize("switching", ["random", "random:3", "adversarial"])
@pytest.mark.parametrize(
    ("path", "rules"),
    [(RULES, {"miss": {"at_most": 2, "in_any": 4}}), (TIMING, {"heavy": {"hold": 3}})],
)
def test_the_simulator_keeps_to_the_rules_and_the_rate(path, rules, switching):
    controller = load_controller(path)
    drop = 0.5 if path == TIMING else 0
    run = simulate(controller, 120, switching=switching, drop=drop)
    assert keeps_to(rules, [controller.plant.modes[i] for i in run.mode])
    assert run.worst_rate() <= controller.rate
    assert switching == "adversarial" or len(set(run.mode)) == 2


def test_a_given_sequence_that_breaks_a_rule_is_named(pclf):
    out = pclf("simulate", RULES, "--switching", "periodic:hit,miss:3")[2]
    assert 'at step 5, "miss" came too often' in out


def test_the_simulator_lands_each_command_within_the_sample():
    controller, late, lost = load_controller(TIMING), [0.002, 0.014, 0.003, 0.0071], [0, 0, 1]
    run = simulate(controller, 40, switching="periodic:0,1:4", latency=late, lost=lost, x0=[0.1, 0])
    again = (list(itertools.islice(itertools.cycle(each), 40)) for each in (late, lost))
    own = fly(arm(), lambda _, x, mode: controller(x, mode), [0.1, 0], run.mode, *again)
    np.testing.assert_allclose(
        run.x, [x for _, x, _ in own], atol=1e-7
    )  # The simulator's integrator.


def test_a_call_with_the_whole_model_state_cannot_follow_rules_and_is_refused():
    with pytest.raises(InputError, match="plant's state alone"):
        load_controller(TIMING)([0.1, 0, 0, 0], "light")


def test_a_swap_to_stricter_rules_gets_a_warning(recwarn):
    def design(hold):
        return saved(arm(switching={"heavy": {"hold": hold}}), cost=COST, feedback="mode-dependent")

    swap(active_loop(design(3)), design(2))
    assert not recwarn
    with pytest.warns(UserWarning, match="stricter switching rules"):
        swap(active_loop(design(3)), design(4))


def test_random_switching_keeps_its_dwell_where_the_rules_allow():
    modes = simulate(load_controller(TIMING), 400, switching="random:7", seed=1).mode
    stays = [len(list(stay)) for _, stay in itertools.groupby(modes)]
    assert len(stays) > 5 and min(stays[:-1]) >= 7


def test_a_run_records_its_losses_and_says_when_its_timing_is_outside_the_proof(recwarn):
    controller = load_controller(TIMING)
    assert simulate(controller, 4, lost=[False, True]).lost.tolist() == [False, True] * 2
    assert not recwarn
    with pytest.warns(UserWarning, match="lost in a row than timing.lost"):
        simulate(controller, 9, lost=[0, 1, 1])
    with pytest.warns(UserWarning, match="0.02 s is outside the proved"):
        simulate(controller, 9, latency=[0.002, 0.02])


@pytest.mark.filterwarnings("ignore:this loop survives")
def test_a_blending_loop_that_loses_states_keeps_its_rate_at_every_step():
    controller = load_controller(saved(arm(blending=True, timing={"lost": 1}, input_limits=None)))
    for scenario in ({"switching": "adversarial"}, {"switching": "blend:3", "drop": 0.5}):
        run = simulate(controller, 60, **scenario)
        assert run.worst_rate() <= controller.rate
    assert run.lost.any()
