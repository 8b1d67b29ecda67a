from dataclasses import replace

import numpy as np
import pytest

from pclf_controller import Plant, analyze, synthesize
from pclf_controller.synthesis.discretise import discretise
from pclf_controller.synthesis.lmis.balance import balance
from support.plants import field, holds_exactly, mechanism, with_round_off
from support.soak import soak


def clean_and_littered(seed):
    plant = mechanism(seed, dt=(0.1, 0.02, 0.002)[seed % 3])
    plant = discretise(plant) if seed % 2 else plant
    return plant, with_round_off(plant, seed, share=(0.2, 1.0)[seed // 2 % 2])


def test_the_f16_gets_its_lqr_and_the_proof_keeps_the_round_off(tmp_path):
    controller = synthesize(field("f16_round_off"))
    A, B = controller.plant.A[0], controller.plant.B[0]
    radius = np.abs(np.linalg.eigvals(A + B @ controller.K[0, 0])).max()
    assert radius == pytest.approx(0.99608, abs=5e-6)
    assert A[6, 2] == pytest.approx(-1.39e-15 * 0.01, rel=0.05, abs=0)
    controller.save(tmp_path / "c.yaml")
    assert holds_exactly(tmp_path / "c.yaml")


@pytest.mark.parametrize("seed", range(soak(3, 8)))
@pytest.mark.filterwarnings("ignore:every mode is unstable")
def test_round_off_changes_no_rate_cost_or_bound(seed):
    plants = clean_and_littered(seed)
    _, n, m = plants[0].B.shape
    clean, littered = (synthesize(plant, graph="debruijn:0") for plant in plants)
    assert littered.rate == pytest.approx(clean.rate, abs=1e-3)
    np.testing.assert_array_equal(littered.plant.A, discretise(plants[1]).A)

    cost = {"Q": np.ones(n), "R": np.ones(m)}
    clean, littered = (synthesize(plant, graph="debruijn:0", cost=cost) for plant in plants)
    assert np.trace(littered.P[0]) == pytest.approx(np.trace(clean.P[0]), rel=5e-3)

    gain = clean.K[0, 0] * (-1) ** (seed % 4 == 0) * (1, 1, 5)[seed % 3]

    clean, littered = (analyze(plant, gain, "debruijn:0") for plant in plants)
    assert littered.verdict == clean.verdict
    assert (littered.lower, littered.upper) == pytest.approx((clean.lower, clean.upper), rel=1e-3)


@pytest.mark.parametrize("seed", range(30))
def test_round_off_does_not_steer_the_units(seed):
    plant = mechanism(seed)

    def balanced(units):
        z, u = units
        return np.concatenate([plant.A * z, plant.B * u], axis=2) / z[:, None]

    littered = with_round_off(plant, seed)
    expected = balanced(balance(plant.A, plant.B))
    np.testing.assert_allclose(balanced(balance(littered.A, littered.B)), expected, rtol=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_round_off_is_harmless_after_a_change_of_units_has_magnified_it(seed):
    plant, littered = clean_and_littered(seed)
    (_, n, m), rng = plant.B.shape, np.random.default_rng(seed)
    x, u = 10 ** rng.uniform(-4, 4, n), 10 ** rng.uniform(-4, 4, m)
    scaled = replace(littered, A=littered.A * x / x[:, None], B=littered.B * u / x[:, None])
    first, second = (synthesize(p, graph="debruijn:0").rate for p in (plant, scaled))
    assert second == pytest.approx(first, abs=1e-3)


@pytest.mark.parametrize(("x", "u"), [([1, 1], 1e-15), ([1e8, 1e-8], 1e-8), ([1e-8, 1e8], 1e8)])
def test_an_entry_that_is_tiny_through_its_units_is_not_taken_for_round_off(x, u):
    A, B, x = (
        np.array([[[1.2, 1], [0.5, 0.3]], [[1.1, 1], [-0.5, 0.3]]]),
        np.eye(2)[:, 1:],
        np.array(x),
    )
    scaled = Plant(A * x / x[:, None], B * u / x[:, None])
    rate = synthesize(Plant(A, B), graph="debruijn:0").rate
    assert synthesize(scaled, graph="debruijn:0").rate == pytest.approx(rate, abs=1e-4)
