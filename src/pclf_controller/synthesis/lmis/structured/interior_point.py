"""Mehrotra's predictor–corrector method, on the homogeneous self-dual form of the program.

It minimises ``cᵀ x`` subject to ``S = h + G x ⪰ 0``, and solves the dual ``Gᵀ Z = c``, ``Z ⪰ 0``.
The homogeneous form multiplies ``h`` and ``c`` by an unknown ``τ``, and adds a gap
``κ = −cᵀ x − ⟨h, Z⟩``. It needs no feasible start and no guess at the answer's size, and ``κ / τ``
grows without bound if there is no answer. Every iterate is divided by its ``τ``.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.synthesis.lmis.program import Point, Program
from pclf_controller.synthesis.lmis.structured.newton_system import NewtonSystem
from pclf_controller.synthesis.lmis.structured.scaled_lmis import ScaledLmis, eigenvalue_range

_MAX_ITERATIONS = 80  # Solves that converge take 5 to 35; more only delays a failure.
_PATIENCE = 5  # Iterations that may pass with no better point before the solve counts as stalled.
# The share of the way to the cone's boundary that a step goes, after a blocked step and a full one.
# Going further gains more now, but leaves the next step less room.
_CAUTIOUS_STEP, _BOLD_STEP = 0.9, 0.99
_REFINEMENTS = 3  # Each costs a solve. If this many do not mend a step, the factors are too poor.
_STEP_ERROR = 0.1  # A step is refined if it errs by more than this share of the residual.
_NO_ANSWER = 1e8  # The κ/τ from which the program counts as infeasible: 1/√ε.
_NEAR_ENOUGH = 100.0  # A stalled solve still serves if it is within this factor of its accuracy.


@dataclass(frozen=True, eq=False)
class Outcome:
    """The best point seen. ``broke_down`` says that it is far from what was asked for."""

    point: Point | None
    broke_down: bool


@dataclass(frozen=True, eq=False)
class _Direction:
    x: Array
    S: list[Array]
    Z: list[Array]
    tau: float
    kappa: float


def minimise(
    program: Program, c: Array, accuracy: float, share: float, watch: Callable[[int], bool]
) -> Outcome:
    """Minimise ``cᵀ x`` to within ``accuracy``, or to within that ``share`` of its value.

    ``watch`` is called before each iteration, and ends the solve by returning True.
    """
    with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
        best, least, since, least_mu = None, math.inf, 0, math.inf
        try:
            iterate = _Iterate(program, c)
            for iteration in range(_MAX_ITERATIONS):
                error = iterate.error(accuracy, share)
                if error < least:
                    best, least, since = iterate.point(), error, 0
                elif least < _NEAR_ENOUGH or iterate.shrunk > least_mu / 2:
                    since += 1
                least_mu = min(least_mu, iterate.shrunk)
                if error <= 1 or watch(iteration):
                    return Outcome(best, broke_down=False)
                if iterate.kappa > _NO_ANSWER * iterate.kappa_at_start:
                    return Outcome(None, broke_down=False)
                if since >= _PATIENCE:
                    break
                iterate.advance(accuracy)
        except (np.linalg.LinAlgError, FloatingPointError):
            pass
    return Outcome(best, broke_down=least > _NEAR_ENOUGH)


def _inner(first: list[Array], second: list[Array]) -> float:
    return float(sum(np.vdot(a, b) for a, b in zip(first, second, strict=True)))


class _Iterate:
    """``x``, ``κ``, and the scaled ``S`` and ``Z`` of every LMI."""

    def __init__(self, program: Program, c: Array) -> None:
        self.c, self.x = np.concatenate([[0.0], c]), np.zeros(1 + len(c))
        self.degree = 1 + sum(family.count * family.side for family in program.families)
        # With S = I, this makes the first gap about as large as the objective at unknowns of 1.
        self.kappa = self.kappa_at_start = float(np.abs(c).sum()) / self.degree
        self.lmis = [ScaledLmis(family, self.kappa) for family in program.families]
        self.system = NewtonSystem(program, self.lmis)
        # Every step removes the same share of each entry of `h + G x − S`.
        self.infeasibility = max(
            float(np.abs(family.constant - np.eye(family.side)).max())
            for family in program.families
        )
        self.shrunk = 1.0
        self._measure()

    def _measure(self) -> None:
        self.diagonals = [part.diagonal for part in self.lmis]
        self.gap = float(sum(np.vdot(part.values, part.values) for part in self.lmis))
        self.dual_residual = self.system.adjoint(self.diagonals) - self.c

    def point(self) -> Point:
        """Return the primal and the dual point."""
        return Point(self.x[1:], {part.family: part.dual() for part in self.lmis})

    def error(self, accuracy: float, share: float) -> float:
        """Return the worst of the gap and the two residuals, as a multiple of what is allowed."""
        value = abs(float(self.c @ self.x))
        dual = float(np.linalg.norm(self.dual_residual) / np.linalg.norm(self.c))
        size = max(1.0, value)
        return max(self.gap / size, self.infeasibility, dual) / max(accuracy, share * value / size)

    def advance(self, accuracy: float) -> None:
        """Predict with a step that aims at the optimum, then correct it and take it."""
        system, lmis, kappa = self.system, self.lmis, self.kappa
        # A change of τ scales the current point, whose scaled LMIs are H. Unlike h, H stays near Λ.
        H = [part.scaled(part.at(self.x)) for part in lmis]
        g = system.adjoint(H)
        per_tau, predicted = system.factor_and_solve([g + self.c, self.dual_residual - g])
        weight = kappa + _inner(H, H) + float((self.c - g) @ per_tau)
        surplus = kappa + _inner(H, self.diagonals)

        def direction(
            u: Array, both: list[Array], E: list[Array], cut: float, dk: float
        ) -> _Direction:
            tau = (dk + _inner(H, E) + float((self.c - g) @ u) + cut * surplus) / weight
            dx = u - tau * per_tau
            dZ = [e - tau * h - d for e, h, d in zip(E, H, system.apply(dx), strict=True)]
            dS = [total - z for total, z in zip(both, dZ, strict=True)]
            return _Direction(dx, dS, dZ, tau, dk - kappa * tau)

        guess = direction(predicted, [-d for d in self.diagonals], [-h for h in H], 1.0, -kappa)
        reach = min(1.0, self._longest(guess, predicted=True))
        centring = (1 - reach) ** 3
        target, cut = centring * (self.gap + kappa) / self.degree, 1 - centring
        both = [p.centring(target, s, z) for p, s, z in zip(lmis, guess.S, guess.Z, strict=True)]
        E = [b - cut * (h - d) for b, h, d in zip(both, H, self.diagonals, strict=True)]
        dk = target - kappa - guess.tau * guess.kappa
        u = system.solve(system.adjoint(E) + cut * self.dual_residual)
        step = direction(u, both, E, cut, dk)
        allowed = _STEP_ERROR * max(
            np.linalg.norm(self.dual_residual), accuracy * np.linalg.norm(self.c)
        )
        for _ in range(_REFINEMENTS):
            miss = system.adjoint(step.Z) - step.tau * self.c + cut * self.dual_residual
            if np.linalg.norm(miss) <= allowed:
                break
            u = u + system.solve(miss)
            step = direction(u, both, E, cut, dk)

        longest = self._longest(step, predicted=False)
        caution = _CAUTIOUS_STEP + (_BOLD_STEP - _CAUTIOUS_STEP) * min(1.0, longest)
        length = min(1.0, caution * longest)
        tau = 1 + length * step.tau
        for part, dS, dZ in zip(lmis, step.S, step.Z, strict=True):
            part.move(length * dS, length * dZ, tau)
        self.x = self.x + length / tau * step.x
        self.kappa = (kappa + length * step.kappa) / tau
        self.shrunk *= 1 - length * cut
        self.infeasibility *= (1 - length * cut) / tau
        self._measure()

    def _longest(self, step: _Direction, *, predicted: bool) -> float:
        """Return the length at which the step leaves a cone."""
        least = min(step.tau, step.kappa / self.kappa)
        for part, dS, dZ in zip(self.lmis, step.S, step.Z, strict=True):
            if predicted:  # Then dS + dZ = −Λ, so one spectrum gives both.
                low, high = eigenvalue_range(part.relative(dS), both=True)
                least = min(least, low, -1 - high)
            else:
                stack = np.concatenate([part.relative(dS), part.relative(dZ)])
                least = min(least, eigenvalue_range(stack, both=False)[0])
        return -1 / least if least < 0 else math.inf
