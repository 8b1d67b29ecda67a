"""Hand a program to Clarabel directly, or through cvxpy to any other SDP solver.

No status is reported: callers judge the point that comes back by its own matrices.
"""

from __future__ import annotations

import math
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from pclf_controller.common.arrays import Array
from pclf_controller.synthesis.sdp.affine import Shape, numbering
from pclf_controller.synthesis.sdp.program import Family, Point, Program, Watch

_CLARABEL_ITERATIONS = 60  # Solves that converge take 10 to 30; more only delays a failure.
_REFINED_BELOW = 1e-7  # Coarser accuracies are met without Clarabel's iterative refinement.
_SCS_ACCURACY = 1e-8  # A first-order method gets no further in any bearable time,
_SCS_ITERATIONS = 20_000  # and this is how long that is.


def standard_form(program: Program) -> tuple[Any, Array]:
    """Return the sparse ``G`` and ``h`` for which ``h − G x`` lists every LMI in turn.

    Each LMI is its lower triangle, row by row, with √2 off the diagonal. ``G`` is (entries,
    unknowns), and ``h`` is (entries,).
    """
    entries = []
    first = 0
    for family in program.families:
        shape = Shape(True, family.side, family.side)
        place = numbering(shape)
        weight = _weights(family.side)
        starts = first + shape.size * np.arange(family.count)
        for k, stack in ((0, family.constant), *family.multiples.items()):
            e, i, j = np.nonzero(stack)
            entries.append((stack[e, i, j] * weight[i, j], starts[e] + place[i, j], 0 * e + k))
        for product, column in family.all_terms:
            e, i, p = np.nonzero(product.left)
            columns = slice(column, column + product.shape.columns)
            values = product.left[e, i, p, None] * weight[i, columns]
            rows = starts[e, None] + place[i, columns]
            entries.append((values.ravel(), rows.ravel(), product.index[e, p].ravel()))
        first += shape.size * family.count
    values, rows, unknowns = map(np.concatenate, zip(*entries, strict=True))
    # On a small program, scipy's own conversions would take nearly as long as the solve.
    places, which = np.unique(unknowns * first + rows, return_inverse=True)
    sums = np.bincount(which, values)
    rows = places % first
    starts = np.searchsorted(places, first * np.arange(1, program.unknowns + 2))
    constants = starts[0]
    h = np.zeros(first)
    h[rows[:constants]] = sums[:constants]
    by_column = (-sums[constants:], rows[constants:], starts - constants)
    return sparse.csc_matrix(by_column, shape=(first, program.unknowns)), h


@cache
def _weights(side: int) -> Array:
    return np.asarray(np.where(np.eye(side, dtype=bool), 1.0, math.sqrt(0.5)))


def _unpacked(vector: Array, families: list[Family]) -> dict[Family, Array]:
    """Undo ``standard_form``'s packing: return each family's stack (count, side, side)."""
    stacks = {}
    first = 0
    for family in families:
        shape = Shape(True, family.side, family.side)
        part = vector[first : first + family.count * shape.size].reshape(family.count, -1)
        stacks[family] = part[:, numbering(shape)] * _weights(family.side)
        first += part.size
    return stacks


def with_clarabel(program: Program, c: Array, accuracy: float, watch: Watch) -> Point | None:
    """Minimise ``cᵀ x`` with Clarabel."""
    import clarabel

    cones = []
    for family in program.families:
        if family.side == 1:
            cones.append(clarabel.NonnegativeConeT(family.count))
        else:
            cones += [clarabel.PSDTriangleConeT(family.side)] * family.count
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_iter = _CLARABEL_ITERATIONS
    settings.max_threads = 1  # The same input must give the same bytes.
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
    # The blocks are small, dense and already whitened, so these steps only cost time.
    settings.chordal_decomposition_enable = False
    settings.presolve_enable = False
    settings.equilibrate_enable = False
    settings.iterative_refinement_enable = accuracy < _REFINED_BELOW
    settings.direct_solve_method = "faer"  # Supernodal: De Bruijn graphs fill in heavily.
    G, h = standard_form(program)
    try:
        solver = clarabel.DefaultSolver(_no_quadratic_term(len(c)), c, G, h, cones, settings)
        with _passing_errors_on(watch) as callback:
            solver.set_termination_callback(callback)
            result = solver.solve()
    except BaseException as error:
        # A numerical breakdown inside the solver arrives as a Rust panic, which is no Exception.
        if type(error).__name__ != "PanicException":
            raise
        return None
    return Point(np.array(result.x), _unpacked(np.array(result.z), program.families))


@lru_cache(maxsize=1)
def _no_quadratic_term(unknowns: int) -> Any:
    return sparse.csc_matrix((unknowns, unknowns))


@contextmanager
def _passing_errors_on(watch: Watch) -> Iterator[Callable[[Any], bool]]:
    """Give Clarabel a callback that stops it on an exception or Ctrl-C, and raise that afterwards.

    Clarabel prints what its callback raises and carries on. Python would raise a pending Ctrl-C
    on entering the callback, before any ``try``, so the signal is noted and not raised.
    """
    raised: list[BaseException] = []

    def callback(info: Any) -> bool:
        try:
            return bool(raised) or watch(info.iterations)
        except BaseException as error:
            raised.append(error)
            return True

    def on_signal(number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)

    handler: Any = signal.getsignal(signal.SIGINT)
    handles_signals = callable(handler) and threading.current_thread() is threading.main_thread()
    if handles_signals:
        signal.signal(signal.SIGINT, on_signal)
    try:
        yield callback
    finally:
        if handles_signals:
            signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0]


def with_cvxpy(program: Program, c: Array, accuracy: float, solver: str) -> Point | None:
    """Minimise ``cᵀ x`` with the solver that cvxpy knows by that name."""
    import cvxpy

    cp: Any = cvxpy
    G, h = standard_form(program)
    x = cp.Variable(len(c))
    rows = G.tocsr()
    constraints: dict[Family, list[Any]] = {family: [] for family in program.families}
    first = 0
    for family in program.families:
        shape = Shape(True, family.side, family.side)
        weight = _weights(family.side).ravel()
        for _ in range(family.count):
            part = first + numbering(shape).ravel()
            entries = weight * h[part] - (sparse.diags(weight) @ rows[part]) @ x
            matrix = cp.reshape(entries, (family.side, family.side), order="C")
            constraints[family].append(matrix >= 0 if family.side == 1 else matrix >> 0)
            first += shape.size
    scs = {"eps": max(accuracy, _SCS_ACCURACY), "max_iters": _SCS_ITERATIONS}
    problem = cp.Problem(cp.Minimize(c @ x), [k for ks in constraints.values() for k in ks])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver=solver, **(scs if solver == "SCS" else {}))
        except (cp.SolverError, ArithmeticError):
            return None
    if x.value is None:
        return None
    duals = {
        family: np.reshape([k.dual_value for k in ks], family.constant.shape)
        for family, ks in constraints.items()
    }
    return Point(np.array(x.value), duals)


def cvxpy_solvers() -> list[str]:
    """Return cvxpy's names for the SDP solvers that are installed."""
    import cvxpy
    from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

    return [
        solver
        for solver in cvxpy.installed_solvers()
        if solver in SOLVER_MAP_CONIC
        and any("PSD" in kind.__name__ for kind in SOLVER_MAP_CONIC[solver].SUPPORTED_CONSTRAINTS)
    ]
