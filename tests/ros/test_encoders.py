"""From positions alone, over DDS, on nonlinear robots with encoders and changing payloads."""

import math
from dataclasses import replace

import numpy as np
import pytest
from sensor_msgs.msg import JointState

from pclf_controller import Plant, load_plant, synthesize
from support.encoders import swing
from support.files import ANGLE_ONLY, ENCODERS, OBSERVER, PLANTS
from support.nodes import NO_TIMEOUT, run_case
from support.scenarios import CART_POLE, Case, equals_the_offline_run, stays_up

TICK = math.tau / 4096
WATCHED = {"monitor_action": "stop"}


@pytest.mark.long
def test_the_cart_pole(make_bench, tmp_path):
    scenario = {"switching": "periodic:loaded,empty:125", "resolution": [1e-3, TICK]}
    for path in (ENCODERS, OBSERVER):
        case = Case(path, scenario, 400, stays_up, plant=CART_POLE, settings=WATCHED)
        run_case(make_bench(), case, tmp_path)


def test_the_tutorials_arm_behind_a_driver_that_sends_no_velocity(bench):
    commands, x, angles = bench.listen("command"), np.zeros(2), []
    wiring = {"state_type": "joint_state", "state_fields": ["joint/position"]}
    bench.start(controller_file=ANGLE_ONLY, **wiring, **NO_TIMEOUT)

    def send(angle):
        bench.publish("state", JointState(name=["joint"], position=[round(angle / TICK) * TICK]))

    bench.until(lambda: commands, lambda: send(0.0))
    bench.spin(0.3)
    for k in range(600):
        commands.clear()
        send(x[0])
        bench.soon(lambda: commands)
        x = swing(x, commands[-1].data[0] + 3 * (k < 100), (1, 5)[k // 150 % 2])  # With a shove.
        angles.append(x[0])
    assert 0.03 < np.abs(angles).max() < 0.3 and np.abs(angles[-100:]).max() < 0.01


@pytest.mark.long
def test_the_shipped_arm_in_mujoco(bench, tmp_path):
    plant = load_plant(plant_file := PLANTS / "arm.yaml")
    synthesize(replace(plant, measured=plant.states[:6])).save(path := tmp_path / "c.yaml")

    def holds(_case, run):
        error = np.abs(run.x - plant.state_trim[0])[:, :6].max(axis=1)
        assert max(error[699], error[-1]) < 0.01 < error[700:].max() < 0.3

    scenario = {"switching": "periodic:loaded,empty:700", "resolution": math.tau / 2**14}
    settings = {"state_type": "joint_state", **WATCHED}
    run_case(
        bench, Case(path, scenario, 1400, holds, plant=plant_file, settings=settings), tmp_path
    )


def test_a_reading_with_a_feedthrough_is_integrated(make_bench, tmp_path):
    ratio = {"num": [0.5, 2, 3], "den": [1, 3, 2]}
    plant = Plant(transfer_function=ratio, dt=0.05, time="continuous", delay=1)
    synthesize(plant, cost={"Q": [10, 0.1], "R": 1}, integrate=["y"]).save(tmp_path / "c.yaml")

    def takes_the_load(case, run):
        equals_the_offline_run(case, run)
        assert abs(run.u[-1, 0] + 0.5) < 1e-4

    run_case(make_bench(), Case(tmp_path / "c.yaml", {"bias": 0.5}, 250, takes_the_load), tmp_path)
