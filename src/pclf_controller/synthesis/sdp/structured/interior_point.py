"""Mehrotra's predictor–corrector method, on the homogeneous self-dual form of the program.

It minimises ``cᵀ x`` subject to ``S = h + G x ⪰ 0``, and solves the dual ``Gᵀ Z = c``, ``Z ⪰ 0``.
The homogeneous form multiplies ``h`` and ``c`` by an unknown ``τ``, and adds a gap
``κ = −cᵀ x − ⟨h, Z⟩``. It needs no feasible start and no guess at the answer's size, and ``κ / τ``
grows without bound if there is no answer. Every iterate is divided by its ``τ``.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.synthesis.sdp.program import Point, Program, Watch
from pclf_controller.synthesis.sdp.structured.newton_system import NewtonSystem
from pclf_controller.synthesis.sdp.structured.scaled_lmis import ScaledLmis, eigenvalue_range

_MAX_ITERATIONS = 100  # Most solves take 4 to 30. A stall is caught long before this.
_PATIENCE = 5  # Iterations that may pass with no progress before the solve counts as stalled.
_PROGRESS = 0.9  # A step that leaves more than this share of the residuals has made none.
# The share of the way to the cone's boundary that a step goes. Going further gains more now, but
# leaves the next step less room.
_CAUTIOUS_STEP = 0.8  # After a blocked step.
_BOLD_STEP = 0.99  # After a full one.
# The share of the gap to aim at is this power of what the predictor would leave. Mehrotra's 3 suits
# linear programs; semidefinite ones are blocked less often with 2.
_CENTRING_POWER = 2
# From outside the LMIs, multipliers that start too large cost fewer steps than ones too small.
_OUTSIDE_WEIGHT = 10.0
_REFINEMENTS = 3  # Each costs a solve. If this many do not mend a step, the factors are too poor.
_STEP_ERROR = 0.1  # A step is refined if it errs by more than this share of the residual.
# Once κ/τ has grown this much, the answer is far from the start or there is none. A cost with no
# answer has no certificate of that, and only creeps on, so the caller gets the point as it is.
_FAR_AWAY = 1e3
# Rounding in the Schur complement lands in the dual residual alone, and on slow plants leaves about
# this much. It costs the objective a like share, and the proof nothing.
_DUAL_ROUNDING = 1e-5
_NEAR_ENOUGH = 100.0  # A stalled solve still serves if it is within this factor of its accuracy.


def minimise(
    program: Program, c: Array, accuracy: float, share: float, watch: Watch, gap: float = 0.0
) -> tuple[Point | None, bool]:
    """Minimise ``cᵀ x`` to within ``accuracy``, or to within that ``share`` of a negative value.

    ``c`` is (unknowns,). A relative duality ``gap`` may be allowed too, while the LMIs still hold
    to the ``accuracy``. Return the best point seen, if any, and whether the method broke down: that
    is, whether this point is far from what was asked for.
    """
    best, least = None, math.inf
    idle = 0
    for iteration, iterate in enumerate(_iterates(program, c, accuracy)):
        error = iterate.error(accuracy, share, gap)
        # While τ falls, the error can grow although the homogeneous residuals shrink.
        shrinking = iterate.remaining < _PROGRESS and iterate.is_accurate
        idle = 0 if error < _PROGRESS * least or shrinking else idle + 1
        if error < least:
            best, least = iterate.point(), error
        if error <= 1:
            return best, False
        if watch(iteration) or iterate.kappa > _FAR_AWAY * iterate.first_kappa:
            return iterate.point(), False
        if idle >= (_PATIENCE if least > _NEAR_ENOUGH else 1):
            break
    return best, least > _NEAR_ENOUGH


def _iterates(program: Program, c: Array, accuracy: float) -> Iterator[_Iterate]:
    """Yield the start and then each step's result, until the arithmetic fails."""
    iterate = None
    for _ in range(_MAX_ITERATIONS):
        try:
            with np.errstate(all="raise", under="ignore"):
                if iterate is None:
                    iterate = _Iterate(program, c)
                else:
                    iterate.advance(accuracy)
        except (np.linalg.LinAlgError, ArithmeticError):
            return
        yield iterate


@dataclass(frozen=True, eq=False)
class _Direction:
    """A step in each variable. ``S`` and ``Z`` have one scaled stack for each family."""

    x: Array
    S: list[Array]
    Z: list[Array]
    tau: float
    kappa: float


class _Iterate:
    """``x``, ``κ``, and the scaled ``S`` and ``Z`` of every LMI.

    ``remaining`` is the share of the residuals that the last step left, and ``is_accurate`` says
    whether it solved Newton's equations as well as it needed to.
    """

    def __init__(self, program: Program, c: Array) -> None:
        self.c, self.x = np.concatenate([[0.0], c]), np.zeros(1 + len(c))
        self._c_norm = _norm(c)
        for numbers, value in program.hints:
            self.x[numbers] = value
        self.degree = 1 + sum(family.count * family.side for family in program.families)
        self.lmis = [ScaledLmis(family, self.x) for family in program.families]
        self.system = NewtonSystem(program, self.lmis)
        # Every step removes the same share of `h + G x − S`, so it need not be measured again.
        self.infeasibility = max(part.first_residual for part in self.lmis)
        # Scale Z so that the dual equation holds along c.
        along_c = float(self.c @ self.system.adjoint([part.diagonal for part in self.lmis]))
        self.kappa = self._c_norm**2 / along_c if along_c > 0 else 1.0
        self.kappa *= _OUTSIDE_WEIGHT if self.infeasibility else 1.0
        for part in self.lmis:
            part.weigh(self.kappa)
        self.first_kappa = self.kappa
        self.remaining = 0.0
        self.is_accurate = True
        self._measure()

    def _measure(self) -> None:
        self.diagonals = [part.diagonal for part in self.lmis]
        self.gap = float(sum(np.vdot(part.values, part.values) for part in self.lmis))
        self.dual_residual = self.system.adjoint(self.diagonals) - self.c

    def point(self) -> Point:
        """Return the primal and the dual point."""
        return Point(self.x[1:], {part.family: part.dual() for part in self.lmis})

    def error(self, accuracy: float, share: float, allowed_gap: float) -> float:
        """Return the worst of the gap and the two residuals, as a multiple of what is allowed."""
        value = float(self.c @ self.x)
        dual = _norm(self.dual_residual) / self._c_norm
        gap = self.gap / max(1.0, abs(value))
        error = max(gap / max(accuracy, allowed_gap), dual / max(accuracy, _DUAL_ROUNDING))
        if value < 0 < share:
            error = min(error, max(self.gap / -value, dual) / share)
        return max(error, self.infeasibility / accuracy)

    def advance(self, accuracy: float) -> None:
        """Predict, correct and take a step."""
        step, eta = self._corrected(accuracy)
        if not self.is_accurate and self.system.sharpen():
            step, eta = self._corrected(accuracy)
        longest = self._longest(step, predicted=False)
        caution = _CAUTIOUS_STEP + (_BOLD_STEP - _CAUTIOUS_STEP) * min(1.0, longest)
        length = min(1.0, caution * longest)
        tau = 1 + length * step.tau
        for part, dS, dZ in zip(self.lmis, step.S, step.Z, strict=True):
            part.move(length * dS, length * dZ, tau)
        self.x = self.x + length / tau * step.x
        self.kappa = (self.kappa + length * step.kappa) / tau
        self.remaining = 1 - length * eta
        self.infeasibility *= self.remaining / tau
        self._measure()

    def _corrected(self, accuracy: float) -> tuple[_Direction, float]:
        """Return Mehrotra's direction, and the share ``η`` of the residuals that it removes.

        A change of ``τ`` is taken to scale ``x`` too. It then moves the scaled LMIs along their
        own value ``H``, which stays near ``Λ``, and not along the scaled ``h``, which is huge:

            dS = H dτ + G dx + η (H − Λ),    Gᵀ dZ = c dτ − η (Gᵀ Λ − c),    dS + dZ given.
        """
        system, kappa, c = self.system, self.kappa, self.c
        H = [part.scaled(part.at(self.x)) for part in self.lmis]
        g = system.adjoint(H)
        per_tau, predicted = system.factor_and_solve([g + c, self.dual_residual - g])
        weight = kappa + _inner(H, H) + float((c - g) @ per_tau)
        surplus = kappa + _inner(H, self.diagonals)

        def direction(
            u: Array, sums: list[Array], E: list[Array], eta: float, kappa_sum: float
        ) -> _Direction:
            """``sums`` is ``dS + dZ``, ``E`` is that less ``η (H − Λ)``; ``u`` is dx at dτ = 0."""
            tau = (kappa_sum + _inner(H, E) + float((c - g) @ u) + eta * surplus) / weight
            dx = u - tau * per_tau
            dZ = [e - tau * h - d for e, h, d in zip(E, H, system.apply(dx), strict=True)]
            dS = [total - z for total, z in zip(sums, dZ, strict=True)]
            return _Direction(dx, dS, dZ, tau, kappa_sum - kappa * tau)

        predictor = direction(predicted, [-d for d in self.diagonals], [-h for h in H], 1.0, -kappa)
        centring = (1 - min(1.0, self._longest(predictor, predicted=True))) ** _CENTRING_POWER
        target = centring * (self.gap + kappa) / self.degree
        eta = 1 - centring
        parts = zip(self.lmis, predictor.S, predictor.Z, strict=True)
        sums = [part.centring(target, dS, dZ) for part, dS, dZ in parts]
        E = [total - eta * (h - d) for total, h, d in zip(sums, H, self.diagonals, strict=True)]
        kappa_sum = target - kappa - predictor.tau * predictor.kappa

        allowed = _STEP_ERROR * max(_norm(self.dual_residual), accuracy * self._c_norm)
        u = np.zeros_like(c)
        residual = system.adjoint(E) + eta * self.dual_residual
        for _ in range(1 + _REFINEMENTS):
            u = u + system.solve(residual)
            step = direction(u, sums, E, eta, kappa_sum)
            residual = system.adjoint(step.Z) - step.tau * c + eta * self.dual_residual
            self.is_accurate = _norm(residual) <= allowed
            if self.is_accurate:
                break
        return step, eta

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


def _inner(first: list[Array], second: list[Array]) -> float:
    return float(sum(np.vdot(a, b) for a, b in zip(first, second, strict=True)))


def _norm(vector: Array) -> float:
    return math.sqrt(vector @ vector)
