"""The Schur complement of the LMIs' terms, assembled without multiplying any term out.

With an LMI's scaling ``W``, the entry between ``X[p, q]`` in ``sym(L X Rᵀ)`` and ``X'[r, s]`` in
``sym(L' X' R'ᵀ)`` is

    ½ (LᵀW L')[p, r] (RᵀW R')[q, s]  +  ½ (LᵀW R')[p, s] (RᵀW L')[q, r].

All four factors are parts of the LMI's Gram matrix ``[L … I]ᵀ W [L … I]``. The sum over all the
LMIs that join the same two unknowns is then the inner index of one matrix product.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import as_strided

from pclf_controller.common.arrays import Array, Indices
from pclf_controller.synthesis.sdp.affine import Shape
from pclf_controller.synthesis.sdp.program import Family, Program
from pclf_controller.synthesis.sdp.structured.block_cholesky import pattern_of

# Assembly is bound by memory, so products are formed in pieces that stay in a core's own cache.
_PIECE_ENTRIES = 40_000
# Splitting takes more rounds and pads every block to the largest.
_FEWEST_TO_SPLIT = 1000  # It pays from this many unknowns on,
_SPLIT_SIDE = 0.7  # if it leaves at most this share of a block's side.


@dataclass(frozen=True, eq=False)
class _Batch:
    """Parts of the matrix between unknowns of two shapes, each a sum of equally many products.

    Each of ``factors`` says where in the Gram matrices to find the factor that depends on ``p`` and
    the one that depends on ``q``. ``corners`` says where in the blocks each part starts.
    """

    row: Shape
    column: Shape
    transposed: bool
    corners: Indices
    factors: list[tuple[Indices, Indices]]


class Schur:
    """Where each product goes, worked out once for all the iterations of a solve.

    ``order[rank]`` lists the unknowns of the node with that rank in ``pattern``.
    """

    def __init__(self, program: Program) -> None:
        owned = _blocks_of(program)
        nodes, side = owned.shape
        node = np.zeros(1 + program.unknowns, dtype=np.intp)
        node[owned] = np.arange(nodes)[:, None]
        keys = [
            node[one.first] * nodes + node[other.first]
            for family in program.families
            for (one, _), (other, _) in itertools.combinations_with_replacement(family.terms, 2)
        ]
        links = np.column_stack(np.divmod(np.unique(np.concatenate(keys)), nodes))
        self.pattern = pattern_of(nodes, links, side)
        self.order = owned[np.argsort(self.pattern.rank)]
        self._position = np.zeros_like(node)
        self._position[self.order] = np.arange(owned.size).reshape(owned.shape)

        found: dict[tuple[Shape, Shape, bool], list[Indices]] = defaultdict(list)
        start = 1  # The Gram matrices follow one zero, which pads short sums.
        for family in program.families:
            for kind, products in self._products(family, start):
                found[kind].append(products)
            start += family.count * _width(family) ** 2 * (1 if family.slack is None else 2)
        self._batches = [
            batch for kind, parts in found.items() for batch in _batches(*kind, np.hstack(parts))
        ]
        self._blocks = np.empty(0)

    def _products(
        self, family: Family, start: int
    ) -> Iterator[tuple[tuple[Shape, Shape, bool], Indices]]:
        """Yield, per LMI and pair of terms: corner, stride, and the four factors' starts."""
        side, width = self.pattern.side, _width(family)
        gram = start + width**2 * np.arange(family.count)
        second = gram + family.count * width**2
        grams = [(gram, gram)] if family.slack is None else [(gram, second), (second, gram)]
        lefts = itertools.accumulate((p.shape.rows for p, _ in family.terms), initial=0)
        terms = [
            (p.shape, self._position[p.first], left, width - family.side + column)
            for (p, column), left in zip(family.terms, lefts, strict=False)
        ]
        for one, other in itertools.product(terms, repeat=2):
            lower = one[1] >= other[1]
            if not lower.any():
                continue
            (a, row), (b, column) = divmod(one[1][lower], side), divmod(other[1][lower], side)
            corner = (self.pattern.slot(a, b) * side + row) * side + column
            transposed = one[0] > other[0]  # So that symmetric rows meet only symmetric columns.
            (shape, _, L, R), (shape_, _, L_, R_) = (other, one) if transposed else (one, other)
            for U, V in grams:
                U, V = U[lower] + L * width, V[lower] + R * width
                products = np.array([corner, 0 * corner + width, U + L_, V + R_, U + R_, V + L_])
                yield (shape, shape_, transposed), products

    def assemble(self, grams: list[Array], precision: type) -> Array:
        """Return the blocks (slots, side, side). The next call reuses their memory.

        ``grams`` has each family's Gram matrices (count, width, width). A family with a slack gives
        two stacks, ``U`` and ``V``, for ``U ⊗ V + V ⊗ U``.
        """
        flat: Array = np.concatenate([[0.0], *(gram.ravel() for gram in grams)], dtype=precision)
        flat *= math.sqrt(0.5)
        if self._blocks.dtype != precision or not self._blocks.size:
            side = self.pattern.side
            self._blocks = np.empty((self.pattern.slots, side, side), precision)
        blocks = self._blocks
        blocks.fill(0.0)
        _, down, across = blocks.strides
        for batch in self._batches:
            rows, columns = batch.row.size, batch.column.size
            steps = (across, down) if batch.transposed else (down, across)
            fitting = blocks.size - ((rows - 1) * steps[0] + (columns - 1) * steps[1]) // across
            windows = as_strided(blocks, (fitting, rows, columns), (across, *steps))
            factors = [(flat.take(P), flat.take(Q)) for P, Q in batch.factors]
            for span, part in _parts(batch.row, batch.column, factors):
                if len(part) == 1:  # Adds in place, where an index array would copy twice.
                    windows[batch.corners[0], span] += part[0]
                else:
                    windows[batch.corners, span] += part
        return blocks


def _blocks_of(program: Program) -> Indices:
    """Return the unknowns in each block of the factorisation, which calls its blocks nodes."""
    joint, split = program.by_node(), program.by_matrix()
    return split if worth_splitting(len(joint), joint.shape[1], split.shape[1]) else joint


def worth_splitting(nodes: int, joint: int, split: int) -> bool:
    """Whether to give each matrix a block, of side ``split``, and not each node one of ``joint``.

    A gain has few neighbours, so on its own it is eliminated early and stays out of the core.
    """
    return nodes > 2 and nodes * joint >= _FEWEST_TO_SPLIT and split <= _SPLIT_SIDE * joint


def _width(family: Family) -> int:
    """Return the side of a family's Gram matrices."""
    return family.side + sum(product.shape.rows for product, _ in family.terms)


def _batches(row: Shape, column: Shape, transposed: bool, products: Indices) -> Iterator[_Batch]:
    """Group the products by their corner, and the corners by the length of their sums."""
    products = products[:, np.argsort(products[0], kind="stable")]
    corners, firsts, lengths = np.unique(products[0], return_index=True, return_counts=True)
    products = np.column_stack([products, np.zeros(len(products), dtype=np.intp)])
    most = max(1, _PIECE_ENTRIES // (row.rows * row.columns * column.rows * column.columns))
    # Lengths within a factor of two share a batch: padding is cheaper than many small batches.
    classes = np.ceil(np.log2(lengths)) if len(corners) > 1 else lengths
    for kind in np.unique(classes):
        members = np.flatnonzero(classes == kind)
        for chosen in (members[k : k + most] for k in range(0, len(members), most)):
            k = np.arange(lengths[chosen].max())
            picks = np.where(k < lengths[chosen, None], firsts[chosen, None] + k, -1)
            _, stride, LL, RR, LR, RL = products[:, picks]
            sums = [(stride, LL, RR, column.rows, column.columns)]
            sums += [(stride, LR, RL, column.columns, column.rows)]
            if column.symmetric:  # Then r and s may trade places; with symmetric rows, p and q too.
                P, Q = [LL, LR, RR, RL], [RR, RL, LL, LR]
                count = 4 if row.symmetric else 2
                stride = np.tile(stride, count)
                side = column.rows
                sums = [(stride, np.hstack(P[:count]), np.hstack(Q[:count]), side, side)]
            factors = [
                (
                    _entries(P, stride, row.rows, a).transpose(0, 2, 1, 3).copy(),
                    _entries(Q, stride, row.columns, b).transpose(0, 2, 3, 1).copy(),
                )
                for stride, P, Q, a, b in sums
            ]
            yield _Batch(row, column, transposed, corners[chosen], factors)


def _entries(starts: Indices, stride: Indices, rows: int, columns: int) -> Indices:
    """Return where each entry of each factor lies. Padding has no stride, and reads the zero."""
    stride, starts = stride[..., None, None], starts[..., None, None]
    row_starts = starts + stride * np.arange(rows)[:, None]
    return np.asarray(row_starts + (stride > 0) * np.arange(columns))


def _parts(
    row: Shape, column: Shape, factors: list[tuple[Array, Array]]
) -> Iterator[tuple[slice, Array]]:
    """Yield the sums of products, some rows at a time, with symmetric unknowns packed."""
    count = len(factors[0][0])
    for first, last, span, triangle, halved in _pieces(row, column.rows * column.columns):
        sums = []
        for P, Q in factors:
            Q = Q[:, :last] if row.symmetric else Q
            product = Q.reshape(count, 1, -1, Q.shape[3]) @ P[:, first:last]
            sums.append(product.reshape(count, -1, column.rows * column.columns))
        if not column.symmetric:
            swapped = sums[0].reshape(count, -1, column.columns, column.rows).swapaxes(2, 3)
            yield span, swapped.reshape(sums[1].shape) + sums[1]
            continue
        # Folding a matrix onto its lower triangle counts its diagonal twice.
        whole = sums[0].take(triangle, axis=1) if row.symmetric else sums[0]
        whole[:, :, :: column.rows + 1] *= 0.5
        below, above = _triangles(column.rows)
        part = whole.take(below, axis=2, mode="clip")
        part += whole.take(above, axis=2, mode="clip")
        if row.symmetric:
            part[:, halved] *= 0.5
        yield span, part


@cache
def _pieces(row: Shape, entries: int) -> list[tuple[int, int, slice, Indices, Indices]]:
    """Split ``p`` into ranges, each with its packed rows, those with q ≤ p and those with q = p."""
    step = max(1, _PIECE_ENTRIES // (row.columns * entries))
    pieces = []
    start = 0
    for first in range(0, row.rows, step):
        last = min(first + step, row.rows)
        p, q = np.mgrid[first:last, : last if row.symmetric else row.columns].reshape(2, -1)
        triangle = np.flatnonzero((q <= p) | (not row.symmetric))
        diagonal = np.flatnonzero(p[triangle] == q[triangle])
        pieces.append((first, last, slice(start, start + len(triangle)), triangle, diagonal))
        start += len(triangle)
    return pieces


@cache
def _triangles(side: int) -> tuple[Indices, Indices]:
    i, j = np.tril_indices(side)
    return i * side + j, j * side + i
