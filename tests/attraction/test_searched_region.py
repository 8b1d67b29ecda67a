"""The searched region holds on a pendulum that is integrated here, where the proved one does not.

The pendulum is held level, where gravity's torque is greatest and the linear model has none of its
change: ``θ̈ = u − 10 cos θ − 0.5 θ̇``. Raised far enough, a soft controller throws it over the top.
"""

import math
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
import yaml

from pclf_controller import load_controller, load_plant, synthesize
from pclf_controller.api import Interrupted
from pclf_controller.attraction.search import with_searched_region
from pclf_controller.summary.figures import assumptions, figures, summary
from pclf_controller.synthesis.effort import Allowance, Effort
from support.files import CART_POLE, PLANTS

pytest.importorskip("mujoco")

DT = 0.04
PENDULUM = """<mujoco><option gravity="0 0 -10"/><worldbody><body name="rod">
  <joint name="pivot" axis="0 -1 0" damping="0.5" {joint}/>
  <inertial pos="1 0 0" mass="1" diaginertia="1e-9 1e-9 1e-9"/>
</body></worldbody><actuator><motor joint="pivot" {motor}/></actuator></mujoco>"""
LIMIT = 'ctrlrange="-20 20"'
SOFT = {"cost": {"Q": [9, 1], "R": [1]}}
STIFF = {"cost": {"Q": [900, 30], "R": [1]}}


@pytest.fixture(scope="module")
def pendulum(tmp_path_factory):
    def plant(joint="", motor=LIMIT, **keys):
        folder = tmp_path_factory.mktemp("pendulum")
        (folder / "rod.xml").write_text(PENDULUM.format(joint=joint, motor=motor))
        file = {"dt": DT, "robot": {"file": "rod.xml"}, **keys}
        (folder / "plant.yaml").write_text(yaml.safe_dump(file))
        return load_plant(folder / "plant.yaml")

    return plant


@pytest.fixture(scope="module")
def soft(pendulum):
    return synthesize(pendulum(), **SOFT)


def run(controller, x, steps=400, mass=1.0):
    """Return the states, by the midpoint rule."""

    def slope(x, u):
        return np.array([x[1], (u - 0.5 * x[1]) / mass - 10 * math.cos(x[0])])

    controller.reset()
    states = [np.array(x, dtype=float)]
    for _ in range(steps):
        x = states[-1]
        [u] = controller(x)
        assert abs(u) <= 20
        states.append(x + DT * slope(x + DT / 2 * slope(x, u), u))
    return np.array(states)


def failures(controller, level, count=24):
    """Count the fresh starts on a level set that do not come back."""
    angles = np.random.default_rng(1).uniform(0, math.tau) + np.arange(count) * math.tau / count
    starts = (1e-3 * np.array([math.cos(angle), math.sin(angle)]) for angle in angles)
    starts = (x * math.sqrt(level / controller.lyapunov(x)) for x in starts)
    return sum(np.abs(run(controller, x)[-1]).max() > 0.01 for x in starts)


def searched(controller):
    return figures(controller._certificate)["searched_region"]


def test_fresh_starts_recover_inside_the_searched_region_and_not_the_proved_one(soft):
    found = searched(soft)
    assert 0 < found["share"] < 1 and not (found["proved"] or found["cut_short"])
    assert found["level"] == pytest.approx(found["share"] * soft.region)
    assert failures(soft, found["level"]) == 0
    assert failures(soft, 0.99 * soft.region) > 0
    assert failures(soft, 2 * found["level"]) > 0  # It is not far too small, either.


def test_the_printed_reach_recovers_and_is_said_to_be_no_proof(soft, tmp_path):
    soft.save(tmp_path / "c.yaml")
    certificate = load_controller(tmp_path / "c.yaml")._certificate
    row = summary(certificate)["real region"]
    assert row == summary(soft._certificate)["real region"] and "not proved" in row
    assert row.partition(";")[0] in " ".join(assumptions(certificate))
    reach = np.array(re.findall(r"\| <= ([\d.]+)", row), dtype=float)
    assert reach == pytest.approx(searched(soft)["reach"], rel=0.01)
    for x in [*np.diag(reach), *-np.diag(reach)]:
        assert np.abs(run(soft, x)[-1]).max() < 0.01


def test_the_search_is_repeatable_and_reports_progress(pendulum, soft):
    lines = []
    assert searched(synthesize(pendulum(), **SOFT, progress=lines.append)) == searched(soft)
    assert any("searching the nonlinear model" in line for line in lines)


def test_the_governor_keeps_within_the_searched_region(pendulum):
    controller = synthesize(pendulum(), **SOFT, track=["pivot/position"])
    found, governor = searched(controller), controller._regulator.governor
    assert controller._certificate.governor.share == found["share"] < 1
    assert governor.home_radius**2 == pytest.approx(found["level"])
    assert "linear model at the pose" in summary(controller._certificate)["on the way"]


def test_the_share_is_exactly_one_where_nothing_fails():
    certificate = load_controller(CART_POLE)._certificate
    plant = load_plant(PLANTS / "cart_pole.yaml")
    certificate, stopped = with_searched_region(certificate, plant, Allowance(Effort()))
    assert figures(certificate)["searched_region"]["share"] == 1 and stopped is None


LOADED = [
    {"name": "empty"},
    {"name": "loaded", "payload": {"link": "rod", "mass": 0.3, "at": [1, 0, 0]}},
]


@pytest.mark.parametrize("keys", [{"modes": LOADED}, {"joint": 'frictionloss="4"'}, {"delay": 1}])
def test_a_steady_error_or_a_delay_is_no_failure(pendulum, keys):
    assert searched(synthesize(pendulum(**keys), **STIFF))["share"] == 1


def test_a_start_that_breaks_a_state_limit_does_not_recover(pendulum):
    controller = synthesize(pendulum(modes=LOADED, state_limits={"pivot/position": 0.13}), **STIFF)
    level = searched(controller)["level"]
    angles = np.linspace(0, math.tau, 60)
    peaks = {level: 0.0, controller.region: 0.0}
    for x in np.column_stack([np.cos(angles), np.sin(angles)]):
        for each in peaks:
            start = x * math.sqrt(each / controller.lyapunov(x))
            peaks[each] = max(peaks[each], np.abs(run(controller, start, 30, mass=1.3)[:, 0]).max())
    assert peaks[level] < 0.13 < peaks[controller.region]


def test_a_robot_that_sags_past_a_limit_recovers_from_no_share(pendulum):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plant = pendulum(modes=LOADED, state_limits={"pivot/position": 0.05})
        controller = synthesize(plant, **STIFF, track=["pivot/position"])
    assert any("does not recover even from close" in str(w.message) for w in caught)
    assert searched(controller)["share"] == 0 and controller._certificate.governor.share < 1e-6
    controller.verify()


def test_an_infinite_region_gets_a_level_and_no_share(pendulum):
    plant = pendulum(joint='range="-1e4 1e4"', motor="")
    with pytest.warns(UserWarning, match="the governor jumps to any setpoint"):
        controller = synthesize(plant, **SOFT, track=["pivot/position"])
    found = searched(controller)
    assert controller.region == math.inf and found["share"] is None
    assert 0.3 < found["reach"][0] < 0.65  # Gravity wins from 10 (1 − cos θ) = 3 θ, at 0.62.


def test_a_search_that_is_cut_short_says_so(pendulum, soft):
    expired = Allowance(Effort(time_limit=1e-12))
    certificate, stopped = with_searched_region(soft._certificate, pendulum(), expired)
    assert stopped == "time limit" and "not searched" in summary(certificate)["real region"]

    def interrupt(line):
        if "start 3," in line:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as interruption:
        synthesize(pendulum(), **SOFT, progress=interrupt)
    found = searched(interruption.value.controller)
    assert found["cut_short"] and found["starts"] == 2


@pytest.mark.parametrize(
    "entry",
    ["mine", {"share": 1}, {"share": 2, "of_level": 1, "starts": 1, "cut_short": False}, None],
)
def test_a_record_that_holds_something_else_is_passed_over(soft, entry):
    assert "real region" not in summary(
        replace(soft._certificate, record={"searched_region": entry})
    )
