"""What a new user is told, of ordinary plants and of the mistakes that people make in them."""

import pytest

OVEN = """\
time: continuous
dt: 1
transfer_function: {num: [2], den: [30, 1], dead_time: 3.5}
design: {track: [y], integrate: [y], cost: {Q: [1], R: [1]}}
"""
SERVO = """\
time: continuous
dt: 0.01
A: [[0, 1], [0, -8]]
B: [0, 40]
"""


def test_a_slow_plants_latency_margin_is_in_seconds(write, pclf):
    _, summary, _ = pclf("synthesize", write(OVEN), "-o", "c.yaml")
    assert "survives 3 s (3 samples) more" in summary


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (OVEN + "state_limits: [90]", "entries such as {name: 1}"),
        (OVEN + "state_limits: {y: 90}", "an output, and only states have limits; use one of: x1"),
        (OVEN + "input_limits: [[0, 100]]", "and the state that it holds as state_trim"),
        (SERVO + "design: {track: [x1, x2]}", '"x1" would grow. Track only one of the two'),
    ],
)
def test_a_mistake_in_limits_or_tracking_is_told_its_fix(write, pclf, plant, message):
    code, _, error = pclf("synthesize", write(plant), "-o", "c.yaml")
    assert code == 2 and message in error


@pytest.mark.parametrize("plant", [OVEN, SERVO, "robot: {file: arm.urdf}"])
def test_a_plant_with_no_modes_is_recognised_in_place_of_a_controller(write, pclf, plant):
    code, _, error = pclf("simulate", write(plant))
    assert code == 2 and "run `pclf synthesize` on it" in error
