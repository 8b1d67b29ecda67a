"""Which solver runs, who takes over, and how a solve is watched."""

import itertools
import logging
import signal
from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from benchmarks.common import dense_plant, example, unit_cost
from benchmarks.scaling import chain_file
from pclf_controller import InputError, SynthesisError, synthesize
from pclf_controller.files.graph_file import load_graph
from pclf_controller.model.model import Model
from pclf_controller.synthesis.effort import Effort
from pclf_controller.synthesis.objectives.fastest_rate import Fastest
from pclf_controller.synthesis.objectives.least_cost import Cheapest
from pclf_controller.synthesis.sdp import solvers
from pclf_controller.synthesis.sdp.structured import newton_system
from pclf_controller.synthesis.sdp.workload import Workload

BOTH = pytest.mark.parametrize("solver", ["structured", "clarabel"])


@pytest.fixture
def levels(caplog):
    """The levels logged so far: DEBUG for a structured solve, INFO for a takeover."""
    caplog.set_level(logging.DEBUG, "pclf_controller.solver")
    return lambda: [record.levelno for record in caplog.records]


@pytest.mark.parametrize(
    ("states", "solver", "structured"),
    [(2, "auto", False), (8, "auto", True), (2, "structured", True), (8, "clarabel", False)],
)
def test_auto_goes_by_size_and_a_name_is_obeyed(states, solver, structured, levels):
    synthesize(dense_plant(states, 2), graph="debruijn:0", solver=solver)
    assert set(levels()) == ({logging.DEBUG} if structured else set())


@pytest.fixture
def broken(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(newton_system, "BlockCholesky", fail)


@pytest.mark.parametrize("cost", [None, {"Q": [1, 1], "R": 1}])
def test_clarabel_takes_over_after_a_breakdown(cost, broken, levels):
    rescued, direct = (
        synthesize(example("example4"), graph="debruijn:1", cost=cost, solver=solver)
        for solver in ("structured", "clarabel")
    )
    np.testing.assert_array_equal(rescued.P, direct.P)
    assert levels().count(logging.INFO) == levels().count(logging.DEBUG) > 0


def test_clarabel_does_not_take_over_what_it_has_no_memory_for(broken, levels, monkeypatch):
    monkeypatch.setattr(solvers, "MEMORY", 0)
    with pytest.raises(SynthesisError):
        synthesize(example("example5"), graph="debruijn:0", solver="structured", max_edges=4)
    assert logging.INFO not in levels()


def test_clarabel_takes_over_only_for_as_long_as_its_budget_lasts():
    workload = Workload(12, 4, 1, 2, 4, False)
    solver = solvers.Solver("STRUCTURED", takeover_seconds=2.5 * workload.general_seconds)

    def solve(method):
        if method.has_fallback:
            raise solvers._Breakdown
        return method.name

    assert [solver.run(workload, solve) for _ in range(3)] == ["CLARABEL"] * 2 + ["STRUCTURED"]


def test_the_bytes_do_not_depend_on_the_thread_count():
    found = set()
    for threads in (1, 2):
        with threadpool_limits(threads):
            plant = dense_plant(16, 2)
            controller = synthesize(plant, graph="debruijn:0", cost=unit_cost(plant))
        found.add(controller.P.tobytes() + controller.K.tobytes())
    assert len(found) == 1


def cost_search(solver, **effort):
    """Return a search of one solve, on a clock that shows a second more each time it is read."""
    plant = dense_plant(4, 2)
    model = Model.of(replace(plant, design={"cost": unit_cost(plant)}))
    search = Effort(solver, **effort).search(model, "debruijn:0")
    search.clock = itertools.count().__next__
    return search, Cheapest(search.problem, None)


@BOTH
def test_progress_appears_within_a_solve(solver):
    lines = []
    search, goal = cost_search(solver, progress=lines.append)
    search.run(Fastest(), goal)
    assert [line.rpartition(", ")[2] for line in lines[:4]] == [f"iteration {k}" for k in range(4)]
    assert lines[-1].startswith("1 node, relative cost")


@BOTH
def test_the_time_limit_ends_a_solve_at_once_and_keeps_its_point(solver):
    lines = []
    search, goal = cost_search(solver, time_limit=5, progress=lines.append)
    best = search.run(Fastest(), goal)
    assert search.stopped == "time limit"
    assert sum("iteration" in line for line in lines) == 5
    assert goal.usable(best)


@BOTH
def test_ctrl_c_ends_a_solve_at_once(solver, capfd):
    lines = []

    def press_ctrl_c(line):
        lines.append(line)
        if line.endswith("iteration 2"):
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        search, goal = cost_search(solver, progress=press_ctrl_c)
        search.run(Fastest(), goal)
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert (search.stopped, len(lines)) == ("interrupted", 3)
    assert capfd.readouterr().err == ""


@BOTH
def test_an_error_in_the_progress_callback_is_not_swallowed(solver):
    search, goal = cost_search(solver, progress=lambda line: 1 / ("iteration 1" not in line))
    with pytest.raises(ZeroDivisionError):
        search.run(Fastest(), goal)


def test_a_robot_gets_a_graph_and_clarabel_keeps_its_own_limit():
    quadrotor = Model.of(dense_plant(12, 4))
    assert Effort().search(quadrotor, "auto").plan.usual >= 8
    for states, graph in ((48, "debruijn:0"), (24, "debruijn:4")):
        model = Model.of(dense_plant(states, 2))
        Effort().search(model, graph)
        with pytest.raises(InputError, match="the limit with"):
            Effort("clarabel").search(model, graph)


def test_a_chain_may_be_longer_than_a_graph_that_fills_in(tmp_path):
    plant = dense_plant(12, 2)
    chain = load_graph(chain_file(512, tmp_path), plant.modes)
    assert len(Effort().search(Model.of(plant), chain).plan.ladder[0]) == 512
    with pytest.raises(InputError, match="1,024 edges"):
        Effort().search(Model.of(plant), "debruijn:9")
