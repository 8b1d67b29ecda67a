import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

from benchmarks.common import example
from pclf_controller import (
    Plant,
    SynthesisError,
    load_controller,
    simulate,
    synthesize,
)
from pclf_controller.model.model import Model
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.lmis.scaled_problem import Problem
from pclf_controller.synthesis.objectives.least_cost import Cheapest
from support.files import MIN_LAW_ON_BLENDS
from support.plants import holds_exactly, random_plant
from support.soak import soak

FEEDBACK = ("robust", "mode-dependent")


def unit_cost(plant):
    return {"Q": np.ones(len(plant.states)), "R": np.ones(len(plant.inputs))}


def test_the_tutorials_cart_pole_gets_its_published_gain():
    cart = example("cart_pole")  # Its first mode is the tutorial's.
    plant = Plant(cart.A[0], cart.B[0], 0.01, time="continuous")
    controller = synthesize(plant, cost={"Q": [5000, 0, 100, 0], "R": [1]})
    np.testing.assert_allclose(
        controller.K[0, 0, 0], [61.9933, 33.5040, -95.0597, -18.83], rtol=1e-3
    )
    assert controller.rate < 1


@pytest.mark.parametrize("seed", range(15))
def test_one_mode_gives_the_riccati_solution(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 6), rng.integers(1, 3)
    A, B, C, D = (rng.normal(size=shape) for shape in ((n, n), (n, m), (n, n), (m, m)))
    Q, R = C @ C.T + 0.01 * np.eye(n), D @ D.T + 0.1 * np.eye(m)
    P = scipy.linalg.solve_discrete_are(A, B, Q, R)
    K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    controller = synthesize(Plant(A, B), cost={"Q": Q, "R": R})
    assert np.linalg.norm(controller.K[0, 0] - K) <= 1e-3 * np.linalg.norm(K)
    assert np.linalg.norm(controller.P[0] - P) <= 1e-3 * np.linalg.norm(P)

    # The LMIs reach it too, from a start that knows nothing of it.
    problem = Problem.of(Model.of(controller.plant))
    found = Cheapest(problem, None).improve(Candidate.open_loop(problem), id, thorough=True)
    by_lmis = found.K[0, 0] * problem.input_unit[:, None] / problem.state_unit
    assert np.linalg.norm(by_lmis - K) <= 1e-3 * np.linalg.norm(K)


def test_a_very_short_sample_time_still_gives_the_lqr():
    controller = synthesize(Plant([0.0], [1.0], 1e-4, time="continuous"), cost={"Q": 4, "R": 1})
    assert controller.K.item() == pytest.approx(-2, rel=2e-4)


def test_a_cost_design_does_not_depend_on_units():
    plant, x, u = example("example4"), np.array([1e4, 1e-4]), 1e3
    scaled = Plant(plant.A * x / x[:, None], plant.B * u / x[:, None])
    first = synthesize(plant, graph="debruijn:1", cost={"Q": [1, 1], "R": 1})
    second = synthesize(scaled, graph="debruijn:1", cost={"Q": x**2, "R": u**2})
    np.testing.assert_allclose(second.K * u / x, first.K, rtol=1e-3)


@pytest.mark.parametrize(
    ("seed", "features"),
    list(enumerate(itertools.product(FEEDBACK, (False, True), (0, 2, [0, 1]), (False, True)))),
)
def test_rate_cost_and_limits_hold_for_every_combination(seed, features, tmp_path):
    feedback, blending, delay, integral = features
    plant = random_plant(seed, modes=2, dt=0.5, blending=blending, delay=delay)
    _, n, m = plant.B.shape
    shared = blending and feedback == "mode-dependent"
    plant = replace(plant, B=plant.B[:1] if shared else plant.B, input_limits=[[-0.5, 2]] * m)
    steady_gain = np.abs(np.linalg.solve(np.eye(n) - plant.A, plant.B)).max(axis=2).min(axis=0)
    integrate = [plant.states[steady_gain.argmax()]] * integral
    goals = {"cost": unit_cost(plant), "integrate": integrate, "recover_from": [[0.3] * n]}
    controller = synthesize(plant, feedback, "debruijn:1", rate=0.995, **goals)
    controller.save(tmp_path / "c.yaml")
    assert holds_exactly(tmp_path / "c.yaml")
    controller = load_controller(tmp_path / "c.yaml")
    assert controller.rate <= 0.995
    assert controller.lyapunov([0.3] * n) <= controller.region

    rng = np.random.default_rng(seed)
    for switching in ("adversarial", "random", "blend:1" if blending else "periodic"):
        x = rng.normal(size=n)
        x *= np.sqrt(controller.region / controller.lyapunov(x)) * (1 - 1e-9)
        run = simulate(controller, 30, x0=x, switching=switching, seed=seed)
        assert run.worst_rate() <= controller.rate
        assert np.square(run.x).sum() + np.square(run.u).sum() <= controller.lyapunov(x)
        assert -0.5 < run.u.min() and run.u.max() < 2


@pytest.mark.parametrize("feedback", FEEDBACK)
@pytest.mark.parametrize("seed", range(soak(1, 3)))
def test_the_rate_holds_under_every_delay_pattern(seed, feedback):
    controller = synthesize(random_plant(seed, modes=2, delay=[0, 2]), feedback, "debruijn:1")
    for pattern in itertools.product((0, 2), repeat=5):
        assert simulate(controller, 12, delay=pattern, seed=seed).worst_rate() <= controller.rate


def test_a_delay_that_the_design_ignores_breaks_it():
    plant = Plant([1.2], [1.0])
    assert simulate(synthesize(plant), 100, delay=1).x[-1] ** 2 > 100
    assert simulate(synthesize(replace(plant, delay=1)), 100).x[-1] ** 2 < 1e-20


@pytest.mark.parametrize("feedback", FEEDBACK)
@pytest.mark.parametrize("seed", range(4))
def test_integral_action_leaves_no_offset(seed, feedback):
    plant = random_plant(seed, modes=2, inputs=1, spread=0.05, dt=1.0, delay=seed % 2)
    i = np.abs(np.linalg.solve(np.eye(len(plant.states)) - plant.A[1], plant.B[1])).argmax()
    offsets = []
    for integrate in ([], [plant.states[i]]):
        controller = synthesize(
            plant, feedback, "debruijn:1", cost=unit_cost(plant), integrate=integrate
        )
        offsets.append(abs(simulate(controller, 400, switching="fixed:1", bias=0.5).x[-1, i]))
    assert offsets[0] > 0.05 and offsets[1] < 1e-8


def test_an_integrator_that_cannot_work_is_explained():
    cart = example("cart_pole")
    with pytest.raises(SynthesisError, match="cannot hold every state"):
        synthesize(replace(cart, design=None), graph="debruijn:0", integrate=["x", "theta"])


@pytest.mark.parametrize("cost", [None, {"Q": [10, 1, 10, 1], "R": 1}])
def test_recover_from_softens_the_gains_until_the_state_fits(cost):
    plant, x = (
        replace(example("cart_pole"), input_limits=[4.5], design={"cost": cost}),
        [0.3, 0, 0.1, 0],
    )
    free, bound = (synthesize(plant, graph="auto:1", recover_from=r) for r in (None, [x]))
    assert free.lyapunov(x) > free.region
    assert bound.lyapunov(x) <= bound.region
    assert np.abs(simulate(bound, 200, x0=x, switching="adversarial").u).max() < 4.5


def test_limits_that_are_too_tight_are_named_as_the_cause():
    with pytest.raises(SynthesisError, match="wider input_limits"):
        synthesize(replace(example("cart_pole"), input_limits=[1]), graph="debruijn:0")


@pytest.mark.long
def test_the_hull_law_holds_its_rate_where_the_min_law_diverges(write):
    plant = example("blending_counterexample")
    hull, minimum = synthesize(plant, graph="debruijn:1"), load_controller(MIN_LAW_ON_BLENDS)
    assert hull.rate <= 0.9587

    def final_size_under_the_min_law(switching):
        scenario = {"plant": plant, "x0": [1, 0], "switching": switching}
        assert simulate(hull, 101, **scenario).worst_rate() <= hull.rate
        return np.linalg.norm(simulate(minimum, 101, **scenario).x[-1])

    sizes = {}
    for a, b in itertools.product((0, 0.1, 0.5, 0.9, 1), repeat=2):
        path = write(str([[a, 1 - a], [b, 1 - b]]), "blends.yaml")
        sizes[a, b] = final_size_under_the_min_law(f"file:{path}")
    assert sizes[0.1, 0] == pytest.approx(8703, abs=1)
    assert final_size_under_the_min_law("adversarial") > 10 * minimum.rate**100


@pytest.mark.filterwarnings("ignore:this loop survives")
@pytest.mark.parametrize("cost", [None, {"Q": [1, 1, 1, 1], "R": 1}])
@pytest.mark.parametrize("dt", [0.0002, 0.001, 0.005, 0.03])
def test_a_cart_pole_has_a_controller_at_any_sample_time(dt, cost):
    """Its many faint couplings into the cart must not outvote the input in the choice of units."""
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [0, -1.3, 0, 0], [0, 16, 0, 0]]
    plant = Plant(A, [0, 0, 1, -1.35], dt, time="continuous")
    assert synthesize(plant, graph="auto:1", cost=cost).rate < 1 - dt / 10
