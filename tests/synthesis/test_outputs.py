"""A feedthrough, and integral action on an output, on plants that these tests integrate."""

from dataclasses import replace

import control
import numpy as np
import pytest
import scipy.linalg
import yaml

from pclf_controller import (
    Controller,
    InputError,
    Plant,
    ProofError,
    SynthesisError,
    analyze,
    load_controller,
    load_plant,
    simulate,
    synthesize,
)
from pclf_controller.simulation.step_response import tracked_values
from pclf_controller.synthesis.discretise import provable_model
from support.loops import active_loop, swap

pytestmark = pytest.mark.filterwarnings("ignore:this loop survives")

QUARTER_CAR = """
time: continuous
dt: 0.005
parameters: {mb: 300, mw: 60, bs: 1000, ks: 16000, kt: 190000}
A: "[0 1 0 0; [-ks -bs ks bs]/mb; 0 0 0 1; [ks bs -ks-kt -bs]/mw]"
B: "[0; 1e3/mb; 0; -1e3/mw]"
C: "[1 0 -1 0; [-ks -bs ks bs]/mb]"
D: "[0; 1e3/mb]"
outputs: [travel, accel]
design: {cost: {Q: [1e4, 1e2, 1, 1], R: [1]}}
"""


def run(plant, command, x, modes, late=0.0, load=0.0, lost=()):
    """Return the states, readings and commands, with each command ``late`` samples late."""
    _, n, m = plant.B.shape
    whole, part = int(late), late % 1
    AB = np.pad(np.concatenate([plant.A, plant.B], axis=2), ((0, 0), (0, m), (0, 0))) * plant.dt
    early, later = ([scipy.linalg.expm(M * share)[:n] for M in AB] for share in (part, 1 - part))
    D = np.zeros((*plant.C.shape[:2], m)) if plant.D is None else plant.D
    trim = np.zeros(m) if plant.input_trim is None else plant.input_trim[0]
    sent, states, readings = [trim] * (whole + 1), [], []
    for k, i in enumerate(modes):
        before = sent[-1 - whole] + load
        states.append(x)
        readings.append(plant.C[i] @ x + D[i] @ before)
        sent.append(sent[-1] if k in lost else command(readings[-1], i))
        x = early[i] @ np.concatenate([x, before - trim])
        x = later[i] @ np.concatenate([x, sent[-1 - whole] + load - trim])
    return np.array(states), np.array(readings), np.array(sent[whole + 1 :])


def lead_lag(feedthrough=(0.5,), **keys):
    ratios = [{"num": [d, 2, 3], "den": [1, 3, 2]} for d in feedthrough]
    return Plant(transfer_function=ratios, dt=0.05, time="continuous", **keys)


def design(**keys):
    return {"cost": {"Q": [10, 0.1], "R": 1}, "graph": "auto:1", **keys}


def test_an_accelerometer_gets_the_controller_that_it_would_without_its_feedthrough(write):
    plant = load_plant(write(QUARTER_CAR))
    start, modes = np.array([0.05, 0, 0, 0]), [0] * 1500
    states, _, commands = run(plant, synthesize(plant), start, modes)
    assert np.abs(states[-1]).max() < 1e-9
    plain = replace(plant, D=None)
    np.testing.assert_allclose(commands, run(plain, synthesize(plain), start, modes)[2], atol=1e-6)


def random_plant(seed):
    """Two unstable modes with their own D; and how late the commands are, and which are lost."""
    rng = np.random.default_rng(seed)
    late = [0, 0.4, 1, 1.6][seed % 4]
    timing = {"latency": late * 0.05 or None, "lost": int(seed in (0, 5))}
    A = np.array([[0, 1], [0.5, -1]]) + 0.1 * rng.normal(size=(2, 2, 2))
    B = np.array([[0], [2]]) + 0.1 * rng.normal(size=(2, 2, 1))
    C = np.array([[1, 0.3]]) + 0.1 * rng.normal(size=(1, 2))
    D = rng.choice([-0.1, 0.1]) * (1 + 0.1 * rng.random((2, 1, 1)))
    wanted = design(feedback=["robust", "mode-dependent"][seed // 4], integrate=["y1"] * (seed % 2))
    plant = Plant(A, B, 0.05, time="continuous", C=C, D=D, timing=timing, design=wanted)
    return plant, late, range(3, 10**4, 3) if timing["lost"] else ()


@pytest.mark.parametrize("seed", range(8))
def test_the_real_loop_is_the_proved_one_under_any_switching(seed, tmp_path):
    plant, late, lost = random_plant(seed)
    synthesize(plant).save(tmp_path / "c.yaml")
    controller = load_controller(tmp_path / "c.yaml")
    controller.verify(exact=True)
    rng = np.random.default_rng(seed)
    modes, start = rng.integers(2, size=1500).tolist(), rng.normal(size=2)
    states, _, commands = run(plant, controller, start, modes, late, lost=lost)
    assert np.abs(states[-1]).max() < 1e-3
    if lost:
        return
    certificate = controller._certificate
    model = certificate.model
    z = model.starts[modes[0] % len(model.starts)] @ start
    for k, i in enumerate(modes[:100]):
        u = certificate.gains[0, i] @ z
        np.testing.assert_allclose([*z[:2], *u], [*states[k], *commands[k]], atol=1e-8)
        v = model.nominal_vertices[i]
        z = model.A[v] @ z + model.B[v] @ u


@pytest.mark.parametrize("late", [0, 0.4, 1, 1.6])
def test_the_simulator_reads_the_command_that_was_in_effect(late):
    plant = lead_lag(timing={"latency": late * 0.05}, input_trim=[2], design=design())
    controller = synthesize(plant)
    states, _, commands = run(plant, controller, np.array([1.0, 0]), [0] * 60, late, load=0.3)
    found = simulate(controller, steps=60, x0=[1, 0], bias=0.3, plant=plant)
    np.testing.assert_allclose(found.u, commands, atol=1e-6)
    np.testing.assert_allclose(found.x[:60], states, atol=1e-6)


@pytest.mark.parametrize("feedthrough", [(0,), (0.5,), (0.4, 0.5)], ids=str)
def test_a_load_leaves_no_error_in_an_integrated_output(feedthrough, tmp_path):
    plant = lead_lag(feedthrough, design=design(integrate=["y"]))
    modes = [len(feedthrough) - 1] * 3000
    synthesize(plant).save(tmp_path / "c.yaml")
    assert yaml.safe_load((tmp_path / "c.yaml").read_text())["format"] == "pclf-controller/3"
    readings = run(plant, load_controller(tmp_path / "c.yaml"), np.zeros(2), modes, load=1.0)[1]
    assert np.abs(readings).max() > 0.1 and abs(readings[-1, 0]) < 1e-8
    without = synthesize(plant, integrate=[])
    assert abs(run(plant, without, np.zeros(2), modes, load=1.0)[1][-1, 0]) > 0.01


def test_an_outputs_integral_has_its_weight_in_its_own_units_or_the_one_given():
    def weight(C, Q):
        wanted = {"cost": {"Q": Q, "R": 1}, "integrate": ["y1"]}
        plant = Plant(0.5 * np.eye(2), [1, 1], C=C, time="discrete", design=wanted)
        return provable_model(plant).stage_cost(plant.design.cost)[0][2, 2]

    assert weight([1000, 0], [7, 1]) == pytest.approx(7e-6)
    assert weight([1, 2], [[3, 6], [6, 12]]) == pytest.approx(3)
    assert weight([0, 1], [7, 0]) == 1
    assert weight([1, 2], [1, 1, 40]) == 40


@pytest.mark.parametrize("integrate", [[], ["y"]])
def test_a_tracked_output_reaches_its_setpoint_with_its_feedthrough(integrate):
    wanted = design(track=["y"], integrate=integrate)
    plant = lead_lag(input_limits=5, input_trim=[1], design=wanted)
    controller = synthesize(plant)
    go = lambda y, mode: controller(y, mode, setpoint=[4.0])  # noqa: E731
    _, readings, commands = run(plant, go, np.zeros(2), [0] * 1500)
    assert readings[0, 0] == 0.5 and commands[0, 0] == pytest.approx(1)
    assert readings[-1, 0] == pytest.approx(4, abs=1e-8) and np.abs(commands).max() < 5
    simulated = simulate(controller, 1500, setpoint=[4.0])
    found = tracked_values(simulated, controller._certificate)
    np.testing.assert_allclose(found, readings, atol=1e-8)


def test_an_acceleration_can_be_neither_integrated_nor_tracked(write):
    plant = load_plant(write(QUARTER_CAR))
    with pytest.raises(SynthesisError, match=r'cannot hold .*"accel"'):
        synthesize(plant, integrate=["accel"])
    with pytest.raises(InputError, match='no steady input holds "accel"'):
        synthesize(plant, track=["accel"])


@pytest.mark.parametrize(("Kc", "verdict"), [(1, "stable"), (2.5, "unstable")])
@pytest.mark.parametrize("delay", [0, 2])
def test_a_pi_controller_sees_the_feedthrough_one_sample_late(Kc, verdict, delay):
    dt, plant = 0.05, lead_lag(delay=delay)
    z = control.tf([1, 0], 1, dt)
    G = (control.c2d(control.tf([0.5, 2, 3], [1, 3, 2]) - 0.5, dt) + 0.5 / z) / z**delay
    poles = control.feedback(Kc * (1 + dt / 2 / (z - 1)) * G).poles()
    found = analyze(plant, {"Kc": Kc, "Ti": 2})
    assert found.verdict == verdict
    assert found.lower == pytest.approx(np.abs(poles).max(), rel=1e-6)


def test_a_checked_pi_controller_acts_on_the_readings_as_they_come():
    plant = lead_lag((0.3, 0.5))
    controller = Controller(analyze(plant, {"Kc": 1, "Ti": 2})._proof)
    _, y, u = run(plant, controller, np.ones(2), [0, 1, 1] * 30)
    np.testing.assert_allclose(u, -(y + 0.025 * (np.cumsum(y, axis=0) - y)), atol=1e-12)


def test_the_monitor_is_quiet_with_the_feedthrough_and_not_without_it(tmp_path):
    plant = lead_lag(noise={"measured": 1e-4, "state": 1e-4}, design=design())
    synthesize(plant).save(tmp_path / "c.yaml")

    def alarms(real):
        loop, seen = active_loop(tmp_path / "c.yaml"), []

        def command(y, _):
            if len(seen) % 5 == 0:  # Keep the command moving.
                loop.on_reference([0, 0, (-1) ** len(seen)])
            seen.append(loop.monitor.alarm)
            return loop.on_state(y, 0.0)

        run(real, command, np.zeros(2), [0] * 200)
        return any(seen)

    assert not alarms(plant)
    assert alarms(replace(plant, D=None))


def test_a_swap_under_a_load_makes_no_bump(tmp_path):
    plant = lead_lag(design=design(integrate=["y"]))
    synthesize(plant).save(tmp_path / "old.yaml")
    firmer = synthesize(plant, cost={"Q": [50, 0.1], "R": 1})
    firmer.save(tmp_path / "new.yaml")
    synthesize(replace(plant, D=None)).save(tmp_path / "other.yaml")
    loop, cycles = active_loop(tmp_path / "old.yaml"), iter(range(10**4))

    def command(y, _):
        if next(cycles) == 1500:
            swap(loop, tmp_path / "new.yaml")
        return loop.on_state(y, 0.0)

    commands = run(plant, command, np.zeros(2), [0] * 1600, load=1.0)[2]
    assert (loop.regulator.certificate.K == firmer.K).all()
    np.testing.assert_allclose(commands[1490:], -1, atol=1e-6)
    with pytest.raises(InputError, match="its D differs"):
        swap(loop, tmp_path / "other.yaml")


def test_a_file_whose_feedthrough_was_changed_or_whose_format_is_older_is_refused(tmp_path):
    path = tmp_path / "c.yaml"
    synthesize(lead_lag((0.4, 0.5), design=design(integrate=["y"]))).save(path)
    content = yaml.safe_load(path.read_text())
    path.write_text(yaml.safe_dump(content | {"plant": content["plant"] | {"D": [[[-9]], [[9]]]}}))
    with pytest.raises(ProofError):
        load_controller(path)
    path.write_text(yaml.safe_dump(content | {"format": "pclf-controller/2"}))
    with pytest.raises(InputError, match="D: needs format pclf-controller/3"):
        load_controller(path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"D": 1}, "needs C beside it"),
        ({"C": [1, 0], "D": [1, 2], "blending": True}, "the same D"),
        ({"C": [1, 0], "D": 1, "design": {"integrate": ["x1"]}}, 'no sensor measures "x1" alone'),
        ({"C": [1, 0], "design": {"integrate": ["y2"]}}, 'no state or output is named "y2"'),
        ({"C": np.eye(2), "design": {"integrate": ["y2"], "ignore": ["x2"]}}, "reads a state that"),
    ],
)
def test_what_has_no_proof_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Plant([0.5 * np.eye(2)] * 2, [1, 1], time="discrete", **keys)
