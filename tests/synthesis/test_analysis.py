from dataclasses import replace

import control
import numpy as np
import pytest

from benchmarks.common import example
from pclf_controller import InputError, Plant, analyze
from support.plants import random_plant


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
    assert analyze(Plant([[0, 1], [0, 0]])).upper < 1e-3


def test_the_whole_result_of_lqr_is_not_taken_for_a_gain():
    with pytest.raises(InputError, match="give -K alone"):
        analyze(Plant([1.2], [1.0]), control.dlqr(1.2, 1, 1, 1))
