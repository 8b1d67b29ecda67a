from fractions import Fraction

import numpy as np
import pytest

from pclf_controller.proof.inequality import (
    EdgeInequalities,
    first_not_positive_definite,
    is_semidefinite,
)


def unforced(A, P, rate):
    n = len(A)
    A, P = np.array([A], dtype=float), np.array([P], dtype=float)
    return EdgeInequalities(A, np.zeros((1, n, 1)), np.zeros((1, 1, n)), P, P, rate, 1.0)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("scale", [1.0, 1e-200, 1e200])
def test_one_unit_in_the_last_place_decides_an_edge(exact, scale):
    A, P = np.diag([0.7, 0.1]), scale * np.eye(2)
    assert unforced(A, P, 0.7).failing_edge(exact=exact) is None
    assert unforced(A, P, np.nextafter(0.7, 0)).failing_edge(exact=exact) == 0


@pytest.mark.parametrize("seed", range(30))
def test_floating_point_and_exact_verdicts_agree_near_the_boundary(seed):
    rng = np.random.default_rng(seed)
    L = rng.normal(size=(3, 3)) * 10 ** rng.uniform(-3, 0, size=3)
    P, A = (L @ L.T + (L @ L.T).T) / 2, rng.normal(size=(3, 3))
    rate = np.linalg.norm(L.T @ A @ np.linalg.inv(L.T), 2)
    verdicts = []
    for offset in (-1e-3, -1e-9, -1e-13, 0, 1e-13, 1e-9, 1e-3):
        edge = unforced(A, P, rate * (1 + offset))
        verdicts.append(edge.failing_edge())
        assert verdicts[-1] == edge.failing_edge(exact=True)
    assert (verdicts[0], verdicts[-1]) == (0, None)


@pytest.mark.parametrize(
    ("matrix", "semidefinite"),
    [
        ([[0, 0], [0, 1]], True),
        ([[0, 1], [1, 5]], False),
        ([[1, 1, 1], [1, 1, 1], [1, 1, 2]], True),
        ([[1, 1, 1], [1, 1, 2], [1, 2, 9]], False),
        ([[0, 0], [0, -1]], False),
    ],
)
def test_zero_pivots_are_decided_correctly(matrix, semidefinite):
    fractions = np.frompyfunc(Fraction, 1, 1)(np.array(matrix, dtype=float))
    assert is_semidefinite(fractions) is semidefinite
    assert not is_semidefinite(fractions, strict=True)


@pytest.mark.parametrize("seed", range(20))
def test_the_sign_of_the_last_pivot_decides_however_small_it_is(seed):
    rng = np.random.default_rng(seed)
    fractions = np.frompyfunc(Fraction, 1, 1)
    L = fractions(
        (np.tril(rng.normal(size=(6, 6)), -1) + np.eye(6)) * 10 ** rng.uniform(-9, 9, (6, 1))
    )
    for size in (1.0, 1e-8, 1e-17, 1e-60):
        for sign in (1, 0, -1):
            matrix = L @ np.diag(fractions(np.array([1, 2, 3, 4, 5, sign * size]))) @ L.T
            assert is_semidefinite(matrix) is (sign >= 0)
            assert is_semidefinite(matrix, strict=True) is (sign > 0)


def test_denominators_need_not_be_powers_of_two():
    fifth, third = Fraction(1, 5), Fraction(1, 3)
    assert not is_semidefinite(np.array([[fifth, third], [third, fifth]]))


def test_a_singular_matrix_is_not_positive_definite():
    assert first_not_positive_definite(np.array([np.eye(2), np.ones((2, 2))])) == 1
