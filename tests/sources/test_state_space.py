import control
import numpy as np
import pytest
import scipy.signal

from pclf_controller import InputError, from_state_space, linearize, synthesize

A, B, C, D = [[0, 1], [2, -1]], [[0], [1]], np.eye(2), np.zeros((2, 1))


@pytest.mark.parametrize("kind", [control.ss, scipy.signal.StateSpace])
def test_continuous_systems_are_held_as_scipy_holds_them(kind):
    plant = from_state_space([kind(A, B, C, D)] * 2, dt=0.1)
    held = scipy.signal.StateSpace(A, B, C, D).to_discrete(0.1)
    discrete = synthesize(plant, rate=0.95).plant
    np.testing.assert_allclose(discrete.A, [held.A] * 2, rtol=1e-12)
    np.testing.assert_allclose(discrete.B, [held.B] * 2, rtol=1e-12)


def test_discrete_systems_bring_their_sample_time_and_names():
    plant = from_state_space(control.ss(A, B, C, D, 0.05, states=["angle", "spin"]))
    assert (plant.time, plant.dt) == ("discrete", 0.05)
    assert (plant.states, plant.inputs) == (("angle", "spin"), ("u1",))


@pytest.mark.parametrize(
    ("systems", "dt", "message"),
    [
        ([control.ss(A, B, C, D)], None, "needs dt"),
        ([control.ss(A, B, C, D), control.ss(A, B, C, D, 0.1)], 0.1, "one sample time"),
        ([control.ss(A, B, C, D, 0.1)], 0.2, "sampled at 0.1"),
        ([control.ss(A, B, C, D, True)], None, "give dt"),
        ([control.frd([1, 2], [1, 2])], 0.1, "expected a StateSpace"),
        ([control.ss(A, B, C, D), control.tf(1, [1, 1, 1])], 0.1, "among state spaces"),
    ],
)
def test_systems_that_do_not_fit_are_refused(systems, dt, message):
    with pytest.raises(InputError, match=message):
        from_state_space(systems, dt)


def pendulum(x, u):
    return [x[1], -9.81 * np.sin(x[0]) + u[0]]


def test_a_pendulum_is_linearised_at_each_operating_point():
    angles = (0.5, np.pi)
    plant = linearize(pendulum, [([a, 0], [9.81 * np.sin(a)]) for a in angles], dt=0.01)
    expected = [[[0, 1], [-9.81 * np.cos(a), 0]] for a in angles]
    np.testing.assert_allclose(plant.A, expected, atol=1e-8)
    np.testing.assert_allclose(plant.B, [B, B], atol=1e-8)


def test_a_point_that_is_no_equilibrium_gets_a_warning():
    with pytest.warns(UserWarning, match=r"points\[0\] is no equilibrium"):
        linearize(pendulum, [([0.5, 0], [0])], dt=0.01)


@pytest.mark.parametrize("friction", [np.sign, np.abs])
def test_a_function_that_is_not_smooth_is_refused(friction):
    def rubbing(x, u):
        return np.array(pendulum(x, u)) - [0, 0.3 * friction(x[1])]

    with pytest.raises(InputError, match=r"not smooth in x\[1\]"):
        linearize(rubbing, [([0, 0], [0])], dt=0.01)
    dragging = linearize(lambda x, u: pendulum(x * np.abs(x) + x, u), [([0, 0], [0])], dt=0.01)
    assert dragging.A[0, 0, 1] == pytest.approx(1, abs=1e-4)
