import itertools
import re
import sys

import numpy as np
import pytest
import scipy.optimize

from pclf_controller import InputError, Plant, synthesize
from pclf_controller.runtime.law.limits import BoxQp
from support.axes import saved
from support.files import CART_POLE
from support.loops import active_loop, drive, kinds


@pytest.fixture(scope="module")
def two_inputs(tmp_path_factory):
    """One input can make up for the other, which clipping does not know."""
    path = tmp_path_factory.mktemp("limits") / "c.yaml"
    B = np.array([[1, 0.9], [0, 0.3]])
    plant = Plant([np.eye(2) * 1.02, np.eye(2) * 0.98], B, input_limits=[[-1, 0.5], 5])
    synthesize(plant, graph="debruijn:0", cost={"Q": [1, 1], "R": [0.01, 1]}).save(path)
    return path


@pytest.mark.parametrize("seed", range(10))
def test_the_qp_matches_bounded_least_squares(seed):
    rng, qp = np.random.default_rng(seed), BoxQp(3, np.inf)
    for _ in range(3):
        G, h = rng.normal(size=(6, 3)) * [1e-3, 1, 1e3], rng.normal(size=6)
        low, high = np.array([-100, -0.1, -np.inf]), np.array([50, 0.2, 1e-4])
        best = scipy.optimize.lsq_linear(G, -h, (low, high), method="bvls").x
        u = qp.solve(G.T @ G, G.T @ h, low, high, start=np.zeros(3))
        assert np.linalg.norm(G @ u + h) == pytest.approx(np.linalg.norm(G @ best + h), rel=1e-5)


def test_the_qp_stays_admissible_and_never_does_worse_than_clipping(two_inputs):
    gains = []
    for x in 6 * np.random.default_rng(0).normal(size=(30, 2)):
        worst = []
        for method in ("clip", "qp"):
            loop = active_loop(two_inputs, saturation=method)
            u, plant, P = loop.on_state(x, 0.0), loop.plant, loop.regulator.certificate.P[0]
            assert -1 <= u[0] <= 0.5 and abs(u[1]) <= 5
            worst.append(max(z @ P @ z for z in plant.A @ x + plant.B @ u))
        gains.append(worst[1] / worst[0])
    assert max(gains) <= 1 + 1e-12 and min(gains) < 0.8


def test_a_late_or_failed_qp_falls_back_to_clipping(two_inputs, monkeypatch):
    clipped = active_loop(two_inputs).on_state([5, 0], 0.0).tolist()
    assert active_loop(two_inputs, saturation="qp").on_state([5, 0], 0.0).tolist() != clipped
    late = active_loop(two_inputs, saturation="qp", stopwatch=itertools.count().__next__)
    assert (late.on_state([5, 0], 0.0).tolist(), late.qp_fallbacks) == (clipped, 1)
    monkeypatch.setattr(BoxQp, "solve", lambda *_, **__: None)
    assert active_loop(two_inputs, saturation="qp").on_state([5, 0], 0.0).tolist() == clipped


def test_the_qp_without_osqp_is_refused_at_once(monkeypatch):
    monkeypatch.setitem(sys.modules, "osqp", None)
    with pytest.raises(InputError, match="pip install osqp"):
        active_loop(CART_POLE, saturation="qp")


@pytest.mark.parametrize(("about_trim", "expected"), [(False, 20), (True, 25)])
def test_limits_bound_the_whole_command_unless_told_otherwise(about_trim, expected):
    loop = active_loop(CART_POLE, input_trim=[5], limits_about_trim=about_trim)
    assert (loop.on_state([0, 0, -1, 0], 0.0).tolist(), kinds(loop)) == ([expected], ["region"])


def test_the_integrator_does_not_wind_up_at_a_limit(tmp_path):
    plant = Plant([0.9], [0.1], dt=0.1, input_limits=[1])  # It can hold |x| <= 1.
    synthesize(plant, cost={"Q": 1, "R": 0.1}, integrate=["x1"]).save(tmp_path / "c.yaml")
    loop = active_loop(tmp_path / "c.yaml")

    def reference(k):
        loop.on_reference([3 if k < 1000 else 0.5])

    states = np.ravel(list(drive(loop, [0], 1100, before=reference)))
    assert states[999] == pytest.approx(1) and states[-1] == pytest.approx(0.5, abs=1e-3)
    assert loop.monitor.violations == 0


def test_an_integrator_that_would_ease_a_saturated_input_is_released():
    plant = Plant([0.9], [0.1], dt=0.1, input_limits=[1])
    loop = active_loop(saved(plant, cost={"Q": 1, "R": 0.1}, integrate=["x1"]))
    loop.on_state([0.0], 0.0)
    loop.memory = loop.memory._replace(integrals=np.array([-50.0]))  # It calls for far too much.
    for k, (x, change) in enumerate([(-0.1, 0), (0.1, 0.01)], 1):
        before = loop.memory.integrals
        assert loop.on_state([x], 0.1 * k).tolist() == [1]
        assert loop.memory.integrals - before == pytest.approx([change])


@pytest.mark.parametrize("coupling", [0, 1e-9, -0.05, 0.05])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("unit", [1, 1e4])
def test_a_saturated_axis_holds_its_own_integrator_and_no_other(coupling, sign, unit):
    B = 0.1 * np.array([[1, coupling / unit], [coupling, 1 / unit]])
    plant = Plant(0.9 * np.eye(2), B, dt=0.1, input_limits=[1, unit])
    cost = {"Q": [1, 1], "R": [0.1, 0.1 / unit**2]}
    loop = active_loop(saved(plant, cost=cost, integrate=["x1", "x2"]))
    loop.on_reference([3, 0.5 * sign])
    *_, x = drive(loop, [0, 0], 600)
    assert loop.last_step.command[0] == 1 and x[1] == pytest.approx(0.5 * sign, abs=1e-6)
    assert np.abs(loop.memory.integrals).max() < 2


def test_integrators_that_share_a_saturated_input_do_not_wind_up():
    plant = Plant(0.9 * np.eye(2), 0.1 * np.array([[1, 1], [1, -1]]), dt=0.1, input_limits=[1, 1])
    loop = active_loop(saved(plant, cost={"Q": [1, 1], "R": [0.1, 0.1]}, integrate=["x1", "x2"]))
    loop.on_reference([2, 1.5])
    list(drive(loop, [0, 0], 1000))
    assert loop.last_step.saturated and np.abs(loop.memory.integrals).max() < 3


def test_an_osqp_that_does_not_work_is_refused_at_once(monkeypatch):
    def broken(_self):
        raise TypeError("unexpected keyword argument")

    monkeypatch.setattr("osqp.OSQP.solve", broken)
    with pytest.raises(InputError, match=f"does not work.*{re.escape(sys.executable)} -m pip"):
        active_loop(CART_POLE, saturation="qp")


def test_the_qp_counts_the_trim_and_the_feedforward(two_inputs):
    x, plain = [5, 0], active_loop(two_inputs, saturation="qp")
    trimmed = active_loop(two_inputs, saturation="qp", input_trim=[0, 3], limits_about_trim=True)
    trimmed.on_reference([0, 0, 0, 0.5])
    assert trimmed.on_state(x, 0.0) == pytest.approx(plain.on_state(x, 0.0) + np.array([0, 3.5]))
