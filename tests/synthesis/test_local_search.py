"""The local search: its derivatives against differences, and plants that it must not refuse."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.common import example
from benchmarks.sensors import carrying
from pclf_controller import SynthesisError, load_plant, simulate, synthesize
from pclf_controller.linear.lqg import kalman_gains
from pclf_controller.summary.appraisal import Appraisal
from pclf_controller.synthesis.discretise import provable_model
from pclf_controller.synthesis.output_feedback.barrier import Inequalities, Iterate, NewtonEquations
from pclf_controller.synthesis.output_feedback.loop_form import LoopForm
from pclf_controller.synthesis.output_feedback.noise_cost import NoiseCost
from support.encoders import arm
from support.files import ROOT
from support.soak import soak

DESIGN = {"cost": {"Q": [100, 1], "R": [1]}, "recover_from": [[0.5, 0]]}
TOLD = {**DESIGN, "feedback": "mode-dependent"}
GAIT = {"light": {"hold": [2, 2]}, "heavy": {"hold": [3, 3]}}


@pytest.mark.parametrize(
    "settings",
    [
        {"design": DESIGN, "timing": {"lost": 1}},
        {"design": DESIGN, "measured": None, "C": [[[1, 0]], [[1.1, 0]]]},
        {"design": TOLD, "blending": True},
        {"design": TOLD, "switching": GAIT},
    ],
)
def test_the_noise_costs_gradient(settings):
    model = provable_model(arm(input_limits=[5], **settings))
    form = LoopForm(model)
    K = np.zeros((len(form.nominal.A), 1, len(model.states)))
    K[..., :2] = -50, -6
    theta = form.of(K, kalman_gains(model, form.nominal))
    cost = NoiseCost(form, np.ones(len(model.states)))
    value, slope = cost.at(theta)
    step = 1e-6 * np.random.default_rng(0).normal(size=theta.shape) * form.free
    assert np.isfinite(value)
    difference = (cost.at(theta + step)[0] - cost.at(theta - step)[0]) / 2
    assert difference == pytest.approx((slope * step).sum(), rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_newtons_model_has_the_barriers_slope_and_curvature(seed):
    rng = np.random.default_rng(seed)
    a, b = np.array([[0, 0], [0, 1], [1, 0], [1, 2], [2, 0], [2, 2], [0, 1]]).T
    A, B, S = (0.15 * rng.normal(size=(7, *shape)) for shape in [(3, 3), (3, 2), (2, 3)])
    posed = Inequalities(A, B, S, a, b, np.ones(7), np.zeros(7), A[:0])
    at = Iterate(rng.normal(size=(2, 2)), np.eye(3) + 0.1 * rng.normal(size=(3, 3, 3)), 0.1)
    model = NewtonEquations(posed, 3).reduced(at, np.zeros((3, 3, 3)))
    y = rng.normal(size=5)
    X = model.response[..., :-1] @ y

    def along(t):
        R = np.linalg.cholesky(np.eye(3) + t * X).swapaxes(1, 2) @ at.R
        return posed.barrier(Iterate(at.theta + t * y[:4].reshape(2, 2), R, at.log_rate + t * y[4]))

    h = 1e-4
    assert (along(h) - along(-h)) / (2 * h) == pytest.approx(model.gradient @ y, rel=1e-5)
    left_out = np.square(X[a]).sum()
    curvature = (along(h) - 2 * along(0) + along(-h)) / h**2
    assert curvature + left_out == pytest.approx(y @ model.hessian @ y, rel=1e-4)


@pytest.mark.parametrize("name", ["three_masses", "shaft_with_losses", "motor_blended"])
def test_a_small_plant_with_encoders_and_losses_gets_a_controller(name):
    plant = load_plant(ROOT / "benchmarks" / "plants" / f"{name}.yaml")
    controller = synthesize(plant)
    assert controller.rate < 1
    # The adversary integrates every option at each step, which takes minutes on the stiff motor.
    steps, switching = soak((50, "random"), (200, "adversarial"))
    assert not simulate(controller, steps, switching=switching).diverged


@pytest.mark.long
def test_the_default_graph_does_not_refuse_what_one_node_proves():
    plant = load_plant(ROOT / "benchmarks" / "plants" / "shaft_with_rules.yaml")
    assert synthesize(plant).rate < 1


def test_a_newton_system_that_rounding_breaks_ends_the_descent_and_not_the_design(monkeypatch):
    reduced, calls = NewtonEquations.reduced, itertools.count()

    def failing(*arguments):
        if next(calls) > 30:
            raise np.linalg.LinAlgError
        return reduced(*arguments)

    monkeypatch.setattr(NewtonEquations, "reduced", failing)
    assert synthesize(arm(design={"cost": DESIGN["cost"]})).rate < 1
    assert next(calls) > 31


@pytest.mark.long
def test_a_design_is_the_same_each_time():
    plant = arm(design=DESIGN, input_limits=[40], timing={"latency": [0.001, 0.012]})
    first, second = synthesize(plant), synthesize(replace(plant))
    np.testing.assert_array_equal(first.P, second.P)


def test_a_search_whose_ellipsoids_flatten_is_a_refusal_and_no_crash():
    with pytest.raises(SynthesisError) as refusal:
        synthesize(carrying(example("cart_pole_encoders"), 5, 1))
    assert 1 <= refusal.value.best_rate < 1.05


@pytest.mark.long
def test_long_stays_lower_the_noise_cost():
    cart = example("cart_pole_encoders")
    stays = {mode: {"hold": 50} for mode in cart.modes}
    free, ruled = (
        Appraisal.of(synthesize(plant)._certificate, "").noise
        for plant in (cart, replace(cart, switching=stays))
    )
    assert (ruled.costs / ruled.least).max() < (free.costs / free.least).max()
