"""Labelled graphs: one Lyapunov matrix per node, one inequality per edge."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pclf_controller.core.arrays import Indices


@dataclass(frozen=True, eq=False)
class Graph:
    """Named nodes and one ``(from node, to node, mode)`` row per edge, all counted from 0."""

    names: tuple[str, ...]
    edges: Indices
    n_modes: int

    @classmethod
    def from_successors(cls, successors: Indices, names: Sequence[str] | None = None) -> Graph:
        """Return the graph in which mode ``i`` takes node ``a`` to ``successors[a, i]``."""
        a, i = np.indices(successors.shape)
        edges = np.stack([a.ravel(), successors.ravel(), i.ravel()], axis=1)
        labels = map(str, range(len(successors))) if names is None else names
        return cls(tuple(labels), edges, successors.shape[1])

    def __len__(self) -> int:
        return len(self.names)

    def successors(self) -> Indices:
        """Return a target for each node and mode, or -1 where there is no edge."""
        table = np.full((len(self), self.n_modes), -1, dtype=np.intp)
        a, b, i = self.edges.T
        table[a, i] = b
        return table

    def missing_edge(self) -> tuple[int, int] | None:
        """Return a node and a mode that lack an edge, or None if the graph is complete."""
        missing = np.argwhere(self.successors() < 0)
        return (int(missing[0, 0]), int(missing[0, 1])) if len(missing) else None

    def is_deterministic(self) -> bool:
        """Whether no node has two different edges for one mode."""
        a, b, i = self.edges.T
        return bool((self.successors()[a, i] == b).all())


def is_family(text: str) -> bool:
    """Whether ``text`` names a built-in kind of graph, well formed or not, and so no file."""
    return re.match(r"\s*(de[-_ ]?bruijn|tree|auto)\s*(:|$)", text, re.IGNORECASE) is not None


def de_bruijn(n_modes: int, order: int) -> Graph:
    """Nodes are the last ``order`` modes, newest first; mode ``h`` takes ``w`` to ``h·w``."""
    order = order if n_modes > 1 else 0
    count = n_modes**order
    successors = (np.arange(n_modes) * count + np.arange(count)[:, None]) // n_modes
    words = itertools.product(range(n_modes), repeat=order)
    return Graph.from_successors(successors, [_word_name(word, n_modes) for word in words])


def tree(n_modes: int, length: int) -> Graph:
    """Nodes are the words shorter than ``length``; mode ``h`` takes ``w`` to ``w·h``.

    The longest words return to the empty one.
    """
    words = [w for k in range(length) for w in itertools.product(range(n_modes), repeat=k)]
    position = {word: s for s, word in enumerate(words)}
    successors = np.array([[position.get((*w, h), 0) for h in range(n_modes)] for w in words])
    return Graph.from_successors(successors, [_word_name(word, n_modes) for word in words])


def _word_name(word: Sequence[int], n_modes: int) -> str:
    return ("" if n_modes <= 10 else ".").join(map(str, word)) or "root"
