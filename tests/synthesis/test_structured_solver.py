"""The structured solver's parts against dense algebra, and the whole against Clarabel."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import campaign
from benchmarks.common import dense_plant, example, unit_cost
from pclf_controller import synthesize
from pclf_controller.model.model import Model
from pclf_controller.proof.graph import Graph, de_bruijn
from pclf_controller.synthesis.lmis import programs
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.lmis.scaled_problem import Problem
from pclf_controller.synthesis.objectives.fastest_rate import Fastest
from pclf_controller.synthesis.sdp.affine import Affine
from pclf_controller.synthesis.sdp.general_solvers import standard_form
from pclf_controller.synthesis.sdp.program import Program
from pclf_controller.synthesis.sdp.solvers import Solver
from pclf_controller.synthesis.sdp.structured import block_cholesky, newton_system, schur
from pclf_controller.synthesis.sdp.structured.scaled_lmis import ScaledLmis, eigenvalue_range
from support.soak import soak


def chain(nodes):
    return np.column_stack([np.arange(nodes - 1), np.arange(1, nodes)])


LINKS = {
    "chain": (30, chain(30)),
    "cycle": (30, np.vstack([chain(30), [29, 0]])),
    "De Bruijn": (32, de_bruijn(2, 5).edges[:, :2]),
    "apart": (30, np.array([[0, 0], [1, 2]])),
}


@pytest.mark.parametrize("side", [3, 33])
@pytest.mark.parametrize("name", LINKS)
def test_block_cholesky_solves_the_system(name, side, monkeypatch):
    monkeypatch.setattr(block_cholesky, "_FLOPS_PER_ROUND", 0)  # Small graphs get rounds too.
    (nodes, links), rng = LINKS[name], np.random.default_rng(0)
    pattern = block_cholesky.Pattern(nodes, links, side)
    assert pattern.rounds
    M = np.eye(nodes * side).reshape(nodes, side, nodes, side)
    for a, b in pattern.rank[links]:
        C = rng.normal(size=(2, side, side))
        for (row, left), (column, right) in itertools.product([(a, C[0]), (b, C[1])], repeat=2):
            M[row, :, column] += left @ right.T
    rows, columns = np.nonzero(np.tril(M.any(axis=(1, 3))))
    blocks = np.zeros((pattern.slots, side, side))
    blocks[pattern.slot(rows, columns)] = M[rows, :, columns]
    right = rng.normal(size=(nodes, side, 2))
    x = block_cholesky.BlockCholesky(pattern, blocks).solve(right)
    np.testing.assert_allclose(np.tensordot(M, x), right, atol=1e-10)


@pytest.mark.parametrize("closed", [False, True])
def test_a_chain_or_a_cycle_never_fills_in(closed):
    links = np.vstack([chain(400), [399, 0 if closed else 399]])
    pattern = block_cholesky.Pattern(400, links, 126)
    assert pattern.slots <= 3 * 400
    assert pattern.nodes - pattern.core <= 8


def random_program(rng, n, m):
    """Every kind of term, on a graph with loops, parallel edges and nodes that no edge leaves."""
    nodes, gains, count = 5, 2, 14
    program = Program(nodes)
    Q, Y = program.symmetric_matrices(nodes, n), program.matrices(nodes * gains, m, n)
    t = program.scalar()
    a, b = rng.integers(nodes - 1, size=count), rng.integers(nodes, size=count)
    gain = a * gains + rng.integers(gains, size=count)
    FQ = rng.normal(size=(count, n, n)) @ Q[a] + rng.normal(size=(count, n, m)) @ Y[gain]
    program.require_psd([[Q[a] - t.times(np.tile(np.eye(n), (count, 1, 1)))], [FQ, Q[b]]])
    ones = Affine.constant(np.ones((nodes, 1, 1)))
    program.require_psd([[ones - (rng.normal(size=(nodes, n, n)) @ Q).trace()]])
    program.trace_of_inverse(rng.normal(size=(nodes, n, n)), Q)
    return program


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize(("n", "m", "piece"), [(1, 1, 40_000), (3, 2, 40_000), (4, 3, 100)])
def test_the_newton_system_is_the_one_that_the_matrices_define(n, m, piece, split, monkeypatch):
    monkeypatch.setattr(schur, "worth_splitting", lambda *_: split)
    monkeypatch.setattr(schur, "_PIECE_ENTRIES", piece)
    monkeypatch.setattr(schur, "_pieces", schur._pieces.__wrapped__)
    rng = np.random.default_rng(n)
    program = random_program(rng, n, m)
    x = np.concatenate([[0], rng.normal(size=program.unknowns)])
    lmis = [ScaledLmis(family, x) for family in program.families]
    system = newton_system.NewtonSystem(program, lmis)

    # The general solvers get the same LMIs.
    G, h = standard_form(program)
    listed = []
    for part in lmis:
        i, j = np.tril_indices(part.family.side)
        listed.append((part.at(x)[:, i, j] * np.where(i == j, 1, np.sqrt(2))).ravel())
    np.testing.assert_allclose(h - G @ x[1:], np.concatenate(listed), atol=1e-12)

    columns = np.array([np.concatenate(system.apply(e), axis=None) for e in np.eye(len(x))])
    columns[0] = 0  # It stands for no unknown.
    right = columns @ (columns.T @ x)
    np.testing.assert_allclose(system.adjoint(system.apply(x)), right, atol=1e-9)
    (solved,) = system.factor_and_solve([right])
    np.testing.assert_allclose(columns.T @ solved, columns.T @ x, atol=1e-7)


def test_screening_loses_no_extreme_eigenvalue():
    stack = np.random.default_rng(0).normal(size=(300, 5, 5))
    stack += stack.swapaxes(1, 2)
    values = np.linalg.eigvalsh(stack)
    assert eigenvalue_range(stack, both=True) == pytest.approx((values.min(), values.max()))
    assert eigenvalue_range(stack, both=False)[0] == pytest.approx(values.min())


@pytest.mark.parametrize("seed", range(100, soak(106, 118)))
def test_random_plants_get_what_clarabel_gets(seed):
    case = campaign.draw(seed, most_states=3)
    ours, theirs = (campaign.solve(case, solver) for solver in ("structured", "clarabel"))
    assert campaign.shortfall(ours, theirs) <= campaign.ALLOWED
    assert ours.takeovers == 0 or case.kind == "barely stabilisable"


@pytest.mark.parametrize(("order", "published"), [(0, 0.9156), (1, 0.9058), (2, 0.9023)])
def test_an_optimum_on_the_conditioning_floor_is_reached_unaided(order, published):
    case = campaign.Case("paper", "rate", example("example5"), f"debruijn:{order}")
    result = campaign.solve(case, "structured")
    assert result.figure <= published
    assert result.solves > 0 == result.takeovers


def test_a_graph_need_not_be_complete_and_an_edge_may_have_several_matrices():
    plant = dense_plant(3, 4)
    plant = replace(plant, design={"feedback": "mode-dependent", "cost": unit_cost(plant)})
    edges = np.array([(s, (s + 1) % 40, i) for s in range(40) for i in (s % 4, s // 10)])
    graph = Graph(tuple(map(str, range(40))), edges, 4)
    found = []
    for name in ("structured", "clarabel"):
        problem = Problem.of(Model.of(plant), Solver.named(name))
        start = Candidate.open_loop(problem).on(graph, np.zeros(40, dtype=int))
        cheapest = programs.least_cost(start, np.eye(3), None, 1e-5).candidate
        estimate = programs.widest_margin(start, 1.0, 1e-7).estimate
        assert cheapest.rate < 1
        assert cheapest.cost_factor == pytest.approx(1, abs=1e-3)
        found.append((np.trace(cheapest.P.sum(axis=0)), estimate))
    assert found[0] == pytest.approx(found[1], rel=1e-4)


@pytest.mark.parametrize("cost", [False, True])
def test_single_precision_does_not_change_the_answer(cost, monkeypatch):
    plant, found = dense_plant(6, 2), []
    for fewest_unknowns in (0, np.inf):
        monkeypatch.setattr(newton_system, "_WORTH_SINGLE", fewest_unknowns)
        goal = {"cost": unit_cost(plant)} if cost else {}
        controller = synthesize(plant, graph="debruijn:1", solver="structured", **goal)
        found.append(np.trace(controller.P.sum(axis=0)) if cost else controller.rate)
    assert found[0] == pytest.approx(found[1], rel=1e-4)


def test_a_loop_that_barely_decays_does_not_pay_for_the_strictness(monkeypatch):
    plant = example("example4")
    fastest = synthesize(plant, graph="debruijn:0").rate
    plant = replace(plant, A=plant.A * 0.9999 / fastest, design={"cost": unit_cost(plant)})
    bound = np.trace(synthesize(plant, graph="debruijn:0", solver="structured").P[0])
    monkeypatch.setattr(programs, "_EXPENSIVE_STRICTNESS", np.inf)
    assert bound < 0.99 * np.trace(synthesize(plant, graph="debruijn:0", solver="structured").P[0])


def test_a_loop_that_decays_less_than_the_strictness_still_gets_its_least_cost():
    plant = example("example4")
    fastest = synthesize(plant, graph="debruijn:0")
    plant = replace(plant, A=plant.A * 0.999 / fastest.rate, design={"cost": unit_cost(plant)})
    problem = Problem.of(Model.of(plant), Solver.named("structured"))
    start = Fastest().improve(Candidate.open_loop(problem), lambda _: None, thorough=True)
    modest, impossible = (
        programs.least_cost(start, np.eye(2), None, s).candidate for s in (1e-9, 1e-2)
    )
    np.testing.assert_allclose(impossible.P, modest.P, rtol=1e-3)


def test_a_cost_that_needs_room_for_rounding_does_not_slow_the_proved_rate():
    case = campaign.draw(344)
    assert synthesize(case.plant, graph=case.graph).rate < 1 - 5e-7
