"""Stacks of matrices that are affine in the unknowns.

One expression stands for the same block of every edge, so that a whole family of LMIs is written
as on paper and assembled with no Python loop over edges. A term stays a product ``left @ X`` and is
never multiplied out, since that form is what makes the structured solver fast.

The unknowns are numbered from 1. Number 0 stands for no unknown.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from pclf_controller.common.arrays import Array, Indices, transpose


@dataclass(frozen=True, order=True)
class Shape:
    """The shape of an unknown matrix. A symmetric one holds its lower triangle, row by row."""

    symmetric: bool
    rows: int
    columns: int

    @property
    def size(self) -> int:
        """How many unknown numbers the matrix holds."""
        return self.rows * (self.rows + 1) // 2 if self.symmetric else self.rows * self.columns


@cache
def numbering(shape: Shape) -> Indices:
    """Return which of a matrix's unknown numbers stands at each entry, as (rows, columns)."""
    i, j = np.indices((shape.rows, shape.columns))
    high, low = np.maximum(i, j), np.minimum(i, j)
    return np.asarray(high * (high + 1) // 2 + low if shape.symmetric else i * shape.columns + j)


@dataclass(frozen=True, eq=False)
class Product:
    """The stack ``left[e] @ X_e``, where the unknown ``X_e`` has the numbers from ``first[e]``.

    ``left`` is (count, rows, shape.rows), and ``first`` is (count,).
    """

    left: Array
    first: Indices
    shape: Shape

    @property
    def index(self) -> Indices:
        """The number of the unknown at each entry of each ``X_e``."""
        return np.asarray(self.first[:, None, None] + numbering(self.shape))

    def trace(self) -> Product:
        """Return the trace, as a row of weights times the column of the unknown's numbers."""
        weights = np.zeros((self.shape.size, len(self.left)))
        np.add.at(weights, numbering(self.shape), transpose(self.left).transpose(1, 2, 0))
        return Product(weights.T[:, None], self.first, Shape(False, self.shape.size, 1))


@dataclass(frozen=True, eq=False)
class Affine:
    """A sum of ``products``, and of ``multiples``: unknown number ``k`` times a constant stack.

    The multiple with ``k = 0`` is the constant term.
    """

    products: tuple[Product, ...] = ()
    multiples: tuple[tuple[int, Array], ...] = ()

    __array_ufunc__ = None  # Makes `ndarray @ Affine` defer to this class.

    @classmethod
    def constant(cls, stack: Array) -> Affine:
        """Return a stack of constant matrices."""
        return cls(multiples=((0, stack),))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The length of the stack, and the rows and columns of each matrix."""
        if self.products:
            count, rows, _ = self.products[0].left.shape
            return count, rows, self.products[0].shape.columns
        count, rows, columns = self.multiples[0][1].shape
        return count, rows, columns

    def _map(self, change: Callable[[Array], Array]) -> Affine:
        return Affine(
            tuple(Product(change(p.left), p.first, p.shape) for p in self.products),
            tuple((k, change(stack)) for k, stack in self.multiples),
        )

    def __getitem__(self, entries: Indices) -> Affine:
        return Affine(
            tuple(Product(p.left[entries], p.first[entries], p.shape) for p in self.products),
            tuple((k, stack[entries]) for k, stack in self.multiples),
        )

    def __add__(self, other: Affine) -> Affine:
        return Affine(self.products + other.products, self.multiples + other.multiples)

    def __sub__(self, other: Affine) -> Affine:
        return self + -1.0 * other

    def __rmul__(self, factor: float) -> Affine:
        return self._map(lambda stack: factor * stack)

    def __rmatmul__(self, left: Array) -> Affine:
        return self._map(lambda stack: left @ stack)

    def trace(self) -> Affine:
        """Return each matrix's trace, as a 1x1 matrix."""
        return Affine(
            tuple(product.trace() for product in self.products),
            tuple((k, np.trace(C, axis1=1, axis2=2)[:, None, None]) for k, C in self.multiples),
        )

    def times(self, stack: Array) -> Affine:
        """Return this one scalar times each matrix of ``stack``."""
        assert not self.products
        return Affine(multiples=tuple((k, C.item() * stack) for k, C in self.multiples))

    def value(self, x: Array) -> Array:
        """Return the stack (count, rows, columns) at the solution ``x`` (unknowns,)."""
        x = np.concatenate([[1.0], x])
        terms = [p.left @ x[p.index] for p in self.products] + [x[k] * C for k, C in self.multiples]
        return np.asarray(sum(terms))

    def gradient(self, unknowns: int) -> Array:
        """Return ``c`` (unknowns,): these 1x1 matrices add up to ``cᵀ x`` + a constant."""
        weights = np.zeros(1 + unknowns)
        for product in self.products:
            np.add.at(weights, product.index.ravel(), product.left.ravel())
        for k, stack in self.multiples:
            weights[k] += stack.sum()
        return weights[1:]


def identities(count: int, side: int) -> Array:
    """Return a stack of identity matrices."""
    return np.eye(side)[None].repeat(count, axis=0)
