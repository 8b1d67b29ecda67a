"""Designs under rules and timing, against figures that were worked out independently."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from numpy.linalg import matrix_power

from benchmarks.common import example
from pclf_controller import Plant, SynthesisError, analyze, shortest_dwell, synthesize
from support.files import PLANTS
from support.plants import field
from support.real_loops import flow, fly

TOLD = {"feedback": "mode-dependent"}
SHEARS = np.array([[[0.5, 2], [0, 0.5]], [[0.5, 0], [2, 0.5]]])
quiet = pytest.mark.filterwarnings("ignore:this loop survives")


def misses(most):
    return replace(field("deadline_misses"), switching={"miss": {"hold": [1, most]}}, design=None)


@pytest.mark.parametrize(("most", "rate"), [(1, 0.579), (3, 0.795), (10, 0.927)])
def test_deadline_misses(most, rate):
    assert synthesize(misses(most), **TOLD).rate <= rate


def test_without_rules_the_message_says_what_would_help():
    with pytest.raises(SynthesisError, match=r"switching: \{MODE: \{hold: \[1, 3\]"):
        synthesize(field("deadline_misses"))
    with pytest.raises(SynthesisError, match="shortest_dwell"):
        synthesize(Plant([1.5, 1.5], [1, -1]))


def test_a_robust_design_does_without_rules_that_gain_nothing():
    plant = Plant([1.2, 0.8], [1, 1])
    ruled = synthesize(replace(plant, switching={0: {"hold": 9}}))
    assert ruled.rate == synthesize(plant).rate and len(ruled.nodes) == 1


def test_a_robust_controller_survives_deadline_misses_that_it_is_not_told_of():
    controller = synthesize(misses(3), cost={"Q": [1, 1, 1], "R": [1]})
    hit, miss = controller.plant.A + controller.plant.B @ controller.K[0, 0]
    for count in range(4):
        turn = hit @ np.linalg.matrix_power(miss, count)
        assert np.abs(np.linalg.eigvals(turn)).max() <= controller.rate ** (count + 1) < 1


def test_a_known_dwell_time_gives_a_robust_controller_where_there_is_none_without():
    A, weights = np.array([[[1.1, 2], [0, 0.5]], [[1.1, -2], [2, 0.5]]]), {"Q": [1, 1], "R": [1]}
    plant = Plant(A, [1, 0], modes=["a", "b"], design={"cost": weights, "graph": "auto:4"})
    with pytest.raises(SynthesisError, match="no stabilising controller"):
        synthesize(plant)
    rules = {name: {"hold": 8} for name in plant.modes}
    controller = synthesize(replace(plant, switching=rules))
    assert controller.feedback == "robust" and (controller.K == controller.K[0]).all()
    controller.verify(exact=True)

    def growth(word):
        x = np.array([1.0, 1.0])
        for mode in word:
            x = A[mode] @ x + [controller(x)[0], 0]
        return np.linalg.norm(x)

    assert growth(([0] * 8 + [1] * 8) * 10) < 1e-4 and growth([0, 1] * 80) > 1e4


@quiet
@pytest.mark.parametrize(("hold", "bound"), [(1, 5.325), (25, 1.555), (50, 1.265)])
def test_a_car_whose_speed_changes_slowly(hold, bound):
    rules = {name: {"hold": hold, "next": ["v12"]} for name in ("v4", "v25")}
    plant = replace(field("car_speeds"), switching=rules | {"v12": {"hold": hold}})
    controller = synthesize(plant, graph="auto:1", **TOLD)
    modes = zip(controller.plant.A, controller.plant.B, strict=True)
    own = [scipy.linalg.solve_discrete_are(A, B, np.diag([0.05, 0, 1, 0]), 1) for A, B in modes]
    # The first node is for a controller that has heard no mode yet, and it never comes again.
    P = controller.P[1:] if hold > 1 else controller.P
    assert np.trace(np.linalg.solve(np.mean(own, axis=0), P.mean(axis=0))) / 4 <= bound


def strides(controller, stances):
    """Return the closed loop's matrix over the last of these strides."""
    plant, columns = controller.plant, []
    for x in np.eye(12):
        controller.reset()
        for _ in range(80):
            controller(np.zeros(12), 1)
        for mode, length in enumerate(stances):
            for _ in range(length):
                x = plant.A[mode] @ x + plant.B[mode] @ controller(x, mode)
        columns.append(x)
    return np.transpose(columns)


def test_the_trot_is_designed_as_it_is_shipped():
    plant = example("quadruped_trot")
    np.testing.assert_array_equal(plant.B, field("quadruped_trot").B)
    controller = synthesize(plant)
    for stances in ((76, 84), (80, 80), (84, 76)):
        growth = np.abs(np.linalg.eigvals(strides(controller, stances))).max()
        assert growth <= controller.rate ** sum(stances)


@pytest.mark.long
def test_with_its_zero_weights_at_1_the_trot_contracts_as_the_periodic_lqr_does():
    plant = example("quadruped_trot")
    Q, R = np.diag(plant.design.cost.Q), plant.design.cost.R
    controller = synthesize(plant, cost={"Q": np.where(Q > 0, Q, 1), "R": R})
    for length in (76, 80, 84):
        assert np.abs(np.linalg.eigvals(strides(controller, (length, length)))).max() <= 0.9326


@pytest.mark.parametrize(("latency", "rate"), [(0.01, 0.98325), (0.02, 0.98865)])
def test_the_cart_pole_with_a_latency(latency, rate):
    plant = replace(example("cart_pole"), design=None, timing={"latency": [0, latency]})
    assert synthesize(plant, graph="auto:1").rate <= rate


def test_the_printed_latency_margin_is_where_the_loop_turns_unstable(pclf, write):
    write("time: continuous\ndt: 0.02\nmodes: [{A: '[0 1; 20 0]', B: [0, 1]}]\ndelay: 0")
    for flags in ([], ["--rate", "0.9"]):
        code, out, err = pclf("synthesize", "plant.yaml", "-o", "c.yaml", "--json", *flags)
        margin = json.loads(out)["latency_margin"]
        assert code == 0 and margin["found_limit"] and not margin["proved"]
        assert ("timing: {latency:" in err) == (margin["seconds"] < 0.004)
    assert "found by search" in pclf("synthesize", "plant.yaml", "-o", "d.yaml")[1]
    plant = Plant([[[0, 1], [20, 0]]], [[[0], [1]]], 0.02, time="continuous")
    controller = synthesize(plant, rate=0.9)

    def end(factor):
        late = np.full(600, factor * margin["seconds"])
        *_, (_, x, _) = fly(plant, lambda _, x, __: controller(x), [1, 0], [0] * 600, late)
        return np.linalg.norm(x)

    assert end(0.8) < 1 < end(1.25)


def test_the_fastest_cart_pole_gets_the_warning():
    with pytest.warns(UserWarning, match="survives only .* timing: .latency"):
        synthesize(replace(example("cart_pole"), design=None), graph="auto:1", **TOLD)


@pytest.mark.long
def test_the_ros2_control_example_has_the_latency_that_was_measured():
    controller = synthesize(example("cart_pole_ros2_control"))
    assert controller.plant.timing.latency == (0.02, 0.04) and controller.rate <= 0.995


@quiet
def test_scheduling_holds_for_any_blend_although_b_differs():
    controller, rng = synthesize(field("car_scheduled")), np.random.default_rng(0)
    plant = controller.plant
    assert np.ptp(plant.B, axis=0).any() and controller.feedback == "mode-dependent"
    unit = np.linalg.cholesky(np.linalg.inv(controller.P[0]))
    for weights in rng.dirichlet(np.full(len(plant.modes), 0.7), 300):
        x = 1e-3 * unit @ rng.standard_normal(4)
        A, B = np.tensordot(weights, plant.A, 1), np.tensordot(weights, plant.B, 1)
        after = controller.lyapunov(A @ x + B @ controller(x, weights))
        assert after <= controller.rate**2 * controller.lyapunov(x)


@quiet
def test_a_resonance_between_two_modes_is_found_at_synthesis():
    """Both modes look alike once sampled, a whole turn apart. Halfway, the sign is flipped."""
    A = np.array([[[0.05, w], [-w, 0.05]] for w in (1, 1 + 2 * np.pi)])
    plant = Plant(A, [[0], [1]], 1.0, time="continuous", blending=True)
    with pytest.warns(UserWarning, match="continuous blend of .* is unstable"):
        controller = synthesize(plant, cost={"Q": [1, 1], "R": [1]}, graph="auto:1")
    growths = []
    for share in np.linspace(0, 1, 17):
        mixed = share * A[0] + (1 - share) * A[1]
        F = [flow(mixed, plant.B[0], x, controller(x), 1.0) for x in np.eye(2)]
        growths.append(np.abs(np.linalg.eigvals(F)).max())
    assert max(growths[0], growths[-1]) < 1 < max(growths)


def worst_pair(dwell):
    stays = [[np.linalg.matrix_power(A, k) for k in range(dwell, dwell + 9)] for A in SHEARS]
    return max(np.abs(np.linalg.eigvals(a @ b)).max() for a in stays[0] for b in stays[1])


def test_the_shortest_dwell_is_the_first_with_no_growing_cycle():
    dwell, result = shortest_dwell(Plant(SHEARS))
    assert worst_pair(dwell) < 1 < worst_pair(dwell - 1) and result.verdict == "stable"
    with pytest.raises(SynthesisError):
        shortest_dwell(Plant(SHEARS), most=dwell - 1)


def test_analysis_brackets_the_growth_along_a_cycle_that_keeps_to_the_rules():
    result = analyze(Plant(SHEARS, switching={0: {"hold": 3}, 1: {"hold": 3}}))
    product = np.linalg.multi_dot([SHEARS[i] for i in reversed(result.cycle)])
    growth = np.abs(np.linalg.eigvals(product)).max() ** (1 / len(result.cycle))
    assert len(result.cycle) == 6 and result.verdict == "unstable"
    assert growth == pytest.approx(result.lower, rel=1e-6) == pytest.approx(result.upper, rel=1e-3)


@pytest.mark.parametrize("timing", ["{latency: [0, 0.08]}", "{lost: 2}"])
def test_a_gain_that_timing_destabilises_is_found_out_and_replayed(pclf, write, timing):
    text = "time: continuous\ndt: 0.1\nmodes: [{A: 1, B: 1}]\n"
    write("K: -17", "k.yaml")
    assert pclf("analyze", write(text), "--gain", "k.yaml")[1].startswith("stable")
    late = write(f"{text}timing: {timing}")
    result = json.loads(pclf("analyze", late, "--gain", "k.yaml", "--json")[1])
    assert result["verdict"] == "unstable"
    pclf(*shlex.split(result["replay"])[1:], "--steps", 120, "-o", "run.csv")
    x = np.abs(np.loadtxt("run.csv", delimiter=",", skiprows=1, usecols=3))
    assert (x[-12:].max() / x[-72:-60].max()) ** (1 / 60) == pytest.approx(result["lower"], 0.02)


def test_rules_too_large_for_the_plant_are_refused_before_any_solve(pclf, write):
    text = (PLANTS / "quadruped_trot.yaml").read_text().replace("[76, 84]", "[1900, 2000]")
    code, _, err = pclf("synthesize", write(text), "-o", "c.yaml")
    assert code == 2 and "even the least graph" in err


def test_the_worst_cycle_may_stay_longer_than_it_must():
    turns = [
        scipy.linalg.expm(0.05 * np.array([[-0.1, a], [-b, -0.1]])) for a, b in ((1, 2), (2, 1))
    ]
    result = analyze(Plant(turns, switching={0: {"hold": 30}, 1: {"hold": 30}}), graph="auto:1")
    worst = max(
        np.abs(np.linalg.eigvals(matrix_power(turns[0], p) @ matrix_power(turns[1], q))).max()
        ** (1 / (p + q))
        for p in range(30, 75)
        for q in range(30, 75)
    )
    assert result.lower >= worst * (1 - 1e-6) and result.cycle[0] != result.cycle[-1]
