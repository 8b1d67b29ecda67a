import csv
import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.integrate

from benchmarks.common import example
from pclf_controller import InputError, Plant, load_controller, simulate, synthesize
from pclf_controller.simulation import cart_pole
from pclf_controller.simulation.dynamics import stepper
from pclf_controller.simulation.run import from_csv, to_csv
from support.files import CART_POLE, EXAMPLE4, HULL


def modes(switching, steps=6, **scenario):
    return simulate(load_controller(EXAMPLE4), steps, switching=switching, **scenario).mode.tolist()


@pytest.mark.parametrize(
    ("switching", "expected"),
    [
        ("fixed:2", [2] * 6),
        ("fixed:mode1", [1] * 6),
        ("periodic", [0, 1, 2, 0, 1, 2]),
        ("periodic:2,0:2", [2, 2, 0, 0, 2, 2]),
    ],
)
def test_fixed_and_periodic_switching(switching, expected):
    assert modes(switching) == expected


def test_random_switching_is_seeded_and_dwells():
    sequence = modes("random:4", 300, seed=1)
    assert sequence == modes("random:4", 300, seed=1, noise=0.1) != modes("random:4", 300, seed=2)
    assert min([len(list(run)) for _, run in itertools.groupby(sequence)][:-1]) == 4


@pytest.mark.parametrize(
    "text", ["2 0 1", "2\n0\nmode1 # last\n", "modes: [2, 0, 1]", "t,mode\n0,2\n1,0\n2,1"]
)
def test_switching_from_a_file_repeats(text, write):
    assert modes(f"file:{write(text, 'modes.txt')}") == [2, 0, 1] * 2


def test_the_adversary_takes_the_worst_next_mode():
    controller = load_controller(EXAMPLE4)
    run, plant = simulate(controller, 20, switching="adversarial", x0=[1, -1]), controller.plant
    for x, u, mode in zip(run.x, run.u, run.mode, strict=True):
        assert mode == np.argmax([controller.lyapunov(z) for z in plant.A @ x + plant.B @ u])


def test_noise_reaches_the_controller_and_a_lost_state_leaves_the_command_held():
    controller = load_controller(EXAMPLE4)
    assert simulate(controller, 50, x0=[0, 0], noise=0.1).u.std() > 0.02
    held = np.diff(simulate(controller, 400, noise=0.1, drop=0.2).u[:, 0]) == 0
    assert 0.1 < held.mean() < 0.3


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"switching": "randm"}, 'did you mean "random"'),
        ({"switching": "fixed:3"}, "count from 0 to 2"),
        ({"switching": "random:0"}, "at least 1"),
        ({"x0": [1]}, "x0: expected 2 numbers"),
        ({"drop": 1}, "below 1"),
        ({"delay": 0.5}, "whole number"),
        ({"steps": 0}, "at least 1"),
        ({"plant": Plant([1.0], [1.0])}, "has states"),
    ],
)
def test_a_bad_scenario_is_refused(scenario, message):
    with pytest.raises(InputError, match=message):
        simulate(load_controller(EXAMPLE4), **scenario)


def test_a_diverging_run_ends_early_and_says_so():
    controller = load_controller(EXAMPLE4)
    run = simulate(controller, 5000, plant=replace(controller.plant, B=-controller.plant.B))
    assert run.diverged and len(run.x) < 5000 and np.isfinite(run.x).all()


@pytest.mark.parametrize(("path", "switching"), [(CART_POLE, "random"), (HULL, "blend:5")])
def test_csv_round_trips_and_replays(path, switching, write):
    controller = load_controller(path)
    run = simulate(controller, 20, switching=switching)
    replayed = simulate(controller, 20, switching=f"file:{write(to_csv(run), 'run.csv')}")
    for other in (from_csv(to_csv(run), run.plant), replayed):
        for name in ("x", "u", "weights", "delay", "node", "norm"):
            np.testing.assert_allclose(getattr(other, name), getattr(run, name), rtol=1e-9)


def test_names_stay_text_in_csv_headers():
    plant = Plant(np.eye(2) / 2, [1, 0], states=["=1+1", 'a,"b"'])
    header = next(csv.reader(to_csv(simulate(synthesize(plant), 2)).splitlines()))
    assert header[3:5] == ["'=1+1", 'a,"b"']


def test_the_nonlinear_cart_pole_keeps_its_energy_without_friction():
    M, m, length, inertia, g = 0.5, 1.5, 0.55, 0.15, 9.8
    parameters = np.array([M, m, length, inertia, 0.0, g])
    _, v, angle, spin = scipy.integrate.solve_ivp(
        lambda _, x: cart_pole.derivative(x, [0.0], parameters),
        (0, 3),
        [0, 1, 0.5, 0],
        rtol=1e-10,
        atol=1e-10,
    ).y
    kinetic = (M + m) * v**2 / 2 + (inertia + m * length**2) * spin**2 / 2
    energy = kinetic + m * length * np.cos(angle) * (g - v * spin)
    assert np.ptp(angle) > np.pi and np.ptp(energy) < 1e-6


def test_integration_agrees_with_the_exact_hold():
    plant, discrete = example("cart_pole"), load_controller(CART_POLE).plant
    x, u = 1e-5 * np.array([1, -2, 3, 4]), np.array([1e-5])
    for version in (plant, replace(plant, dynamics=None)):
        np.testing.assert_allclose(
            stepper(version)(x, u, 0, 1.0), discrete.A[0] @ x + discrete.B[0] @ u, rtol=1e-6
        )


def test_an_angle_that_settles_a_turn_away_has_no_error():
    controller = synthesize(Plant([1.0], [1.0], angle_states=["x1"]), cost={"Q": 1, "R": 1})
    run = simulate(controller, 40, x0=[2 * np.pi + 0.5])
    assert run.x[-1] == pytest.approx([2 * np.pi])
    assert run.error[[0, -1], 0] == pytest.approx([0.5, 0], abs=1e-9)
