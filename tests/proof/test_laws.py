from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest

from pclf_controller import InputError
from pclf_controller.proof.laws import HullLaw, MinLaw


def random_nodes(rng, count, n, decades=2.0):
    rotations = np.linalg.qr(rng.normal(size=(count, n, n)))[0]
    P = rotations * 10 ** rng.uniform(0, decades, size=(count, 1, n)) @ rotations.swapaxes(1, 2)
    return (P + P.swapaxes(1, 2)) / 2, rng.normal(size=(count, 1, 2, n))


@pytest.mark.parametrize("scale", [1.0, 1e-250, 1e250])
def test_the_min_law_picks_the_least_quadratic_at_any_scale(scale):
    rng = np.random.default_rng(0)
    P, K = random_nodes(rng, 40, 3)
    law = MinLaw(P, K)
    for x in rng.normal(size=(50, 3)):
        values = P @ x @ x
        node, norm, commands = law.select(scale * x)
        assert node == values.argmin()
        assert norm / scale == pytest.approx(np.sqrt(values.min()), rel=1e-12)
        np.testing.assert_allclose(commands / scale, K[node] @ x)


def test_a_tie_goes_to_the_lowest_index():
    law = MinLaw(np.array([2 * np.eye(2), np.eye(2), np.eye(2)]), np.zeros((3, 1, 1, 2)))
    assert law.select(np.array([1.0, 2.0]))[0] == 1
    assert law.select(np.zeros(2))[:2] == (0, 0.0)


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="no extended precision")
def test_the_min_law_keeps_its_digits_along_a_very_thin_ellipse():
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    P = turn @ np.diag([1.0, 1e12]) @ turn.T
    P, x = (P + P.T) / 2, turn[:, 0].copy()
    exact = np.frompyfunc(Fraction, 1, 1)
    norm = MinLaw(P[None], np.zeros((1, 1, 1, 2))).select(x)[1]
    assert norm**2 == pytest.approx(float(exact(x) @ exact(P) @ exact(x)), rel=1e-7)


@pytest.mark.parametrize("x", [[1.0], [1.0, np.nan], [np.inf, 0.0]])
def test_both_laws_refuse_a_bad_state(x):
    P, K = random_nodes(np.random.default_rng(0), 3, 2)
    for law in (MinLaw(P, K), HullLaw(P, K, 1e-5)):
        with pytest.raises(InputError, match="state: expected"):
            law.select(np.array(x))


@pytest.mark.parametrize("seed", range(6))
def test_the_hull_norm_matches_a_conic_solver(seed):
    rng = np.random.default_rng(seed)
    P, K = random_nodes(rng, 6, 2 + seed % 3)
    x = rng.normal(size=P.shape[1])
    parts = cp.Variable(P.shape[:2])
    cost = sum(cp.norm(np.linalg.cholesky(P[s]).T @ parts[s]) for s in range(len(P)))
    least = cp.Problem(cp.Minimize(cost), [cp.sum(parts, axis=0) == x]).solve(cp.CLARABEL)
    assert least * (1 - 1e-7) <= HullLaw(P, K, 1e-5).select(x)[1] <= least * (1 + 1e-5)


@pytest.mark.parametrize(("n", "decades"), [(1, 1), (2, 9), (4, 6), (12, 2)])
def test_the_hull_split_adds_up_to_the_state_even_with_twin_nodes(n, decades):
    rng = np.random.default_rng(n)
    P = np.repeat(random_nodes(rng, 4, n, decades)[0], 2, axis=0)
    law = HullLaw(P, np.tile(np.eye(n), (len(P), 1, 1, 1)), 1e-5)  # So that u = Σ z_s.
    for x in rng.normal(size=(200, n)):
        _, norm, commands = law.select(x)
        np.testing.assert_allclose(commands[0], x, atol=1e-6 * np.linalg.norm(x))
        assert norm**2 <= (P @ x @ x).min() * (1 + 1e-5)


@pytest.mark.parametrize("thinness", [1.0, 1e-5])  # The min law holds thin ellipsoids as factors.
@pytest.mark.parametrize("law_of", [MinLaw, lambda P, K: HullLaw(P, K, 1e-3)])
def test_a_batch_gives_what_each_state_gives_alone(law_of, thinness):
    rng = np.random.default_rng(4)
    T = np.diag([1, 1, thinness]) @ rng.normal(size=(3, 3))
    roots = (np.eye(3) + 0.3 * rng.normal(size=(5, 3, 3))) @ T
    law = law_of(roots.swapaxes(1, 2) @ roots, rng.normal(size=(5, 2, 1, 3)))
    z, gain = rng.normal(size=(30, 3)), rng.integers(2, size=30)
    for state, g, norm, u in zip(z, gain, *law.select_batch(z, gain), strict=True):
        _, expected, commands = law.select(state)
        assert norm == pytest.approx(expected, rel=1e-12)
        np.testing.assert_allclose(u, commands[g], rtol=1e-12)
