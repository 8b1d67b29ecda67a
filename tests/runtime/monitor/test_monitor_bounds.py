"""Where exactly the monitor draws its lines, from the formulas in its modules."""

import math

import numpy as np
import pytest

from pclf_controller import Plant
from pclf_controller.runtime.faults import Fault
from support.by_hand import generic, halving, loop_of, proved

NOISE, PUSH = np.array([0.1, 0.2, 0.05]), np.array([0.03, 0.01, 0.2])
SIZES = {"monitor_noise": NOISE.tolist(), "monitor_disturbance": PUSH.tolist()}


def feed(loop, states, start=0):
    """Give the states, and return the count of violations after each."""
    counts = []
    for k, x in enumerate(states, start):
        loop.on_state(np.atleast_1d(x), k * loop.plant.dt)
        counts.append(loop.monitor.violations)
    return counts


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("blending", [False, True])
def test_the_promise_is_the_rate_plus_four_root_mean_squares_on_the_worst_edge(blending, seed):
    certificate = generic(seed, blending=blending)
    P, A, slack = certificate.P, certificate.model.A, 1 + certificate.tolerance
    spread = [np.diag(NOISE**2 + PUSH**2) + each @ np.diag(NOISE**2) @ each.T for each in A]
    rms = [max(np.trace(P[(s + i) % 3] @ spread[i]) for i in (0, 1)) ** 0.5 for s in range(3)]
    loop, nodes = loop_of(certificate, **SIZES), set()
    assert loop.monitor.next_bound is None
    for k, x in enumerate(np.random.default_rng(0).normal(size=(20, 3))):
        loop.on_state(x, 0.02 * k)
        step = loop.last_step
        expected = 0.875 * step.norm + 4 * slack * (max(rms) if blending else rms[step.node])
        assert loop.monitor.next_bound == pytest.approx(expected, rel=2e-6)
        nodes.add(step.node)
    assert len(nodes) > 1


@pytest.mark.parametrize("told", [True, False])
def test_under_saturation_the_promise_is_the_models_worst_for_the_command_sent(told):
    """Mode 0 takes x to 2x + u, and mode 1 to 3x + 2u. The trim of 1 leaves u in [-2, 1]."""
    design = {"feedback": "mode-dependent" if told else "robust"}
    plant = Plant([2, 3], [1, 2], input_limits=[[-1, 2]], input_trim=[1], design=design)
    certificate = proved(plant, [1, 1.21], [-1.65] * (4 if told else 2), 0.5)
    for x, mode, norms in ((10, 0, [18, 28.6]), (10, 1, [18, 28.6]), (-10, 0, [19, 30.8])):
        loop = loop_of(certificate)
        loop.on_state_and_mode([x, mode], 0.0)
        assert loop.monitor.next_bound == pytest.approx(norms[mode] if told else norms[1], rel=1e-5)


@pytest.mark.parametrize(("mode", "pole"), [(0, 0.99), (1, 1.01)])
@pytest.mark.parametrize(("before", "worst"), [(1, 0.1), (-1, -0.1)])
def test_under_saturation_the_promise_covers_each_delay_of_the_mode(mode, pole, before, worst):
    plant = Plant(
        [0.99, 1.01],
        [0.1, 0.1],
        delay=[0, 1],
        input_limits=[1],
        design={"feedback": "mode-dependent"},
    )
    P = np.array([[1, 0.1], [0.1, 0.02]])
    loop = loop_of(proved(plant, P, [-3, 0, -3, 0], 0.98), safe_command=[before])
    assert loop.on_state_and_mode([100, mode], 0.0).tolist() == [-1]
    z = np.array([100 * pole + worst, -1])
    assert loop.monitor.next_bound == pytest.approx(math.sqrt(z @ P @ z), rel=1e-5)


@pytest.mark.parametrize("trim", [0, 1000])
def test_with_no_noise_stated_only_single_precision_is_allowed_for(trim):
    def violations(excess):
        loop = loop_of(halving(state_trim=[trim], input_trim=[trim]))
        return feed(loop, [trim + 1, trim + 0.6 + excess])[-1]

    rounding = 2.0**-24 * (1 + 2 * trim)
    assert (violations(2 * rounding), violations(30 * rounding)) == (0, 1)


@pytest.mark.parametrize(("x", "violations"), [(5.59, 0), (5.61, 1), (4.39, 1)])
def test_a_reference_step_is_judged_against_the_old_reference(x, violations):
    loop = loop_of(halving())
    loop.on_reference([5])
    feed(loop, [6])
    loop.on_reference([x if violations else -20])
    assert feed(loop, [x], 1) == [violations]


def test_a_reference_that_drifts_and_a_feedforward_widen_the_promise_by_their_net_effect():
    certificate = proved(Plant([0.75], [2]), 9, -0.125, 0.6)
    for reference, drift in (([4], 1), ([4, 0.5], 0), ([4, 2], 3), ([0, -1], 2)):
        loop = loop_of(certificate)
        loop.on_reference(reference)
        loop.on_state([reference[0] + 1], 0.0)
        assert loop.monitor.next_bound == pytest.approx(3 * (0.6 + drift), rel=1e-5)


@pytest.mark.parametrize("blending", [False, True])
def test_a_drift_of_one_state_in_one_mode_counts_in_the_worst_node_that_it_may_reach(blending):
    plant = Plant([np.diag([1, 1]), np.diag([1, 0.75])], np.eye(2), blending=blending)
    P, K = [np.diag([1, 4]), np.diag([2, 9])], [-np.eye(2)] * 2
    loop = loop_of(proved(plant, P[::-1], K, 0.5, 1e-8 * blending))
    loop.on_reference([0, 4])
    loop.on_state([1, 4], 0.0)  # Mode 1 moves the target by 1, and leads to the narrow node.
    assert loop.monitor.next_bound == pytest.approx(0.5 + 3, rel=1e-5)


@pytest.mark.parametrize(("trims", "drift"), [([1, 3], 0.75), ([3, 1], 1.25)])
def test_a_fallback_allows_for_how_far_each_mode_drifts_from_the_mean_trims(trims, drift):
    """At x = 2 and u = 2, mode i moves by (A_i − 1)(2 − its x) + B_i (2 − its u)."""
    certificate = proved(Plant([0.75, 0.75], [0.5, 1]), 1, -0.5, 0.6)
    loop = loop_of(certificate, certificate, state_trim=[1, 3], input_trim=trims)
    assert loop.on_state([2], 0.0).tolist() == [2]
    assert loop.monitor.next_bound == pytest.approx(drift, rel=1e-5)


@pytest.mark.parametrize("scale", [1e-4, 1e4])
@pytest.mark.parametrize(("x", "violations"), [(0.59, 0), (0.61, 1)])
def test_a_step_onto_the_fallback_is_judged_by_the_V_that_made_the_promise(x, violations, scale):
    main = halving(design={"feedback": "mode-dependent"})
    loop = loop_of(main, proved(Plant([1], [1]), scale, -0.5, 0.6))
    loop.on_state_and_mode([1, 0], 0.0)
    loop.on_state_and_mode([x, -1], 0.01)
    assert (loop.on_fallback, loop.monitor.violations) == (True, violations)


def test_a_known_mode_at_its_own_trim_gets_no_allowance_for_drift():
    loop = loop_of(proved(Plant([0.75, 0.75], [1, 1]), 1, -0.5, 0.6), state_trim=[1, 3])
    loop.on_state_and_mode([4, 1], 0.0)
    assert loop.monitor.next_bound == pytest.approx(0.6, rel=1e-5)


@pytest.mark.parametrize(("x", "violations"), [(-4.1, 0), (-4.13, 1)])
def test_what_anti_windup_held_back_widens_the_promise(x, violations):
    """√V may reach 0.75 √8, with 1.7 for noise and 2 for the integral. The limit needs none."""
    plant = Plant([0], [1], 1.0, input_limits=[0.9], design={"integrate": ["x1"]})
    loop = loop_of(proved(plant, [[2, 1], [1, 1]], [-0.5, -0.5], 0.75), monitor_noise=[0.3])
    feed(loop, [-2])
    assert loop.memory.integrals.tolist() == [0]
    assert feed(loop, [x], 1) == [violations]


def test_a_drift_counts_under_each_delay_with_the_feedforward_that_then_acts():
    plant = Plant([np.diag([0.5, 0.25])], [0.1, 0], delay=[0, 1])
    loop = loop_of(proved(plant, np.eye(3), [0, 0, 0], 0.6))
    loop.on_reference([6, 16 / 3, 10])
    loop.on_state([6, 16 / 3], 0.0)  # The target moves by (3, 4), or by (2, 4) with no delay.
    assert loop.monitor.next_bound == pytest.approx(3 + 4, rel=1e-5)


BREAKS = {
    "bad state": lambda loop: loop.on_state([], 0.005),
    "error": lambda loop: loop.on_error(KeyError(), 0.005),
    "rewind": lambda loop: loop.watchdog(-0.001),
    "activation": lambda loop: loop.activate(0.005),
    "swap": lambda loop: loop.swap(loop.supervisor.prepare(halving(), None)),
}


@pytest.mark.parametrize("name", BREAKS)
def test_no_promise_outlives_the_command_that_it_was_about(name):
    loop = loop_of(halving())
    feed(loop, [1])
    BREAKS[name](loop)
    assert feed(loop, [5, 5], 1) == [0, 1]


@pytest.mark.parametrize("name", ["reset", "activation", "swap"])
def test_after_a_fresh_start_the_alarm_takes_the_whole_limit_again(name):
    action = "stop" if name == "reset" else "warn"
    loop = loop_of(
        halving(), monitor_window=5, monitor_limit=3, monitor_action=action, monitor_noise=[0.01]
    )
    states, alarms = [0, 1] * 3, []
    for start in (0, 6):
        for k, x in enumerate(states, start):
            feed(loop, [x], k)
            alarms.append(loop.monitor.alarm)
        loop.reset() if name == "reset" else BREAKS[name](loop)
    assert alarms == ([False] * 5 + [True]) * 2


@pytest.mark.parametrize(
    ("new_reference", "x", "violations"), [(False, 0.7, 1), (True, 1.5, 0), (True, -3, 1)]
)
def test_a_state_that_the_timer_reuses_keeps_its_promise_but_is_no_violation(
    new_reference, x, violations
):
    loop = loop_of(halving(), trigger="timer")
    loop.on_state([1], 0.0)
    loop.on_timer(0.0)
    if new_reference:
        loop.on_reference([3])
    loop.on_timer(0.01)
    assert loop.monitor.violations == 0
    loop.on_state([x], 0.02)
    loop.on_timer(0.02)
    assert loop.monitor.violations == violations


def creeping(step, start=10.0, limit=1, **settings):
    """Return when a robot that should come back by 0.01 a step, but moves by ``step``, stops."""
    certificate = proved(Plant([1], [0.01], input_limits=[limit]), 1, -1, 0.995)
    loop = loop_of(certificate, monitor_noise=[0.01], monitor_action="stop", **settings)
    for k in range(400):
        if k % 2 == 0 or not settings:
            loop.on_state([start + step * k], 0.01 * k)
        if settings:
            loop.on_timer(0.01 * k)
        if loop.faults.fault is Fault.PROOF_VIOLATED:
            return k
    return math.inf


@pytest.mark.parametrize("side", [1, -1])
def test_a_robot_that_strains_in_vain_is_stopped_unless_it_is_on_its_way_back(side):
    assert creeping(1e-5 * side, 10 * side) < 55
    assert creeping(1e-5 * side, 10 * side, trigger="timer") < 60
    assert creeping(-0.005 * side, 10 * side) == math.inf


def test_a_small_error_inside_the_region_is_let_be_unless_its_reading_repeats():
    """Twenty allowances are 1.13."""
    assert creeping(1e-5, 0.99) == math.inf > creeping(1e-5, 1.01)
    assert creeping(1e-5, 1.1, limit=20) == math.inf > creeping(1e-5, 1.15, limit=20)
    assert creeping(0.0, 0.07) == math.inf > creeping(0.0, 0.99)


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_a_robot_that_is_its_model_gets_no_violation_however_its_command_swings(delay):
    plant = Plant([0.5], [0.1], delay=delay, input_limits=[[2, 4]], input_trim=[3])
    P, K = np.diag(0.5 ** np.arange(delay + 1)), np.r_[-0.5, np.zeros(delay)]
    loop = loop_of(proved(plant, P, K, 0.95), safe_command=[3], monitor_limit=1)
    x, sent, rng = 9.0, [3.0] * delay, np.random.default_rng(0)
    for k in range(60):
        if k > 5:
            loop.on_reference(rng.normal(size=2) * [3, 0.5])
        sent.append(loop.on_state([x], 0.01 * k)[0])
        x = 0.5 * x + 0.1 * (sent[-1 - delay] - 3)
    assert loop.saturations > 10 and loop.monitor.violations == 0
