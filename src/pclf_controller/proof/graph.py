"""Labelled graphs: one Lyapunov matrix per node, one inequality per edge."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pclf_controller.common.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Graph:
    """Named nodes and one ``(from node, to node, label)`` row per edge, all counted from 0.

    Where not every label may come at every step, ``phases`` gives each node's phase.
    """

    names: tuple[str, ...]
    edges: Indices
    n_modes: int
    phases: Indices | None = None

    @classmethod
    def from_successors(
        cls, successors: Indices, names: Sequence[str] | None = None, phases: Indices | None = None
    ) -> Graph:
        """Return the graph in which label ``i`` takes node ``a`` to ``successors[a, i]`` ≥ 0."""
        a, i = np.nonzero(successors >= 0)
        edges = np.stack([a, successors[a, i], i], axis=1)
        numbers = map(str, range(len(successors)))
        return cls(tuple(numbers if names is None else names), edges, successors.shape[1], phases)

    @property
    def phase(self) -> Indices:
        """Each node's phase."""
        return np.zeros(len(self), dtype=np.intp) if self.phases is None else self.phases

    def __len__(self) -> int:
        return len(self.names)

    def successors(self) -> Indices:
        """Return a target for each node and label, or -1 where there is no edge."""
        table = np.full((len(self), self.n_modes), -1, dtype=np.intp)
        a, b, i = self.edges.T
        table[a, i] = b
        return table

    def least_in_each_phase(self, values: Array) -> Indices:
        """Return, for each phase and each column of ``values[node]``, the node with the least."""
        members = (np.flatnonzero(self.phase == phase) for phase in np.unique(self.phase))
        return np.array([nodes[values[nodes].argmin(axis=0)] for nodes in members])

    def in_worst_phase(self, values: Array) -> Array:
        """Return the least of ``values[node]`` over a phase's nodes, in the phase where it is most.

        A disturbance or a new reference may come in any phase, so a claim about a state counts the
        worst.
        """
        least = np.full((self.phase.max() + 1, *values.shape[1:]), np.inf)
        np.minimum.at(least, self.phase, values)
        return np.asarray(least.max(axis=0))

    def missing_edge(self, follows: Indices | None = None) -> tuple[int, int] | None:
        """Return a node and a label that lack an edge, or None if the graph is complete.

        With ``follows``, a node needs edges only for the labels that lead on from its phase.
        """
        needed = True if follows is None else follows[self.phase] >= 0
        missing = np.argwhere((self.successors() < 0) & needed)
        return (int(missing[0, 0]), int(missing[0, 1])) if len(missing) else None

    def is_deterministic(self) -> bool:
        """Whether no node has two different edges for one label."""
        a, b, i = self.edges.T
        return bool((self.successors()[a, i] == b).all())


def is_family(text: str) -> bool:
    """Whether ``text`` names a built-in kind of graph, well formed or not, and so no file."""
    return re.match(r"\s*(de[-_ ]?bruijn|tree|auto)\s*(:|$)", text, re.IGNORECASE) is not None


def one_per_phase(follows: Indices) -> Graph:
    """Return the least graph for ``follows[phase, label]``. One phase has one quadratic."""
    if len(follows) == 1:
        return Graph.from_successors(follows, ["root"])
    return Graph.from_successors(follows, None, np.arange(len(follows)))


def de_bruijn(n_modes: int, order: int) -> Graph:
    """Nodes are the last ``order`` labels, newest first; label ``h`` takes ``w`` to ``h·w``."""
    order = order if n_modes > 1 else 0
    count = n_modes**order
    successors = (np.arange(n_modes) * count + np.arange(count)[:, None]) // n_modes
    words = itertools.product(range(n_modes), repeat=order)
    return Graph.from_successors(successors, [_word_name(word, n_modes) for word in words])


def tree(n_modes: int, length: int) -> Graph:
    """Nodes are the words shorter than ``length``; label ``h`` takes ``w`` to ``w·h``.

    The longest words return to the empty one.
    """
    words = [w for k in range(length) for w in itertools.product(range(n_modes), repeat=k)]
    position = {word: s for s, word in enumerate(words)}
    successors = np.array([[position.get((*w, h), 0) for h in range(n_modes)] for w in words])
    return Graph.from_successors(successors, [_word_name(word, n_modes) for word in words])


def _word_name(word: Sequence[int], n_modes: int) -> str:
    return ("" if n_modes <= 10 else ".").join(map(str, word)) or "root"
