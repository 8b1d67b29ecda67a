"""What the summary says of state limits and setpoints, and where it says that nothing is proved."""

import re
import warnings

import numpy as np
import pytest

from pclf_controller import Plant, synthesize
from pclf_controller.runtime.law.memory import Memory
from pclf_controller.runtime.law.target import Reference
from pclf_controller.summary.figures import assumptions, figures, left_out, summary
from support.files import PLANTS
from support.mechanisms import command, designed, rows

COST = {"Q": [1], "R": [1]}


def flywheel(**keys):
    return Plant([0.9, 0.8], [0.5, 0.5], **{"input_limits": [12], **keys})


def test_the_region_names_the_limit_that_bounds_it():
    for limit, name in ((1, "x1"), (1e3, "u1")):
        plant = flywheel(states=["x1"], inputs=["u1"], state_limits={"x1": limit})
        certificate = synthesize(plant, cost=COST)._certificate
        assert f"the limit on {name} bounds it" in summary(certificate)["within limits"]
        assert "a state may leave its limits" in " ".join(assumptions(certificate))
        assert "the state limits" in left_out(certificate)["left out"]


@pytest.mark.parametrize(
    ("keys", "feedback", "words"),
    [
        ({}, "robust", "not told the mode.*feedback: mode-dependent.*design.integrate"),
        ({"delay": 1}, "mode-dependent", "a late or blended command"),
        (
            {"holding_input": [[0], [1]], "input_trim": [0]},
            "robust",
            "does not hold every mode.*design.integrate",
        ),
        ({"state_trim": [[0], [1]]}, "mode-dependent", "moves the operating point.*Trims"),
    ],
)
def test_what_is_not_proved_of_a_setpoint_is_said_everywhere(keys, feedback, words):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        controller = synthesize(flywheel(states=["w"], **keys), feedback, cost=COST, track=["w"])
    [warning] = [w for w in caught if "on the way to a setpoint" in str(w.message)]
    certificate, text = controller._certificate, str(warning.message)
    assert re.search(words, text)
    assert text == summary(certificate)["on the way"] and text in assumptions(certificate)
    assert figures(certificate)["setpoints_proved"] is False


def test_a_flywheels_range_is_what_its_input_can_hold_in_the_worse_mode():
    controller = synthesize(flywheel(states=["w"]), "mode-dependent", cost=COST, track=["w"])
    data = figures(controller._certificate)
    most = 0.99 * 12 * 0.5 / (1 - 0.8)
    assert data["setpoint_range"] == [pytest.approx([-most, most])] and data["setpoints_proved"]


def test_a_range_that_one_mode_cannot_hold_is_said_to_be_the_means():
    with pytest.warns(UserWarning, match="equilibria differ"):
        robust = synthesize(flywheel(states=["w"]), cost=COST, track=["w"])._certificate
    told = synthesize(flywheel(states=["w"]), "mode-dependent", cost=COST, track=["w"])._certificate
    assert figures(robust)["setpoint_range"][0][1] > 12 * 0.5 / (1 - 0.8)
    assert "a mode may hold less" in summary(robust)["tracks"]
    assert "mean" not in summary(told)["tracks"]


def test_with_no_limits_any_setpoint_is_taken_at_once():
    certificate = synthesize(Plant([1.0], [1], states=["x"]), cost=COST, track=["x"])._certificate
    data, lines = figures(certificate), summary(certificate)
    assert data["setpoint_range"] == [[None, None]] and data["setpoint_speed"] == [None]
    assert lines["tracks"] == "x at any value" and "jumps" in lines["speed"]


def test_the_region_under_load_does_not_follow_a_reference_toward_a_state_limit():
    robot, outcome = designed("load state limits")
    regulator = robot.controller._regulator
    rest = np.array(outcome.data["steady_error"]["b"])
    for reference, is_inside in ((None, True), (Reference(np.array([-0.4, 0])), False)):
        x = rest if reference is None else rest + reference.state
        step, _ = regulator.step(Memory(), x, 1, reference)
        assert regulator.is_in_region(step) == is_inside == (x[0] > -0.5)


def test_the_track_flag_overrides_the_plant_file(tmp_path):
    arguments = ["--track", "x", "--graph", "auto:1", "-o", tmp_path / "c.yaml"]
    outcome = command("synthesize", PLANTS / "cart_pole.yaml", *arguments)
    assert outcome.data["track"] == ["x"]
    assert "those of the linear model at the pose" in rows(outcome.text)["on the way"]
