import numpy as np
import pytest

from pclf_controller.proof.graph import Graph, de_bruijn, tree


@pytest.mark.parametrize(("modes", "order"), [(1, 3), (2, 0), (2, 3), (3, 2), (11, 2)])
def test_de_bruijn_graphs_are_complete_and_deterministic(modes, order):
    graph = de_bruijn(modes, order)
    assert len(set(graph.names)) == modes**order
    assert graph.missing_edge() is None
    assert graph.is_deterministic()


def test_a_de_bruijn_edge_puts_the_new_mode_in_front():
    graph = de_bruijn(3, 3)
    for a, b, i in graph.edges:
        assert graph.names[b] == f"{i}{graph.names[a][:-1]}"


def test_a_tree_appends_the_mode_and_its_longest_words_return_to_the_root():
    graph = tree(2, 3)
    assert graph.names == ("root", "0", "1", "00", "01", "10", "11")
    assert graph.successors().tolist() == [[1, 2], [3, 4], [5, 6], *[[0, 0]] * 4]


def test_a_missing_edge_and_a_second_edge_are_found():
    graph = Graph(("a", "b"), np.array([[0, 0, 0], [0, 1, 0], [0, 1, 1], [1, 0, 0]]), 2)
    assert graph.missing_edge() == (1, 1)
    assert not graph.is_deterministic()
