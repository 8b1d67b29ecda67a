"""The local search's gradients, against differences."""

import math

import numpy as np
import pytest

from pclf_controller.core.lqg import kalman_gains
from pclf_controller.synthesis.discretise import provable_model
from pclf_controller.synthesis.dynamic.descent import descend
from pclf_controller.synthesis.dynamic.loop_form import LoopForm
from pclf_controller.synthesis.dynamic.penalties import Shortfall
from pclf_controller.synthesis.dynamic.tuning import Tuner
from pclf_controller.synthesis.effort import Effort
from pclf_controller.synthesis.lmis.candidate import Candidate
from support.encoders import arm

DESIGN = {"cost": {"Q": [100, 1], "R": [1]}, "recover_from": [[0.5, 0]]}
TOLD = {**DESIGN, "feedback": "mode-dependent"}
GAIT = {"light": {"hold": [2, 2]}, "heavy": {"hold": [3, 3]}}


@pytest.mark.parametrize("with_proof", [False, True])
@pytest.mark.parametrize(
    "settings",
    [
        {"design": DESIGN, "timing": {"lost": 1}},
        {"design": DESIGN, "measured": None, "C": [[[1, 0]], [[1.1, 0]]]},
        {"design": TOLD, "blending": True},
        {"design": TOLD, "switching": GAIT},
    ],
)
def test_the_gradient_is_the_objectives(settings, with_proof):
    model, rng = provable_model(arm(input_limits=[5], **settings)), np.random.default_rng(0)
    form, aim = LoopForm(model), 0.9
    K = np.zeros((len(form.nominal.A), 1, len(model.states)))
    K[..., :2] = -50, -6
    theta = form.of(K, kalman_gains(model, form.nominal))
    tuner, shortfall, X = Tuner(form, np.ones(len(model.states)), lambda: None), None, np.zeros(0)
    tuner._words.append(tuner.worst_cycle(theta).modes * 2)
    if with_proof:
        closed, gains = form.controller(theta)
        start = Candidate.open_loop(Effort().search(closed, "auto:1", K=gains).problem)
        shortfall = Shortfall(start, aim, -math.log(aim))
        X = 0.1 * rng.normal(size=shortfall.shape)
    value, slope, dX = tuner._objective(theta, X, aim, shortfall, 1.0)
    step, more = 1e-6 * rng.normal(size=theta.shape) * form.free, 1e-6 * rng.normal(size=X.shape)
    ends = [
        tuner._objective(theta + s * step, X + s * more, aim, shortfall, 1.0)[0] for s in (1, -1)
    ]
    assert value < math.inf
    assert (ends[0] - ends[1]) / 2 == pytest.approx(
        (slope * step).sum() + (dX * more).sum(), rel=1e-4
    )


def test_descent_passes_kinks_and_infinite_values():
    def function(x):
        value = abs(x[1] - x[0] ** 2) + (1 - x[0]) ** 2 / 4 if x[0] < 1.2 else math.inf
        side = np.sign(x[1] - x[0] ** 2)
        return value, np.array([-2 * x[0] * side - (1 - x[0]) / 2, side])

    np.testing.assert_allclose(descend(function, np.array([-1.0, 2.0]), 300, 1e-12), 1, atol=1e-2)
