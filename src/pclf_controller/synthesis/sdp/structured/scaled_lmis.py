"""One family of LMIs and its multipliers, in the coordinates of their Nesterov–Todd scaling.

For a slack matrix ``S`` and a multiplier ``Z``, the scaling ``T`` makes ``T S Tᵀ`` and
``T⁻ᵀ Z T⁻¹`` the same diagonal matrix ``Λ``. Only ``T`` and ``Λ`` are kept. Near the optimum ``S``
and ``Z`` are almost singular, but ``Λ`` stays well conditioned, so steps lose no digits to them.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, cholesky, symmetric, transpose
from pclf_controller.synthesis.sdp.program import Family

# Whitened LMIs have entries near 1.
_INSIDE = 0.02  # An LMI that starts with an eigenvalue below this would block every step,
_RAISED_TO = 0.1  # so its S starts apart from it, with no eigenvalue below this.
_WORTH_SCREENING = 16  # With fewer matrices, bounding their eigenvalues costs more than it saves.


class ScaledLmis:
    """``S`` starts as the LMIs at ``x``, raised where they fail there, and ``Z`` as its inverse.

    ``T``, ``diagonal`` (which is ``Λ``) and every stack are (count, side, side). ``values`` (count,
    side) holds the diagonal of ``Λ``. A vector is (1 + unknowns,): it starts with a zero, so that
    an unknown's number is its index.
    """

    def __init__(self, family: Family, x: Array) -> None:
        self.family = family
        count, side = family.count, family.side
        products = [product for product, _ in family.all_terms]
        self._left = np.concatenate([product.left for product in products], axis=2)
        # With all the unknowns laid out in one matrix, the terms' sum is one product.
        self._index = np.zeros((count, self._left.shape[2], side), dtype=np.intp)
        row = 0
        for product, column in family.all_terms:
            rows, columns = product.shape.rows, product.shape.columns
            self._index[:, row : row + rows, column : column + columns] = product.index
            row += rows
        values, vectors = np.linalg.eigh(self.at(x))
        raised = np.where(values[:, :1] > _INSIDE, values, np.maximum(values, _RAISED_TO))
        self.first_residual = float((raised - values).max())
        self._rescale(transpose(vectors) / np.sqrt(raised)[:, :, None], np.ones_like(values))

    def weigh(self, factor: float) -> None:
        """Multiply ``Z`` by ``factor``."""
        self._rescale(self.T * factor**0.25, self.values * factor**0.5)

    def _rescale(self, T: Array, values: Array) -> None:
        self.T, self.values = T, values
        self._T_transposed = transpose(T).copy()
        self._scaled_left = T @ self._left
        self.multiples = {k: self.scaled(C) for k, C in self.family.multiples.items()}
        self.diagonal = values[:, :, None] * np.eye(self.family.side)

    def scaled(self, stack: Array) -> Array:
        """Return ``T S Tᵀ`` for each ``S`` of the stack."""
        # Rounding leaves a skew part, which the adjoint would magnify by the condition of T.
        return symmetric(self.T @ stack @ self._T_transposed)

    def dual(self) -> Array:
        """Return the multipliers ``Z``."""
        return np.asarray(self._T_transposed @ (self.values[:, :, None] * self.T))

    def at(self, x: Array) -> Array:
        """Return the LMIs' matrices at ``x``, unscaled."""
        total = symmetric(self._left @ x.take(self._index)) + self.family.constant
        for k, C in self.family.multiples.items():
            total += x[k] * C
        return total

    def apply(self, x: Array) -> Array:
        """Return how much a step ``x`` changes the scaled matrices."""
        total = symmetric(self._scaled_left @ x.take(self._index) @ self._T_transposed)
        for k, C in self.multiples.items():
            total += x[k] * C
        return total

    def adjoint(self, stack: Array, length: int) -> Array:
        """Return the gradient of ``⟨stack, apply(x)⟩``, for symmetric matrices."""
        weights = transpose(self._scaled_left) @ (stack @ self.T)
        gradient = np.bincount(self._index.ravel(), weights.ravel(), length)
        for k, C in self.multiples.items():
            gradient[k] = np.vdot(C, stack)
        gradient[0] = 0.0
        return np.asarray(gradient, dtype=float)

    def grams(self) -> list[Array]:
        """Return the Gram matrices for the Schur complement, with any slack eliminated.

        A slack absorbs whatever lies in the range of its own columns of ``T``. Splitting the Gram
        matrix into the part ``H`` in that range and the rest ``D`` leaves
        ``(D + H) ⊗ (D + H) − H ⊗ H``, which is ``D ⊗ V + V ⊗ D`` with ``V = H + D/2``.
        """
        slack = self.family.slack
        if slack is None:
            return [_gram(np.concatenate([self._scaled_left, self.T], axis=2))]
        n = slack.shape.rows
        basis, triangle = _complete_qr(self.T[:, :, :n])
        self._corner_inverse = _gram(transpose(np.linalg.inv(triangle[:, :n])))
        columns = transpose(basis) @ np.concatenate([self._scaled_left[:, :, :-n], self.T], axis=2)
        D = _gram(columns[:, n:])
        return [D, _gram(columns[:, :n]) + D / 2]

    def solve_slack(self, right: Array) -> Array:
        """Solve the slack's own rows of the Schur complement, as ``grams`` last saw it."""
        assert self.family.slack is not None
        index = self.family.slack.index
        inverse = self._corner_inverse
        # An unknown off the diagonal stands at two entries, which share its gradient.
        gradient = right[index] * (1 + np.eye(index.shape[1])) / 2
        x = np.zeros_like(right)
        x[index] = symmetric(inverse @ gradient @ inverse)
        return x

    def relative(self, step: Array) -> Array:
        """Return ``Λ^-½ step Λ^-½``, whose least eigenvalue limits the step's length."""
        root = 1 / np.sqrt(self.values)
        return np.asarray(step * (root[:, :, None] * root[:, None]))

    def centring(self, target: float, dS: Array, dZ: Array) -> Array:
        """Return the ``dS + dZ`` that aims at ``S Z = target · I``, given the predicted step."""
        product = dS @ dZ
        wanted = 2 * target * np.eye(self.family.side) - product - transpose(product)
        return np.asarray(wanted / (self.values[:, :, None] + self.values[:, None]) - self.diagonal)

    def move(self, dS: Array, dZ: Array, shrink: float) -> None:
        """Take a step, divide ``S`` and ``Z`` by ``shrink``, and find their new scaling."""
        root = cholesky(self.diagonal + dS)
        half = transpose(root) @ (self.diagonal + dZ)
        squares, vectors = np.linalg.eigh(half @ root)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError("a multiplier is not positive definite")
        change = squares[:, :, None] ** -0.75 * (transpose(vectors) @ half)
        self._rescale(change @ self.T, np.sqrt(squares) / shrink)


def _gram(stack: Array) -> Array:
    return np.asarray(transpose(stack).copy() @ stack)


def eigenvalue_range(stack: Array, *, both: bool) -> tuple[float, float]:
    """Return the least eigenvalue in a stack, and the greatest, which is right only if ``both``."""
    count, side, _ = stack.shape
    if count >= _WORTH_SCREENING:
        # No eigenvalue is further than `reach` from its matrix's mean (Wolkowicz and Styan).
        diagonal = np.diagonal(stack, axis1=1, axis2=2)
        mean = diagonal.sum(axis=1) / side
        variance = np.maximum(np.einsum("eij,eij->e", stack, stack) / side - mean**2, 0.0)
        reach = np.sqrt(variance * (side - 1))
        seen = np.linalg.eigvalsh(stack[[(mean - reach).argmin(), (mean + reach).argmax()]])
        open_ = (mean - reach < seen.min()) | (both & (mean + reach > seen.max()))
        values = np.concatenate([seen, np.linalg.eigvalsh(stack[open_])])
    else:
        values = np.linalg.eigvalsh(stack)
    return float(values.min()), float(values.max())


def _complete_qr(stack: Array) -> tuple[Any, Any]:
    try:
        basis, triangle = np.linalg.qr(stack, mode="complete")
    except np.linalg.LinAlgError:  # numpy 1.21 takes one matrix at a time.
        each = (np.linalg.qr(matrix, mode="complete") for matrix in stack)
        basis, triangle = map(np.array, zip(*each, strict=True))
    return basis, triangle
