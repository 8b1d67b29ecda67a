"""The rate printed for single precision holds for the compiled C, on the test's own plant."""

import json
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest

from pclf_controller import Controller, Plant, ProofError, load_controller, synthesize
from pclf_controller.export.single_precision import _is_near, in_single_precision
from support import c_code
from support.by_hand import proved
from support.files import CART_POLE, DATA, EXAMPLE4, HULL, OBSERVER

FILES = sorted(set(DATA.glob("*.controller.yaml")) - {HULL})


@contextmanager
def stepping(program, plant):
    """Yield a function from a measurement to the C's command."""
    with subprocess.Popen(
        [program, "flush"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as child:

        def step(y, mode):
            child.stdin.write(c_code.record(plant, y, mode).tobytes())
            child.stdin.flush()
            answer = np.frombuffer(child.stdout.read(8 * (4 + len(plant.inputs))))
            assert answer[0] == answer[2] == 0  # No fault, and no false alarm from rounding.
            return answer[4:]

        yield step


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_the_samples_survive_at_little_cost(path):
    certificate = load_controller(path)._certificate
    held = in_single_precision(certificate)
    assert 0.9 * (1 - certificate.rate) < 1 - held.certificate.rate <= 1 - certificate.rate
    for table in (held.certificate.K, held.selector.R):
        assert (table.astype(np.float32) == table).all()


@pytest.mark.parametrize("path", [EXAMPLE4, CART_POLE], ids=lambda path: path.name)
def test_no_step_of_an_adversary_beats_the_printed_rate(path, pclf, tmp_path):
    rate = json.loads(pclf("export", path, "-o", ".", "--precision", "single", "--json")[1])["rate"]
    controller, rng = load_controller(path), np.random.default_rng(0)
    plant, P, worst = controller.plant, controller.P, 0.0

    def norm(x):
        return np.einsum("i,sij,j->s", x, P, x).min() ** 0.5

    with stepping(c_code.driver(tmp_path, ["-O2"]), plant) as step:
        x = 0.01 * rng.normal(size=len(plant.states))
        while norm(x) > 1e-25:
            before, u = norm(x), step(x, 0)
            x = max(plant.A @ x + plant.B @ u, key=norm)
            worst = max(worst, norm(x) / before)
    assert 0.99 * rate < worst <= rate


def test_an_observer_in_single_precision_follows_the_python_one(tmp_path):
    controller = load_controller(OBSERVER)
    plant, x = controller.plant, np.array([0.3, 0, 0.1, 0])
    program = c_code.driver(c_code.export(OBSERVER, tmp_path, "--precision", "single"), ["-O2"])
    with stepping(program, plant) as step:
        for k in range(1000):
            u = step(x[[0, 2]], mode := k // 30 % 2)
            if k < 50:
                np.testing.assert_allclose(u, controller(x[[0, 2]], mode), atol=1e-3)
            x = plant.A[mode] @ x + plant.B[mode] @ u
    assert np.abs(x).max() < 1e-4


@pytest.mark.parametrize(
    ("a", "gain", "rate"),
    [(1 + 2**-20, -(2**-20) - 2**-46, 1 - 2**-47), (2**25 + 1.5, -(2**25) - 1.5, 0.1)],
)
def test_a_controller_that_rounding_would_destabilise_is_refused(a, gain, rate, pclf, tmp_path):
    Controller(proved(Plant([a], [1]), 1, gain, rate)).save(tmp_path / "c.yaml")
    assert pclf("export", "c.yaml", "-o", "double")[0] == 0
    status, _, err = pclf("export", "c.yaml", "-o", "single", "--precision", "single")
    assert status == 1 and "does not survive single precision" in err
    assert not (tmp_path / "single").exists()


def test_the_commands_own_rounding_counts_even_where_the_gain_is_exact():
    exact_gain = proved(Plant([2**20 + 0.5], [1]), 1, -(2**20), 0.5)
    assert in_single_precision(exact_gain).certificate.rate > 0.5 + 2**20 * 2**-23


def test_the_hull_law_is_refused():
    with pytest.raises(ProofError, match="hull law"):
        in_single_precision(load_controller(HULL)._certificate)


@pytest.mark.parametrize(("factor", "near"), [(1, True), (1.01, False), (0.99, False)])
def test_a_factor_is_held_to_its_form_from_both_sides(factor, near):
    P = np.array([[4.0, 2, 0], [2, 5, 2], [0, 2, 10]])
    assert _is_near(factor * np.array([[2.0, 1], [0, 3]]), P, 1e-3) is near


def test_no_command_is_beyond_a_limit_that_single_precision_cannot_hold(tmp_path):
    limited = proved(Plant([1], [1], input_limits=[0.1]), 1, -0.5, 0.6)
    Controller(limited).save(tmp_path / "c.yaml")
    folder = c_code.export(tmp_path / "c.yaml", tmp_path, "--precision", "single", safe_command=0.1)
    records = [c_code.record(limited.model.plant, [x]) for x in (9, -9, np.nan)]
    sizes = np.abs(c_code.replay(c_code.driver(folder, ["-O0"]), records)[:, 4])
    assert (sizes <= 0.1).all() and (sizes > 0.0999999).all()


def test_an_angle_that_is_a_turn_away_sets_no_alarm_off(tmp_path):
    flags = "--precision", "single", "--angle-states", "theta"
    plant, x = load_controller(CART_POLE).plant, np.array([0.1, 0, 0.05, 0])
    with stepping(
        c_code.driver(c_code.export(CART_POLE, tmp_path, *flags), ["-O0"]), plant
    ) as step:
        for _ in range(1500):
            x = plant.A[0] @ x + plant.B[0] @ step(x + np.array([0, 0, 2 * np.pi, 0]), 0)
    assert np.abs(x).max() < 1e-4


def test_an_integrated_output_with_a_feedthrough_comes_to_rest_under_a_load(tmp_path):
    ratio = {"num": [0.5, 2, 3], "den": [1, 3, 2]}
    plant = Plant(transfer_function=ratio, dt=0.05, time="continuous")
    controller = synthesize(plant, cost={"Q": [10, 0.1], "R": 1}, integrate=["y"])
    controller.save(tmp_path / "c.yaml")
    folder = c_code.export(tmp_path / "c.yaml", tmp_path, precision="single", monitor_noise=1)
    plant, x, u = controller.plant, np.zeros(2), np.zeros(1)
    with stepping(c_code.driver(folder), plant) as step:
        for _ in range(600):
            y = plant.C[0] @ x + plant.D[0] @ (u + 1)
            u = step(y, 0)
            x = plant.A[0] @ x + plant.B[0] @ (u + 1)
    assert abs(y[0]) < 1e-5
