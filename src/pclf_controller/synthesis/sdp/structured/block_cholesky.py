"""Cholesky factorisation of a matrix with one square block per node and per link of a graph.

Nodes with few neighbours go first, in rounds. No two nodes of a round are neighbours, so a round is
a few batched products however many nodes it has. What is left once the graph has filled in is
factored as one dense core. A chain or a cycle never fills in, so its time is linear in its length.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from pclf_controller.common.arrays import Array, Indices, transpose

# What a round costs beyond its arithmetic, in the dense flops that take as long. They only decide
# where the core starts: too low and time goes to moving blocks, too high and it goes to zeros.
_FLOPS_PER_ROUND = 8e6
_FLOPS_PER_MOVED_ENTRY = 100
# From this side on, a block is worth a LAPACK call of its own, and fill costs more than rounds do.
_LARGE_BLOCK = 32
# With smaller blocks, a round also takes nodes with up to this many times the fewest neighbours.
_DEGREE_SPREAD = 1.5
_FEW_COLUMNS = 4  # Up to so many right-hand sides, one at a time beats LAPACK's own solve.


@dataclass(frozen=True, eq=False)
class _Round:
    """The ``pivots`` that go together, with their ``neighbours`` and their blocks' slots.

    Short rows are padded with a spare node and a spare slot, which hold zeros. ``pairs`` picks the
    updates among neighbours, and ``sum_updates`` adds up those for each of the slots ``updated``.
    """

    pivots: slice
    neighbours: Indices
    diagonal: Indices
    below: Indices
    pairs: tuple[Indices, Indices, Indices]
    updated: Indices
    sum_updates: Any


class Pattern:
    """The order of elimination, and the slot in which each block of the lower triangle is kept.

    ``rank[node]`` is a node's place in that order. Everything else here counts nodes by rank.
    """

    def __init__(self, nodes: int, links: Indices, side: int) -> None:
        self.nodes, self.side = nodes, side
        rounds, core = _eliminate(nodes, links, side)
        self.rank = np.empty(nodes, dtype=np.intp)
        self.rank[[node for pivots in rounds for node in pivots] + core] = np.arange(nodes)
        self.core = nodes - len(core)
        tables = [self._table(list(pivots.values())) for pivots in rounds]
        ends = self.rank[links]
        keys = [np.arange(nodes) * (nodes + 1), ends.min(axis=1) * nodes + ends.max(axis=1)]
        for table in tables:
            k, i, j = self._pairs(table)
            keys.append(table[k, j] * nodes + table[k, i])
        self._keys = np.unique(np.concatenate(keys))
        self.slots = len(self._keys) + bool(rounds)
        starts = np.cumsum([0, *map(len, tables)])
        self.rounds = [self._round(t, int(s)) for t, s in zip(tables, starts, strict=False)]
        columns, rows = np.divmod(self._keys, nodes)
        self.core_slots = slice(np.count_nonzero(columns < self.core), len(self._keys))
        self.core_places = rows[self.core_slots] - self.core, columns[self.core_slots] - self.core
        self.diagonal = self.slot(np.arange(nodes), np.arange(nodes))

    def slot(self, row: Indices, column: Indices) -> Indices:
        """Return where the blocks with ``row ≥ column`` are kept. The spare node's come last."""
        found = np.searchsorted(self._keys, column * self.nodes + row)
        return np.asarray(np.where(row < self.nodes, found, len(self._keys)))

    def _table(self, neighbours: list[set[int]]) -> Indices:
        """Return the ranks of each pivot's neighbours as one sorted, padded row."""
        table = np.full((len(neighbours), max(map(len, neighbours))), self.nodes)
        for row, nodes in zip(table, neighbours, strict=True):
            row[: len(nodes)] = self.rank[list(nodes)]
        return np.sort(table, axis=1)

    def _pairs(self, table: Indices) -> tuple[Indices, Indices, Indices]:
        """Return each ``(k, i, j)`` with ``i ≥ j`` at which pivot ``k`` has two real neighbours."""
        k, i, j = np.nonzero((table < self.nodes)[:, :, None] & np.tri(table.shape[1], dtype=bool))
        return k, i, j

    def _round(self, table: Indices, start: int) -> _Round:
        pivots = start + np.arange(len(table))
        k, i, j = self._pairs(table)
        updated, which = np.unique(self.slot(table[k, i], table[k, j]), return_inverse=True)
        places = (which, np.arange(len(k)))
        ones = np.ones(len(k), np.float32)  # So that a sum keeps the blocks' precision.
        total = sparse.csr_matrix((ones, places), shape=(len(updated), len(k)))
        diagonal, below = self.slot(pivots, pivots), self.slot(table, pivots[:, None])
        span = slice(start, start + len(table))
        return _Round(span, table, diagonal, below, (k, i, j), updated, total)


def pattern_of(nodes: int, links: Indices, side: int) -> Pattern:
    """Return the pattern for blocks of one ``side``. ``links`` has a row per pair of nodes."""
    return _remembered(nodes, links.astype(np.intp).tobytes(), side)


@lru_cache(maxsize=1)  # A search solves on one graph several times running.
def _remembered(nodes: int, links: bytes, side: int) -> Pattern:
    return Pattern(nodes, np.frombuffer(links, dtype=np.intp).reshape(-1, 2), side)


def _eliminate(
    nodes: int, links: Indices, side: int
) -> tuple[list[dict[int, set[int]]], list[int]]:
    """Return each round's pivots with their neighbours, by least degree, and the core's nodes."""
    around: dict[int, set[int]] = {node: set() for node in range(nodes)}
    for a, b in links[links[:, 0] != links[:, 1]].tolist():
        around[a].add(b)
        around[b].add(a)
    rounds = []
    while len(around) > 1:
        by_degree = sorted(around, key=lambda node: len(around[node]))
        most = len(around[by_degree[0]])
        if side < _LARGE_BLOCK:
            most = int(_DEGREE_SPREAD * most) + 1
        pivots: dict[int, set[int]] = {}
        touched: set[int] = set()
        for node in by_degree[:-1]:
            if len(around[node]) <= most and node not in touched:
                pivots[node] = around[node]
                touched |= around[node]
        width = (1 + max(map(len, pivots.values()))) * side
        cost = _FLOPS_PER_ROUND + len(pivots) * width**2 * (side + _FLOPS_PER_MOVED_ENTRY)
        before, after = len(around) * side, (len(around) - len(pivots)) * side
        saved = (before**3 - after**3) / 3 + (before**2 - after**2) * _FLOPS_PER_MOVED_ENTRY / 2
        if cost > saved:
            break
        for node, neighbours in pivots.items():
            del around[node]
            for other in neighbours:
                around[other] |= neighbours
                around[other] -= {node, other}
        rounds.append(pivots)
    return rounds, list(around)


class BlockCholesky:
    """The factorisation ``M = L Lᵀ`` of ``blocks`` (slots, side, side), which are overwritten.

    Only the lower triangle is read, and the factors keep the blocks' precision. Raise LinAlgError
    if ``M`` is not positive definite.
    """

    def __init__(self, pattern: Pattern, blocks: Array) -> None:
        self._pattern = pattern
        side = pattern.side
        self._factors = []
        for step in pattern.rounds:
            count, degree = step.neighbours.shape
            inverse = _inverse_factors(blocks[step.diagonal])
            below = blocks[step.below].reshape(count, degree * side, side) @ transpose(inverse)
            updates = (below @ transpose(below)).reshape(count, degree, side, degree, side)
            k, i, j = step.pairs
            total = step.sum_updates @ updates[k, i, :, j].reshape(len(k), side * side)
            blocks[step.updated] -= total.reshape(-1, side, side)
            self._factors.append((inverse, below))
        count = pattern.nodes - pattern.core
        rows, columns = pattern.core_places
        if count == 1:
            core = blocks[pattern.core_slots.start]
        else:
            core = np.zeros((count, side, count, side), blocks.dtype)
            core[rows, :, columns] = blocks[pattern.core_slots]
        self._core = _upper_factor(core.reshape(count * side, -1))

    def solve(self, right: Array) -> Array:
        """Return ``M⁻¹ right``. Both are (nodes, side, columns), in order of rank."""
        pattern = self._pattern
        x = np.zeros((len(right) + 1, *right.shape[1:]), self._core.dtype)
        x[:-1] = right
        steps = list(zip(pattern.rounds, self._factors, strict=True))
        for step, (inverse, below) in steps:
            x[step.pivots] = inverse @ x[step.pivots]
            update = (below @ x[step.pivots]).ravel()
            places = step.neighbours.reshape(-1, 1) * x[0].size + np.arange(x[0].size)
            np.subtract.at(x.reshape(-1), places.ravel(), update)
        core = x[pattern.core : -1].reshape(-1, x.shape[2])
        if x.shape[2] > _FEW_COLUMNS:
            core[:] = get_lapack_funcs("potrs", dtype=x.dtype)(self._core, core)[0]
        else:
            trsv = get_blas_funcs("trsv", dtype=x.dtype)
            for column in core.T:
                column[:] = trsv(self._core, trsv(self._core, column, trans=1))
        for step, (inverse, below) in reversed(steps):
            known = x[step.neighbours].reshape(*below.shape[:2], x.shape[2])
            x[step.pivots] = transpose(inverse) @ (x[step.pivots] - transpose(below) @ known)
        return x[:-1]


def _upper_factor(lower: Array) -> Array:
    """Factor in place. To LAPACK, which reads by columns, our lower triangle is the upper one."""
    potrf = get_lapack_funcs("potrf", dtype=lower.dtype)
    factor, failed = potrf(lower.T, overwrite_a=True, clean=False)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return np.asarray(factor)


def _inverse_factors(stack: Array) -> Array:
    """Return ``L⁻¹`` for each ``L Lᵀ`` of a stack (count, side, side)."""
    if stack.shape[1] < _LARGE_BLOCK:
        return np.asarray(np.linalg.inv(np.linalg.cholesky(stack)))
    trtri = get_lapack_funcs("trtri", dtype=stack.dtype)
    return np.tril([trtri(_upper_factor(block), overwrite_c=True)[0].T for block in stack])
