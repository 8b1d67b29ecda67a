"""Check a certificate's claims from its matrices alone, with no solver."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pclf_controller.core.arrays import conditioning, transpose
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.design import MODE_DEPENDENT
from pclf_controller.core.errors import ProofError
from pclf_controller.core.hull_law import is_computable
from pclf_controller.core.inequality import EdgeInequalities, first_not_positive_definite

MAX_CONDITION = 1e13


def check(certificate: Certificate, *, exact: bool = False) -> None:
    """Raise ProofError unless the certificate proves stability and all else that it claims."""
    if not certificate.rate < 1:
        raise ProofError(f"rate: {certificate.rate} is not below 1, so nothing is proved stable")
    check_rate(certificate, exact=exact)
    _check_cost(certificate, exact)
    _check_recovery(certificate)


def check_rate(certificate: Certificate, *, exact: bool = False) -> None:
    """Raise ProofError unless ``rate`` bounds the growth, whether it is below 1 or not."""
    _check_structure(certificate)
    failing = _inequalities(certificate).failing_edge(exact=exact)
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


def describe_edge(certificate: Certificate, edge: int) -> str:
    """Return an edge's position, nodes and mode in words."""
    a, b, i = certificate.graph.edges[edge]
    names, mode = certificate.graph.names, certificate.model.modes[i]
    return f'edges[{edge}] = [{a}, {b}, {i}] (node "{names[a]}" to "{names[b]}" in mode "{mode}")'


def _check_structure(certificate: Certificate) -> None:
    graph, model, P = certificate.graph, certificate.model, certificate.P
    if (missing := graph.missing_edge()) is not None:
        a, i = missing
        raise ProofError(
            f'edges: the graph is not complete: node {a} ("{graph.names[a]}") '
            f'has no edge for mode {i} ("{model.modes[i]}")'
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
    plant = model.plant
    if plant.blending and not is_computable(P, certificate.tolerance):
        raise ProofError("nodes: the ellipsoids differ too much for the hull law's tolerance")
    if plant.blending and plant.design.feedback == MODE_DEPENDENT and not model.shares_one_B():
        raise ProofError("law: a mode-dependent hull law has no proof unless all modes share one B")


def _inequalities(certificate: Certificate) -> EdgeInequalities:
    a, b, i = certificate.graph.edges.T
    model, P = certificate.model, certificate.P
    K = certificate.K[a, model.gain[i]]
    slack = 1 + certificate.tolerance
    return EdgeInequalities(model.A[i], model.B[i], K, P[a], P[b], certificate.rate, slack)


def _check_cost(certificate: Certificate, exact: bool) -> None:
    cost = certificate.model.plant.design.cost
    if cost is None:
        return
    W, R = certificate.model.stage_cost(cost)
    failing = replace(_inequalities(certificate), alpha=1.0, W=W, R=R).failing_edge(exact=exact)
    if failing is not None:
        raise ProofError(f"{describe_edge(certificate, failing)} does not prove the cost bound")


def _check_recovery(certificate: Certificate) -> None:
    for r, starts in enumerate(certificate.model.recovery_states()):
        if not all(((certificate.P @ z) @ z).min() <= certificate.region_level() for z in starts):
            raise ProofError(f"design.recover_from[{r}] lies outside the region within the limits")
