import math
import operator
from dataclasses import replace
from fractions import Fraction
from functools import reduce

import control
import numpy as np
import pytest
import scipy.linalg

from benchmarks.common import example
from pclf_controller import InputError, Plant, analyze
from pclf_controller.analysis import growth_bounds
from pclf_controller.analysis.cycles import worst_cycle
from pclf_controller.synthesis.diagnosis.proved_growth import Enclosure, proved_radius
from support.plants import field, mechanism, random_plant


def test_ahmadis_example_is_bracketed_to_1e_5():
    result = analyze(example("ahmadi2014"))
    assert result.lower == pytest.approx(3.91738, abs=1e-5)
    assert 0 <= result.upper - result.lower <= 1e-5


@pytest.mark.parametrize(("order", "upper"), [(0, 3.98050), (1, 3.92236), (2, 3.91738)])
def test_ahmadis_bounds_by_order(order, upper):
    assert analyze(example("ahmadi2014"), graph=f"debruijn:{order}").upper == pytest.approx(
        upper, abs=2e-5
    )


def test_gripenbergs_cycle_of_length_13_is_found():
    result = analyze(example("gripenberg1996"), graph="auto:16")
    assert sorted(result.cycle) == [0] * 12 + [1]
    assert result.lower == pytest.approx(0.6596789, abs=1e-7)
    assert result.verdict == "stable"


@pytest.mark.parametrize("seed", range(6))
def test_the_cycle_achieves_the_lower_bound_and_no_word_beats_the_upper(seed):
    plant, rng = random_plant(seed, spread=2.0), np.random.default_rng(seed)
    result = analyze(plant, graph="auto:6")

    def growth(word):
        product = np.eye(len(plant.states))
        for mode in word:
            product = plant.A[mode] @ product
        return np.abs(np.linalg.eigvals(product)).max() ** (1 / len(word))

    assert growth(result.cycle) == pytest.approx(result.lower, rel=1e-9)
    assert max(map(growth, rng.integers(len(plant.modes), size=(200, 6)))) <= result.lower * (
        1 + 1e-9
    )
    assert result.lower <= result.upper


def test_bounds_on_either_side_of_1_are_undecided():
    plant = Plant(example("ahmadi2014").A / 3.95)
    assert analyze(plant, graph="debruijn:0").verdict == "undecided"
    assert analyze(plant).verdict == "stable"


def test_a_gain_is_judged_with_the_plants_delay():
    plant = Plant([1.2], [1.0])
    assert analyze(plant, -1.2).verdict == "stable"
    late = analyze(replace(plant, delay=[0, 1]), -1.2, "auto:4")
    assert (late.verdict, 1 in late.delays) == ("unstable", True)


def test_a_gain_with_the_other_sign_convention_gets_a_warning():
    with pytest.warns(UserWarning, match="u = -K x"):
        assert analyze(Plant([1.2], [1.0]), 0.9).verdict == "unstable"


def test_a_nilpotent_plant_has_no_growth():
    assert analyze(Plant([[0, 1], [0, 0]], time="discrete")).upper < 1e-3


def test_the_whole_result_of_lqr_is_not_taken_for_a_gain():
    with pytest.raises(InputError, match="give -K alone"):
        analyze(Plant([1.2], [1.0]), control.dlqr(1.2, 1, 1, 1))


def companion(root, side):
    """Return the companion matrix of (z - root)^side, whose entries are exact for these roots."""
    C = np.eye(side, k=1)
    C[-1, ::-1] = [-math.comb(side, k) * (-root) ** k for k in range(1, side + 1)]
    assert all(
        Fraction(C[-1, -k]) == -math.comb(side, k) * Fraction(-root) ** k
        for k in range(1, side + 1)
    )
    return C


@pytest.mark.parametrize(
    ("root", "side"),
    [(1023 / 1024, 5), (-255 / 256, 6), (1.0, 3), (1025 / 1024, 5)],
)
def test_a_defective_matrix_gets_its_true_radius_as_the_lower_bound(root, side):
    result = analyze(Plant(companion(root, side), time="discrete"))
    assert abs(root) - 1e-9 < result.lower <= abs(root) <= result.upper
    assert (result.verdict == "unstable") == (root > 1)


def test_a_defective_product_is_not_called_unstable():
    """The first mode moves the state to a second bank, and the second brings it back through C."""
    C, away = companion(255 / 256, 6), np.eye(2, k=-1)
    plant = Plant([np.kron(away, np.eye(6)), np.kron(away.T, C)], time="discrete")
    result = analyze(plant, graph="debruijn:0")
    assert math.sqrt(255 / 256) - 1e-9 < result.lower <= math.sqrt(255 / 256)


def test_a_mode_that_only_looks_unstable_does_not_hide_one_that_is():
    F = np.array([companion(1023 / 1024, 5), np.diag([1.0001, 0, 0, 0, 0])])
    true = {(0,): 1023 / 1024, (1,): 1.0001}
    assert worst_cycle(
        F, np.zeros((1, len(F)), dtype=int), lambda word: true.get(word, 0.0)
    ).modes == (1,)


def test_the_closed_loop_is_not_rounded():
    """A coupling of 2^-60 gives a radius of 1 + 2^-30, but B K rounds it away."""
    plant = Plant([[1, 1], [-1, 1]], [[0, 0], [1, 1]])
    grows, marginal = (analyze(plant, [[1, 0], [e, 0]]) for e in (2.0**-60, 0.0))
    assert grows.lower == pytest.approx(1 + 2.0**-30, abs=1e-11) and grows.verdict == "unstable"
    assert marginal.verdict == "undecided"


def test_the_zero_order_hold_is_not_rounded():
    """A continuous plant with five poles at -1/512, in coordinates that mix its states."""
    T = np.tril(np.ones((5, 5))) @ np.triu(np.ones((5, 5)))
    A = T @ (np.eye(5, k=1) - np.eye(5) / 512) @ np.linalg.inv(T).round()
    result = analyze(Plant(A, dt=0.01, time="continuous"))
    assert math.exp(-0.01 / 512) - 1e-10 < result.lower <= math.exp(-0.01 / 512)


def test_round_off_does_not_make_integrators_unstable():
    A = np.eye(3, k=1) + 1e-13 * np.eye(3, k=-2)
    assert analyze(Plant(A, dt=0.1, time="continuous")).verdict == "undecided"


@pytest.mark.parametrize("seed", [1, 2])
def test_the_lower_bound_counts_delays_and_integrals_in_continuous_time(seed):
    plant = replace(mechanism(seed), delay=[0, 2], design={"integrate": ["x1"]})
    _, n, m = plant.B.shape
    K = -np.random.default_rng(seed).uniform(0, 5, size=(m, n + 1))
    result = analyze(plant, K, "debruijn:0")

    x, total, sent = np.split(np.eye(n + 1 + 2 * m), [n, n + 1])
    for mode, delay in zip(result.cycle, result.delays, strict=True):
        AB = np.vstack([np.hstack([plant.A[mode], plant.B[mode]]), np.zeros((m, n + m))])
        sent = np.vstack([K @ np.vstack([x, total]), sent])
        step = scipy.linalg.expm(AB * plant.dt)[:n]
        x, total = step @ np.vstack([x, sent[delay * m :][:m]]), total + plant.dt * x[:1]
        sent = sent[:-m]
    radius = np.abs(np.linalg.eigvals(np.vstack([x, total, sent]))).max()
    assert result.lower == pytest.approx(radius ** (1 / len(result.cycle)), rel=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_an_enclosure_holds_the_exact_product_however_few_bits_it_keeps(seed):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(6, 3, 3)) * 10 ** rng.uniform(-3, 3, size=(6, 3, 3))
    held = reduce(np.matmul, np.vectorize(Fraction, otypes=[object])(factors))
    enclosure = reduce(operator.matmul, (Enclosure.of(M, 40) for M in factors))
    error = np.abs(held / Fraction(2) ** enclosure.exponent - enclosure.digits).sum(axis=1).max()
    assert 0 < error <= enclosure.error


@pytest.mark.parametrize("side", [2, 3, 5])
def test_eigenvalues_whose_powers_cancel_are_still_bounded_tightly(side):
    assert 1.5 - 1e-9 < proved_radius(1.5 * np.roll(np.eye(side), 1, axis=0)) <= 1.5


def test_the_published_radii_are_bracketed_to_all_digits_by_default():
    result = analyze(example("gripenberg1996"))
    assert 0.6596789 < result.lower < result.upper <= 0.65968


@pytest.mark.long
def test_refining_stops_only_when_the_verdict_is_settled(monkeypatch):
    monkeypatch.setattr(growth_bounds, "_BUDGET", 0)
    monkeypatch.setattr(growth_bounds, "_LEAST_SOLVES", 1)
    A = example("ahmadi2014").A
    settled, open_at_one_node = analyze(Plant(A / 8)), analyze(Plant(A / 3.95))
    assert (settled.verdict, settled.nodes) == ("stable", 1)
    assert open_at_one_node.verdict == "stable" and open_at_one_node.nodes > 1
    assert analyze(Plant(A / 8), graph="auto:8").upper == pytest.approx(3.91738 / 8, abs=1e-5)
    # A coasting car's integrators put its radius at 1, so no graph can prove it stable.
    coasting = analyze(field("car_speeds"))
    assert (coasting.verdict, coasting.nodes) == ("undecided", 1)
