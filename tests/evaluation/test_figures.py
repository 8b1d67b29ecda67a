"""Every proved figure equals its textbook formula, and is printed on the safe side of it."""

import math
import re

import numpy as np
import pytest
import scipy.linalg

from pclf_controller import Plant
from pclf_controller.analysis.quadratic_stability import common_quadratic
from pclf_controller.linear.lqg import own_lqrs
from pclf_controller.model.model import Model
from pclf_controller.summary.appraisal import Appraisal, cheaper_lqrs
from pclf_controller.summary.figures import assumptions, figures, summary
from support.by_hand import generic, halving, proved

LIMITS = {"input_limits": [[-3, 9], [-7, 4]], "input_trim": [[1, 0], [-1, 1]]}
ROOM = np.array([2, 3])
STARTS = np.array([[1, 0, 0.5], [0, -1, 1]])
DESIGN = {"cost": {"Q": [0.1, 0.2, 0.3], "R": [0.1, 0.2]}, "recover_from": STARTS}


def largest(matrix):
    return np.linalg.eigvals(matrix).real.max()


def numbers(text):
    return [float(number) for number in re.findall(r"(?<![\w^])\d+(?:\.\d+)?(?:e[-+]\d+)?", text)]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "kind", [{}, {"blending": True}, {"feedback": "mode-dependent", "delay": [0, 1]}], ids=str
)
def test_the_figures_are_their_formulas(kind, seed):
    certificate = generic(seed, design=DESIGN, **LIMITS, **kind)
    P, K, model = certificate.P, certificate.K, certificate.model
    Q, slack, found = np.linalg.inv(P), 1 + certificate.tolerance, figures(certificate)

    rates = {}
    for a, b, i in certificate.graph.edges.tolist():
        F = model.A[i] + model.B[i] @ K[a, i // 2 if "feedback" in kind else 0]
        rates[a, b, i] = slack * math.sqrt(largest(Q[a] @ F.T @ P[b] @ F))
    assert tuple(found["worst_edge"]) == max(rates, key=rates.get)

    cost = min(largest(each[:3, :3]) for each in P)
    level = min(
        (ROOM**2 / np.diag(gain @ Q[s] @ gain.T)).min() / slack**2
        for s in range(3)
        for gain in K[s]
    )
    expected = {
        "worst_edge_rate": max(rates.values()),
        "time_constant": 0.02 / math.log(8 / 7),
        "overshoot": slack * math.sqrt(cost * max(largest(each[:3, :3]) for each in Q)),
        "largest_gain": max(K.max(), -K.min()),
        "cost_bound": cost,
        "region_level": level,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-10)
    reach = [math.sqrt(level / P[:, i, i].min()) for i in range(3)]
    assert found["region_reach"] == pytest.approx(reach, rel=1e-10)

    lines = summary(certificate)
    upper = [*numbers(lines["overshoot"]), *numbers(lines["cost bound"])]
    for printed, true in zip(upper, [found["overshoot"], cost, *found["cost_from"]], strict=True):
        assert true <= printed <= true * (1 + 1e-4)
    printed_level, *printed_reach = numbers(lines["no saturation"])
    assert level * (1 - 1e-4) <= printed_level <= level
    for printed, true in zip(printed_reach, reach, strict=True):
        assert true * (1 - 1e-2) <= printed <= true
    assert printed_level in numbers(" ".join(assumptions(certificate)))
    tau = expected["time_constant"]
    assert numbers(lines["rate"]) == pytest.approx([0.875, 0.02, tau, tau * 2.3026], rel=5e-3)


def test_the_cost_from_a_start_is_that_about_the_worse_trim():
    trims = np.array([[0.5, 0, 0], [0, 0, -1]])
    certificate = generic(design=DESIGN, state_trim=trims, **LIMITS)
    expected = [max((certificate.P @ e @ e).min() for e in start - trims) for start in STARTS]
    assert figures(certificate)["cost_from"] == pytest.approx(expected)


def test_each_reach_is_printed_about_its_own_trim():
    certificate = generic(state_trim=[[0.5, -2, 1], [0.5, -2, 3]], **LIMITS)
    errors = re.findall(r"\|(x[^|]*)\|", summary(certificate)["no saturation"])
    assert errors == ["x1 - 0.5", "x2 + 2", "x3 - trim"]


@pytest.mark.parametrize(
    ("limit", "level"), [(None, math.inf), (0.25, 0.25), ([[-3, math.inf]], 36)]
)
def test_the_region_ends_where_the_command_meets_its_limit(limit, level):
    certificate = halving(input_limits=limit)
    assert figures(certificate).get("region_level", math.inf) == pytest.approx(level)
    assert ("saturate" in " ".join(assumptions(certificate))) == (limit is not None)
    assert certificate.region_level(np.array([0.0])) == 0
    assert certificate.region_level(np.array([-1.0])) == 0


def test_one_input_with_no_room_leaves_no_region():
    assert generic().region_level(np.array([5.0, -1.0])) == 0


def test_a_deadbeat_loop_has_no_time_constant_and_no_gain_has_no_bound_on_its_region():
    certificate = proved(Plant([0], [1], input_limits=[1]), 1, 0, 0.0)
    assert (figures(certificate)["time_constant"], certificate.region_level()) == (0, math.inf)


@pytest.mark.parametrize("blending", [False, True])
@pytest.mark.parametrize("feedback", ["robust", "mode-dependent"])
@pytest.mark.parametrize("delay", [0, 1])
def test_the_assumptions_are_those_of_the_proof(blending, feedback, delay):
    design = {"feedback": feedback}
    plant = Plant([0.1, 0.2], [0.1, 0.1], blending=blending, delay=delay, design=design)
    n = 1 + delay
    text = " ".join(assumptions(proved(plant, np.eye(n), np.zeros(2 * n), 0.5, 1e-5 * blending)))
    said = ("blend" in text, "told the present mode" in text, "no delay" in text)
    assert said == (blending, feedback != "robust", delay == 0)
    assert ("is 1 sample old" in text) == (delay == 1)


@pytest.mark.parametrize("nodes", [1, 2])
@pytest.mark.parametrize("blending", [False, True])
def test_a_slow_loops_true_rates_and_costs_are_its_geometric_series(nodes, blending):
    poles = np.array([[0.9, 0.9995], [0.999, 0.5]])
    A, K = [np.diag(row + 0.25) for row in poles], -0.25 * np.eye(2)
    plant = Plant(A, np.eye(2), blending=blending, design={"cost": {"Q": [1, 2], "R": [16, 32]}})
    P = [np.diag([1e4, 3e4])] * nodes
    certificate = proved(plant, P, [K] * nodes, 0.9996, 1e-5 * blending)
    modes = Appraisal.of(certificate, "c.yaml").figures()["fixed_modes"]
    assert [mode["rate"] for mode in modes] == pytest.approx(poles.max(axis=1), rel=1e-9)
    costs = ([2, 4] / (1 - poles**2)).sum(axis=1)
    assert [mode["cost"] for mode in modes] == pytest.approx(costs, rel=1e-6)


@pytest.mark.parametrize("blending", [False, True])
def test_the_rivals_are_the_riccati_gains_for_the_longest_delay_and_the_best_comes_first(blending):
    A = [[[0.9, 0.3], [0, 0.5]], [[0.6, 0.2], [0.1, 0.7]]]
    design = {"feedback": "mode-dependent", "cost": {"Q": [3, 1], "R": 4}}
    plant = Plant(A, [[[0], [0.5]], [[0.1], [0.4]]], delay=[0, 1], blending=blending, design=design)
    model, W, R = Model.of(plant), np.diag([3.0, 1, 2]), np.array([[2.0]])
    lqrs, gains = own_lqrs(model, np.array([0.1, 3, 7])), []
    for A, B, own in zip(model.A, model.B, lqrs, strict=True):
        P = scipy.linalg.solve_discrete_are(A, B, W, R)
        gains.append(-np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A))
        np.testing.assert_allclose(own.K, gains[-1], atol=1e-6)
        np.testing.assert_allclose(own.P, P, atol=1e-5)

    def costs(chosen):
        return [
            np.trace(scipy.linalg.solve_discrete_lyapunov((A + B @ K).T, W + K.T @ R @ K)[:2, :2])
            for A, B, K in zip(model.A, model.B, chosen, strict=True)
        ]

    expected = {mode: costs([gains[mode]] * 4) for mode in range(4)}
    if not blending:  # The modes' B differ, so a blend of their own gains has no proof.
        expected[None] = costs([gains[1], gains[1], gains[3], gains[3]])
    rivals = cheaper_lqrs(model, lqrs, np.full(4, 1e3), common_quadratic)
    assert [rival.mode for rival in rivals] == sorted(expected, key=lambda m: sum(expected[m]))[:4]
    for rival in rivals:
        assert rival.costs == pytest.approx(expected[rival.mode], rel=1e-6)
