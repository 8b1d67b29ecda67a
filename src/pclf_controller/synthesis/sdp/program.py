"""A semidefinite program: unknowns that belong to a graph's nodes, and families of LMIs in them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pclf_controller.common.arrays import Array, Indices, symmetric
from pclf_controller.synthesis.sdp.affine import Affine, Product, Shape, identities

Watch = Callable[[int], bool]
"""Called with the number of each iteration. True asks for the point in hand, at once."""


@dataclass(frozen=True, eq=False)
class Family:
    """``count`` LMIs of one ``side``: ``constant + Σ x_k multiples[k] + sym(Σ L X Rᵀ) ⪰ 0``.

    ``constant`` and each multiple are (count, side, side). Each of ``terms`` is an ``L X``, with
    the column at which its ``R`` places it. ``slack`` is a further term that fills the top left
    corner, and whose unknown appears in no other LMI.
    """

    constant: Array
    multiples: dict[int, Array]
    terms: tuple[tuple[Product, int], ...]
    slack: Product | None = None

    @property
    def count(self) -> int:
        """How many LMIs there are."""
        return len(self.constant)

    @property
    def side(self) -> int:
        """The rows of each."""
        return int(self.constant.shape[1])

    @property
    def all_terms(self) -> tuple[tuple[Product, int], ...]:
        """The terms, and then the slack."""
        return self.terms if self.slack is None else (*self.terms, (self.slack, 0))


@dataclass(frozen=True, eq=False)
class Point:
    """A primal point ``x`` (unknowns,), and each family's multipliers (count, side, side)."""

    x: Array
    duals: dict[Family, Array]

    def is_finite(self) -> bool:
        """Whether every number is."""
        return all(np.isfinite(part).all() for part in (self.x, *self.duals.values()))


@dataclass(eq=False)
class Program:
    """Unknowns and LMIs. Every one of the ``nodes`` owns an equal share of each stack of unknowns.

    ``shared`` lists the scalars, which belong to no node.
    ``hints`` pairs unknowns' numbers with values to start from.
    """

    nodes: int
    families: list[Family] = field(default_factory=list)
    unknowns: int = 0
    shared: list[int] = field(default_factory=list)
    hints: list[tuple[Indices, Array]] = field(default_factory=list)
    _stacks: list[Indices] = field(default_factory=list)

    def by_node(self) -> Indices:
        """Return one row of unknowns' numbers per node."""
        return np.concatenate([stack.reshape(self.nodes, -1) for stack in self._stacks], axis=1)

    def by_matrix(self) -> Indices:
        """Return one row of unknowns' numbers per matrix, padded with zeros."""
        width = max(stack.shape[1] for stack in self._stacks)
        padded = [np.pad(s, ((0, 0), (0, width - s.shape[1]))) for s in self._stacks if s.size]
        return np.concatenate(padded)

    def matrices(self, count: int, rows: int, columns: int) -> Affine:
        """Return a stack of new unknown matrices."""
        return self._new(count, Shape(False, rows, columns))

    def symmetric_matrices(self, count: int, side: int) -> Affine:
        """Return a stack of new unknown symmetric matrices."""
        return self._new(count, Shape(True, side, side))

    def scalar(self) -> Affine:
        """Return one new unknown number."""
        self.unknowns += 1
        self.shared.append(self.unknowns)
        return Affine(multiples=((self.unknowns, np.ones((1, 1, 1))),))

    def _new(self, count: int, shape: Shape) -> Affine:
        numbers = 1 + self.unknowns + np.arange(count * shape.size)
        self.unknowns += len(numbers)
        self._stacks.append(numbers.reshape(count, shape.size))
        first = numbers[0] + shape.size * np.arange(count) if len(numbers) else np.zeros(count, int)
        return Affine((Product(identities(count, shape.rows), first, shape),))

    def start_from(self, unknown: Affine, value: Array) -> None:
        """Suggest a value for a stack of unknowns. It serves best strictly inside every LMI."""
        numbers = unknown.products[0].index if unknown.products else unknown.multiples[0][0]
        self.hints.append((np.asarray(numbers), value))

    def trace_of_inverse(self, G: Array, Q: Affine) -> Affine:
        """Return an upper bound on each ``trace(Gᵀ Q⁻¹ G)``, which is tight once minimised.

        ``G`` is (count, n, k) and ``Q`` is (count, n, n). The bound is ``trace X``, under

            [ X   Gᵀ ]
            [ G   Q  ]  ⪰ 0.
        """
        X = self.symmetric_matrices(len(G), G.shape[2])
        self._stacks.pop()  # The structured solver eliminates a slack in closed form.
        family = _family([[X], [Affine.constant(G), Q]])
        self.families.append(replace(family, terms=family.terms[1:], slack=family.terms[0][0]))
        return X.trace()

    def require_psd(self, lower_blocks: Sequence[Sequence[Affine | None]]) -> Family:
        """Require a stack of symmetric block matrices, given by their lower blocks, to be ⪰ 0.

        None is a block of zeros.
        """
        self.families.append(_family(lower_blocks))
        return self.families[-1]

    def is_finite(self) -> bool:
        """Whether every coefficient is."""
        return all(
            np.isfinite(stack).all()
            for f in self.families
            for stack in (f.constant, *f.multiples.values(), *(p.left for p, _ in f.terms))
        )


def _family(lower_blocks: Sequence[Sequence[Affine | None]]) -> Family:
    """Return the family whose lower blocks are these, with each block moved to its place."""
    shapes = [row[-1].shape for row in lower_blocks if row[-1] is not None]
    starts = np.cumsum([0, *(rows for _, rows, _ in shapes)]).tolist()
    count, side = shapes[0][0], starts[-1]
    multiples = {0: np.zeros((count, side, side))}
    # Terms with one unknown in one column merge: the solver's work grows with their square.
    terms: dict[tuple[bytes, Shape, int], Product] = {}
    for r, row in enumerate(lower_blocks):
        for c, block in enumerate(row):
            if block is None:
                continue
            rows, columns = slice(*starts[r : r + 2]), slice(*starts[c : c + 2])
            weight = 1.0 if r == c else 2.0  # Taking the symmetric part halves the others.
            for k, stack in block.multiples:
                multiples.setdefault(k, np.zeros((count, side, side)))
                multiples[k][:, rows, columns] += weight * stack
            for p in block.products:
                if p.shape.size:
                    empty = Product(np.zeros((count, side, p.shape.rows)), p.first, p.shape)
                    merged = terms.setdefault((p.first.tobytes(), p.shape, starts[c]), empty)
                    merged.left[:, rows] += weight * p.left
    multiples = {k: symmetric(stack) for k, stack in multiples.items()}
    placed = tuple((product, column) for (_, _, column), product in terms.items())
    return Family(multiples.pop(0), multiples, placed)
