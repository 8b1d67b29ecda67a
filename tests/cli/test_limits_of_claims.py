"""Where a proof stops, the summary says so, and prints no figure."""

import math
from dataclasses import replace

import numpy as np
import pytest

from pclf_controller import Controller, InputError, Plant, analyze, load_controller, synthesize
from pclf_controller.summary.appraisal import Appraisal
from pclf_controller.summary.figures import assumptions, figures, summary
from pclf_controller.synthesis.cautions import long_latency_warning
from pclf_controller.synthesis.what_if import latency_margin
from support.axes import axis, saved, slide
from support.by_hand import halving, proved
from support.files import edited
from support.real_loops import fly

LIFT = {"cost": {"Q": [100, 1], "R": [0.01]}, "graph": "debruijn:0"}
TURNTABLE = {"cost": {"Q": [10, 1], "R": [0.1]}, "integrate": ["position"], "graph": "debruijn:0"}


def test_the_region_under_load_counts_the_mode_that_the_trim_holds():
    plant = axis([2, 1], input_trim=[19.62], holding_input=[19.62, 9.81], input_limits=[22])
    lines = summary(synthesize(plant, **LIFT)._certificate)
    assert float(lines["under load"].split()[-1]) == pytest.approx(0.548, abs=1e-3)


def test_a_load_beyond_the_limits_has_no_steady_error_and_no_region():
    plant = axis([1, 2], input_trim=[9.81, 17], holding_input=[9.81, 23], input_limits=[22])
    with pytest.warns(UserWarning, match=r"cannot be held: it needs 23 of u1.*22"):
        certificate = synthesize(plant, **LIFT)._certificate
    lines = summary(certificate)
    assert "steady error" not in lines and "V <=" not in lines["under load"]
    assert figures(certificate)["steady_error"] == {"mode1": None}


def test_a_steady_error_in_tiny_units_is_not_taken_for_none():
    assert figures(halving(holding_input=[1e-9]))["steady_error"]["mode0"] == [
        pytest.approx(-2e-9, rel=1e-9, abs=0)
    ]


def test_a_mode_that_cannot_last_has_no_steady_error():
    plant = Plant([1, 1], [1, 1], holding_input=[0, 1], switching={1: {"hold": [1, 2]}})
    assert "steady_error" not in figures(proved(plant, 1, -0.5, 0.6))


def test_a_load_that_pulls_an_angle_round_is_not_held():
    lines = summary(halving(holding_input=[2], angle_states=["x1"]))
    assert "beyond half a turn" in lines["overloaded"]


def test_a_law_that_hunts_between_its_gains_is_not_said_to_rest():
    """Each gain's own point of rest lies where the other gain acts."""
    plant = Plant(np.zeros((2, 2)), np.eye(2), holding_input=[-1, -1])
    P, K = [np.diag([1, 1.1]), np.diag([1.1, 1])], [np.diag([0, 0.3]), np.diag([0.3, 0])]
    certificate = proved(plant, P, K, 0.5)
    x, seen = np.zeros(2), []
    for _ in range(100):
        seen.append(x := Controller(certificate)(x) + 1)
    assert "does not come to rest" in summary(certificate)["steady error"]
    assert figures(certificate)["steady_error"]["mode0"] == pytest.approx(np.max(seen[50:], 0))


def test_a_start_beyond_half_a_turn_is_refused():
    plant = axis([0.5, 1], angle_states=["position"], input_limits=[10])
    with pytest.raises(InputError, match=r"recover_from\[1\].*sees -2.283"):
        synthesize(plant, recover_from=[[3, 2], [4, -3]], **TURNTABLE)


def test_a_file_with_such_a_start_opens_but_claims_nothing_of_it(tmp_path):
    starts = [[0.5, 0], [4, -3]]
    path = saved(
        axis([0.5, 1], input_limits=[10], input_trim=[0]), recover_from=starts, **TURNTABLE
    )
    unwrapped = figures(load_controller(path)._certificate)
    controller = load_controller(edited(path, tmp_path, ["plant", "angle_states"], ["position"]))
    printed = figures(controller._certificate)
    x, total, cost = np.array(starts[1]), 0.0, 0.0
    for _ in range(2000):
        [u], error = controller(x), math.remainder(x[0], math.tau)
        cost += 10 * error**2 + x[1] ** 2 + 10 * total**2 + 0.1 * u**2
        x, total = slide(x, u, 0.01), total + 0.01 * error
    assert cost > unwrapped["cost_from"][1]
    assert printed["cost_from"] == [unwrapped["cost_from"][0], None]
    assert printed["region_level"] < unwrapped["region_level"] / 2
    assert "half a turn" in summary(controller._certificate)["wraps"]
    assert "an angle may wrap" in " ".join(assumptions(controller._certificate))


def test_the_true_cost_is_over_the_real_lqrs_however_slow_that_is():
    A, b = np.eye(4, k=-1), 1e-8
    A[0, 0] = 1 - b
    plant = Plant(A, [b, 0, 0, 0], time="discrete", design={"cost": {"Q": [0, 0, 0, 1], "R": 0.25}})
    [mode] = Appraisal.of(synthesize(plant)._certificate, "c.yaml").figures()["fixed_modes"]
    # To first order in b, the first state's Riccati equation is 4 (b p)² + 2 b p = 1.
    assert mode["lqr_cost"] == pytest.approx((5**0.5 - 1) / 4 / b, rel=1e-5)
    assert mode["cost_ratio"] == pytest.approx(47.4, abs=0.05)
    with pytest.warns(UserWarning, match="47.4 times as much"):
        analyze(plant, lqr=0)


def test_a_latency_under_which_a_fast_sampled_loop_grows_slowly_is_not_survived():
    plant = axis([1], dt=1e-3)
    certificate = analyze(plant, [[-100, -0.3]], "auto:1")._proof
    seconds = latency_margin(certificate, plant).seconds
    assert seconds == pytest.approx(0.3 / 100 - 1e-3 / 2, rel=0.05)  # It uses up the damping.

    def energy(latency):
        *_, (_, x, _) = fly(
            plant, lambda _, x, __: [-100 * x[0] - 0.3 * x[1]], [1, 0], [0] * 629, [latency] * 629
        )
        return x[0] ** 2 + x[1] ** 2 / 100

    assert energy(0.9 * seconds) < 1 < energy(1.2 * seconds)


def test_analyze_says_what_its_verdict_leaves_out(pclf, write):
    write("{A: '[0.5 0; 1 2]', B: [1, 0], input_limits: [1], design: {ignore: [x2]}}")
    out = pclf("analyze", "plant.yaml")[1]
    assert out.startswith("stable") and "x2: not regulated" in out and "the input limits" in out


@pytest.mark.parametrize(
    ("robot", "text"),
    [
        (
            {"assumed": ["The base is fixed.", "A\nmotor", 3, None, " "]},
            "The base is fixed. A motor.",
        ),
        ({"assumed": "One."}, "One."),
        *((robot, None) for robot in ({"assumed": {"a": "b"}}, {"assumed": []}, {}, "arm", [1])),
    ],
)
def test_what_was_assumed_of_the_robot_is_printed(robot, text):
    certificate = replace(halving(), record={"robot": robot})
    assert summary(certificate).get("assumed") == text
    assert text is None or text in " ".join(assumptions(certificate))


def test_a_long_latency_is_not_taken_for_milliseconds():
    with pytest.raises(InputError, match=r"dt of at least 0.04 s. If you meant 2 ms, write 0.002"):
        axis([1], timing={"latency": 2})
    doubt = long_latency_warning(axis([1], dt=0.1, timing={"latency": 2}))
    assert "2 s is 20 samples" in doubt and "If you meant 2 ms" in doubt
    assert "ms" not in long_latency_warning(axis([1], timing={"latency": 0.15}))
