"""Flipped signs, dead motors and frozen sensors on robots that the tests integrate themselves."""

import functools

import numpy as np
import pytest
import scipy.linalg

from benchmarks.mechanisms import mechanism
from pclf_controller import Plant, synthesize
from pclf_controller.summary.blind_spots import blind_spots
from support.by_hand import halving, loop_of

pytestmark = pytest.mark.filterwarnings("ignore:this loop survives")

SPRINGS = [[0, 0, 1, 0], [0, 0, 0, 1], [-165, 165, -0.45, 0.4], [133, -133, 0.32, -0.36]]
ENCODER = {"measured": ["x1"], "noise": {"measured": 5e-4}}
INERTIA = {"A": [[0, 1], [0, -2]], "B": [0, 20], "dt": 0.002, **ENCODER}
INERTIA["design"] = {"cost": {"Q": [100, 0.1], "R": 0.2}, "integrate": ["x1"]}
PLANTS = {
    "two masses": {
        "A": SPRINGS,
        "B": [0, 0, 0.5, 0],
        "dt": 0.01,
        **ENCODER,
        "design": {"cost": {"Q": [100, 100, 1, 1], "R": 0.25}},
    },
    "inertia": INERTIA,
    "lost states": {**INERTIA, "timing": {"lost": 2}},
    "speed loop": {
        "A": [[-0.5, 50], [-50, -1000]],
        "B": [0, 1000],
        "dt": 0.005,
        "measured": ["x1"],
        "noise": {"measured": 0.001, "state": [0.05, 0.001]},
        "design": {"cost": {"Q": [1, 0.01], "R": 10}},
    },
    "pendulum": {
        "A": [[0, 1], [19.62, 0]],
        "B": [0, 4],
        "dt": 0.01,
        **ENCODER,
        "design": {"cost": {"Q": [100, 1], "R": 0.1}},
    },
    "pushed hard": {
        "A": [[0, 1], [0, 0]],
        "B": [0, 1],
        "dt": 0.01,
        "measured": ["x1"],
        "noise": {"measured": 1e-5, "state": [0, 0.01]},
        "design": {"cost": {"Q": [100, 1], "R": 1}},
    },
}
START = 0.1


@functools.cache
def designed(name):
    plant = Plant(**PLANTS[name], time="continuous")
    return plant, synthesize(plant, graph="auto:1")._certificate


def run(name, steps, *, strength=1, freeze=None, load=0, sensor="noisy", start=START, **settings):
    """Return whether there was an alarm, the largest position until then, and the monitor."""
    plant, certificate = designed(name)
    n, rng, loop = len(plant.states), np.random.default_rng(0), loop_of(certificate, **settings)
    whole = np.block([[plant.A[0], plant.B[0]], [np.zeros((1, n + 1))]])
    flow = scipy.linalg.expm(whole * plant.dt)[:n]
    [noise] = plant.noise.measured
    pushes = 0 if plant.noise.state is None else plant.noise.state
    tick = noise * 12**0.5
    x = np.repeat([start, 0.0], n // 2)
    furthest, lost = 0, 0
    for k in range(steps):
        if freeze is None or k <= freeze:
            y = {"noisy": x[0] + noise * rng.normal(), "encoder": tick * round(x[0] / tick)}
            y = y.get(sensor, x[0])
        if lost:
            lost -= 1
        else:
            [u] = loop.on_state([y], k * plant.dt)
            lost = rng.integers(plant.timing.lost + 1)
        furthest = max(furthest, abs(x[0]))
        if loop.monitor.alarm:
            break
        x = flow @ [*x, strength * u + load] + pushes * rng.normal(size=n)
    return loop.monitor.alarm, furthest, loop.monitor


@pytest.mark.parametrize("name", ["two masses", "inertia", "lost states", "pendulum"])
@pytest.mark.parametrize(
    "fault", [{"strength": -1}, {"freeze": 0}, {"freeze": 30}, {"freeze": 700}]
)
def test_a_fault_is_caught_before_the_error_has_grown_tenfold(name, fault):
    alarm, furthest, _ = run(name, 1500, **fault)
    assert alarm and furthest < 10 * START


def test_a_dead_motor_is_caught_before_the_pendulum_is_down():
    alarm, furthest, _ = run("pendulum", 300, strength=0)
    assert alarm and furthest < 3 * START


@pytest.mark.parametrize("name", ["two masses", "lost states", "speed loop", "pushed hard"])
def test_the_exact_model_under_its_stated_noise_has_no_violation(name):
    assert run(name, 1200)[2].violations == 0


@pytest.mark.parametrize("sensor", ["encoder", "exact"])
@pytest.mark.parametrize(("name", "load"), [("two masses", 0), ("inertia", 0), ("inertia", 0.05)])
def test_a_reading_that_comes_to_rest_is_not_frozen(name, load, sensor):
    assert run(name, 1200, sensor=sensor, load=load)[2].violations == 0


def test_a_stated_load_may_hold_an_encoder_away_from_its_target():
    held = {"sensor": "encoder", "load": 1.0}
    assert not run("two masses", 800, **held, monitor_disturbance=[0, 0, 0.005, 0])[0]
    assert run("two masses", 800, **held, monitor_disturbance=[0])[0]


@pytest.mark.parametrize("strength", [0.8, 1.25])
def test_a_motor_that_is_a_little_off_is_let_be(strength):
    assert not run("pendulum", 500, strength=strength, start=0.5)[0]


def test_a_design_whose_faults_are_all_caught_has_no_blind_spot():
    assert blind_spots(designed("pendulum")[1]) == blind_spots(halving()) == []


def test_a_blind_spot_is_real():
    """Pushes of a hundred times the command hide a sensor that has never shown its noise."""
    [sentence] = [s for s in blind_spots(designed("pushed hard")[1]) if "frozen sensor" in s]
    assert '"x1"' in sentence and "stated pushes" in sentence
    alarm, furthest, _ = run("pushed hard", 600, freeze=0, start=1e-3)
    assert not alarm and furthest > 30e-3


def test_with_no_output_that_all_modes_share_the_monitor_says_that_it_is_off():
    plant = Plant([0.5, 0.5], [1, 1], C=[[[1]], [[2]]])
    certificate = synthesize(plant, "mode-dependent", "auto:1")._certificate
    assert "is off" in blind_spots(certificate)[0]
    with pytest.warns(UserWarning, match="monitor is off"):
        loop = loop_of(certificate)
    for k in range(30):
        loop.on_state_and_mode([1.0, 0], 0.01 * k)
    assert (loop.cycles, loop.monitor.violations) == (30, 0)


def test_a_sensor_that_an_integrator_slowly_winds_against_is_foretold():
    """The robot first settles on its spring, and only then does the integrator take it away."""
    controller = synthesize(mechanism(138))
    assert any("frozen sensor" in sentence for sentence in blind_spots(controller._certificate))
