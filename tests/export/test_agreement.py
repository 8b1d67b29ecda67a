"""The C gives the Python control loop's commands, faults and alarms, under the sanitisers."""

import numpy as np
import pytest

from pclf_controller import Controller, Plant, analyze, synthesize
from pclf_controller.simulation.robot import default_state
from support import c_code, governed
from support.encoders import ARM
from support.files import DATA, ROOT
from support.loops import active_loop
from support.soak import soak

STEPS = soak(1500, 100_000)  # The first 1500 hold every kind of episode.
FILES = sorted([*DATA.glob("*.controller.yaml"), *(ROOT / "config").glob("*.controller.yaml")])
pytestmark = pytest.mark.filterwarnings("ignore:this loop survives", "ignore:A change of mode")


def agree(path, folder, steps, **settings):
    certificate = active_loop(path, **settings).regulator.certificate
    plant = certificate.model.plant
    noise = (
        1e-3
        * np.abs(default_state(certificate) - active_loop(path).regulator.targets.at(0).state).max()
    )
    settings = {"safe_command": [0.01] * len(plant.inputs), "monitor_noise": [noise], **settings}
    records, expected = c_code.eventful_run(active_loop(path, **settings), steps)
    found = c_code.replay(c_code.driver(c_code.export(path, folder, **settings)), records)
    np.testing.assert_array_equal(found[:, :3], expected[:, :3])
    commands = expected[:, 3:]
    np.testing.assert_allclose(
        found[:, 4:], commands, rtol=1e-8, atol=1e-9 * np.median(np.abs(commands))
    )
    return expected


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
@pytest.mark.long
def test_every_shipped_and_sample_controller(path, tmp_path):
    status = agree(path, tmp_path, STEPS)[:, 0]
    assert len(status) == STEPS and 0.5 < (status == 0).mean() < 1


@pytest.mark.parametrize("name", ["memory", "rules", "observer"])
def test_a_monitor_that_stops_and_faults_that_latch(name, tmp_path):
    settings = {"monitor_action": "stop", "latch_faults": True, "monitor_limit": 3}
    status = agree(DATA / f"{name}.controller.yaml", tmp_path, 6000, **settings)[:, 0]
    assert {0, 1, 2, 5} <= set(status) and (6 in status) == (name == "rules")


COST = {"Q": [100, 1], "R": [1]}
TOLD = {"feedback": "mode-dependent", "cost": COST}
COMBINATIONS = {
    "trims by mode": {
        "state_trim": [[1, 0], [1.01, 0]],
        "input_trim": [[1], [2]],
        "delay": 1,
        "design": {"cost": COST, "integrate": ["x1"]},
    },
    "a blend of observers": {"measured": ["x1"], "blending": True, "design": TOLD},
    "counts that wrap, and a sensor that differs": {
        "C": [[[-650, 0], [0, 1]], [[-650, 0], [0, 0]]],
        "angle_states": ["x1"],
        "noise": {"measured": [0.3, 0.01]},
        "state_trim": [3, 0],
        "design": {**TOLD, "integrate": ["x1"]},
    },
    "a D that differs, and an integral of its output": {
        "C": [[1, 0], [1, 0.1]],
        "D": [[[0], [0.002]], [[0], [0.003]]],
        "delay": 1,
        "input_trim": [1],
        "design": {**TOLD, "integrate": ["y2"]},
    },
    "a D that a robust controller does not know": {
        "B": [[[0], [4]], [[0], [3.5]]],
        "C": [[1, 0], [1, 0.1]],
        "D": [[[0.001], [0.002]], [[0.001], [0.003]]],
        "design": {"cost": COST, "integrate": ["y1"]},
    },
    "an observer with rules and losses": {
        "measured": ["x1"],
        "timing": {"lost": 1},
        "switching": {0: {"hold": 2}},
        "B": [[[0], [4]], [[0], [3.5]]],
        "design": TOLD,
    },
}


@pytest.mark.parametrize("name", COMBINATIONS)
def test_what_no_sample_combines(name, tmp_path):
    plant = Plant(**ARM | COMBINATIONS[name], time="continuous", input_limits=[[-15, 20]])
    synthesize(plant, graph="auto:1").save(tmp_path / "c.yaml")
    agree(tmp_path / "c.yaml", tmp_path, soak(1500, 2500))


@pytest.mark.parametrize("rules", [None, {2: {"hold": [1, 2]}}])
def test_a_graph_so_large_that_its_nodes_are_taken_in_batches(rules, tmp_path):
    A = [[[1, 0.2], [0, 0.5]], [[1.1, 0.2], [0, -0.5]], [[0.5, 0.8], [1.1, 0.5]]]
    feedback = "mode-dependent" if rules else "robust"
    controller = synthesize(Plant(A, [1, 0], switching=rules), feedback, "debruijn:4")
    assert len(controller.nodes) > 32
    controller.save(tmp_path / "c.yaml")
    agree(tmp_path / "c.yaml", tmp_path, soak(1500, 2500))


@pytest.mark.filterwarnings("ignore:the monitor is off")
def test_a_pid_on_a_reading_with_a_feedthrough(tmp_path):
    ratios = [{"num": [d, 1, 2], "den": [1, 3, 2]} for d in (0.2, 0.3)]
    plant = Plant(transfer_function=ratios, dt=0.05, time="continuous", input_limits=20)
    Controller(analyze(plant, {"Kc": 1, "Ti": 1, "Td": 0.05, "N": 1})._proof).save(
        tmp_path / "c.yaml"
    )
    agree(tmp_path / "c.yaml", tmp_path, soak(1500, 2500))


@pytest.mark.parametrize("name", governed.DESIGNS)
def test_a_governor(name, tmp_path):
    expected = agree(governed.saved(name, tmp_path), tmp_path, soak(1500, 10_000))
    assert len(np.unique(expected[:, -3])) > 20  # The target has moved.
    has_edges = name in ("two quantities", "rules") or "A" in governed.DESIGNS[name][0]
    assert expected[:, -2].any() == has_edges


def test_a_governor_that_takes_over_from_a_reference_counts_the_integrals(tmp_path):
    assert len(agree(DATA / "governed.controller.yaml", tmp_path, 3000)) == 3000


@pytest.mark.parametrize("name", ["full state", "encoders", "delay"])
def test_a_governor_that_refuses_to_start_outside_its_region(name, tmp_path):
    settings = {"start_outside": "refuse", "monitor_action": "stop"}
    status = agree(governed.saved(name, tmp_path), tmp_path, 2500, **settings)[:, 0]
    assert 0 in status and (8 in status) == (name != "encoders")


@pytest.mark.parametrize("name", ["memory", "observer", "angle_only", "described"])
def test_a_start_outside_the_region_is_refused_with_no_governor(name, tmp_path):
    path = DATA / f"{name}.controller.yaml"
    assert {0, 8} <= set(agree(path, tmp_path, 2500, start_outside="refuse")[:, 0])


def test_state_limits_bound_the_region_with_no_governor(tmp_path):
    plant = Plant(**governed.CART | {"input_limits": None, "state_limits": {"x": [-1, 2]}})
    synthesize(plant, graph="debruijn:0").save(tmp_path / "c.yaml")
    assert {0, 8} <= set(agree(tmp_path / "c.yaml", tmp_path, 2500, start_outside="refuse")[:, 0])
