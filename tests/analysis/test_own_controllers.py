"""`analyze` on a dynamic controller that the user has, against that controller written out here."""

import math

import numpy as np
import pytest

from pclf_controller import Controller, InputError, Plant, analyze, load_controller
from pclf_controller.synthesis.discretise import discretise
from support.encoders import arm

K, DT = [[-60, -8]], 0.01
PID = {"time": "continuous", "A": [[0, 0], [0, -100]], "B": [1, 100], "C": [-40, 800], "D": -860}


def differenced(cutoff):
    keep, memory = math.exp(-math.tau * cutoff * DT), {"speed": 0.0}

    def law(angle):
        change = (angle - memory.get("angle", angle)) / DT
        memory.update(angle=angle, speed=keep * memory["speed"] + (1 - keep) * change)
        return K[0][0] * angle + K[0][1] * memory["speed"]

    return law


def growth(law, result, steps=3000):
    """Return the growth per step along the analysis's own worst cycle."""
    plant, x, sent, sizes = discretise(arm()), np.array([1e-3, 0.0]), [0.0], []
    for k in range(steps):
        mode, delay = result.cycle[k % len(result.cycle)], result.delays[k % len(result.cycle)]
        sent.append(law(x[0]))
        x = plant.A[mode] @ x + plant.B[mode, :, 0] * sent[-1 - delay]
        sizes.append(np.linalg.norm(x))
    return (max(sizes[-1000:]) / max(sizes[-2000:-1000])) ** 1e-3


@pytest.mark.parametrize(("cutoff", "verdict"), [(5, "unstable"), (30, "stable")])
@pytest.mark.parametrize("measured", [None, ["angle"]])
@pytest.mark.long
def test_a_filters_lag_decides_whether_a_gain_is_safe(cutoff, verdict, measured):
    result = analyze(arm(delay=[0, 1], measured=measured), {"K": K, "cutoff": cutoff}, "auto:2")
    assert result.verdict == verdict
    assert growth(differenced(cutoff), result) == pytest.approx(result.lower, abs=3e-4)


def test_the_proved_controller_is_the_users_own():
    proved = Controller(analyze(arm(), {"K": K, "cutoff": 30}, "auto:1")._proof)
    law = differenced(30)
    for angle in np.random.default_rng(0).normal(size=20):
        assert proved([angle]) == pytest.approx([law(angle)], rel=1e-9)


def test_a_pid_as_a_state_space_is_discretised_as_python_control_does():
    import control

    pid = control.ss(PID["A"], [[1], [100]], [PID["C"]], PID["D"])
    results = [analyze(arm(), given, "auto:1") for given in (PID, pid, pid.sample(DT, "tustin"))]
    assert [result.lower for result in results] == pytest.approx([results[0].lower] * 3, abs=1e-9)
    angles = np.concatenate([[0], np.random.default_rng(0).normal(size=30)])
    expected = control.forced_response(pid.sample(DT, "tustin"), U=angles).outputs
    proved = Controller(results[0]._proof)
    np.testing.assert_allclose([proved([angle])[0] for angle in angles], expected, atol=1e-9)
    proved.reset()  # Its derivative starts from the measurement, and gives no kick.
    assert proved([0.1]) == pytest.approx([-6.0], abs=0.03)


def test_the_command_line_proves_writes_and_replays(pclf, write):
    write("{time: continuous, dt: 0.01, A: '[0 1; 19.62 0]', B: [0, 4], measured: [x1]}")
    write("K: [[-60, -8]]\ndifferences: {x2: x1}\ncutoff: 30", "gain.yaml")
    status, out, _ = pclf("analyze", "plant.yaml", "--gain", "gain.yaml", "-o", "c.yaml")
    assert status == 0 and out.startswith("stable")
    assert load_controller("c.yaml")([0.1]) == pytest.approx([-6])
    write("D: -60", "gain.yaml")  # No damping, and the hold's own lag.
    status, out, _ = pclf("analyze", "plant.yaml", "--gain", "gain.yaml")
    assert out.startswith("unstable")
    replay = out.partition("replay")[2].split()[1:]
    assert pclf(*replay)[0] == 0


def test_an_lqr_on_a_plant_with_sensors_stands_behind_its_kalman_filter():
    plant = arm(design={"cost": {"Q": [100, 1], "R": [1]}})
    assert analyze(plant, lqr="light", graph="auto:1").verdict == "unstable"
    assert analyze(plant, lqr=True, graph="auto:2").verdict == "stable"


@pytest.mark.parametrize(
    ("gain", "message"),
    [
        (K, 'acts on "spin", which is not measured'),
        ({"K": K, "cutoff": -1}, "must be above 0"),
        ({"K": K, "differences": {"angle": "spin"}}, '"spin" is not measured'),
        ({"K": K, "A": 1}, "the other forms"),
        ({"K": K, "cutof": 1}, 'did you mean "cutoff"'),
        ({**PID, "time": None}, '"time" is missing'),
        ({**PID, "B": [[1, 0], [0, 1]]}, "needs 2x1"),
        ({**PID, "time": "discrete", "dt": 0.02}, "sampled at 0.01"),
    ],
)
def test_a_controller_that_cannot_run_on_these_sensors_is_refused(gain, message):
    with pytest.raises(InputError, match=message):
        analyze(arm(), gain)


@pytest.mark.parametrize("ki", [0, 40])
def test_a_pid_by_its_gains(ki):
    result = analyze(arm(), {"kp": 60, "ki": ki, "kd": 8, "cutoff": 30}, "auto:1")
    proved, law, total = Controller(result._proof), differenced(30), 0.0
    assert result.verdict == "stable"
    for angle in np.random.default_rng(0).normal(size=20):
        assert proved([angle]) == pytest.approx([law(angle) - ki * total], rel=1e-9)
        total += DT * angle


def test_integrators_in_series_start_empty():
    A, B, C = [[0, 1, 0], [0, 0, 0], [0, 0, -100]], [0, 1, 100], [-80, -120, 800]
    result = analyze(arm(), {**PID, "A": A, "B": B, "C": C}, "auto:1")
    assert Controller(result._proof)([0.1]) == pytest.approx([-6.0], abs=0.1)


def test_each_measurement_of_a_pid_has_its_own_cutoff():
    """Two pendulums, whose motors are listed in the other order than their encoders."""
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [19.62, 0, 0, 0], [0, 2, 0, 0]]
    B = [[0, 0], [0, 0], [0, 4], [1, 0]]
    plant = Plant(A, B, 0.005, time="continuous", measured=["x1", "x2"])
    kp, kd = np.array([[0, 5], [800, 0]]), np.array([[0, 2], [6, 0]])
    for gain in ({"kp": kp, "kd": kd}, {"K": -np.hstack([kp, kd])}):
        result = analyze(plant, {**gain, "cutoff": [3, 40]}, "auto:1")
        assert (result.verdict, result.lower) == ("unstable", pytest.approx(1.017, abs=5e-4))


@pytest.mark.parametrize(("m", "p"), [(1, 2), (2, 2), (3, 2)])
def test_the_bounds_on_a_pid_of_any_shape_are_those_of_its_own_loop(m, p):
    rng = np.random.default_rng([m, p])
    A, B = 0.5 * np.eye(p) + 0.1 * rng.normal(size=(p, p)), rng.normal(size=(p, m))
    kp, kd = 0.1 * rng.normal(size=(m, p)), 1e-3 * rng.normal(size=(m, p))
    ki, cutoff = 5 * np.linalg.pinv(B), rng.uniform(5, 30, p)
    gain = {"kp": kp, "ki": ki, "kd": kd, "cutoff": cutoff}
    result = analyze(Plant(A, B, DT, time="discrete"), gain, "auto:1")
    proved, keep = Controller(result._proof), np.exp(-math.tau * cutoff * DT)
    y = before = rng.normal(size=p)
    speed, total, sizes = np.zeros(p), np.zeros(p), []
    for _ in range(300):
        speed = keep * speed + (1 - keep) * (y - before) / DT
        u = -(kp @ y + ki @ total + kd @ speed)
        assert proved(y) == pytest.approx(u, abs=1e-9)
        total, before, y = total + DT * y, y, A @ y + B @ u
        sizes.append(np.linalg.norm(y))
    assert result.verdict == "stable" and result.upper < result.lower + 1e-4
    assert (max(sizes[250:]) / max(sizes[50:100])) ** (1 / 200) == pytest.approx(
        result.lower, abs=3e-3
    )


@pytest.mark.parametrize(
    ("A", "radius"), [([[1, 1], [0, 0]], 1), (np.diag([2, 0, 0]), 2), (np.diag([0.5, 0, 0]), 0.5)]
)
def test_a_matrix_of_few_digits_keeps_its_lower_bound(A, radius):
    assert analyze(Plant(A, time="discrete")).lower == pytest.approx(radius, rel=1e-11)
