from dataclasses import replace

import numpy as np
import pytest

from benchmarks import paper, random_plants
from benchmarks.common import example
from pclf_controller import (
    InputError,
    Plant,
    SynthesisError,
    largest_parameter,
    simulate,
    synthesize,
)
from pclf_controller.synthesis.sdp.program import Point
from pclf_controller.synthesis.sdp.solvers import Method
from support.plants import holds_exactly, random_plant
from support.soak import soak

QUICK = [
    (name, order)
    for name, table in {**paper.LARGEST_ALPHA, **paper.RATE}.items()
    for order in table
    if len(example(name).modes) ** order <= (64 if name in paper.RATE else 8)
]


@pytest.mark.parametrize(("name", "order"), QUICK)
def test_the_papers_figures_are_reproduced(name, order):
    value, matches = paper.reproduce(name, order)
    assert matches, value


@pytest.mark.parametrize("seed", range(soak(8, 24)))
def test_the_lyapunov_function_falls_at_the_proved_rate(seed, tmp_path):
    feedback = ("robust", "mode-dependent")[seed % 2]
    graph = ("debruijn:0", "debruijn:2", "tree:2", "auto:6")[seed // 2 % 4]
    plant, rng = random_plant(seed, spread=0.6), np.random.default_rng(seed)
    controller = synthesize(plant, feedback, graph)
    controller.save(tmp_path / "c.yaml")
    assert holds_exactly(tmp_path / "c.yaml")
    for x in rng.normal(size=(40, len(plant.states))):
        for mode in range(len(plant.modes)):
            following = plant.A[mode] @ x + plant.B[mode] @ controller(x, mode)
            values = [(controller.P @ z @ z).min() for z in (following, x)]
            assert values[0] <= controller.rate**2 * values[1]
    for switching in ("random", "adversarial"):
        assert simulate(controller, 30, switching=switching).worst_rate() <= controller.rate


@pytest.mark.parametrize("seed", range(soak(2, 4)))
def test_the_rate_is_no_worse_than_the_textbook_scripts(seed):
    trial = random_plants.trial(seed)
    assert trial.ours <= trial.baseline + 1e-3


@pytest.mark.parametrize("name", ["example2", "example4", "example5", "cart_pole"])
def test_the_rate_does_not_depend_on_units(name):
    plant = example(name)
    plant = replace(plant, input_limits=None, design={"feedback": plant.design.feedback})
    rate, rng = synthesize(plant, graph="debruijn:2").rate, np.random.default_rng(0)
    for _ in range(3):
        x, u = rng.choice([1e-4, 1.0, 1e4], len(plant.states)), rng.choice([1e-4, 1e4], 1)
        scaled = replace(plant, A=plant.A * x / x[:, None], B=plant.B * u / x[:, None])
        assert synthesize(scaled, graph="debruijn:2").rate == pytest.approx(rate, abs=1e-4)


@pytest.mark.parametrize("solver", ["scs", "cvxopt"])
@pytest.mark.long
def test_other_solvers_reach_the_same_rate_and_cost(solver):
    plant, cost = example("example4"), {"Q": [1, 1], "R": 1}
    assert 0.7534 < synthesize(plant, graph="debruijn:2", solver=solver).rate <= 0.7537
    theirs, ours = (
        synthesize(plant, graph="auto:1", cost=cost, solver=s) for s in (solver, "clarabel")
    )
    np.testing.assert_allclose(theirs.P, ours.P, rtol=1e-3)


@pytest.mark.parametrize(
    ("solver", "message"), [("osqp", "semidefinite constraints"), ("highs", "not an installed SDP")]
)
def test_a_solver_that_cannot_do_it_is_refused_with_the_reason(solver, message):
    with pytest.raises(InputError, match=message):
        synthesize(example("example4"), solver=solver)


def test_a_solver_that_returns_nonsense_yields_no_controller(monkeypatch):
    def nonsense(_method, program, *_):
        duals = {family: np.ones_like(family.constant) for family in program.families}
        return Point(np.abs(np.sin(np.arange(program.unknowns))), duals)

    monkeypatch.setattr(Method, "solve", nonsense)
    with pytest.raises(SynthesisError):
        synthesize(example("example5"), graph="debruijn:1")


def test_a_given_rate_is_met_or_the_best_one_is_reported():
    plant = example("example4")
    assert synthesize(plant, graph="debruijn:2", rate=0.7535).rate <= 0.7535
    with pytest.raises(SynthesisError, match="a slower --rate") as caught:
        synthesize(plant, graph="debruijn:2", rate=0.7)
    assert caught.value.best_rate == pytest.approx(0.75347, abs=1e-4)


def test_failure_suggests_mode_dependent_feedback_and_a_larger_graph():
    with pytest.raises(SynthesisError, match=r"1\.120.*larger graph.*mode-dependent"):
        synthesize(example("example5"), "robust", "debruijn:1")


def test_failure_names_a_mode_that_is_unstabilisable_alone():
    plant = Plant([np.eye(2) / 2, np.diag([0.5, 1.2])], [1, 0], modes=["fine", "stuck"])
    with pytest.raises(SynthesisError, match=r'Mode 1 \("stuck"\) is unstabilisable.* 1\.2'):
        synthesize(plant)


def test_a_lower_condition_bound_trades_rate_for_overshoot():
    loose, tight = (
        synthesize(example("example5"), graph="debruijn:0", max_condition=c) for c in (1e9, 1e4)
    )
    assert loose.rate < tight.rate
    assert np.linalg.cond(tight.P).max() < np.linalg.cond(loose.P).max() / 10


@pytest.mark.parametrize(
    ("A", "B", "at_most"),
    [
        ([2.0], [1.0], 1e-4),
        (np.zeros((2, 2)), [1, 0], 1e-6),
        (np.diag([0.5, 0.2]), [0, 0], 0.5001),
        ([[1, 1], [0, 1]], np.array([[0, 0, 0], [1, 1, 0]]), 0.01),
        (1e4 * np.eye(2), np.eye(2), 1e-3),
    ],
)
def test_degenerate_plants_are_solved(A, B, at_most):
    assert synthesize(Plant(A, B)).rate <= at_most


def test_the_largest_parameter_may_be_either_end():
    def family(a):
        return Plant([a], [0.0])

    assert largest_parameter(family, 0.1, 0.5)[0] == 0.5
    with pytest.raises(SynthesisError):
        largest_parameter(family, 1.5, 2)
