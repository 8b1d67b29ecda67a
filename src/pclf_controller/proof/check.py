"""Check a certificate's claims from its matrices alone, with no solver.

The theorem is in this folder's ``__init__.py``. Every reader of a controller file, and synthesis
before it returns, calls ``check_proof``.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, Indices, conditioning, transpose
from pclf_controller.common.errors import ProofError
from pclf_controller.model.labels import EdgeCorners
from pclf_controller.model.model import Model
from pclf_controller.plant.plant import has_sensors
from pclf_controller.plant.sampling import enclosure_error
from pclf_controller.plant.timing import lag
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.governor import with_moves
from pclf_controller.proof.inequality import EdgeInequalities, first_not_positive_definite
from pclf_controller.proof.laws import is_computable

MAX_CONDITION = 1e13
_SAME = 1e-6  # A level that is worked out again on another machine agrees to this share.
_AT_ONCE = 4096  # Inequalities. It bounds the memory that a check takes.


def check_proof(certificate: Certificate, *, exact: bool = False) -> None:
    """Raise ProofError unless the certificate proves stability and all else that it claims."""
    if not certificate.rate < 1:
        raise ProofError(f"rate: {certificate.rate} is not below 1, so nothing is proved stable")
    check_rate(certificate, exact=exact)
    _check_cost(certificate, exact)
    _check_recovery(certificate)
    _check_governor(certificate, exact)


def check_rate(certificate: Certificate, *, exact: bool = False) -> None:
    """Raise ProofError unless ``Fᵀ P_b F ⪯ rate² P_a`` on every edge. ``rate`` may be over 1."""
    _check_structure(certificate)
    failing = _failing_edge(certificate, exact, alpha=certificate.rate)
    if failing is None:
        return
    with np.errstate(all="ignore"):
        try:
            rates = certificate.edge_rates()
        except np.linalg.LinAlgError:  # The closed loop overflows.
            rates = np.full(len(certificate.graph.edges), np.inf)
    worst = int(rates.argmax()) if certificate.rate < rates.max() < np.inf else failing
    raise ProofError(
        f"{describe_edge(certificate, worst)} has rate {rates[worst]:.9g}, "
        f"which the claimed rate {certificate.rate} does not cover"
    )


def exactly(certificate: Certificate) -> str:
    """Return, in words, how much of an exact check is exact."""
    if certificate.model.plant.sampling is None:
        return "in exact arithmetic"
    return "in exact arithmetic (the latency's matrix exponentials, in floating point)"


def describe_edge(certificate: Certificate, edge: int) -> str:
    """Return an edge's position, nodes and mode in words."""
    a, b, i = certificate.graph.edges[edge]
    names, mode = certificate.graph.names, certificate.model.label_names[i]
    return f'edges[{edge}] = [{a}, {b}, {i}] (node "{names[a]}" to "{names[b]}" in mode "{mode}")'


def _check_structure(certificate: Certificate) -> None:
    """Check all that the theorem needs apart from the edges' inequalities."""
    plant = certificate.model.plant
    if plant.sampling is not None:
        late = lag(plant.timing, plant.delay, plant.dt)
        problem = enclosure_error(plant.sampling, plant.A, plant.B, plant.dt, late)
        if problem is not None:
            raise ProofError(f"plant.sampling: {problem}")
    _check_graph(certificate)
    _check_lyapunov_matrices(certificate)
    _check_knowable(certificate)


def _check_graph(certificate: Certificate) -> None:
    """The graph must start in phase 0, follow the phases, and be complete."""
    graph, model = certificate.graph, certificate.model
    follows = model.labels.follows
    if 0 not in graph.phase:
        raise ProofError("nodes: none is in phase 0, where the controller starts")
    a, b, label = graph.edges.T
    for edge in np.flatnonzero(follows[graph.phase[a], label] != graph.phase[b]).tolist():
        raise ProofError(f"{describe_edge(certificate, edge)} does not follow the phases")
    missing = graph.missing_edge(follows)
    if missing is not None:
        node, mode = missing
        raise ProofError(
            f'edges: the graph is not complete: node {node} ("{graph.names[node]}") '
            f'has no edge for mode {mode} ("{model.label_names[mode]}")'
        )


def _check_lyapunov_matrices(certificate: Certificate) -> None:
    """Each ``P`` must be positive definite, and fit for the law to evaluate in floating point."""
    P, names = certificate.P, certificate.graph.names
    for node in np.flatnonzero((transpose(P) != P).any(axis=(1, 2))):
        raise ProofError(f"nodes[{node}].P is not symmetric")
    s = first_not_positive_definite(P)
    if s is not None:
        raise ProofError(f'nodes[{s}].P (node "{names[s]}") is not positive definite')
    conditions = conditioning(P)
    if conditions.max() > MAX_CONDITION or not 1e-100 < np.abs(P).max() < 1e100:
        raise ProofError(
            f"nodes[{conditions.argmax()}].P is too near singular, or too large or small, for the "
            "law to be evaluated in floating point "
            f"(the limit on its condition is {MAX_CONDITION:g})"
        )
    if certificate.model.plant.blending and not is_computable(P, certificate.tolerance):
        raise ProofError("nodes: the ellipsoids differ too much for the hull law's tolerance")


def _check_knowable(certificate: Certificate) -> None:
    """Refuse a law whose choice of gain depends on something that the controller is not told."""
    model = certificate.model
    n = len(model.regulated)
    if has_sensors(model.plant) and model.estimator is None:
        raise ProofError("estimator: is missing, but the robot does not send its state")
    if certificate.is_linear:
        return
    if model.blind:
        raise ProofError("nodes: their gains differ, but a robust controller knows no phase")
    for nodes in certificate.groups if model.estimator is not None else ():
        P, K = certificate.P[nodes], certificate.K[nodes]
        # Where the forms differ in the memory's block alone, any x gives the same least one.
        if (K != K[0]).any() and (model.plant.blending or (P[:, :n] != P[0, :n]).any()):
            raise ProofError("nodes: the choice among them needs states that are not measured")


def _failing_edge(
    certificate: Certificate, exact: bool, move_weights: Array | None = None, **claim: Any
) -> int | None:
    """Return an edge with a corner at which the claim is false; see ``EdgeInequalities``."""
    for first in range(0, len(certificate.edge_corners.edge), _AT_ONCE):
        some = EdgeCorners(*(part[first : first + _AT_ONCE] for part in certificate.edge_corners))
        inequalities = _inequalities(certificate, some, claim)
        if move_weights is not None:
            inequalities = with_moves(inequalities, certificate.model.target_shift, move_weights)
        corner = inequalities.failing_edge(exact=exact)
        if corner is not None:
            return int(some.edge[corner])
    return None


def _inequalities(
    certificate: Certificate, corners: EdgeCorners, claim: dict[str, Any]
) -> EdgeInequalities:
    """Gather each corner's matrices just as the file holds them. No product is rounded here.

    A pair's closed loop ``(A_v + B_v K_w + A_w + B_w K_v) / 2`` is written as ``A + B K``, with
    ``A = A_v / 2``, ``B = [A_w, B_v, B_w] / 2`` and ``K = [I; K_w; K_v]``. Halving is exact.
    """
    model, P = certificate.model, certificate.P
    _, a, b, v, w = corners
    has_estimator = model.estimator is not None
    lost_gain = model.lost_sample_cost_gain
    if has_estimator:
        lost_gain = np.pad(lost_gain, ((0, 0), (0, len(model.used_outputs))))

    def gain(vertex: Indices) -> Array:
        K = certificate.K[a, model.gain_index[vertex]]
        is_lost = model.labels.measurement_lost[vertex, None, None]  # Then B is 0: K only costs.
        return np.where(is_lost, lost_gain, model.unfolded(K) if has_estimator else K)

    A, B, K = model.A_unfolded[v], model.B[v], gain(v)
    mix = None
    if model.labels.has_pairs:
        n, m = A.shape[2], B.shape[2]
        A = A / 2
        B = np.concatenate([model.A_unfolded[w], B, model.B[w]], axis=2) / 2
        K = np.concatenate([np.broadcast_to(np.eye(n), (len(A), n, n)), gain(w), K], axis=1)
        mix = np.hstack([np.zeros((m, n)), np.eye(m), np.eye(m)]) / 2
    view = model.views[model.mode_of[v]] if has_estimator else None
    claim = claim | {"beta": 1 + certificate.tolerance, "remainder": model.remainder}
    return EdgeInequalities(A, B, K, P[a], P[b], mix=mix, view=view, **claim)


def _check_cost(certificate: Certificate, exact: bool) -> None:
    """``P_a ⪰ Fᵀ P_b F + W + Kᵀ R K`` on every edge makes ``V`` a bound on the total cost."""
    cost = certificate.model.plant.design.cost
    if cost is None:
        return
    W, R = certificate.model.stage_cost(cost)
    failing = _failing_edge(certificate, exact, alpha=1.0, W=W, R=R)
    if failing is not None:
        raise ProofError(f"{describe_edge(certificate, failing)} does not prove the cost bound")


def _check_recovery(certificate: Certificate) -> None:
    """Each state in ``recover_from`` must lie in a level set that keeps to the limits."""
    P = certificate.P
    level = min(certificate.saturation_level(), certificate.state_limit_level())
    for r, starts in enumerate(certificate.model.recovery_states()):
        if not all(certificate.graph.in_worst_phase((P @ z) @ z) <= level for z in starts):
            raise ProofError(f"design.recover_from[{r}] lies outside the region within the limits")


def _check_governor(certificate: Certificate, exact: bool) -> None:
    """Check the claim of ``governor.py``, and that it was made for the plant's own limits."""
    claim, model = certificate.governor, certificate.model
    if claim is None:
        if model.plant.design.track:
            raise ProofError("governor: is missing, but the design has `track`")
        return
    if not (0 < claim.rate < 1 and (claim.weights > 0).all() and 0 < claim.share <= 1):
        raise ProofError("governor: needs a rate and a share from 0 to 1, and weights above 0")
    if model.estimator is not None and not (model.estimator.observes and _observer_rests(model)):
        raise ProofError("governor: needs an observer that is at rest at each equilibrium")
    levels = certificate.limit_levels()
    if levels.shape != claim.levels.shape or not np.allclose(claim.levels, levels, _SAME, 0):
        raise ProofError(f"governor.levels: the limits and the matrices give {levels.tolist()}")
    check_moves(certificate, claim.rate, claim.weights, exact=exact)


def check_moves(
    certificate: Certificate, rate: float, weights: Array, *, exact: bool = False
) -> None:
    """Raise ProofError unless every edge has ``governor.py``'s inequality, for ``weights`` (q)."""
    failing = _failing_edge(certificate, exact, weights, alpha=rate)
    if failing is not None:
        edge = describe_edge(certificate, failing)
        raise ProofError(f"{edge} does not allow the governor's moves")


def _observer_rests(model: Model) -> bool:
    """Whether ``A E + B U = E`` in the observer's rows, so that ``z`` may count from a target."""
    v, rows = model.nominal_vertices, model.estimated
    E, U = model.target_shift, model.equilibria.U[model.mode_of[v]]
    A, B = model.A[v, rows], model.B[v, rows]
    terms = np.abs(A) @ np.abs(E) + np.abs(B) @ np.abs(U)
    rests = (np.abs(A @ E + B @ U - E[rows]) <= _SAME * terms).all()
    return bool(rests) or not model.equilibria.are_shared
