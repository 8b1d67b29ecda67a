"""Each claim is accepted up to its true boundary, and refused just beyond it."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from pclf_controller import InputError, Plant, ProofError
from pclf_controller.analysis.quadratic_stability import common_quadratic
from pclf_controller.model.model import Model
from pclf_controller.proof.check import check_proof
from pclf_controller.proof.inequality import EdgeInequalities, first_not_positive_definite
from pclf_controller.proof.laws import HullLaw
from support.by_hand import claimed


def holds(certificate):
    verdicts = []
    for exact in (False, True):
        try:
            check_proof(certificate, exact=exact)
            verdicts.append(True)
        except ProofError:
            verdicts.append(False)
    assert verdicts[0] == verdicts[1]
    return verdicts[0]


@pytest.mark.parametrize(("tolerance", "rate"), [(0, 0.5), (0.25, 0.625)])
def test_the_rate_counts_the_hull_laws_tolerance(tolerance, rate):
    plant = Plant([1, 0.75], [1, 1], blending=bool(tolerance))
    assert holds(claimed(plant, 3, -0.5, rate, tolerance))
    assert not holds(claimed(plant, 3, -0.5, np.nextafter(rate, 0), tolerance))


@pytest.mark.parametrize("rate", [1.0, 1.5, np.nan])
def test_a_true_rate_that_is_not_below_one_proves_nothing(rate):
    assert not holds(claimed(Plant([0.5], [1]), 1, 0, rate))


def test_each_edge_has_its_own_gain_and_its_own_two_nodes():
    plant = Plant([1, 2], [1, 1], design={"feedback": "mode-dependent"})
    # Mode 1 doubles √V on its way from node 0, and halves it on the way back.
    K = np.array([[-0.5, -1.75], [-0.5, -1]])
    assert holds(claimed(plant, [1, 4], K, 0.5))
    for nudge in 1e-9 * np.eye(4):
        assert not holds(claimed(plant, [1, 4], K + nudge.reshape(2, 2), 0.5))


@pytest.mark.parametrize(("tolerance", "Q"), [(0, 14), (0.5, 12.75)])
def test_the_cost_bound_counts_the_state_the_command_and_the_tolerance(tolerance, Q):
    def costing(Q, R):  # 16 = 16 (β / 4)² + Q + R / 16.
        plant = Plant([0.5], [1], blending=bool(tolerance), design={"cost": {"Q": Q, "R": R}})
        return claimed(plant, 16, -0.25, 0.5, tolerance)

    assert holds(costing(Q, 16))
    assert not holds(costing(Q + 1e-12, 16)) and not holds(costing(Q, 16 + 1e-12))


@pytest.mark.parametrize(
    ("Q", "weights"), [([3, 0], [3, 0, 1, 3]), ([0.5, 2], [0.5, 2, 2, 0.5]), ([3, 0, 7, 8], None)]
)
def test_an_integrator_with_no_weight_takes_its_states_or_else_one(Q, weights):
    design = {"integrate": ["x2", "x1"], "cost": {"Q": Q, "R": 1}}
    plant = Plant(np.eye(2), [1, 0], design=design)
    W, _ = Model.of(plant).stage_cost(plant.design.cost)
    assert W.tolist() == np.diag(weights or Q).tolist()


@pytest.mark.parametrize(
    ("start", "inside"), [(5.99, True), (6.01, False), (-0.99, True), (-1.01, False)]
)
def test_every_start_must_lie_in_the_region_about_every_trim(start, inside):
    """The room is 1 and the gain 1/4, so the wider node reaches 4 from each trim."""
    settings = {"input_limits": [[-9, 3]], "input_trim": [1, 2], "state_trim": [2, 3]}
    plant = Plant([0.25, 0.25], [1, 1], design={"recover_from": [[2.5], [start]]}, **settings)
    assert holds(claimed(plant, [4, 1], [-0.25, -0.25], 0.5)) == inside


@pytest.mark.parametrize("P", [1e-30, 1, 1e30])
def test_a_closed_loop_that_only_rounding_makes_stable_is_refused(P):
    B, K = 0.1, 2e17
    assert Fraction(B) * Fraction(K) - Fraction(B * K) > 1
    loop = claimed(Plant([-B * K], [B], time="discrete"), P, K, 0.9)
    assert not holds(loop) and common_quadratic(loop) is None
    beside_a_tame_state = Plant(np.diag([0.5, -B * K]), [0, B])
    assert not holds(claimed(beside_a_tame_state, P * np.eye(2), [0, K], 0.9))


def test_an_edge_that_only_underflow_makes_true_is_refused():
    one = np.ones((1, 1, 1))
    edge = EdgeInequalities(1e-165 * one, 0 * one, 0 * one, one, one, alpha=1e-150, beta=1e20)
    assert edge.failing_edge() == 0


@pytest.mark.parametrize(("A", "K"), [(1e200, 0), (0.5, 1e200), (1e308, 1e308)])
def test_a_closed_loop_that_overflows_is_refused(A, K):
    assert not holds(claimed(Plant(A * np.eye(2), [2, 2]), np.eye(2), [K, K], 0.9))


def test_no_singular_matrix_passes_as_definite_by_rounding():
    for root in np.random.default_rng(0).integers(-9, 10, size=(40, 4, 3)).astype(float):
        assert first_not_positive_definite(np.array([np.eye(4), root @ root.T])) == 1
    for diagonal in ([1, 0], [1, -0.5], [-1, -1]):
        assert first_not_positive_definite(np.diag(diagonal).astype(float)[None]) == 0


@pytest.mark.parametrize(
    ("P", "usable"),
    [
        (1e99 * np.eye(2), True),
        (1e101 * np.eye(2), False),
        (1e-99 * np.eye(2), True),
        (1e-101 * np.eye(2), False),
        ([[1, 1 - 4e-13], [1 - 4e-13, 1]], True),  # The condition number is 5e12.
        ([[1, 1 - 1e-13], [1 - 1e-13, 1]], False),
        ([[2, 1], [0.5, 2]], False),
    ],
)
def test_a_law_that_floating_point_cannot_evaluate_is_refused(P, usable):
    assert holds(claimed(Plant(np.eye(2) / 2, [1, 0]), [P, P], np.zeros(4), 0.6)) == usable


@pytest.mark.parametrize(("thinness", "usable"), [(2e10, True), (2.5e10, False)])
def test_the_hull_laws_rounding_must_fit_in_half_its_tolerance(thinness, usable):
    plant = Plant(np.zeros((3, 3)), [1, 0, 0], blending=True)
    P = [np.eye(3), 1e3 * np.diag([1, thinness, thinness**0.5])]
    certificate = claimed(plant, P, np.zeros(6), 0.5, 1e-5)
    assert holds(certificate) == usable  # The limit is 1e-5 / (2 eps) = 2.25e10.
    assert holds(replace(certificate, tolerance=1e-3))


@pytest.mark.parametrize(
    ("B", "delay", "feedback", "valid"),
    [
        ([0.1, 0.1, 0.1], 0, "mode-dependent", True),
        ([0.1, 0.1, 0.2], 0, "mode-dependent", False),
        ([0.1, 0.1, 0.2], 0, "robust", True),
        ([0.1, 0.1, 0.2], 1, "mode-dependent", True),
        ([0.1, 0.1, 0.2], [0, 1], "mode-dependent", False),
        ([0.1, 0.1, 0.1], [0, 1], "mode-dependent", True),
    ],
)
def test_a_mode_dependent_hull_law_needs_one_B_or_an_edge_for_each_pair(B, delay, feedback, valid):
    plant = Plant([0.1] * 3, B, blending=True, delay=delay, design={"feedback": feedback})
    n = 1 + max(plant.delay)
    whole = claimed(plant, np.eye(n), np.zeros(3 * n), 0.5, 1e-5)
    unpaired = replace(whole.graph, edges=whole.graph.edges[: 3 * len(plant.delay)])
    assert holds(whole) and holds(replace(whole, graph=unpaired)) == valid


def test_the_hull_law_splits_between_two_crossed_ellipses_as_geometry_says():
    """The hull's flat side is x + y = √5, and touches the ellipses at (4, 1) and (1, 4) / √5."""
    P = np.array([np.diag([0.25, 1]), np.diag([1, 0.25]), 9 * np.eye(2)])
    K = np.array([[1.0, 0], [0, 10], [100, 100]]).reshape(3, 1, 1, 2)
    law = HullLaw(P, K, 1e-9)
    for first, second in ((3, 1), (1, 2)):
        node, norm, commands = law.select(first * np.array([4.0, 1]) + second * np.array([1.0, 4]))
        assert (node, norm) == (int(second > first), pytest.approx((first + second) * 5**0.5))
        assert commands.item() == pytest.approx(4 * first + 40 * second)


@pytest.mark.parametrize(
    ("Q", "message"),
    [
        ([[2, 0.1], [0.2, 2]], "symmetric"),
        ([[0, 1], [1, 0]], "semidefinite"),
        ([[1, 1.001], [1.001, 1]], "semidefinite"),
        ([[1, 0, 0], [0, 1, 0]], "square"),
        ([], "square"),
    ],
)
def test_a_weight_that_is_no_cost_is_refused(Q, message):
    with pytest.raises(InputError, match=message):
        Plant(np.eye(2), [1, 0], design={"cost": {"Q": Q, "R": 1}})


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"cost": {"Q": [1, 1]}}, "design.cost"),
        ({"cost": {"Q": [1, 1], "R": 1}}, "each of 2 input"),
        ({"cost": {"Q": [1, 1], "R": [[1, 1], [1, 1]]}}, "positive definite"),
        ({"recover_from": [[1]]}, "states of 2 numbers"),
    ],
)
def test_a_goal_that_does_not_fit_the_plant_is_refused(design, message):
    with pytest.raises(InputError, match=message):
        Plant(np.eye(2), np.eye(2), input_limits=[1, 1], design=design)


@pytest.mark.parametrize(("shear", "stable"), [(0.7, True), (0.745, True), (0.755, False)])
def test_a_common_quadratic_is_found_up_to_the_edge_of_stability(shear, stable):
    """A matrix and its transpose are stable together if its norm is below 1: here, up to 0.75."""
    A, T = np.array([[0.5, shear], [0, 0.5]]), np.array([[1, 3], [0.2, 5]])
    plant = Plant(T @ np.array([A, A.T]) @ np.linalg.inv(T), [1, 0])
    found = common_quadratic(claimed(plant, np.diag([1, 30]), [0, 0], np.inf))
    assert (found is not None) == stable
    if stable:
        assert holds(found) and found.rate >= np.linalg.norm(A, 2)
