"""The control loop under a governor: start-up, faults and swaps hold the present place."""

from dataclasses import replace

import numpy as np
import pytest

from pclf_controller import InputError, synthesize
from pclf_controller.runtime.faults import Fault
from pclf_controller.runtime.health import findings
from support.files import CART_POLE, ROOT
from support.loops import active_loop, drive, kinds, swap
from support.travelling import DT, FEATURES, Robot, carriage, designed, harass

pytestmark = pytest.mark.filterwarnings("ignore:this loop survives")


class Bench:
    def __init__(self, folder, name="plain", start=0.0, fallback=None, **settings):
        self.plant, controller = designed(name, list(FEATURES).index(name))
        self.path = folder / "c.yaml"
        controller.save(self.path)
        self.loop = active_loop(self.path, fallback, **settings)
        self.robot = Robot(self.plant, [start, 0], [0])

    def run(self, steps, mode=0):
        for _ in range(steps):
            now = self.robot.k * DT
            self.loop.on_mode(mode, now)
            self.robot.send(self.loop.on_state(self.robot.message(), now), 0)
            self.robot.move([1.0, 0])
        return self.robot.x[0]


@pytest.mark.parametrize("name", ["plain", "encoders"])
def test_a_start_away_from_the_trim_stays_there_until_a_setpoint_comes(tmp_path, name):
    bench = Bench(tmp_path, name, start=0.3)
    assert bench.run(100) == pytest.approx(0.3)
    assert kinds(bench.loop) == []
    bench.loop.on_setpoint([-0.2])
    assert bench.run(1500) == pytest.approx(-0.2)


def test_a_setpoint_that_comes_before_the_first_state_is_kept(tmp_path):
    bench = Bench(tmp_path)
    bench.loop.on_setpoint([0.2])
    bench.loop.watchdog(0.0)
    bench.loop.on_bad_state("it is not a message of ours", 0.0)
    assert bench.run(600) == pytest.approx(0.2)


@pytest.mark.parametrize("name", ["plain", "encoders", "integrator"])
@pytest.mark.parametrize("event", ["fault", "swap", "reactivation"])
def test_an_interruption_holds_the_present_place(tmp_path, name, event):
    bench = Bench(tmp_path, name)
    bench.loop.on_setpoint([0.4])
    while bench.run(1) < 0.1:
        pass
    place, now = bench.robot.x[0], bench.robot.k * DT
    if event == "fault":
        bench.loop.on_bad_state("it is not finite", now)
    elif event == "swap":
        swap(bench.loop, bench.path)
    else:
        bench.loop.deactivate()
        bench.loop.activate(now)
    assert bench.run(1500) == pytest.approx(place, abs=1e-4)
    bench.loop.on_setpoint([0.4])
    assert bench.run(2500) == pytest.approx(0.4, abs=1e-4)


def test_a_fallback_goes_on_to_the_same_setpoint(tmp_path):
    fallback = tmp_path / "fallback.yaml"
    synthesize(carriage(list(FEATURES).index("rules")), graph="auto:1").save(fallback)
    bench = Bench(tmp_path, "rules", fallback=fallback)
    bench.loop.on_setpoint([0.3])
    bench.run(5)
    assert bench.run(1500, mode=-1) == pytest.approx(0.3)
    assert bench.loop.on_fallback


@pytest.mark.parametrize(
    ("change", "problem"),
    [({"track": ()}, "must track"), ({"state_limits": {"v": 50}}, "does not keep")],
)
def test_no_swap_may_drop_the_governor_or_widen_a_state_limit(tmp_path, change, problem):

    bench, plant = Bench(tmp_path), carriage(0)
    plant = replace(plant, state_limits=change.get("state_limits", plant.state_limits))
    synthesize(plant, graph="auto:1", track=change.get("track")).save(tmp_path / "new.yaml")
    with pytest.raises(InputError, match=problem):
        swap(bench.loop, tmp_path / "new.yaml")


def test_a_start_outside_the_region_is_reported_or_refused(tmp_path):
    loop = Bench(tmp_path).loop
    assert loop.on_state([0, 5], 0.0).any()
    assert {"start", "region"} <= set(kinds(loop))
    loop = Bench(tmp_path, start_outside="refuse").loop
    assert not loop.on_state([0, 5], 0.0).any()
    assert loop.faults.fault is Fault.OUTSIDE_REGION
    assert loop.on_state([0.1, 0], DT).any() and loop.faults.fault is None
    assert loop.on_state([0, 5], 2 * DT).any()  # Once it runs, a push does not stop it.


def test_noise_at_the_edge_of_the_region_gets_no_warning():
    loop, outside = active_loop(ROOT / "config" / "cart_pole_travel.controller.yaml"), 0
    loop.on_setpoint([10])
    for _ in drive(loop, np.zeros(4), 200, noise=2e-4):
        outside += not loop.regulator.is_in_region(loop.last_step)
        assert "region" not in kinds(loop)
    assert outside


def test_a_controller_with_no_governor_can_refuse_a_start_too():
    loop = active_loop(CART_POLE, start_outside="refuse")
    assert not loop.on_state([0, 0, 1, 0], 0.0).any()
    assert loop.on_state([0, 0, 0.01, 0], DT).any()


def test_the_diagnostics_say_what_cannot_be_held_and_what_waits(tmp_path):
    loop = Bench(tmp_path).loop
    loop.on_setpoint([100])
    for k in range(400):
        loop.on_state([0, 0], k * DT)  # The robot is blocked.
    assert "setpoint" in kinds(loop)
    with pytest.raises(InputError, match="one number"):
        loop.on_setpoint([1, 2])


@pytest.mark.parametrize(
    ("reference", "kind"), [([0, 0, 0.01, 0], "drift"), ([50, 0, 0, 0], "region")]
)
def test_a_raw_reference_that_will_disappoint_names_track(reference, kind):
    loop = active_loop(CART_POLE)
    loop.on_reference(reference)
    loop.on_state([0, 0, 0, 0], 0.0)
    [finding] = findings(loop, "/state", "/mode")
    assert finding.kind == kind and "design.track" in finding.message
    with pytest.raises(InputError, match=r"design\.track"):
        loop.on_setpoint([1])


@pytest.mark.parametrize("name", ["plain", "encoders", "integrator", "delay", "blending"])
def test_the_monitor_is_quiet_while_the_target_moves(tmp_path, name):
    bench = Bench(tmp_path, name)
    loop, robot = bench.loop, bench.robot

    def law(message, mode, setpoint):
        loop.on_setpoint([setpoint])
        return loop.on_state(message, robot.k * DT)

    for _ in harass(bench.plant, law, robot, np.random.default_rng(0), 500, [100, -100, 0.2]):
        assert not loop.monitor.alarm
    assert (loop.saturations, loop.faults.count, loop.cycles) == (0, 0, 500)
