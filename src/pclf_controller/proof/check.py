"""Check a certificate's claims from its matrices alone, with no solver."""

from __future__ import annotations

from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, Indices, conditioning, transpose
from pclf_controller.common.errors import ProofError
from pclf_controller.model.labels import EdgeCorners
from pclf_controller.plant.plant import has_sensors
from pclf_controller.plant.sampling import flaw
from pclf_controller.plant.timing import lag
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.inequality import EdgeInequalities, first_not_positive_definite
from pclf_controller.proof.laws import is_computable

MAX_CONDITION = 1e13
_AT_ONCE = 4096  # Inequalities. It bounds the memory that a check takes.


def check_proof(certificate: Certificate, *, exact: bool = False) -> None:
    """Raise ProofError unless the certificate proves stability and all else that it claims."""
    if not certificate.rate < 1:
        raise ProofError(f"rate: {certificate.rate} is not below 1, so nothing is proved stable")
    check_rate(certificate, exact=exact)
    _check_cost(certificate, exact)
    _check_recovery(certificate)


def check_rate(certificate: Certificate, *, exact: bool = False) -> None:
    """Raise ProofError unless ``rate`` bounds the growth, whether it is below 1 or not."""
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
    graph, model, P = certificate.graph, certificate.model, certificate.P
    plant, follows = model.plant, model.labels.follows
    if plant.sampling is not None:
        late = lag(plant.timing, plant.delay, plant.dt)
        if (problem := flaw(plant.sampling, plant.A, plant.B, plant.dt, late)) is not None:
            raise ProofError(f"plant.sampling: {problem}")
    if 0 not in graph.phase:
        raise ProofError("nodes: none is in phase 0, where the controller starts")
    a, b, i = graph.edges.T
    if len(astray := np.flatnonzero(follows[graph.phase[a], i] != graph.phase[b])):
        raise ProofError(f"{describe_edge(certificate, astray[0])} does not follow the phases")
    if (missing := graph.missing_edge(follows)) is not None:
        node, mode = missing
        raise ProofError(
            f'edges: the graph is not complete: node {node} ("{graph.names[node]}") '
            f'has no edge for mode {mode} ("{model.label_names[mode]}")'
        )
    if len(lopsided := np.flatnonzero((transpose(P) != P).any(axis=(1, 2)))):
        raise ProofError(f"nodes[{lopsided[0]}].P is not symmetric")
    if (s := first_not_positive_definite(P)) is not None:
        raise ProofError(f'nodes[{s}].P (node "{graph.names[s]}") is not positive definite')
    if (worst := conditioning(P)).max() > MAX_CONDITION or not 1e-100 < np.abs(P).max() < 1e100:
        raise ProofError(
            f"nodes[{worst.argmax()}].P is too near singular, or too large or small, for the law "
            f"to be evaluated in floating point (the limit on its condition is {MAX_CONDITION:g})"
        )
    if plant.blending and not is_computable(P, certificate.tolerance):
        raise ProofError("nodes: the ellipsoids differ too much for the hull law's tolerance")
    _check_knowable(certificate)


def _check_knowable(certificate: Certificate) -> None:
    """Refuse a law whose choice of gain depends on something that the controller is not told."""
    model, n = certificate.model, len(certificate.model.regulated)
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


def _failing_edge(certificate: Certificate, exact: bool, **claim: Any) -> int | None:
    """Return an edge with a corner at which the claim is false."""
    for first in range(0, len(certificate.edge_corners.edge), _AT_ONCE):
        edge_corners = EdgeCorners(
            *(part[first : first + _AT_ONCE] for part in certificate.edge_corners)
        )
        if (
            corner := _inequalities(certificate, edge_corners, claim).failing_edge(exact=exact)
        ) is not None:
            return int(edge_corners.edge[corner])
    return None


def _inequalities(
    certificate: Certificate, edge_corners: EdgeCorners, claim: dict[str, Any]
) -> EdgeInequalities:
    model, P, (_, a, b, v, w) = certificate.model, certificate.P, edge_corners

    estimates, holding = model.estimator is not None, model.lost_sample_cost_gain
    if estimates:
        holding = np.pad(holding, ((0, 0), (0, len(model.used_outputs))))

    def gain(vertex: Indices) -> Array:
        K = certificate.K[a, model.gain_index[vertex]]
        held = model.labels.measurement_lost[
            vertex, None, None
        ]  # Then B is zero, and K is only paid for.
        return np.where(held, holding, model.unfolded(K) if estimates else K)

    A, B, K, mix = model.A_unfolded[v], model.B[v], gain(v), None
    if model.labels.has_pairs:  # Halving is exact, and so the mean is never rounded.
        n, m = A.shape[2], B.shape[2]
        A, B = A / 2, np.concatenate([model.A_unfolded[w], B, model.B[w]], axis=2) / 2
        K = np.concatenate([np.broadcast_to(np.eye(n), (len(A), n, n)), gain(w), K], axis=1)
        mix = np.hstack([np.zeros((m, n)), np.eye(m), np.eye(m)]) / 2
    shared: dict[str, Any] = {
        "beta": 1 + certificate.tolerance,
        "mix": mix,
        "view": model.views[model.mode_of[v]] if estimates else None,
        "remainder": model.remainder,
    }
    return EdgeInequalities(A, B, K, P[a], P[b], **shared, **claim)


def _check_cost(certificate: Certificate, exact: bool) -> None:
    cost = certificate.model.plant.design.cost
    if cost is None:
        return
    W, R = certificate.model.stage_cost(cost)
    failing = _failing_edge(certificate, exact, alpha=1.0, W=W, R=R)
    if failing is not None:
        raise ProofError(f"{describe_edge(certificate, failing)} does not prove the cost bound")


def _check_recovery(certificate: Certificate) -> None:
    P, level = certificate.P, certificate.saturation_level()
    for r, starts in enumerate(certificate.model.recovery_states()):
        if not all(certificate.graph.in_worst_phase((P @ z) @ z) <= level for z in starts):
            raise ProofError(f"design.recover_from[{r}] lies outside the region within the limits")
