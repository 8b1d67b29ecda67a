"""Stacks of matrices that are affine in the unknowns, and the conic program that they form.

One expression stands for the same block of every edge, so that a whole family of LMIs is written
as on paper and assembled with no Python loop over edges.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from pclf_controller.core.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Affine:
    """Entry ``e`` of the stack is the sum over terms of ``Σ_k x[index[e, k]] coefficient[e, k]``.

    Index 0 stands for the constant 1.
    """

    terms: tuple[tuple[Indices, Array], ...]

    __array_ufunc__ = None  # Makes `ndarray @ Affine` defer to this class.

    @classmethod
    def constant(cls, stack: Array) -> Affine:
        """Return a stack of constant matrices."""
        return cls(((np.zeros((len(stack), 1), dtype=np.intp), stack[:, None]),))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The length of the stack, and the rows and columns of each matrix."""
        count, _, rows, columns = self.terms[0][1].shape
        return count, rows, columns

    def _map(self, change: Callable[[Array], Array]) -> Affine:
        return Affine(tuple((index, change(coefficient)) for index, coefficient in self.terms))

    def __getitem__(self, entries: Indices) -> Affine:
        return Affine(tuple((index[entries], c[entries]) for index, c in self.terms))

    def __add__(self, other: Affine) -> Affine:
        return Affine(self.terms + other.terms)

    def __sub__(self, other: Affine) -> Affine:
        return self + -1.0 * other

    def __rmul__(self, factor: float) -> Affine:
        return self._map(lambda c: factor * c)

    def __rmatmul__(self, stack: Array) -> Affine:
        return self._map(lambda c: stack[:, None] @ c)

    def trace(self) -> Affine:
        """Return each matrix's trace, as a 1x1 matrix."""
        return self._map(lambda c: np.trace(c, axis1=2, axis2=3)[..., None, None])

    def total(self) -> Affine:
        """Return the sum of the stack, as a stack of one."""
        return Affine(
            tuple((i.reshape(1, -1), c.reshape(1, -1, *c.shape[2:])) for i, c in self.terms)
        )

    def times(self, stack: Array) -> Affine:
        """Return this one scalar times each matrix of ``stack``."""
        every = self[np.zeros(len(stack), dtype=np.intp)]
        return every._map(lambda c: c * stack[:, None])

    def value(self, x: Array) -> Array:
        """Return the stack at the solution ``x``."""
        x = np.concatenate([[1.0], x])
        return np.asarray(sum(np.einsum("ek,ekij->eij", x[i], c) for i, c in self.terms))


@dataclass(frozen=True)
class Cones:
    """``count`` semidefinite cones of one ``side``, which fill the program's ``rows``."""

    count: int
    side: int
    rows: slice


@dataclass(eq=False)
class Program:
    """Minimise ``cᵀ x`` subject to ``h + G x`` lying in a product of semidefinite cones.

    Each cone holds the lower triangle of its matrix row by row, with √2 off the diagonal.
    """

    cones: list[Cones] = field(default_factory=list)
    unknowns: int = 0
    _entries: list[tuple[Any, Any, Any]] = field(default_factory=list)

    def matrices(self, count: int, rows: int, columns: int) -> Affine:
        """Return a stack of new unknown matrices."""
        return self._new(count, np.eye(rows * columns).reshape(rows * columns, rows, columns))

    def symmetric_matrices(self, count: int, side: int) -> Affine:
        """Return a stack of new unknown symmetric matrices."""
        i, j = np.tril_indices(side)
        basis = np.zeros((len(i), side, side))
        basis[np.arange(len(i)), i, j] = basis[np.arange(len(i)), j, i] = 1.0
        return self._new(count, basis)

    def scalar(self) -> Affine:
        """Return one new unknown number."""
        return self.matrices(1, 1, 1)

    def _new(self, count: int, basis: Array) -> Affine:
        index = 1 + self.unknowns + np.arange(count * len(basis)).reshape(count, len(basis))
        self.unknowns += index.size
        return Affine(((index, np.broadcast_to(basis, (count, *basis.shape))),))

    def require_psd(self, lower_blocks: Sequence[Sequence[Affine]]) -> Cones:
        """Require a stack of symmetric block matrices, given by their lower blocks, to be ⪰ 0."""
        starts = np.cumsum([0, *(row[-1].shape[1] for row in lower_blocks)])
        count, side = lower_blocks[0][0].shape[0], int(starts[-1])
        first, length = self.cones[-1].rows.stop if self.cones else 0, side * (side + 1) // 2
        for r, row in enumerate(lower_blocks):
            for c, block in enumerate(row):
                for index, coefficient in block.terms:
                    e, k, i, j = np.nonzero(np.tril(coefficient) if r == c else coefficient)
                    values = coefficient[e, k, i, j]
                    i, j = i + starts[r], j + starts[c]
                    position = first + e * length + i * (i + 1) // 2 + j
                    values = np.where(i == j, values, math.sqrt(2) * values)
                    self._entries.append((values, position, index[e, k]))
        self.cones.append(Cones(count, side, slice(first, first + count * length)))
        return self.cones[-1]

    def standard_form(self, objective: Affine) -> tuple[Array, Any, Array]:
        """Return ``c``, the sparse ``G`` and ``h``."""
        c = np.zeros(1 + self.unknowns)
        for index, coefficient in objective.terms:
            np.add.at(c, index.ravel(), coefficient.ravel())
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        shape = (self.cones[-1].rows.stop, 1 + self.unknowns)
        hG = sparse.csc_matrix((values, (rows, columns)), shape=shape)
        return c[1:], hG[:, 1:], hG[:, 0].toarray().ravel()


def unpacking(side: int) -> Array:
    """Return the matrix that turns a cone's vector into its matrix's ``side²`` entries."""
    i, j = np.tril_indices(side)
    matrix = np.zeros((side, side, len(i)))
    k = np.arange(len(i))
    matrix[i, j, k] = matrix[j, i, k] = np.where(i == j, 1.0, math.sqrt(0.5))
    return matrix.reshape(side * side, -1)
