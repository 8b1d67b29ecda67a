"""Trims and ignored states, from the plant file to the command."""

import json
import re
import shlex
from dataclasses import replace

import numpy as np
import pytest
import yaml

from pclf_controller import (
    InputError,
    Plant,
    ProofError,
    analyze,
    linearize,
    load_controller,
    load_plant,
    simulate,
    synthesize,
)
from support.axes import arm, saved, swing
from support.files import FIELD, edited

COST = {"Q": [100, 1], "R": [1]}


@pytest.mark.parametrize(("trim", "limits"), [(16, 20), (-16, 20), (9, [5, 30])])
def test_the_printed_reach_counts_the_trim(pclf, trim, limits):
    plant = arm(delay=[0, 1], state_trim=[1.5, 0], input_trim=[trim], input_limits=[limits])
    path = saved(plant, cost=COST, rate=0.99, recover_from=[[1.54, 0]])
    reach = float(re.search(r"\|angle - 1.5\| <= ([\d.]+)", pclf("verify", path)[1])[1])
    assert 0.04 <= reach + 1e-4 < 0.2
    controller, (low, high), rng = (
        load_controller(path),
        plant.input_limits[0],
        np.random.default_rng(0),
    )
    for side, mode in ((1, 0), (1, 1), (-1, 0), (-1, 1)):
        x, sent = np.array([side * reach, 0]), [trim]
        controller.reset()
        for _ in range(400):
            sent.append(controller(x + np.array([1.5, 0]))[0])
            x = swing(x, sent[-1 - rng.integers(2)] - trim, mode, 0.01)
        assert low < min(sent) and max(sent) < high and np.abs(x).max() < 1e-2


def test_a_trim_that_is_edited_upward_breaks_the_promise_to_recover(tmp_path):
    path = saved(arm(input_trim=[1]), cost=COST, recover_from=[[0.2, 0]])
    for key, value in (("input_trim", [16]), ("state_trim", [-1, 0])):
        with pytest.raises(ProofError, match="recover_from"):
            load_controller(edited(path, tmp_path, ["plant", key], value))


def test_only_a_design_that_needs_format_2_is_written_in_it(tmp_path):
    plain, trimmed = saved(arm(), rate=0.9), saved(arm(input_trim=[[1], [2]]), rate=0.9)
    formats = [yaml.safe_load(path.read_text())["format"] for path in (plain, trimmed)]
    assert formats == ["pclf-controller/1", "pclf-controller/2"]
    assert load_controller(trimmed).plant.input_trim.tolist() == [[1], [2]]
    for source, key, value, message in (
        (plain, ["plant", "input_trim"], [1], "needs format pclf-controller/2"),
        (trimmed, ["plant", "A"], None, "needs A and B"),
        (trimmed, ["plant", "B", 0, 0, 0], 0.5, "does not match"),
    ):
        with pytest.raises(InputError, match=message):
            load_controller(edited(source, tmp_path, key, value))


@pytest.mark.filterwarnings("ignore:.*a change (of|from)")
def test_trims_that_differ_by_mode_need_the_mode():
    controller = synthesize(arm(state_trim=[[1, 0], [2, 0]], input_trim=[3, 4]), rate=0.9)
    assert controller([2, 0], "heavy").tolist() == [4] and controller.lyapunov([1, 0], 0) == 0
    for call in (controller, controller.lyapunov, controller.select):
        with pytest.raises(InputError, match="mode"):
            call([1, 0])
    assert simulate(controller, 600, switching="fixed:1").x[-1] == pytest.approx([2, 0])


@pytest.mark.parametrize("switching", ["random", "adversarial"])
def test_a_simulation_about_a_trim_is_the_one_about_zero_moved_there(switching):
    plain = arm(delay=[0, 1], input_limits=[4])
    moved = replace(plain, state_trim=[1.5, 0], input_trim=[16], input_limits=[[12, 20]])
    controllers = [
        synthesize(p, graph="auto:1", cost=COST, integrate=["angle"]) for p in (plain, moved)
    ]
    first, second = (simulate(c, 100, switching=switching) for c in controllers)
    np.testing.assert_allclose(second.x - [1.5, 0], first.x, atol=1e-9)
    np.testing.assert_allclose(second.u - 16, first.u, atol=1e-8)
    assert simulate(controllers[1], 5000).worst_rate() <= controllers[1].rate


def test_a_plant_that_is_simulated_rests_at_its_own_trim():
    plant = arm(state_trim=[1.5, 0], input_trim=[16])
    run = simulate(synthesize(plant, cost=COST, graph="auto:1"), 20, plant=plant, x0=[1.5, 0])
    assert (run.x == [1.5, 0]).all() and (run.u == 16).all()


@pytest.mark.filterwarnings("ignore:.*a change (of|from)")
def test_linearize_keeps_its_points_only_if_asked():
    def pendulum(x, u):
        return [x[1], u[0] - 9.81 * np.sin(x[0])]

    points = [([a, 0], [9.81 * np.sin(a)]) for a in (0.5, 1.0)]
    assert linearize(pendulum, points, 0.01).state_trim is None
    plant = linearize(pendulum, points, 0.01, trim=True, input_limits=[[1, 20]])
    assert synthesize(plant, rate=0.99)([1, 0], 1) == pytest.approx(points[1][1])
    with pytest.raises(InputError, match="give only one"):
        linearize(pendulum, points, 0.01, trim=True, input_trim=[1])


def test_trims_are_read_from_every_kind_of_plant_file(write, tmp_path):
    import scipy.io

    A, B, trims = np.eye(2), np.ones((2, 1)), {"state_trim": [1.0, 2], "input_trim": 3.0}
    np.savez(tmp_path / "p.npz", A=A[None], B=B, **trims)
    scipy.io.savemat(tmp_path / "p.mat", {"A": A, "B": B, **trims})
    text = "modes: [{A: '[1 0; 0 1]', B: [1, 1]}]\nstate_trim: '[1; 2]'\ninput_trim: 3"
    for path in (write(text), tmp_path / "p.npz", tmp_path / "p.mat"):
        plant = load_plant(path)
        assert (plant.state_trim.tolist(), plant.input_trim.tolist()) == ([[1, 2]], [[3]])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"state_trim": [1, 2, 3]}, "expected 2 numbers, or 4 for one row per mode"),
        ({"input_trim": [[1, 2], [3, 4]]}, "input_trim: expected 1 numbers"),
        ({"input_trim": [20]}, r"20 must lie strictly inside the input limits \[-20, 20\]"),
        ({"input_limits": [[0, 20]]}, "give the steady input as input_trim"),
        ({"design": {"ignore": ["spin"]}}, '"spin" acts on "angle"'),
        ({"design": {"ignore": ["spinn"]}}, 'did you mean "spin"'),
        ({"design": {"ignore": ["angle", "spin"]}}, "leaves no state"),
        ({"design": {"ignore": ["angle"], "integrate": ["angle"]}}, "integrate too"),
    ],
)
def test_settings_that_do_not_fit_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        arm(**settings)


@pytest.mark.parametrize("delay", [0, 1])
def test_an_ignored_state_is_received_but_changes_nothing(pclf, delay):
    A, B = np.array([[1.1, 0, 0.1], [0.3, 1.0, 0.2], [0, 0, 0.9]]), np.array([[0], [0], [1.0]])
    shared = {"delay": delay, "input_limits": [5], "dt": 0.1, "time": "discrete"}
    whole = Plant([A, 0.95 * A], [B, B], states=["a", "drift", "b"], **shared)
    part = Plant(whole.A[:, ::2, ::2], whole.B[:, ::2], states=["a", "b"], **shared)
    path = saved(
        whole,
        ignore=["drift"],
        integrate=["a"],
        cost={"Q": [1, 7, 2, 3], "R": 1},
        recover_from=[[0.1, 9, 0]],
    )
    expected = load_controller(
        saved(part, integrate=["a"], cost={"Q": [1, 2, 3], "R": 1}, recover_from=[[0.1, 0]])
    )
    controller = load_controller(path)
    for drift in (0, 1e6):
        assert controller([0.1, drift, 0.05]) == pytest.approx(expected([0.1, 0.05]))
    assert controller.lyapunov([0.1, 5, 0]) == pytest.approx(expected.lyapunov([0.1, 0]))
    assert "drift: not regulated" in pclf("verify", path, "--exact")[1]
    run = json.loads(pclf("simulate", path, "--switching", "fixed:0", "--json")[1])
    assert (
        run["final_norm"] < 1e-3 < abs(run["final_state"][1]) and run["worst_rate"] <= run["rate"]
    )
    assert pclf("report", path, "-o", "page.html")[0] == 0


def test_a_gain_is_analysed_about_the_trim_and_without_the_ignored_states(pclf, write):
    plant = write(
        "modes: [{A: '[1 0; 1 1]', B: [1, 0]}]\nstate_trim: [50, 0]\ninput_trim: [3]\n"
        "input_limits: [4]\ndesign: {ignore: [x2]}"
    )
    assert analyze(load_plant(plant), [[-0.5, 0]]).upper == pytest.approx(0.5, abs=1e-4)
    assert analyze(load_plant(plant), [[-0.5, 0.1]]).verdict == "unstable"
    result = json.loads(pclf("analyze", plant, "--gain", write("[-2.1, 0]", "k"), "--json")[1])
    run = json.loads(pclf(*shlex.split(result["replay"])[1:], "--steps", 51, "--json")[1])
    assert run["final_norm"] / run["initial_norm"] == pytest.approx(1.1**50, rel=1e-6)


def test_a_multirotor_that_has_lost_a_rotor_holds_its_place_once_yaw_is_ignored():
    plant, x = load_plant(FIELD / "crazyflie_rotor_out.yaml"), np.full(12, 1e-3)
    controller = synthesize(plant, graph="auto:1", ignore=["x6", "x12"])
    start = controller.lyapunov(x)
    for k in range(2000):
        x = plant.A[k // 7 % 2] @ x + plant.B[k // 7 % 2] @ controller(x)
    assert controller.lyapunov(x) <= controller.rate**4000 * start
    assert np.abs(np.delete(x, [5, 11])).max() < 1e-6 < abs(x[5])


@pytest.mark.parametrize(
    ("settings", "phrases"),
    [
        ({"input_trim": [1, -1]}, []),
        ({"input_trim": [1, -1], "delay": 2}, ["only between changes", 'from "mode0" to "mode1"']),
        ({"state_trim": [0, 0.01]}, ["only between changes"]),
        ({"input_trim": [1, -1], "blending": True}, []),
        ({"input_trim": [1, -1], "blending": True, "B": [1, 1.1]}, ["same blend of the trims"]),
    ],
)
def test_trims_that_differ_by_mode_are_not_passed_off_as_proved(pclf, recwarn, settings, phrases):
    path = saved(Plant(**{"A": [1.5, 1.5], "B": [1, 1], "input_limits": [2], **settings}), rate=0.9)
    printed = pclf("verify", path)[1]
    assert len(recwarn) == len(phrases) and ("trims by mode" in printed) == bool(phrases)
    assert all(phrase in printed for phrase in phrases)


def test_a_gain_designed_without_a_state_is_read_back_in_its_own_columns(pclf, tmp_path):
    """With one integrator and one ignored state, the file's K is as wide as the plant's state."""
    cost = {"Q": [1, 1, 1], "R": [1]}
    file = {
        "states": ["heading", "position", "speed"],
        "modes": [{"A": [[1, 0, 0.1], [0, 1, 0.1], [0, 0, 1]], "B": [[0], [0], [0.1]]}],
        "design": {"ignore": ["heading"], "integrate": ["position"], "cost": cost},
    }
    (tmp_path / "plant.yaml").write_text(yaml.safe_dump(file))
    lqr = json.loads(pclf("analyze", "plant.yaml", "--lqr", "-o", "c.yaml", "--json")[1])
    assert np.shape(lqr["gain"]) == (1, 4) and lqr["gain"][0][0] == 0
    for gain in (tmp_path / "c.yaml", lqr["gain"]):
        again = analyze(load_plant(tmp_path / "plant.yaml"), gain)
        assert again.verdict == "stable" and again.lower == pytest.approx(lqr["lower"])
    code, _, err = pclf("report", "c.yaml", "-o", "r.html", "--slice", "heading", "speed")
    assert code == 2 and '"heading" is in design.ignore' in err
