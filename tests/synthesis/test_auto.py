import itertools

import pytest

from benchmarks.common import example, with_alpha
from pclf_controller import InputError, Interrupted, Plant, synthesize
from pclf_controller.model.model import Model
from pclf_controller.synthesis.effort import Effort
from pclf_controller.synthesis.objectives.fastest_rate import Fastest


@pytest.mark.parametrize(
    ("name", "rate", "nodes"), [("example3", 0.9555, 64), ("example5", 0.9003, 16)]
)
def test_the_papers_best_rate_takes_few_nodes(name, rate, nodes):
    controller = synthesize(example(name), rate=rate)
    assert controller.rate <= rate
    assert len(controller.nodes) <= nodes


def test_a_plateau_does_not_end_the_search_and_the_budget_holds():
    controller = synthesize(with_alpha("example2")(0.72), graph="auto:32")
    assert controller.rate < 1
    assert len(controller.nodes) <= 32


def test_nodes_that_add_nothing_are_dropped():
    plant = example("example4")
    assert len(synthesize(Plant([plant.A[0]] * 3, plant.B)).nodes) == 1
    assert len(synthesize(plant, rate=0.9).nodes) == 1


@pytest.mark.parametrize("feedback", ["robust", "mode-dependent"])
def test_refinement_lowers_the_cost_bound(feedback):
    plant = example("cart_pole")
    one, several = (synthesize(plant, feedback, f"auto:{nodes}") for nodes in (1, 4))
    x = plant.design.recover_from[0]
    assert several.lyapunov(x) < 0.99 * one.lyapunov(x)


def interrupting_after(calls):
    count = itertools.count()

    def progress(_line):
        if next(count) == calls:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("graph", ["auto", "debruijn:6"])
def test_ctrl_c_keeps_the_best_controller_so_far(graph):
    with pytest.raises(Interrupted) as caught:
        synthesize(example("example3"), graph=graph, progress=interrupting_after(5))
    caught.value.controller.verify(exact=True)
    assert 0.957 < caught.value.controller.rate < 0.963


def test_ctrl_c_before_any_controller_is_a_plain_interrupt():
    with pytest.raises(KeyboardInterrupt) as caught:
        synthesize(example("example5"), progress=interrupting_after(0))
    assert not isinstance(caught.value, Interrupted)


def test_the_time_limit_keeps_the_best_so_far():
    search = Effort(time_limit=70).search(Model.of(example("example3")), "auto")
    search.clock = itertools.count().__next__  # One second per iteration.
    assert 0.957 < search.run(Fastest()).rate < 0.963
    assert search.stopped == "time limit"


@pytest.mark.parametrize("graph", ["debruijn:60", "debruijn:999999999999", "tree:60", "auto:99999"])
def test_a_graph_that_is_too_large_is_refused_before_it_is_built(graph):
    with pytest.raises(InputError, match=r"limit with 2 states is 20,000.*--max-edges"):
        synthesize(example("example3"), graph=graph)


def test_the_size_limit_can_be_moved():
    with pytest.raises(InputError, match="has 8 edges"):
        synthesize(example("example3"), graph="debruijn:2", max_edges=7)
    assert len(synthesize(example("example3"), graph="debruijn:2", max_edges=8).nodes) == 4


@pytest.mark.parametrize("graph", ["debruijn", "debruijn:-1", "tree:0", "auto:1.5", "debrujin:2"])
def test_a_malformed_graph_is_refused(graph):
    with pytest.raises(InputError, match="graph"):
        synthesize(example("example3"), graph=graph)
