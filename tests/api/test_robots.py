"""The shipped robots' matrices follow from the parameters and equations in their files."""

import numpy as np
import pytest

from benchmarks.common import example
from pclf_controller import analyze, linearize, load_controller, synthesize
from pclf_controller.simulation import cart_pole
from pclf_controller.synthesis.discretise import discretise
from support.files import CART_POLE, NOMINAL_LQR


def cart(x, u, p):
    return cart_pole.derivative(x, u, np.array([p[name] for name in cart_pole.PARAMETERS]))


def quadrotor(x, u, p):
    front, left, back, right = u * [p["front_rotor"], 1, 1, 1]
    tilt = p["arm"] / p["tilt_inertia"]
    linear = [p["gravity"] * x[4], -p["gravity"] * x[3], (front + left + back + right) / p["mass"]]
    yaw = p["torque_per_thrust"] * (front - left + back - right) / p["yaw_inertia"]
    return [*x[6:], *linear, tilt * (left - right), tilt * (back - front), yaw]


def car(x, u, p):
    sideways = x[1] - p["speed"] * x[2]
    front = p["front_stiffness"] * (u[0] - (sideways + p["to_front"] * x[3]) / p["speed"])
    rear = -p["rear_stiffness"] * (sideways - p["to_rear"] * x[3]) / p["speed"]
    turning = (p["to_front"] * front - p["to_rear"] * rear) / p["yaw_inertia"]
    return [x[1], (front + rear) / p["mass"], x[3], turning]


@pytest.mark.parametrize(
    ("name", "f"), [("cart_pole", cart), ("quadrotor", quadrotor), ("lane_keeping", car)]
)
def test_each_robot_is_its_equations_and_can_be_controlled(name, f):
    plant = example(name)
    rest = (np.zeros(len(plant.states)), np.zeros(len(plant.inputs)))
    derived = linearize([lambda x, u, p=p: f(x, u, p) for p in plant.parameters], [rest], plant.dt)
    np.testing.assert_allclose(plant.A, derived.A, rtol=1e-8, atol=1e-9)
    np.testing.assert_allclose(plant.B, derived.B, rtol=1e-8, atol=1e-9)
    controller = synthesize(plant)
    controller.verify(exact=True)
    assert controller.lyapunov(plant.design.recover_from[0]) <= controller.region


def test_the_ready_controller_is_for_the_shipped_cart_pole():
    plant, ready = discretise(example("cart_pole")), load_controller(CART_POLE).plant
    np.testing.assert_allclose(ready.A, plant.A, rtol=1e-12)
    np.testing.assert_allclose(ready.B, plant.B, rtol=1e-12)
    assert ready.design.rate == plant.design.rate


def test_the_empty_carts_lqr_is_unstable_with_the_payload():
    assert analyze(example("cart_pole"), NOMINAL_LQR, "debruijn:0").verdict == "unstable"
