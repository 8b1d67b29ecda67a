"""The linear system of one interior-point iteration, in the unknowns alone.

Slacks are eliminated in closed form, then the nodes' unknowns by block Cholesky, and last the few
scalars that all nodes share.
"""

from __future__ import annotations

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.synthesis.sdp.program import Program
from pclf_controller.synthesis.sdp.structured.block_cholesky import BlockCholesky
from pclf_controller.synthesis.sdp.structured.scaled_lmis import ScaledLmis
from pclf_controller.synthesis.sdp.structured.schur import Schur

# Precisions, and shares by which the diagonal is raised, in the order in which they are given up.
# Where the optimum is not unique, the matrix tends to a singular one, and rounding then makes it
# indefinite. A larger share blunts the step.
_DOUBLE = tuple((np.float64, share) for share in (1e-14, 1e-12, 1e-10, 1e-8))
_SINGLE = (np.float32, 1e-7)  # Early on, half the digits do, in half the time.
_WORTH_SINGLE = 250  # With fewer unknowns, that does not pay for the iteration that it fails in.


class NewtonSystem:
    """``M = Gᵀ G``, where ``G`` maps a step in the unknowns to the change in the scaled LMIs.

    A vector is (1 + unknowns,). A value of ``G`` is one stack (count, side, side) for each family.
    """

    def __init__(self, program: Program, lmis: list[ScaledLmis]) -> None:
        self._lmis = lmis
        self._schur = Schur(program)
        self._shared = program.shared
        self._length = 1 + program.unknowns
        self._with_slack = [part for part in lmis if part.family.slack is not None]
        self._attempts: list[tuple[type, float]] = list(_DOUBLE)
        if self._schur.order.size >= _WORTH_SINGLE:
            self._attempts.insert(0, _SINGLE)
        self._factors: BlockCholesky | None = None

    def sharpen(self) -> bool:
        """Factor in double precision from now on. Return whether that is a change."""
        if self._attempts[0] != _SINGLE:
            return False
        del self._attempts[0]
        return True

    def apply(self, x: Array) -> list[Array]:
        """Return ``G x``."""
        return [part.apply(x) for part in self._lmis]

    def adjoint(self, stacks: list[Array]) -> Array:
        """Return ``Gᵀ stacks``."""
        parts = zip(self._lmis, stacks, strict=True)
        return np.asarray(sum(part.adjoint(stack, self._length) for part, stack in parts))

    def factor_and_solve(self, rights: list[Array]) -> list[Array]:
        """Factor ``M`` at the current scaling, and solve for each right-hand side."""
        self._factor()
        shared = self._shared
        self._border = np.zeros((len(shared), self._length))
        for part in self._lmis:
            for k, stack in part.multiples.items():
                self._border[shared.index(k)] += part.adjoint(stack, self._length)
        solved = self._solve_owned(np.vstack([self._border, rights]))
        self._response = -solved[: len(shared)]
        self._response[:, shared] = np.eye(len(shared))
        corner = self._border @ self._response.T
        self._corner = corner + self._attempts[0][1] * np.diag(np.diag(self._border[:, shared]))
        return list(map(self._with_shared, solved[len(shared) :], rights))

    def solve(self, right: Array) -> Array:
        """Return ``M⁻¹ right``, with the last factors."""
        return self._with_shared(self._solve_owned(right[None])[0], right)

    def _factor(self) -> None:
        """Factor the nodes' part of ``M``, with the first precision and shift that succeed."""
        grams = [g for part in self._lmis for g in part.grams()]
        pattern = self._schur.pattern
        entries = np.arange(pattern.side)
        diagonal = pattern.diagonal[:, None], entries, entries
        self._factors = None  # Frees their memory for the next ones.
        while True:
            precision, share = self._attempts[0]
            blocks = self._schur.assemble(grams, precision)
            values = blocks[diagonal]
            # An unknown that no LMI sees, such as the gain of an idle input, stays at zero.
            blocks[diagonal] = np.where(values > 0, values * (1 + share), 1.0)
            try:
                self._factors = BlockCholesky(pattern, blocks)
            except np.linalg.LinAlgError:
                if len(self._attempts) == 1:
                    raise
                del self._attempts[0]
            else:
                return

    def _solve_owned(self, rights: Array) -> Array:
        """Solve for each row of ``rights``, with the shared scalars fixed at zero."""
        assert self._factors is not None
        reduced = rights.copy()
        order = self._schur.order
        for part in self._with_slack:
            for row in reduced:
                row -= part.adjoint(part.apply(part.solve_slack(row)), self._length)
        solved = np.zeros_like(rights)
        solved.T[order] = self._factors.solve(reduced.T[order])
        for part in self._with_slack:
            for x, right in zip(solved, rights, strict=True):
                x += part.solve_slack(right - part.adjoint(part.apply(x), self._length))
        return solved

    def _with_shared(self, x: Array, right: Array) -> Array:
        """Complete ``_solve_owned``'s ``x`` with the shared scalars, by their Schur complement."""
        if not self._shared:
            return x
        scalars = np.linalg.solve(self._corner, right[self._shared] - self._border @ x)
        return np.asarray(x + scalars @ self._response)
