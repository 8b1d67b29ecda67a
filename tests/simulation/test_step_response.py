import functools
import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

from benchmarks.common import example
from pclf_controller import InputError, Plant, load_controller, simulate, synthesize
from pclf_controller.simulation.figures import run_figures, run_summary
from pclf_controller.simulation.run import from_csv, to_csv
from support.files import CART_POLE, TRAVEL
from support.optional import need

# A mass on a spring, so that a place away from the trim needs an input to hold it.
SPRING = Plant(
    [[[0, 1], [-2, -damping]] for damping in (0.5, 2)],
    [[[0], [1]]] * 2,
    time="continuous",
    dt=0.05,
    states=["x", "v"],
    input_limits=[10],
    state_limits={"v": 1},
)
VARIANTS = {
    "plain": {},
    "late": {"delay": [2]},
    "lossy": {"timing": {"lost": 1}},
    "encoder": {"measured": ["x"]},
    "trimmed": {"state_trim": [1, 0], "input_trim": [2]},
}


@functools.cache
def spring(variant="plain"):
    plant = replace(SPRING, **VARIANTS[variant])
    return synthesize(plant, track=["x"], cost={"Q": [10, 1], "R": [1]}, rate=0.97, graph="auto:1")


def figures(run, controller):
    return run_figures(run, controller._certificate)


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_step_starts_at_rest_and_arrives_at_the_proved_rate_against_an_adversary(variant):
    controller = spring(variant)
    run = simulate(controller, setpoint=3, switching="adversarial")
    assert run.x[0].tolist() == VARIANTS[variant].get("state_trim", [0, 0])
    assert run.x[-1] == pytest.approx([3, 0], abs=1e-6) and run.target[-1] == [3]
    assert 0.5 < run.worst_rate() <= controller.rate
    assert np.abs(run.x[:, 1]).max() <= 1 and np.abs(run.u).max() < 10
    assert run.norm.max() ** 2 <= controller.region


@pytest.mark.parametrize("variant", ["plain", "encoder"])
def test_the_run_has_the_controllers_own_targets_and_commands(variant):
    controller = spring(variant)
    run = simulate(controller, 80, setpoint=-2, x0=[1, 0])
    controller.reset()
    for x, u, target in zip(run.x, run.u, run.target, strict=True):
        assert controller(x[:1] if variant == "encoder" else x, setpoint=-2) == pytest.approx(u)
        assert controller.target == pytest.approx(target)
    assert run.target[0] == pytest.approx([1])


def test_v_is_about_the_target_and_the_adversary_raises_it_most():
    controller = spring()
    run = simulate(controller, 60, setpoint=3, switching="adversarial")
    A, B = controller.plant.A, controller.plant.B
    for k in range(1, 59):
        target = [run.target[k, 0], 0]
        assert run.norm[k] ** 2 == pytest.approx(controller.lyapunov(run.x[k] - target))
        worst = max(map(controller.lyapunov, A @ run.x[k] + B @ run.u[k] - target))
        assert run.norm_before[k + 1] ** 2 == pytest.approx(worst, rel=1e-5)


@pytest.mark.parametrize(("start", "goal"), [(0, 0.1), (2, -3)])
def test_the_figures_are_python_controls(start, goal):
    need("control")
    import control

    run = simulate(spring(), setpoint=goal, x0=[start, 0], switching="fixed:0")
    ours = figures(run, spring())["step_response"]["x"]
    theirs = control.step_info(run.x[:, 0] - start, run.time, yfinal=goal - start)
    assert ours["rise_time"] == pytest.approx(theirs["RiseTime"])
    assert ours["settling_time"] == pytest.approx(theirs["SettlingTime"])
    assert ours["overshoot"] == pytest.approx(theirs["Overshoot"], abs=1e-9)
    assert (ours["start"], ours["goal"]) == (start, goal)


def test_with_nowhere_to_go_a_run_recovers_to_the_trim():
    run = simulate(spring(), x0=[0.2, 0])
    assert len(run.x) == 500 and np.abs(run.x[-1]).max() < 1e-6
    assert run.target is None and to_csv(run).partition("\n")[0].endswith(",node,V")


def test_the_robot_goes_on_from_where_a_fault_left_it():
    run = simulate(spring(), 400, setpoint=3, lost=[0] * 20 + [1] * 10 + [0] * 370)
    assert run.u[29] == [0] and run.target[30] == pytest.approx(run.x[30, 0])
    assert run.x[-1] == pytest.approx([3, 0], abs=1e-3)


def test_a_setpoint_that_cannot_be_held_is_a_caution():
    with pytest.warns(UserWarning, match="cannot be held"):
        run = simulate(spring(), 5, setpoint=1e6)
    assert 4.9 < run.setpoint[-1, 0] < 5 and not run.diverged
    rows = run_summary(run, spring()._certificate)
    assert "cannot be held" in rows["caution"] and "does not rise" in rows["step in x"]


def test_a_raw_reference_needs_its_feedforward_and_may_break_a_limit():
    with pytest.warns(UserWarning, match="design.track") as caught:
        bare = simulate(spring(), reference=[3, 0])
    assert ["no equilibrium" in c for c in bare.cautions] == [True, False] and len(caught) == 2
    assert figures(bare, spring())["step_response"]["x"]["settling_time"] is None
    assert "BROKEN" in run_summary(bare, spring()._certificate)["state limits"]
    fed = simulate(spring("late"), reference=[0.1, 0], feedforward=0.2)
    assert fed.x[-1] == pytest.approx([0.1, 0]) and fed.worst_rate() <= spring("late").rate
    assert figures(fed, spring("late"))["state_limits"]["v"]["broken_at"] is None


@pytest.mark.parametrize("order", [{"setpoint": 1}, {"reference": [0.1, 0], "feedforward": 0.2}])
def test_the_csv_keeps_the_target(order):
    run = simulate(spring("lossy"), 40, drop=0.3, **order)
    back = from_csv(to_csv(run), run.plant)
    assert to_csv(replace(back, norm=run.norm, norm_before=run.norm_before)) == to_csv(run)
    assert back.worst_rate() == pytest.approx(run.worst_rate())
    assert ("target x" in to_csv(run)) == ("setpoint" in order)


@pytest.mark.parametrize(
    ("order", "problem"),
    [
        ({"setpoint": [1, 2]}, "one number for each"),
        ({"setpoint": 1e200}, "must be smaller"),
        ({"setpoint": 1, "reference": [1, 0]}, "only one of the two"),
        ({"feedforward": 1}, "goes with a reference"),
    ],
)
def test_a_bad_order_is_refused(order, problem):
    with pytest.raises(InputError, match=problem):
        simulate(spring(), **order)


def test_the_command_line_gives_a_step_response(pclf, tmp_path):
    spring().save(path := tmp_path / "c.yaml")
    assert "from 0 to -2: rise time" in pclf("simulate", path, "--setpoint", -2)[1]
    code, out, _ = pclf("simulate", CART_POLE, "--reference", "0.1,0,0,0", "--json")
    result = json.loads(out)
    assert (code, list(result["step_response"]), result["cautions"]) == (0, ["x"], [])
    assert result["worst_rate"] <= load_controller(CART_POLE).rate
    code, _, err = pclf("simulate", CART_POLE, "--setpoint", 1)
    assert code == 2 and "design.track" in err


def test_the_ready_travel_controller_is_for_the_shipped_plant():
    ready, plant = load_controller(TRAVEL).plant, example("cart_pole_travel")
    np.testing.assert_allclose(ready.A[1], scipy.linalg.expm(plant.A[1] * plant.dt), atol=1e-9)
    assert (ready.state_limits, ready.design.rate) == (plant.state_limits, plant.design.rate)
