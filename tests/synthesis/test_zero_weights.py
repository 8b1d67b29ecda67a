from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

from pclf_controller import Plant, synthesize
from pclf_controller.linear.lqr import lqr
from support.plants import field, holds_exactly, least_cost, summed_cost, with_round_off

RELATIVE = np.array([[1, -1], [-1, 1]])
CHAINS = {
    "speed alone": (1, 2, [0, 1]),
    "acceleration alone": (1, 3, [0, 0, 1]),
    "a weight that is round-off": (1, 2, [1e-20, 1]),
    "a whole axis unweighted": (2, 2, [1, 1, 0, 0]),
    "a long axis unweighted": (2, 4, [1, 1, 1, 1, 0, 0, 0, 0]),
    "the gap between two carts": (2, 2, np.kron(RELATIVE, np.eye(2))),
    "the same with lag": (2, 3, np.kron(RELATIVE, np.eye(3))),
}


def chains(name, masses=(1,)):
    axes, length, Q = CHAINS[name]
    A, B = (np.kron(np.eye(axes), M) for M in (np.eye(length, k=1), np.eye(length)[:, -1:]))
    design = {"cost": {"Q": Q, "R": np.ones(axes)}}
    return Plant([A] * len(masses), [B / m for m in masses], 0.01, time="continuous", design=design)


def designed(plant, **options):
    """Return the controller, its true cost over the least in each mode, and the solves taken."""
    solves = []
    controller = synthesize(plant, progress=solves.append, **options)
    plant, K = controller.plant, controller.K[0, 0]
    ratios = [summed_cost(plant, i, K) / least_cost(plant, i, 2000) for i in range(len(plant.A))]
    return controller, ratios, len(solves)


def test_the_standing_quadruped_gets_the_least_cost_with_no_solve(tmp_path):
    controller, _, solves = designed(field("quadruped_stand"))
    assert 27_472 < summed_cost(controller.plant, 0, controller.K[0, 0]) < 27_692
    assert (round(np.abs(controller.K).max()), solves) == (7315, 0)
    controller.save(tmp_path / "c.yaml")
    assert holds_exactly(tmp_path / "c.yaml")


@pytest.mark.parametrize("round_off", [0, 1])
@pytest.mark.parametrize("name", CHAINS)
def test_one_mode_is_within_2_percent_of_the_least_cost_with_no_solve(name, round_off):
    controller, [ratio], solves = designed(with_round_off(chains(name), 0, share=round_off))
    assert 1 <= ratio < 1.02 and solves == 0
    controller.verify(exact=True)


@pytest.mark.parametrize("name", ["speed alone", "acceleration alone", "the gap between two carts"])
def test_several_modes_stay_near_their_own_least_costs(name):
    _, ratios, _ = designed(chains(name, masses=(1, 2)), graph="debruijn:0")
    assert max(ratios) < 1.05


def test_a_required_rate_does_not_give_up_the_weighted_states():
    controller, [ratio], _ = designed(chains("speed alone"), rate=0.999)
    assert controller.rate <= 0.999 and ratio < 1.3


def test_the_gain_does_not_depend_on_units():
    plant, x = chains("acceleration alone"), np.array([1e4, 1e-4, 1e2])
    design = {"cost": {"Q": plant.design.cost.Q * x**2, "R": 1}}
    scaled = replace(plant, A=plant.A * x / x[:, None], B=plant.B / x[:, None], design=design)
    np.testing.assert_allclose(synthesize(scaled).K / x, synthesize(plant).K, rtol=1e-3)


def test_an_unweighted_state_that_grows_is_brought_back_as_cheaply_as_it_can_be():
    controller = synthesize(Plant([2.0], [1.0]), cost={"Q": 0, "R": 1})
    assert 2 + controller.K.item() == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_doubling_agrees_with_scipys_riccati_solver(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 9), rng.integers(1, 4)
    A, B = rng.normal(size=(n, n)) * rng.choice([0.2, 0.7]), rng.normal(size=(n, m))
    Q, R = np.diag(10 ** rng.uniform(-6, 3, n)), np.diag(10 ** rng.uniform(-4, 3, m))
    expected = scipy.linalg.solve_discrete_are(A, B, Q, R)
    assert np.linalg.norm(lqr(A, B, Q, R).P - expected) <= 1e-6 * np.linalg.norm(expected)
