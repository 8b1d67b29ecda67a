import numpy as np
import pytest

from pclf_controller import InputError, Plant
from pclf_controller.model.model import Model
from pclf_controller.plant.design import Cost

A = np.array([[1.0, 0.2], [0.0, 0.5]])
B = np.array([[1.0], [0.0]])


@pytest.mark.parametrize("given", [B, [1, 0], [B], [B, B, B], [[1, 0]] * 3])
def test_B_may_be_shared_or_flat(given):
    np.testing.assert_array_equal(Plant([A, A, A], given).B, [B, B, B])


def test_one_matrix_is_one_mode_and_scalars_are_one_state():
    assert Plant(A, B).B.shape == (1, 2, 1)
    assert Plant([0.5, 2], [1, 3]).B.tolist() == [[[1]], [[3]]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": []}, "at least one mode"),
        ({"A": [A, np.eye(3)]}, r'modes\[1\] \("mode1"\): A is 3x3'),
        ({"A": [np.ones((2, 3))]}, "must be square"),
        ({"A": [A * 1j]}, "real numbers"),
        ({"A": [[[True, 0], [0, 1]]]}, "found True"),
        ({"A": [[[1, 0], [0]]]}, "rows differ"),
        ({"B": [[1, 0], [0, 1]]}, "could be one 2x2 matrix"),
        ({"B": [B, B, B]}, "2 A matrices, but 3 B"),
        ({"dt": 0}, "dt: must be above 0"),
        ({"time": "continuous"}, "needs dt"),
        ({"states": ["a", "a"]}, "used twice"),
        ({"delay": 0.02}, "not seconds"),
        ({"delay": 1000}, "1000 samples is over the limit of 50"),
        ({"input_limits": [[1, 2]]}, "0 strictly inside"),
        ({"input_limits": [1, 2]}, "for each of 1 input"),
        ({"design": {"rat": 0.9}}, 'did you mean "rate"'),
        ({"design": {"rate": 1}}, "below 1"),
        ({"design": {"integrate": ["x3"]}}, 'no state is named "x3"'),
        ({"design": {"recover_from": [1, 0]}}, "without input_limits"),
        ({"design": {"cost": {"Q": [1], "R": 1}}}, "each of 2 states"),
        ({"design": {"cost": {"Q": [1, -1], "R": 1}}}, "semidefinite"),
        ({"design": {"cost": {"Q": [[1, 2], [2, 1]], "R": 1}}}, "semidefinite"),
        ({"design": {"cost": {"Q": [1, 1], "R": 0}}}, "positive definite"),
    ],
)
def test_a_bad_plant_is_refused_with_the_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        Plant(**{"A": [A, A], "B": B, **arguments})


def test_a_model_that_looks_continuous_gets_a_warning_unless_time_is_stated(recwarn):
    spring = [[0, 1], [-2, -0.5]]
    Plant(spring, B, 0.01, time="discrete"), Plant(A, B), Plant(A, B, 0.01)
    assert not recwarn.list
    motor = [[-10, 1], [-0.02, -2]]
    for matrix, dt in ((spring, 0.01), (spring, None), (motor, None)):
        with pytest.warns(UserWarning, match="read as discrete"):
            Plant(matrix, B, dt)


def test_the_model_steps_as_a_delayed_plant_with_an_integrator_does():
    plant = Plant([A, -A], B, 0.1, delay=[0, 2], design={"integrate": ["x2"]})
    model = Model.of(plant)
    x, integral, newer, older, u = np.array([1.0, 2.0]), 3.0, 4.0, 5.0, 6.0
    z = np.array([*x, integral, newer, older])
    for i, (sign, applied) in enumerate([(1, u), (1, older), (-1, u), (-1, older)]):
        expected = [*(sign * A @ x + B[:, 0] * applied), integral + 0.1 * x[1], u, newer]
        np.testing.assert_allclose(model.A[i] @ z + model.B[i] @ [u], expected)


def test_a_command_pays_its_whole_cost_over_the_delay_line():
    W, R = Model.of(Plant(A, B, delay=2)).stage_cost(Cost([1, 2], 6))
    assert (np.diag(W).tolist(), R.item()) == ([1, 2, 2, 2], 2)
