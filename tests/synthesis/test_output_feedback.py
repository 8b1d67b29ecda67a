"""What is proved from measurements holds on a robot that the test integrates."""

from dataclasses import replace

import numpy as np
import pytest

from pclf_controller import (
    InputError,
    Plant,
    SynthesisError,
    from_state_space,
    load_controller,
    load_plant,
    synthesize,
)
from pclf_controller.summary.appraisal import Appraisal
from pclf_controller.summary.figures import figures
from support.encoders import arm, noise_cost
from support.files import OBSERVER, PLANTS
from support.real_loops import fly, random_latencies, random_losses, random_word

DT, STEPS, NAMES = 0.1, 80, ["a", "b"]
WEIGHTS = {"Q": [1, 2], "R": [0.5]}
pytestmark = pytest.mark.filterwarnings("ignore:this loop survives")
KINDS = {
    "plain": {},
    "fastest": {"design": {}},
    "rate": {"design": {"rate": 0.95}},
    "mixed outputs": {"measured": None, "C": [[1, 0.3]]},
    "two sensors for a state": {"measured": None, "C": [[1, 0], [2, 0]]},
    "a sensor that drifts": {"measured": None, "C": [[[1, 0]], [[1.1, 0.1]]]},
    "integral": {"design": {"cost": WEIGHTS, "integrate": ["x1"]}},
    "limits": {"input_limits": [9], "design": {"cost": WEIGHTS, "recover_from": [[1, 0]]}},
    "trims": {"state_trim": [3, 0], "input_trim": [-2]},
    "delay": {"delay": 1},
    "latency": {"timing": {"latency": [0.01, 0.04]}},
    "lost": {"timing": {"lost": 1}},
    "rules": {"switching": {"a": {"hold": 3}, "b": {"hold": [2, 3]}}},
    "blending": {"blending": True},
}


@pytest.mark.parametrize("feedback", ["robust", "mode-dependent"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_printed_bounds_hold_from_the_measurements_alone(kind, feedback, tmp_path):
    rng = np.random.default_rng([len(kind), len(feedback)])
    A = [[0, 1], [1, 0]] + rng.normal(size=(2, 2, 2)) * [[0, 0], [0.5, 0.3]]
    B = [[0], [2]] * rng.uniform(0.7, 1.3, (2, 1, 1))
    settings = {"measured": ["x1"], "design": {"cost": WEIGHTS}, **KINDS[kind]}
    plant = Plant(A, B, DT, time="continuous", modes=NAMES, **settings)
    synthesize(plant, feedback, "auto:2").save(tmp_path / "c.yaml")
    controller = load_controller(tmp_path / "c.yaml")
    controller.verify(exact=kind != "latency")
    printed = figures(controller._certificate)
    C = np.broadcast_to(np.array(settings.get("C", [[1, 0]]), ndmin=3), (2, 1 + ("two" in kind), 2))
    rest, trim = np.array(settings.get("state_trim", [0, 0])), settings.get("input_trim", 0)

    def law(_k, x, mode):
        seen = C[0 if plant.blending else mode]
        return controller(seen @ (x + rest), mode) - np.array(trim)

    for _ in range(3):
        controller.reset()
        word = random_word(settings.get("switching", {}), NAMES, STEPS, rng)
        modes = rng.dirichlet([0.3, 0.3], STEPS) if plant.blending else list(map(NAMES.index, word))
        late = random_latencies(*(plant.timing.latency or [DT * plant.delay[0]] * 2), STEPS, rng)
        lost = random_losses(plant.timing.lost, STEPS, rng)
        x0, paid = np.array([1.0, 0]) if kind == "limits" else rng.normal(size=2), 0.0
        for k, x, u in fly(plant, law, x0, modes, late, lost):
            assert np.linalg.norm(x) <= printed["overshoot"] * controller.rate**k * np.linalg.norm(
                x0
            )
            paid += x @ np.diag(WEIGHTS["Q"]) @ x + (0 if u is None else 0.5 * u[0] ** 2)
            assert kind != "limits" or abs(u[0]) < 9
        assert np.linalg.norm(x) < 0.1 * np.linalg.norm(x0)
        if "cost_bound" in printed:
            assert paid <= controller.lyapunov(x0 + rest, modes[0])
            assert paid <= printed["cost_bound"] * (x0 @ x0)


def test_the_min_law_on_an_estimate_keeps_its_promises():
    controller, rng = load_controller(OBSERVER), np.random.default_rng(0)
    plant, printed, nodes = controller.plant, figures(controller._certificate), set()
    assert not (controller.K == controller.K[0]).all()
    for x0 in np.diag(printed["region_reach"]):
        controller.reset()
        x = x0
        for k, mode in enumerate(rng.integers(2, size=40).repeat(rng.integers(1, 20, 40)).tolist()):
            u = controller(x[[0, 2]], mode)
            nodes.add(controller.select(x))
            assert abs(u[0]) < 20
            assert np.linalg.norm(x) <= printed["overshoot"] * controller.rate**k * x0.max()
            x = plant.A[mode] @ x + plant.B[mode] @ u
    assert len(nodes) > 1


def cart_pole_costs(controller, modes):
    """Return the noise cost in each mode: the controller's, and that of python-control's LQG."""
    import control

    plant, C, costs = controller.plant, np.eye(4)[[0, 2]], []
    Q, R, noise, pushes = np.diag([10, 1, 10, 1]), np.eye(1), [1e-3] * 2, [1e-4, 1e-2] * 2
    for A, B in zip(plant.A[modes], plant.B[modes], strict=True):
        K = control.dlqr(A, B, Q, R)[0]
        spread = control.dlqe(A, np.eye(4), C, np.diag(pushes) ** 2, np.diag(noise) ** 2)[1]
        M, ahead = spread @ C.T @ np.linalg.inv(C @ spread @ C.T + np.diag(noise) ** 2), np.zeros(4)

        def lqg(y, A=A, B=B, K=K, M=M, ahead=ahead):
            estimate = ahead + M @ (y - C @ ahead)
            ahead[:] = (A - B @ K) @ estimate
            return -K @ estimate

        laws = (controller, controller.reset), (lqg, lambda ahead=ahead: ahead.fill(0))
        costs.append([noise_cost(A, B, C, Q, R, noise, pushes, *law) for law in laws])
    return np.array(costs), lqg


def test_with_one_mode_the_result_is_the_lqg_controller():
    whole = load_plant(PLANTS / "cart_pole_encoders.yaml")
    plant = replace(whole, A=whole.A[:1], B=whole.B[:1], modes=None, dynamics=None, parameters=())
    controller = synthesize(plant)
    [[ours, theirs]], lqg = cart_pole_costs(controller, [0])
    assert ours == pytest.approx(theirs, rel=1e-6)
    controller.reset()
    for y in np.random.default_rng(0).normal(size=(30, 2)) * 1e-3 * (np.arange(30) > 0)[:, None]:
        np.testing.assert_allclose(controller(y), lqg(y), rtol=1e-4, atol=1e-6)


@pytest.mark.long
def test_the_robust_cart_pole_costs_under_twice_each_modes_own_lqg():
    controller = synthesize(load_plant(PLANTS / "cart_pole_encoders.yaml"))
    costs, _ = cart_pole_costs(controller, [0, 1])
    assert controller.feedback == "robust" and controller.rate < 0.999
    assert (costs[:, 0] < 2 * costs[:, 1]).all()
    shown = Appraisal.of(controller._certificate, "c.yaml").figures()["fixed_modes"]
    np.testing.assert_allclose([[m["noise_cost"], m["lqg_cost"]] for m in shown], costs, rtol=1e-4)


@pytest.mark.parametrize("measured", [None, ["angle"]])
def test_the_summary_gives_the_noise_that_reaches_the_input(measured):
    sizes = [1e-3] if measured else [1e-3, 2e-2]
    plant = arm(measured=measured, noise={"measured": sizes}, delay=1)
    controller = synthesize(plant, graph="auto:1", cost={"Q": [100, 1], "R": 1}, integrate="angle")
    shown = Appraisal.of(controller._certificate, "c.yaml").figures()["fixed_modes"]
    for A, B, mode in zip(controller.plant.A, controller.plant.B, shown, strict=True):
        late, C = np.block([[A, B], [np.zeros((1, 3))]]), np.eye(3)[: len(sizes)]
        law = (controller, controller.reset)
        square = noise_cost(late, np.eye(3)[:, 2:], C, 0 * late, np.eye(1), sizes, [0] * 3, *law)
        assert mode["input_noise"] == pytest.approx([square**0.5], rel=1e-3)


def test_from_state_space_uses_each_systems_c_only_when_asked():
    import control

    systems = [
        control.ss([[0, 1], [0, 0]], [[0], [1]], [[gain, 0]], 0, outputs="q") for gain in (1, 2)
    ]
    assert from_state_space(systems, 0.1).C is None
    plant = from_state_space(systems, 0.1, use_C=True)
    assert (plant.C.tolist(), plant.outputs) == ([[[1, 0]], [[2, 0]]], ("q",))
    assert from_state_space(control.ss(-1, 1, 1, 3), 0.1, use_C=True).D.tolist() == [[[3]]]


def test_an_undetectable_plant_is_refused_with_the_state_that_no_sensor_sees():
    plant = replace(load_plant(PLANTS / "cart_pole_encoders.yaml"), measured=["theta"], noise=None)
    said = []
    with pytest.raises(SynthesisError, match=r'undetectable: no sensor sees "x" .*ignore: \[x\]'):
        synthesize(plant, progress=said.append)
    assert not said
    assert synthesize(plant, "mode-dependent", "auto:1", ignore=["x"])([0.1], 0).shape == (1,)


@pytest.mark.parametrize("feedback", ["robust", "mode-dependent"])
def test_the_only_sensor_may_drop_out_for_a_while(feedback):
    rules = {"switching": {1: {"hold": [1, 2]}}, "C": [[[1]], [[0]]]}
    controller, x = synthesize(Plant([1.05, 1.05], [1, 1], **rules), feedback, rate=0.99), 1.0
    for mode in [0, 1, 1] * 40:
        x = 1.05 * x + controller([x * (1 - mode)], mode)[0]
    assert abs(x) < 0.3


def test_a_cost_that_does_not_care_still_gets_a_proof():
    plant = Plant([1, 1], [0.01, 0.014], measured=["x1"], delay=[0, 1])
    assert synthesize(plant, graph="auto:1", cost={"Q": [0], "R": [1]}).rate < 1


def test_a_time_limit_ends_the_local_search():
    with pytest.raises(SynthesisError, match=r"cut short \(time limit\)"):
        synthesize(arm(), time_limit=1e-9)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"measured": ["angel"]}, 'did you mean "angle"'),
        ({"measured": []}, "names no state"),
        ({"measured": ["angle", "angle"]}, "listed twice"),
        ({"C": [[1, 0]]}, "takes the place of C"),
        ({"measured": None, "C": [[1, 0, 0]]}, "C needs 2 columns"),
        ({"measured": None, "C": [[1, 0], [0, 0]]}, "row 1.* measures nothing"),
        ({"outputs": ["q"]}, "names the rows of C"),
        ({"noise": {"measured": [1, 2]}}, "expected 1 numbers"),
        ({"noise": {"measured": 0}}, "must be above 0"),
        ({"noise": {"state": -1}}, "not negative"),
        ({"noise": {"process": 1}}, "unknown key"),
        ({"noise": 0.1}, "expected entries"),
        ({"design": {"integrate": ["spin"]}}, 'no sensor measures "spin" alone'),
        ({"measured": None, "C": [[[1, 0]], [[2, 0]]], "blending": True}, "the same C"),
    ],
)
def test_what_has_no_proof_is_refused_with_the_reason(settings, message):
    with pytest.raises(InputError, match=message):
        arm(**settings)
