"""Hand a conic program to Clarabel directly, or through cvxpy to any other SDP solver.

No status is reported: callers judge the point that comes back by its own matrices.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pclf_controller.core.arrays import Array
from pclf_controller.core.errors import InputError, suggest
from pclf_controller.synthesis.lmis.affine import Affine, Cones, Program, unpacking

CLARABEL = "CLARABEL"


@dataclass(frozen=True, eq=False)
class Point:
    """A primal point ``x``, and a dual point with one entry per row of the program."""

    x: Array
    dual: Array

    def dual_matrices(self, cones: Cones) -> Array:
        """Return the multiplier of each of a family of LMIs."""
        entries = self.dual[cones.rows].reshape(cones.count, -1) @ unpacking(cones.side).T
        return entries.reshape(cones.count, cones.side, cones.side)


def resolve_solver(name: str) -> str:
    """Return cvxpy's name for an installed SDP solver, or say why ``name`` is not one."""
    name = name.upper()
    if name == CLARABEL:
        return name
    if name == "OSQP":
        raise InputError(
            "solver: OSQP solves quadratic programs, whose constraints are linear. Synthesis has "
            "semidefinite constraints (it is an SDP), so use clarabel or scs. OSQP's place is "
            "online, under input limits: see the node's `saturation` parameter"
        )
    import cvxpy
    from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

    usable = [
        solver
        for solver in cvxpy.installed_solvers()
        if solver in SOLVER_MAP_CONIC
        and any("PSD" in kind.__name__ for kind in SOLVER_MAP_CONIC[solver].SUPPORTED_CONSTRAINTS)
    ]
    if name not in usable:
        raise InputError(
            f'solver: "{name}" is not an installed SDP solver; {suggest(name, usable)}'
        )
    return name


def solve(program: Program, objective: Affine, solver: str, accuracy: float) -> Point | None:
    """Minimise ``objective``. Return None if the solver has no finite point to offer."""
    c, G, h = program.standard_form(objective)
    if not (np.isfinite(G.data).all() and np.isfinite(h).all() and np.isfinite(c).all()):
        return None
    if solver == CLARABEL:
        point = _clarabel(c, G, h, program.cones, accuracy)
    else:
        point = _cvxpy(c, G, h, program.cones, accuracy, solver)
    if point is None or not (np.isfinite(point.x).all() and np.isfinite(point.dual).all()):
        return None
    return point


def _clarabel(c: Array, G: Any, h: Array, families: list[Cones], accuracy: float) -> Point | None:
    import clarabel

    cones = []
    for family in families:
        if family.side == 1:
            cones.append(clarabel.NonnegativeConeT(family.count))
        else:
            cones += [clarabel.PSDTriangleConeT(family.side)] * family.count
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_iter = 60
    settings.max_threads = 1  # The same input must give the same bytes.
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
    # The blocks are small, dense and already whitened, so these steps only cost time.
    settings.chordal_decomposition_enable = False
    settings.presolve_enable = False
    settings.equilibrate_enable = False
    settings.iterative_refinement_enable = accuracy < 1e-7
    settings.direct_solve_method = "faer"  # Supernodal: De Bruijn graphs fill in heavily.
    no_quadratic_term = sparse.csc_matrix((len(c), len(c)))
    try:
        result = clarabel.DefaultSolver(no_quadratic_term, c, -G, h, cones, settings).solve()
    except BaseException as error:
        # A numerical breakdown inside the solver arrives as a Rust panic, which is no Exception.
        if type(error).__name__ != "PanicException":
            raise
        return None
    return Point(np.array(result.x), np.array(result.z))


def _cvxpy(
    c: Array, G: Any, h: Array, families: list[Cones], accuracy: float, solver: str
) -> Point | None:
    import cvxpy

    cp: Any = cvxpy
    x, rows = cp.Variable(len(c)), G.tocsr()
    constraints, unpackers = [], []
    for family in families:
        unpack = sparse.csr_matrix(unpacking(family.side))
        for start in range(family.rows.start, family.rows.stop, unpack.shape[1]):
            part = slice(start, start + unpack.shape[1])
            entries = (unpack @ rows[part]) @ x + unpack @ h[part]
            matrix = cp.reshape(entries, (family.side, family.side), order="C")
            constraints.append(matrix >= 0 if family.side == 1 else matrix >> 0)
            unpackers.append(unpack)
    options = {"eps": max(accuracy, 1e-8), "max_iters": 20_000} if solver == "SCS" else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            cp.Problem(cp.Minimize(c @ x), constraints).solve(solver=solver, **options)
        except (cp.SolverError, ArithmeticError):
            return None
    if x.value is None:
        return None
    duals = [u.T @ np.ravel(k.dual_value) for u, k in zip(unpackers, constraints, strict=True)]
    return Point(np.array(x.value), np.concatenate(duals))
