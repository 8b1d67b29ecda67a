"""The textbook script: one cvxpy constraint per edge, Clarabel, and bisection on the rate."""

from __future__ import annotations

import itertools
import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np


@dataclass(frozen=True)
class Baseline:
    """The rate at which the solver last said "optimal", and the best that its matrices achieve."""

    claimed: float
    achieved: float


def textbook(A: Any, B: Any, order: int, *, mode_dependent: bool = False) -> Baseline:
    """Bisect from [0, 1.2] to 1e-4 on the De Bruijn graph of the given order."""
    count, n, m = B.shape
    words = list(itertools.product(range(count), repeat=order))
    edges = [(w, (i, *w)[:order], i) for w in words for i in range(count)]
    gain = list(range(count)) if mode_dependent else [0] * count
    low, high, achieved = 0.0, 1.2, np.inf
    while high - low > 1e-4:
        rate = (low + high) / 2
        Q = {w: cp.Variable((n, n), symmetric=True) for w in words}
        Y = {(w, g): cp.Variable((m, n)) for w in words for g in set(gain)}
        constraints = [Q[w] >> np.eye(n) for w in words]
        for a, b, i in edges:
            FQ = A[i] @ Q[a] + B[i] @ Y[a, gain[i]]
            constraints.append(cp.bmat([[rate * Q[b], FQ], [FQ.T, rate * Q[a]]]) >> 0)
        if not _feasible(cp.Problem(cp.Minimize(0), constraints)):
            low = rate
            continue
        high = rate
        try:
            L = {w: np.linalg.cholesky(Q[w].value) for w in words}
        except np.linalg.LinAlgError:
            continue
        rates = []
        for a, b, i in edges:
            F = A[i] + B[i] @ np.linalg.solve(Q[a].value, Y[a, gain[i]].value.T).T
            rates.append(np.linalg.norm(np.linalg.solve(L[b], F @ L[a]), 2))
        achieved = min(achieved, max(rates))
    return Baseline(high, float(achieved))


def _feasible(problem: cp.Problem) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return False
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
