"""A robot that is exactly its model gets no violation at its worst, in Python or in C."""

import numpy as np
import pytest

from pclf_controller import Controller, Plant, synthesize
from pclf_controller.summary.caveats import moves_with_mode
from support import c_code
from support.by_hand import loop_of

LIFT = {"A": [[[0, 1], [0, 0]]] * 2, "B": [[[0], [1]], [[0], [0.5]]], "time": "continuous"}


def violations(controller: Controller, folder, robot, cycles):
    """Run a generator that takes a command and yields a reading and a mode. Count in both."""
    loop, records, u = loop_of(controller._certificate), [], None
    for _ in range(cycles):
        y, mode = robot.send(u)
        loop.on_mode(mode, 0.0)
        u = loop.on_state(y, 0.0)
        records.append(c_code.record(loop.plant, y, mode))
    controller.save(folder / "c.yaml")
    program = c_code.driver(c_code.export(folder / "c.yaml", folder), ["-O0"])
    return loop.monitor.violations, c_code.replay(program, records)[-1, 2]


def test_the_worst_mode_together_with_the_worst_load(tmp_path):
    def robot(x=0.0):
        while True:
            [u] = yield [x], 0
            x = 0.7 * x + u + 0.01

    plant = Plant([0.7, -0.7], [1, 1], measured=["x1"], noise={"measured": 1e-4, "state": 1e-2})
    assert violations(synthesize(plant), tmp_path, robot(), 400) == (0, 0)


def test_an_encoder_that_comes_to_rest_after_the_loop_has_rung(tmp_path):
    def robot(x=1.1):
        while True:
            [u] = yield [round(x, 3)], 1
            x += 3 * u

    plant = Plant([1, 1], [1, 3], state_trim=[1], noise={"measured": 1e-3 / 12**0.5})
    assert violations(synthesize(plant), tmp_path, robot(), 60) == (0, 0)


@pytest.mark.parametrize(
    "trims",
    [
        {"input_trim": [[9.81], [19.62]]},
        {
            "A": [[[0, 1], [-90, 0]]] * 2,
            "state_trim": [[0, 0], [0.1, 0]],
            "input_trim": [[0], [0]],
        },
    ],
)
@pytest.mark.filterwarnings("ignore:A change of mode")
def test_a_held_command_that_has_the_trim_of_a_mode_that_has_gone(trims, tmp_path):
    plant = Plant(**LIFT | trims, dt=0.01, timing={"lost": 1}, noise={"measured": 1e-4})
    controller = synthesize(plant, "mode-dependent", "auto:2", cost={"Q": [100, 1], "R": [0.01]})
    model = controller.plant
    origins = np.array(trims.get("state_trim", np.zeros((2, 2))))

    def robot():
        x = np.zeros(2)
        while True:
            u = yield x, 0
            for i in (0, 1):
                push = model.B[i] @ (u - model.input_trim[i])
                x = origins[i] + model.A[i] @ (x - origins[i]) + push

    assert moves_with_mode(controller._certificate.model)
    assert violations(controller, tmp_path, robot(), 200) == (0, 0)


@pytest.mark.parametrize(("pull", "expected"), [(0.0, 0), (0.3, 19)])
def test_a_limit_excuses_only_what_the_model_does_there(pull, expected, tmp_path):
    def robot(x=100.0):
        while True:
            [u] = yield [x], 0
            x += u + pull

    plant = Plant([1], [1], input_limits=[1], noise={"measured": 1e-3})
    assert violations(synthesize(plant, rate=0.5), tmp_path, robot(), 20) == (expected, expected)
