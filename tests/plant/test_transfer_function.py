"""Transfer functions, against python-control's step response and c2d."""

import control
import numpy as np
import pytest
import scipy.signal

from pclf_controller import InputError, Plant, from_state_space, load_plant, synthesize
from pclf_controller.synthesis.discretise import provable_model

STEPS = 60


def given(num, den, dt=0.1, time="continuous", dead_time=0, **keys):
    ratio = {"num": num, "den": den, "dead_time": dead_time}
    return Plant(transfer_function=ratio, dt=dt, time=time, **keys)


def step_response(plant):
    """Return the output of the model that a proof is about."""
    model = provable_model(plant)
    z = np.zeros(len(model.states))
    outputs = []
    for _ in range(STEPS):
        outputs.append(z[0])
        z = model.A[0] @ z + model.B[0, :, 0]
    return np.array(outputs)


def random_function(rng, scale):
    order = rng.integers(1, 7)
    poles = -scale * rng.uniform(0.2, 3, order).astype(complex)
    if order > 1:
        poles[:2] = poles[0] + scale * np.array([1j, -1j])
    if order > 2:
        poles[2] *= rng.choice([1, 0, -0.1])
    zeros = scale * rng.uniform(-3, 3, rng.integers(order))
    return np.atleast_1d(np.poly(zeros)) * scale ** (order - len(zeros)), np.poly(poles).real


@pytest.mark.parametrize("scale", [1e-3, 1.0, 3e3])
@pytest.mark.parametrize("seed", range(8))
def test_the_step_response_is_python_controls_in_any_unit_of_time(seed, scale):
    unit = control.tf(*random_function(np.random.default_rng(seed), 1.0))
    expected = control.step_response(unit, 0.1 * np.arange(STEPS)).outputs
    plant = given(*random_function(np.random.default_rng(seed), scale), dt=0.1 / scale)
    np.testing.assert_allclose(step_response(plant), expected, atol=1e-9 * np.abs(expected).max())
    assert np.abs(plant.A).max() < 1e4 * scale  # The plain companion form has scale ** order.


@pytest.mark.parametrize("seed", range(8))
def test_a_discrete_one_from_c2d_has_the_same_response(seed):
    G = control.tf(*random_function(np.random.default_rng(seed), 1.0))
    expected = control.step_response(G, 0.2 * np.arange(STEPS)).outputs
    found = step_response(from_state_space(control.c2d(G, 0.2)))
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())


def test_a_biproper_one_is_python_controls_state_space():
    G = control.tf([2, 1, 30], [1, 40, 500])
    plant = from_state_space(G, 0.1)
    ours = control.ss(plant.A[0], plant.B[0], plant.C[0], plant.D[0])
    assert [ours(s) for s in (0, 3j, 50j)] == pytest.approx([G(s) for s in (0, 3j, 50j)])


def test_a_discrete_integrator_is_exact():
    assert given(1, [1, -1.9, 0.9], time="discrete").A[0, :, 0].tolist() == [1, 0]


@pytest.mark.parametrize("tenths", [3, 10, 30, 47])
def test_dead_time_shifts_the_response_by_whole_samples_and_by_fractions(tenths):
    G = control.tf([1, 3], [4, 5, 1])
    fine = control.step_response(G, 0.01 * np.arange(10 * STEPS)).outputs
    expected = np.pad(fine, (tenths, 0))[: 10 * STEPS : 10]
    late = tenths / 100
    for plant in (from_state_space(G, 0.1, dead_time=late), given(G.num, G.den, dead_time=late)):
        np.testing.assert_allclose(step_response(plant), expected, atol=1e-10)


def test_dead_time_adds_to_the_robots_own_lateness():
    timing = {"latency": [0, 0.05], "lost": 1}
    plant = given(1, [1, 1], dead_time=0.25, timing=timing)
    assert plant.timing.plain() == {"latency": [0.25, 0.3], "lost": 1}
    assert given(1, [1, -0.5], time="discrete", dead_time=[0.2, 0.3], delay=1).delay == (3, 4)


def test_every_kind_of_object_is_the_same_plant():
    num, den = [2, 6], [1, 3, 2]
    expected = given(num, den)
    kinds = control.tf(num, den), scipy.signal.lti(num, den), scipy.signal.lti([-3], [-1, -2], 2)
    for G in kinds:
        for plant in (from_state_space(G, 0.1), Plant(transfer_function=G, dt=0.1)):
            assert (plant.time, plant.outputs) == ("continuous", ("y",))
            assert all((getattr(plant, name) == getattr(expected, name)).all() for name in "ABC")
    named = from_state_space(control.tf(num, den, inputs="volts", outputs="speed"), 0.1)
    assert (named.inputs, named.outputs) == (("volts",), ("speed",))
    assert from_state_space(scipy.signal.dlti(1, [1, -0.5], dt=0.3)).dt == 0.3


MASSES = """
time: continuous
dt: 0.05
parameters: {c: 2}
transfer_function: {num: 1, den: [m, c, 1]}
modes:
  - {name: light, parameters: {m: 1}}
  - {name: heavy, parameters: {m: 2}, transfer_function: {num: 1.5}}
"""


def test_switching_masses_keep_their_position_and_their_speed(write, tmp_path):
    plant = load_plant(write(MASSES))
    assert plant.A.tolist() == [[[0, 1], [-1, -2]], [[0, 1], [-0.5, -1]]]
    assert plant.B.tolist() == [[[0], [1]], [[0], [0.75]]]
    assert plant.C.tolist() == [[[1, 0]]] * 2
    rows = {"transfer_function.num": [[1], [1.5]], "transfer_function.den": [[1, 2, 1], [2, 2, 1]]}
    np.savez(tmp_path / "p.npz", **rows, modes=plant.modes, dt=0.05, time="continuous")
    saved = load_plant(tmp_path / "p.npz")
    assert (saved.A == plant.A).all() and (saved.B == plant.B).all()


def test_dead_times_that_differ_by_mode_become_a_range(write):
    text = MASSES.replace("c, 1]}", "c, 1], dead_time: m / 100}")
    assert load_plant(write(text)).timing.latency == (0.01, 0.02)


def test_the_controller_holds_an_unstable_function_that_python_control_samples():
    G = control.tf([1, 3], [1, 1, -2])
    controller = synthesize(from_state_space(G, 0.05, dead_time=0.1), cost={"Q": [1, 0], "R": 1})
    real = control.c2d(control.ss(G), 0.05)
    x, sent = np.ones(2), [np.zeros(1)] * 2
    for _ in range(600):
        sent.append(controller(real.C @ x))
        x = real.A @ x + real.B @ sent[-3]
    assert np.abs(x).max() < 1e-6


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"num": [1, 0, 0], "den": [0, 1, 1]}, "improper, as num has order 2 and den only 1"),
        ({"num": [1, -1], "den": [1, 1, -2]}, "pole at s = 1 that does not decay"),
        ({"num": [1, 0], "den": [1, 1, 0]}, "pole at s = 0 "),
        ({"num": [1, 0, 4], "den": [1, 1, 4, 4]}, r"pole at s = .*2j"),
        ({"num": [1, -1], "den": [1, -3, 3, -1]}, "pole at s = 1 "),
        ({"num": [1, -1], "den": [1, -1.9, 0.9], "time": "discrete"}, "pole at z = 1 "),
        ({"num": [1, 2], "den": [1, 1.5, -1], "time": "discrete"}, "pole at z = -2 "),
        ({"num": 1, "den": 2}, "has no pole"),
        ({"num": 1, "den": [0, 0]}, "den: is zero"),
        ({"num": [[1], [3]], "den": [1, 1, 1]}, "one row of coefficients"),
        ({"num": 1, "den": [1e-200, 1, 1e200]}, "too far apart"),
        ({"num": 1, "den": [1, 1], "dead_time": -1}, "dead_time: expected seconds from 0"),
        ({"num": 1, "den": [1, 1], "dead_time": 300}, "If you meant 300 ms"),
        ({"num": 1, "den": [1, 1], "dead_time": 0.15, "time": "discrete"}, "whole samples"),
        ({"num": 1, "den": [1, 1], "dead_time": 0.1, "delay": 1}, "give it as timing.latency"),
        ({"num": 1, "den": [1, 1], "C": [1]}, "C: comes from the transfer_function"),
        ({"num": 1, "den": [[1, 1], [1, 2, 1]], "modes": ["a", "b"]}, "has order 2, but"),
    ],
)
def test_a_function_that_is_no_plant_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        given(**keys)


def test_a_stable_cancellation_and_a_near_one_are_kept():
    assert len(given([1, 1], [1, 3, 2]).states) == len(given([1, -1.01], [1, 1, -2]).states) == 2


def test_several_inputs_or_outputs_are_refused():
    two = control.tf([[[1], [2]]], [[[1, 1], [1, 2]]]), scipy.signal.lti([[1], [2]], [1, 1])
    for G in two:
        with pytest.raises(InputError, match="several inputs or outputs"):
            from_state_space(G, 0.1)


def test_with_no_time_it_is_read_as_continuous_with_a_warning():
    with pytest.warns(UserWarning, match="read as one in s"):
        assert given(1, [1, 1], time=None).time == "continuous"


def test_an_error_in_a_file_names_its_line(write):
    with pytest.raises(InputError, match=r":8: modes\[1\].transfer_function: is improper"):
        load_plant(write(MASSES.replace("1.5", "[1, 1, 1, 1]")))
    with pytest.raises(InputError, match="dead_time: goes under `transfer_function`"):
        load_plant(write(MASSES + "dead_time: 1"))
