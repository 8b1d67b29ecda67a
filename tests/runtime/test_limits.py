import itertools
import sys

import numpy as np
import pytest
import scipy.optimize

from pclf_controller import InputError, Plant, synthesize
from pclf_controller.runtime.qp import BoxQp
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
            u, plant, P = loop.on_state(x, 0.0), loop.plant, loop.channel.certificate.P[0]
            assert -1 <= u[0] <= 0.5 and abs(u[1]) <= 5
            worst.append(max(z @ P @ z for z in plant.A @ x + plant.B @ u))
        gains.append(worst[1] / worst[0])
    assert max(gains) <= 1 + 1e-12 and min(gains) < 0.8


def test_a_late_or_failed_qp_falls_back_to_clipping(two_inputs, monkeypatch):
    clipped = active_loop(two_inputs).on_state([5, 0], 0.0).tolist()
    assert active_loop(two_inputs, saturation="qp").on_state([5, 0], 0.0).tolist() != clipped
    late = active_loop(two_inputs, saturation="qp", stopwatch=itertools.count().__next__)
    assert (late.on_state([5, 0], 0.0).tolist(), late.channel.limiter.fallbacks) == (clipped, 1)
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
        loop.setpoints.set_reference([3 if k < 1000 else 0.5])

    states = np.ravel(list(drive(loop, [0], 1100, before=reference)))
    assert states[999] == pytest.approx(1) and states[-1] == pytest.approx(0.5, abs=1e-3)
    assert loop.channel.monitor.violations == 0
