"""The simulator in the loop, with the two nodes started directly."""

import json
import subprocess
import sys

import numpy as np
import pytest

from pclf_controller import load_plant, synthesize
from support.files import EXAMPLE4, MODE_DEPENDENT, PLANTS, RULES
from support.nodes import NO_TIMEOUT, PATIENCE, run_case
from support.optional import need
from support.scenarios import CASES, Case


@pytest.mark.parametrize("name", CASES)
def test_scenario(bench, name, tmp_path):
    run_case(bench, CASES[name], tmp_path)


@pytest.mark.long
def test_the_shipped_quadruped_trots_between_the_two_nodes(bench, tmp_path):
    synthesize(load_plant(PLANTS / "quadruped_trot.yaml")).save(path := tmp_path / "trot.yaml")
    tilted = {"switching": "random", "x0": [0.1, -0.1] + [0.0] * 10}
    run_case(bench, Case(path, tilted, 500, settings={"monitor_action": "stop"}), tmp_path)


def test_in_real_time_the_simulator_waits_for_nobody(bench):
    states = bench.listen("state")
    bench.start("simulator", controller_file=EXAMPLE4, switching="fixed:0")
    bench.until(lambda: len({tuple(message.data) for message in states}) > 5)
    assert len(states[-1].data) == 2


def test_the_simulators_mode_topic_reaches_the_controller(bench):
    statuses = bench.listen("pclf_controller/status")
    bench.start(controller_file=MODE_DEPENDENT, **NO_TIMEOUT)
    switching = "periodic:2,1:20"
    bench.start("simulator", controller_file=MODE_DEPENDENT, switching=switching, lockstep=True)
    bench.until(lambda: len({m.data[1] for m in statuses}) == 2 and statuses[-1].data[2] < 1e-18)
    assert {message.data[1] for message in statuses} == {1, 2}


def test_the_monitor_stops_a_robot_whose_input_is_wired_backwards(bench, tmp_path):
    plant = tmp_path / "flipped.yaml"
    plant.write_text("modes: [{A: [[1, 0.2], [0, 0.5]], B: [-1, 0]}]")
    bench.listen("command")
    bench.start(controller_file=EXAMPLE4, monitor_action="stop", **NO_TIMEOUT)
    bench.start("simulator", controller_file=EXAMPLE4, plant_file=plant, lockstep=True)
    assert bench.diagnostic("proof violated").level == b"\x02"
    bench.expect([0])


def test_the_nodes_import_no_solver_and_no_scipy():
    modules = "pclf_controller.ros.controller.node, pclf_controller.ros.simulator_node"
    code = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=PATIENCE)
    assert not {"scipy", "cvxpy", "clarabel", "osqp", "matplotlib"} & set(loaded.split())


def test_the_demo_runs_over_dds_and_reports_that_run(tmp_path):
    need("scipy", "clarabel", "matplotlib")
    command = [sys.executable, "-m", "pclf_controller", "demo", "--steps", "100", "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
    result, (_, summary, after) = json.loads(done.stdout), done.stderr.partition("100 steps, ")
    assert summary and "ERROR" not in after
    assert (result["ros"], result["upright"], result["run"]["steps"]) == (True, True, 100)
    assert "over DDS" in (tmp_path / result["report"]).read_text()
    assert result["travel"]["run"]["step_response"]["x"]["goal"] == 10


def test_a_broken_rule_is_named_in_the_diagnostics(bench):
    both = {"controller_file": RULES, "mode_source": "state"}
    bench.start(**both, monitor_action="stop", **NO_TIMEOUT)
    bench.start("simulator", **both, switching="periodic:hit,miss:3", lockstep=True)
    assert bench.diagnostic('"miss" came too often').level == b"\x02"


@pytest.mark.parametrize("name", ["arm", "multirotor"])
@pytest.mark.long
def test_a_described_robot_holds_its_pose_in_mujoco_through_payload_changes(bench, tmp_path, name):
    plant = load_plant(plant_file := PLANTS / f"{name}.yaml")
    synthesize(plant).save(path := tmp_path / "c.yaml")

    def holds(_case, run):
        error = np.abs(run.x - plant.state_trim[0])[:, :6].max(axis=1)
        assert max(error[699], error[-1]) < 0.01 < error[700:].max() < 0.3

    changes, wiring = {"switching": "periodic:loaded,empty:700"}, {"state_type": "joint_state"}
    run_case(bench, Case(path, changes, 1400, holds, plant=plant_file, settings=wiring), tmp_path)
