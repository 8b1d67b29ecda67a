"""A barrier on the proof of a linear controller, and Newton's equations for both at once.

Each graph node has the norm ``‖R_s z‖``, so ``P_s = R_sᵀ R_s``. An inequality ``e`` from node
``a`` to node ``b`` holds while ``‖M_e‖ < 1``, where

    M_e = R_b (A_e + B_e Θ S_e) R_a⁻¹ / exp(g_e),        Φ = −Σ_e log det(I − M_eᵀ M_e).

``Θ`` is the controller, and ``g`` the logarithm of the rate. A step changes ``P_s`` to
``R_sᵀ (I + X_s) R_s``. With ``D = R_b B ΔΘ S R_a⁻¹ / exp(g_e)``, ``Z = (I − MᵀM)⁻¹``, ``N = M Z``
and ``Y = N Mᵀ``, one inequality's gradient is ``I − Z`` in ``X_a``, ``Y`` in ``X_b`` and ``2 N`` in
``D``, and its Hessian is the quadratic form

    tr(Z X_a Z X_a) + tr(Y X_b Y X_b) − 2 tr(X_a Nᵀ X_b N)
    + 2 tr(Dᵀ (I + Y) D Z) + 2 tr(Nᵀ D Nᵀ D) − 4 tr(X_a Nᵀ D Z) + 4 tr(Nᵀ X_b (I + Y) D).

The term ``−tr(X_a²)`` is left out, which makes the form positive definite in ``X``. An inequality
may also have to pay a stage cost ``W``. Then ``I − R_a⁻ᵀ W R_a⁻¹`` stands for ``I`` in ``Φ`` and
in ``Z``.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pclf_controller.common import arrays
from pclf_controller.common.arrays import Array, Indices, inverse, symmetric, transpose
from pclf_controller.synthesis.sdp.structured.block_cholesky import BlockCholesky, Pattern

_DAMPING = 1e-13  # The share by which the diagonal is raised, to outweigh rounding.


class Iterate(NamedTuple):
    """The controller ``theta`` (r, c), the nodes' factors ``R`` (nodes, n, n), and ``log_rate``."""

    theta: Array
    R: Array
    log_rate: float


@dataclass(frozen=True, eq=False)
class Inequalities:
    """``A`` (e, n, n), ``B`` (e, n, r) and ``S`` (e, c, n), from nodes ``a`` to nodes ``b``.

    Inequality ``e`` allows the growth ``exp(g_e)``, with ``g_e = slope[e] · log_rate + offset[e]``.
    The last ``len(W)`` of them pay ``W`` (k, n, n), which only a fixed ``Θ`` and slope 0 allow.
    """

    A: Array
    B: Array
    S: Array
    a: Indices
    b: Indices
    slope: Array
    offset: Array
    W: Array

    @classmethod
    def joined(cls, parts: Sequence[Inequalities]) -> Inequalities:
        """Return the parts' inequalities, one after another."""
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def whitened(self, at: Iterate) -> Whitened:
        """Return the inequalities in the nodes' own coordinates."""
        left = at.R[self.b] * np.exp(-self.slope * at.log_rate - self.offset)[:, None, None]
        right: Array = np.linalg.inv(at.R).astype(float)[self.a]
        M = left @ (self.A + self.B @ at.theta @ self.S) @ right
        paying = right[len(right) - len(self.W) :]
        return Whitened(M, left, right, transpose(paying) @ self.W @ paying)

    def least_log_rate(self, at: Iterate) -> float:
        """Return the log rate above which all hold, of those inequalities that depend on it."""
        relaxed = self.slope > 0
        norms = np.maximum(arrays.spectral_norm(self.whitened(at).M[relaxed]), np.finfo(float).tiny)
        return at.log_rate + float((np.log(norms) / self.slope[relaxed]).max())

    def cost_factors(self, at: Iterate) -> Array:
        """Return, for each inequality that pays, the least ``λ`` with ``λ (I − MᵀM) ⪰ W``.

        That is the factor which every ``P`` needs. Each ``‖M‖`` must be below 1.
        """
        M, _, _, W = self.whitened(at)
        M = M[len(M) - len(W) :]
        whiten = np.linalg.inv(np.linalg.cholesky(np.eye(M.shape[1]) - transpose(M) @ M))
        return np.asarray(np.linalg.eigvalsh(whiten @ W @ transpose(whiten))[:, -1])

    def barrier(self, at: Iterate) -> float:
        """Return ``Φ``, which is infinite unless every inequality holds."""
        try:
            factors = np.linalg.cholesky(self.whitened(at).slack())
        except np.linalg.LinAlgError:
            return math.inf
        return -2 * float(np.log(np.einsum("eii->ei", factors)).sum())


class Whitened(NamedTuple):
    """``M = left · (A + B Θ S) · right`` (e, n, n), and ``W`` as ``rightᵀ W right``."""

    M: Array
    left: Array
    right: Array
    W: Array

    def slack(self) -> Array:
        """Return ``I − MᵀM − W`` (e, n, n)."""
        slack = np.eye(self.M.shape[1]) - transpose(self.M) @ self.M
        slack[len(slack) - len(self.W) :] -= self.W
        return np.asarray(slack)


class Reduced(NamedTuple):
    """``Φ``'s model in ``y = [ΔΘ, by rows; Δg]``, once ``X`` is the best for each ``y``.

    That ``X`` is ``response @ [y; 1]``, with ``response`` (nodes, n, n, len(y) + 1). ``fall`` is
    the squared Newton decrement at ``y = 0``, and ``weights`` (e) is each ``trace(Z − I)``.
    """

    gradient: Array
    hessian: Array
    response: Array
    fall: float
    weights: Array


class NewtonEquations:
    """Assembles and eliminates the equations of one set of inequalities, block by block."""

    def __init__(self, inequalities: Inequalities, nodes: int) -> None:
        self._inequalities = inequalities
        n = inequalities.A.shape[1]
        self._rows, self._columns = np.tril_indices(n)
        links = np.unique(np.column_stack([inequalities.a, inequalities.b]), axis=0)
        self._pattern = Pattern(nodes, links, len(self._rows))
        a, b = self._pattern.rank[inequalities.a], self._pattern.rank[inequalities.b]
        self._by_node = _groups(np.concatenate([a, b]), nodes)
        # A link's block lies below the diagonal, so it is that of N or of Nᵀ.
        self._downward = (b >= a)[:, None, None]
        slots = self._pattern.slot(np.maximum(a, b), np.minimum(a, b))
        self._slots, link = np.unique(slots, return_inverse=True)
        self._by_link = _groups(link, len(self._slots))
        self._is_loop = np.isin(self._slots, self._pattern.diagonal)

    def reduced(self, at: Iterate, pull: Array) -> Reduced:
        """Return the quadratic model of ``Φ + Σ tr(pull_s X_s)`` at a point inside the
        inequalities.

        ``pull`` (nodes, n, n) is the gradient in ``X`` of whatever else is minimised.
        """
        whitened = self._inequalities.whitened(at)
        M = whitened.M
        B = whitened.left @ self._inequalities.B
        S = self._inequalities.S @ whitened.right
        count, n, _ = M.shape
        identity = np.eye(n)
        Z = inverse(whitened.slack())
        N = M @ Z
        Y = symmetric(N @ transpose(M))
        NB, YB = transpose(N) @ B, B + Y @ B
        SZ, SN = S @ Z, S @ transpose(N)
        # A change of g acts as X_a = 2 slope Δg I does, in the exponential.
        twice = 2 * self._inequalities.slope[:, None, None]
        ZZ = Z @ Z - Z

        # The columns: how X's gradient changes with each entry of Θ and with g; and that gradient.
        left, right = np.concatenate([-2 * NB, 2 * YB]), np.concatenate([SZ, SN])
        with_theta = _sums(left, right, self._by_node)
        with_theta = with_theta.transpose(0, 1, 4, 2, 3).reshape(len(self._by_node), n, n, -1)
        with_rate = np.concatenate([twice * ZZ, -twice * N @ transpose(N)])
        own = np.stack([with_rate, np.concatenate([identity - Z, Y])], axis=-1)
        own = _totals(own, self._by_node)
        own[self._pattern.rank, :, :, -1] += pull
        columns = self._packed(np.concatenate([with_theta, own], axis=-1))
        solved = BlockCholesky(self._pattern, self._blocks(Z, Y, N)).solve(columns)
        taken = columns.reshape(-1, columns.shape[2]).T @ solved.reshape(-1, columns.shape[2])

        everything = np.arange(count)[None]
        hessian = np.empty((len(taken) - 1,) * 2)
        straight = _sums(transpose(B) @ YB, SZ @ transpose(S), everything)[0].transpose(0, 2, 1, 3)
        slopes = SN @ B
        crossed = _sums(slopes, slopes, everything)[0].transpose(1, 2, 3, 0)
        hessian[:-1, :-1] = 2 * (straight + crossed).reshape(len(hessian) - 1, -1)
        hessian[-1, :-1] = hessian[:-1, -1] = -2 * (twice * SZ @ NB).sum(axis=0).T.ravel()
        hessian[-1, -1] = np.einsum("eii->", twice**2 * ZZ)
        in_rate = np.einsum("eii->", twice * (identity - Z))
        gradient = np.append(2 * slopes.sum(axis=0).T.ravel(), in_rate)

        response = np.zeros((len(solved), n, n, len(taken)))
        response[:, self._rows, self._columns] = -solved[self._pattern.rank]
        return Reduced(
            gradient - taken[:-1, -1],
            symmetric(hessian - taken[:-1, :-1]),
            response + response.swapaxes(1, 2),
            float(taken[-1, -1]),
            np.einsum("eii->e", Z - identity),
        )

    def _packed(self, gradients: Array) -> Array:
        """Turn gradients (nodes, n, n, k) in ``X = T + Tᵀ`` into ones in the triangle ``T``."""
        return gradients[:, self._rows, self._columns] + gradients[:, self._columns, self._rows]

    def _blocks(self, Z: Array, Y: Array, N: Array) -> Array:
        """Return the Hessian in the triangles ``T``, in the slots of the pattern."""
        pattern = self._pattern
        blocks = np.zeros((pattern.slots, pattern.side, pattern.side))
        links = self._congruences(np.where(self._downward, N, transpose(N)), self._by_link)
        links[self._is_loop] += transpose(links[self._is_loop])
        own = self._congruences(np.concatenate([Z, Y]), self._by_node)
        blocks[pattern.diagonal] = own * (1 + _DAMPING * np.eye(pattern.side))
        blocks[self._slots] -= links
        return blocks

    def _congruences(self, W: Array, groups: Indices) -> Array:
        """Return, for each group, the matrix of ``Σ_e tr(X W_e X' W_eᵀ)`` in the triangles."""
        n = W.shape[1]
        i, j = self._rows, self._columns
        sums = _sums(W, W, groups).reshape(len(groups), -1)
        first = (i[:, None] * n + i) * n * n + j[:, None] * n + j
        second = (i[:, None] * n + j) * n * n + j[:, None] * n + i
        return np.asarray(2 * (sums.take(first, axis=1) + sums.take(second, axis=1)))


def _groups(owner: Indices, count: int) -> Indices:
    """Return each owner's positions as one row, padded with −1."""
    order = np.argsort(owner, kind="stable")
    sizes = np.bincount(owner, minlength=count)
    table = np.full((count, sizes.max()), -1)
    table[np.arange(sizes.max()) < sizes[:, None]] = order
    return table


def _members(stack: Array, groups: Indices) -> Array:
    """Return each group's entries of a stack, flattened, with zeros for the padding."""
    flat = stack.reshape(len(stack), -1)
    return np.asarray(np.concatenate([flat, np.zeros_like(flat[:1])])[groups])


def _totals(stack: Array, groups: Indices) -> Array:
    """Return ``Σ_e stack[e]`` for each group."""
    return np.asarray(_members(stack, groups).sum(axis=1).reshape(-1, *stack.shape[1:]))


def _sums(left: Array, right: Array, groups: Indices) -> Array:
    """Return ``Σ_e left[e, i, j] right[e, k, l]``, indexed ``[group, i, j, k, l]``."""
    products = transpose(_members(left, groups)) @ _members(right, groups)
    return np.asarray(products.reshape(len(groups), *left.shape[1:], *right.shape[1:]))
