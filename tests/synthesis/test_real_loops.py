"""What is printed for rules, latency and lost states holds on a robot that the test integrates."""

import itertools
import math

import numpy as np
import pytest

from pclf_controller import Plant, SynthesisError, load_controller, synthesize
from pclf_controller.summary.figures import figures
from support.loops import active_loop
from support.real_loops import fly, random_latencies, random_losses, random_word
from support.soak import soak

DT, STEPS, NAMES = 0.1, 60, ["a", "b", "c"]
KINDS = [
    set(kinds)
    for count in (1, 2, 3)
    for kinds in itertools.combinations(["rules", "latency", "lost"], count)
]
RUNS = soak(1, 4)
pytestmark = pytest.mark.filterwarnings("ignore:this loop survives")


def random_rules(rng, names):
    least = int(rng.integers(1, 4))
    options = [
        {"hold": least + 1},
        {"hold": [least, least + int(rng.integers(3))]},
        {"at_most": 2, "in_any": int(rng.integers(3, 6))},
    ]
    rules = {names[0]: options[rng.integers(3)]}
    if len(names) == 3:
        rules["c"] = {"hold": least, "next": ["b"]}
    return rules


def random_case(seed, kinds):
    rng = np.random.default_rng([seed, len(kinds), *(len(kind) for kind in sorted(kinds))])
    names = NAMES[: 2 if len(kinds) > 1 else int(rng.integers(2, 4))]
    A = rng.standard_normal((2, 2)) + 0.5 * rng.standard_normal((len(names), 2, 2))
    B = [[1], [2]] + 0.3 * rng.standard_normal((len(names), 2, 1))
    settings = {"timing": {}, "switching": random_rules(rng, names) if "rules" in kinds else None}
    if "latency" in kinds:
        low = rng.choice([0, 0.3, 0.8]) * DT
        settings["timing"]["latency"] = [low, low + rng.choice([0.1, 0.5]) * DT]
    if "lost" in kinds:
        settings["timing"]["lost"] = int(rng.integers(1, 3))
    plant = Plant(A, B, DT, time="continuous", modes=names, **settings)
    feedback = "mode-dependent" if "rules" in kinds or seed % 3 == 0 else "robust"
    goal = {"cost": {"Q": [1, 2], "R": [0.5]}} if seed % 2 else {}
    return plant, settings, {"feedback": feedback, "graph": "auto:1", **goal}, rng


def designed(seed, kinds, **changes):
    """A random plant need not have a controller, so take the first that has."""
    for attempt in range(seed, seed + 60, 6):
        plant, settings, design, rng = random_case(attempt, kinds)
        try:
            return plant, settings, synthesize(plant, **design | changes), rng
        except SynthesisError:
            continue
    pytest.fail("no controller for any of ten plants")


def check_runs(plant, settings, controller, rng, path, runs=RUNS):
    controller.save(path)
    load_controller(path).verify(exact=True)
    timing, rate, printed = settings["timing"], controller.rate, figures(controller._certificate)
    for _ in range(runs):
        loop, x0, norms = active_loop(path), rng.standard_normal(2), []
        cost, held = 0.0, None

        def law(k, x, mode, loop=loop, norms=norms):
            loop.on_mode(mode, k * DT)
            u = loop.on_state(x, k * DT)
            norms.append((k, loop.last_step.norm))
            return u

        word = random_word(settings["switching"] or {}, plant.modes, STEPS, rng)
        latencies = random_latencies(*timing.get("latency", [0, 0]), STEPS, rng)
        lost = random_losses(timing.get("lost", 0), STEPS, rng)
        for k, x, u in fly(plant, law, x0, [*map(plant.modes.index, word)], latencies, lost):
            assert np.linalg.norm(x) <= printed["overshoot"] * rate**k * np.linalg.norm(x0)
            held = held if u is None else u
            cost += x @ np.diag([1, 2]) @ x + 0.5 * held @ held
        for (k, before), (later, after) in itertools.pairwise(norms):
            assert after <= rate ** (later - k) * before * (1 + 1e-9)
        assert cost <= (controller.lyapunov(x0) if "cost_bound" in printed else math.inf)
        assert loop.rules_broken == loop.monitor.violations == loop.faults.count == 0


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kinds", KINDS, ids=lambda kinds: "+".join(sorted(kinds)))
def test_v_falls_as_proved_and_the_bounds_hold(kinds, seed, tmp_path):
    check_runs(*designed(seed, kinds), tmp_path / "c.yaml")


@pytest.mark.parametrize(("kinds", "seed"), [({"rules"}, 0), ({"rules"}, 1), (KINDS[-1], 1)])
def test_so_it_does_for_a_design_by_sweeps(kinds, seed, tmp_path, monkeypatch):
    monkeypatch.setattr("pclf_controller.synthesis.graphs.graph_choice._LONG_SECONDS", 0)
    monkeypatch.setattr("pclf_controller.synthesis.sdp.solvers.Solver.run", None)
    check_runs(*designed(seed, kinds, graph="auto"), tmp_path / "c.yaml", runs=soak(1, 2))


@pytest.mark.parametrize("graph", ["auto:8", "debruijn:1"])
@pytest.mark.long
def test_and_with_several_nodes_in_a_phase(graph, tmp_path):
    check_runs(*designed(0, {"rules", "lost"}, graph=graph), tmp_path / "c.yaml")


def test_limits_and_an_integrator_combine_with_rules_and_timing():
    rules, timing = {"a": {"hold": [2, 5]}}, {"latency": [0.02, 0.07], "lost": 1}
    A, B = [[[0, 1], [0.5, 0]], [[0, 1], [0, -1]]], [[[0], [1]], [[0], [2]]]
    settings = {"modes": ["a", "b"], "switching": rules, "timing": timing, "input_limits": [3]}
    plant, rng = Plant(A, B, DT, time="continuous", **settings), np.random.default_rng(0)
    goals = {"cost": {"Q": [1, 1], "R": [1]}, "integrate": ["x1"], "recover_from": [[0.5, 0]]}
    controller = synthesize(plant, feedback="mode-dependent", graph="auto:1", **goals)
    word, latencies = (
        random_word(rules, ["a", "b"], 400, rng),
        random_latencies(0.02, 0.07, 400, rng),
    )
    law, modes = (lambda _, x, mode: controller(x, mode)), [*map("ab".index, word)]
    run = list(fly(plant, law, [0.5, 0], modes, latencies, random_losses(1, 400, rng)))
    assert max(abs(u[0]) for _, _, u in run if u is not None) < 3
    assert np.linalg.norm(run[-1][1]) < 1e-3


def test_a_design_that_leaves_the_latency_out_diverges():
    A, B, late = [[0, 1], [9, 0]], [[0], [1]], np.full(200, 0.6 * DT)

    def end(**timing):
        plant = Plant([A], [B], DT, time="continuous", timing=timing)
        controller = synthesize(plant)
        *_, (_, x, _) = fly(plant, lambda _, x, __: controller(x), [1, 0], [0] * 200, late)
        return np.linalg.norm(x)

    assert end() > 1e3 and end(latency=[0, 0.6 * DT]) < 1e-3


def test_the_claims_about_a_state_hold_when_it_is_met_in_a_gap():
    plant = Plant([1.5], [1], timing={"lost": 2}, input_limits=[10])
    controller = synthesize(plant, cost={"Q": [1], "R": [1]}, graph="auto:1")
    printed = figures(controller._certificate)
    [x] = [x0] = printed["region_reach"]
    u, cost = 0.0, 0.0
    for k in range(60):
        u = controller([x])[0] if k % 3 == 2 else u
        assert abs(u) < 10 and abs(x) <= printed["overshoot"] * controller.rate**k * x0
        x, cost = 1.5 * x + u, cost + x * x + u * u
    assert cost <= controller.lyapunov([x0]) <= printed["cost_bound"] * x0**2 * (1 + 1e-12)


def test_a_state_to_recover_from_may_be_met_in_any_phase():
    A = [[[-0.3, -0.8], [-0.4, -1.1]], [[-1.3, -0.8], [-0.5, -0.2]]]
    B = [[[0.1], [1.5]], [[0.8], [-0.3]]]
    plant = Plant(A, B, switching={0: {"hold": 3}, 1: {"hold": 3}}, input_limits=[10])
    goals = {"rate": 0.95, "recover_from": [[5, 0]]}
    controller = synthesize(plant, "mode-dependent", "debruijn:0", **goals)
    for start, rest in itertools.product(range(6), range(8)):
        controller.reset()
        x = np.zeros(2)
        for k in range(30):
            x, mode = x + (k == rest) * np.array([5, 0]), (start + k) // 3 % 2
            u = controller(x, mode)
            assert abs(u[0]) < 10
            x = plant.A[mode] @ x + plant.B[mode] @ u
