"""A controller with `track`, over DDS."""

import math
import shutil

import numpy as np
import pytest
from lifecycle_msgs.msg import Transition

from pclf_controller import load_controller, load_plant, simulate, synthesize
from pclf_controller.ros.messages.qos import latched
from support.files import PLANTS, TRAVEL
from support.nodes import NO_TIMEOUT, run_case
from support.scenarios import Case

PLANT = PLANTS / "cart_pole_travel.yaml"
PAYLOAD = {"switching": "periodic:loaded,empty:75"}


def arrives(case, run):
    assert abs(run.x[-1, 0] - 10) < 0.05 and run.target[-1] == [10]
    assert np.abs(run.x[:, 2]).max() <= 0.15 and np.abs(run.u).max() < 20
    controller, plant = load_controller(case.controller), load_plant(case.plant)
    offline = simulate(controller, case.steps, plant=plant, **case.scenario)
    for name in ("x", "target", "norm", "norm_before"):
        np.testing.assert_allclose(getattr(run, name), getattr(offline, name), rtol=1e-12)


def test_the_cart_pole_travels_ten_metres(bench, tmp_path):
    run_case(bench, Case(TRAVEL, {**PAYLOAD, "setpoint": 10}, 1000, arrives, plant=PLANT), tmp_path)


def test_it_does_so_from_encoders(bench, tmp_path):
    plant = PLANTS / "cart_pole_travel_encoders.yaml"
    synthesize(load_plant(plant)).save(path := tmp_path / "c.yaml")
    scenario = {**PAYLOAD, "setpoint": 10, "resolution": [1e-4, math.tau / 2**14]}
    run_case(bench, Case(path, scenario, 1500, arrives, plant=plant), tmp_path)


def test_a_start_away_from_the_trim_holds_its_place(bench, tmp_path):
    def holds(_case, run):
        assert (run.target == 3).all() and np.abs(run.x[:, 0] - 3).max() < 0.2
        assert run.norm[-1] < run.norm[0] / 5

    scenario = {**PAYLOAD, "x0": [3.0, 0.0, 0.02, 0.0]}
    run_case(bench, Case(TRAVEL, scenario, 200, holds, plant=PLANT), tmp_path)


def test_the_node_shows_its_setpoint_and_drops_it_when_control_is_interrupted(bench, tmp_path):
    statuses = bench.listen("pclf_controller/status")
    bench.publish("setpoint", [5], latched())
    node = bench.start(controller_file=TRAVEL, monitor_action="ignore", **NO_TIMEOUT)

    def at(x):
        return lambda: bench.publish("state", [x, 0, 0, 0])

    def holds(x):
        expected = pytest.approx([x, math.nan], nan_ok=True)
        bench.until(lambda: list(statuses[-1].data[5:]) == expected, at(x))

    def heads_for(setpoint, x):
        bench.until(lambda: statuses and statuses[-1].data[6] == setpoint, at(x))
        bench.until(lambda: x < statuses[-1].data[5] < setpoint, at(x))

    heads_for(5, 1)
    bench.publish("setpoint", [1, 2])
    bench.until(lambda: "expected one number for each of ['x']" in bench.log(node))
    values = {pair.key: pair.value for pair in bench.diagnostic("", at(1)).values}
    assert values["setpoint"] == "5" and 1 < float(values["target"]) < 5

    bench.diagnostic("not finite", at(math.nan))
    holds(2)

    bench.publish("setpoint", [6])
    heads_for(6, 2)
    at(2.1)()
    assert bench.set("controller_file", str(shutil.copy(TRAVEL, tmp_path))).successful
    holds(2.1)

    bench.publish("setpoint", [7])
    heads_for(7, 2.1)
    for name in ("DEACTIVATE", "CLEANUP", "CONFIGURE", "ACTIVATE"):
        assert bench.transition(getattr(Transition, f"TRANSITION_{name}"))
    holds(3)


def test_a_start_outside_the_region_can_be_refused(bench):
    bench.listen("command")
    bench.start(controller_file=TRAVEL, start_outside="refuse", **NO_TIMEOUT)
    status = bench.diagnostic("outside", lambda: bench.publish("state", [4, 0, 0.5, 0]))
    assert status.level == b"\x02"
    bench.expect([0], [4, 0, 0.5, 0])
    bench.expect(load_controller(TRAVEL)([4, 0, 0.01, 0]), [4, 0, 0.01, 0])
