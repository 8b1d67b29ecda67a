import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import yaml

from pclf_controller import Plant, SynthesisError, synthesize
from pclf_controller.synthesis.design_controller import provable_model
from pclf_controller.synthesis.diagnosis.failure_causes import check_not_hopeless
from pclf_controller.synthesis.diagnosis.hopeless import hopeless
from pclf_controller.synthesis.graphs.graph_search import Search
from support.plants import field, mechanism, with_round_off

FALLING = np.array([[0, 1, 0], [0, 0, -1], [0, 0, 0]])


@pytest.fixture
def refused(monkeypatch):
    """Return the error of a plant that must be refused with no search."""

    def run(plant):
        with monkeypatch.context() as patch:
            patch.setattr(Search, "run", lambda *_: pytest.fail("the plant was not refused"))
            with pytest.raises(SynthesisError) as caught:
                synthesize(plant)
        return caught.value

    return run


def offered(error):
    found = re.search(r"design\.ignore: (.*?\])[.,]( |$)", str(error))
    return [yaml.safe_load(names) for names in found[1].split(" or ")] if found else []


def without(plant, names):
    kept = np.isin(plant.states, names, invert=True)
    assert not plant.A[:, kept][:, :, ~kept].any()
    return Plant(plant.A[:, kept][:, :, kept], plant.B[:, kept], plant.dt, time=plant.time)


def test_gravity_is_called_a_constant_and_the_trim_offered_balances_it(refused):
    plant = field("height_with_gravity")
    error = refused(plant)
    assert 'is unstabilisable: no input can move "g"' in str(error)
    assert '"g" is a constant' in str(error) and not offered(error)
    trim = float(re.search(r"input_trim: \[(.*)\] times the value of .g", str(error))[1])
    x = np.array([0.3, 0, -9.81])
    np.testing.assert_allclose(plant.A[0] @ x + plant.B[0] @ [trim * x[2]], x, atol=1e-6)
    assert error.best_rate == 1


def test_gravity_on_two_masses_gets_the_mean_trim_or_one_for_each(refused):
    A = [[[0, 1, 0], [0, 0, 1], [0, 0, 0]]] * 2
    plant = Plant(A, [[0, 1, 0], [0, 1 / 3, 0]], 0.01, time="continuous")
    assert "on average as input_trim: [-2] times" in str(refused(plant))
    told = refused(replace(plant, design=replace(plant.design, feedback="mode-dependent")))
    assert "in each mode as input_trim: [[-1], [-3]] times" in str(told)


def test_a_constant_that_needs_a_state_to_lean_against_it_gets_both_trims(refused):
    """A side wind on a quadrotor: position, speed, tilt and the wind."""
    A = np.array([[0, 1, 0, 0], [0, 0, 10, 2], [0, 0, -5, 0], [0, 0, 0, 0]])
    error = refused(Plant(A, [0, 0, 5, 0], 0.01, time="continuous"))
    unit = 'times the value of "x4"'
    assert f"input_trim: [-0.2] {unit} and state_trim: [0, 0, -0.2] {unit}" in str(error)


def test_no_trim_is_offered_for_a_constant_that_nothing_balances(refused):
    error = refused(Plant([[1, 0, 1], [0, 1, 0], [0, 0, 1]], [1, 1, 0]))
    assert "no steady input balances it" in str(error) and "input_trim" not in str(error)


@pytest.mark.parametrize(
    ("feedback", "advice"), [("robust", "design.integrate"), ("mode-dependent", "in each mode")]
)
def test_a_trim_that_differs_by_mode_is_only_offered_to_who_knows_the_mode(
    feedback, advice, refused
):
    B = [[[0], [1], [0]], [[0], [0.5], [0]]]
    plant = Plant([FALLING] * 2, B, 0.01, time="continuous", design={"feedback": feedback})
    assert advice in str(refused(plant))


def test_a_lost_rotor_is_refused_and_giving_up_yaw_is_offered(refused):
    plant = field("crazyflie_rotor_out")
    error = refused(plant)
    assert 'Mode 1 ("rotor1_out") is unstabilisable even alone' in str(error)
    assert "2 eigenvalues of modulus 1" in str(error)
    assert offered(error)[0] == ["x6", "x12"]
    assert synthesize(without(plant, ["x6", "x12"]), graph="debruijn:0", rate=0.99).rate <= 0.99


def test_every_list_offered_leaves_each_mode_controllable(refused):
    plant = field("quadruped_trot")
    choices = offered(refused(plant))
    assert choices
    for rest in (without(plant, names) for names in choices):
        for A, B in zip(rest.A, rest.B, strict=True):
            assert np.linalg.matrix_rank(np.hstack([A - np.eye(10), B]), tol=1e-6) == 10


def test_a_state_that_acts_on_the_rest_or_is_integrated_is_not_offered(refused):
    assert not offered(refused(field("deadline_misses")))
    assert not offered(refused(Plant([[0.5, 1], [0, 1.2]], [1, 0])))
    apart = Plant(np.diag([0.5, 1.2]), [1, 0], states=["a", "no"])
    assert offered(refused(apart)) == [["no"]]
    assert not offered(refused(replace(apart, design={"integrate": ["no"]})))


def test_only_the_modes_asked_about_are_judged():
    model = provable_model(field("deadline_misses"))
    assert hopeless(model, model, [0], 1.0) is None
    assert hopeless(model, model, [0, 1], 0.999).rate == 1


@pytest.mark.parametrize("name", ["height_with_gravity", "crazyflie_rotor_out", "deadline_misses"])
def test_round_off_gives_no_hope_but_takes_the_proof_away(name, refused):
    clean, littered = refused(field(name)), refused(with_round_off(field(name), 0, share=1))
    assert "unstabilisable" not in str(littered) and "taken for round-off" in str(littered)
    assert offered(littered) == offered(clean)
    assert ("is a constant" in str(littered)) == ("is a constant" in str(clean))
    assert ("write as 0" in str(littered)) == bool(offered(clean))


def test_a_stable_defective_block_that_no_input_moves_is_not_called_unstabilisable():
    C = np.eye(5, k=1)
    C[-1] = -np.poly([1023 / 1024] * 5)[:0:-1]
    model = provable_model(Plant(scipy.linalg.block_diag(C, 2), np.eye(6)[:, 5:]))
    assert check_not_hopeless(model, model) is None


def test_twins_on_one_input_are_proved_unstabilisable_and_near_twins_are_controlled(refused):
    error = refused(Plant(1.2 * np.eye(2), [1, 3]))
    assert 'is unstabilisable: no input can move one combination of "x1" and "x2"' in str(error)
    assert error.best_rate == 1.2
    assert synthesize(Plant(np.diag([1.2, 1.201]), [1, 3])).rate < 1


def test_a_rate_that_an_immovable_state_forbids_is_explained_after_the_search():
    with pytest.raises(SynthesisError, match=r'cannot reach.*"x2".*--rate above 0\.9\.') as caught:
        synthesize(Plant(np.diag([2, 0.9]), [1, 0]), rate=0.8)
    assert caught.value.best_rate == pytest.approx(0.9, abs=1e-4)


@pytest.mark.parametrize("seed", range(48))
def test_an_immovable_part_is_refused_in_any_coordinates_unless_it_decays(seed, refused):
    rng, plant = np.random.default_rng(seed), mechanism(seed, modes=1)
    part = np.array([[[0]], [[0.3]], [[0, 1], [0, 0]], [[0, 2], [-2, 0]]][seed % 4])
    (_, n, m), k = plant.B.shape, len(part)
    T = [np.eye(n + k), np.diag(10 ** rng.uniform(-4, 4, n + k)), rng.normal(size=(n + k,) * 2)]
    T, push = T[seed % 3], rng.normal(size=(n, k))

    def joined(damping):
        A = np.block([[plant.A[0], push], [np.zeros((k, n)), part - damping * np.eye(k)]])
        B = np.vstack([plant.B[0], np.zeros((k, m))])
        whole = Plant(T @ A @ np.linalg.inv(T), T @ B, plant.dt, time="continuous")
        return with_round_off(whole, seed, share=seed // 24)

    assert refused(joined(0)).best_rate == pytest.approx(np.exp(part[0, 0] * plant.dt), abs=1e-7)
    model = provable_model(joined(0.4))
    assert check_not_hopeless(model, model) is None
