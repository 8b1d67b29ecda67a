"""Read a controller file. Nothing leaves this module without its proof having been checked."""

from __future__ import annotations

import numpy as np

from pclf_controller.common.arrays import Indices, as_array, as_number
from pclf_controller.common.errors import ProofError, choice, invalid
from pclf_controller.files.controller.format import read_format
from pclf_controller.files.controller.model import read_model
from pclf_controller.files.disk import FilePath
from pclf_controller.files.fields import Field, opened
from pclf_controller.model.model import Model
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.check import check_proof
from pclf_controller.proof.governor import GovernorClaim
from pclf_controller.proof.graph import Graph
from pclf_controller.proof.laws import DEFAULT_TOLERANCE

_REQUIRED = ("format", "feedback", "law", "rate", "model", "nodes", "edges")
_KNOWN = (*_REQUIRED, "tolerance", "plant", "design")
# The first format of each further key. In an older one, it is the user's own, as any other key is.
_SINCE = {"estimator": 2, "relies_on_rules": 2, "governor": 3}


def load_certificate(path: FilePath, *, exact: bool = False) -> Certificate:
    """Return the file's contents. Raise InputError if malformed, and ProofError if false."""
    with opened(path) as root:
        certificate = _read(root)
    try:
        check_proof(certificate, exact=exact)
    except ProofError as error:
        raise ProofError(f"{path}: the proof fails: {error}; synthesize the file again") from None
    return certificate


def _read(root: Field) -> Certificate:
    version = read_format(root)
    known = (*_KNOWN, *(name for name, since in _SINCE.items() if since <= version))
    entries = root.mapping(known, _REQUIRED, others=True)
    hull = choice(entries["law"].text(), ("min", "hull"), ("law",)) == "hull"
    tolerance = DEFAULT_TOLERANCE if hull else 0.0
    if hull and "tolerance" in entries:
        tolerance = as_number(entries["tolerance"].number(), ("tolerance",), above=1e-9, below=1)
    rate = entries["rate"].number()
    if rate < 0:
        raise invalid(("rate",), f"must not be negative, but is {rate}")

    model = read_model(entries, hull, version)
    _, n, m = model.B.shape
    nodes = [
        node.mapping(("name", "phase", "P", "K"), "PK", others=True)
        for node in entries["nodes"].items(at_least_one=True)
    ]
    P = np.array([node["P"].shaped((n, n)) for node in nodes])
    K = np.array([node["K"].shaped((max(model.plant_gain) + 1, m, model.known)) for node in nodes])
    names = tuple(node["name"].text() if "name" in node else str(s) for s, node in enumerate(nodes))
    edges = _edges(entries["edges"], len(nodes), len(model.label_names))
    phases = model.labels.phases
    graph = Graph(
        names, edges, len(model.label_names), _phases(nodes, phases) if phases > 1 else None
    )
    governor = None
    if model.plant.design.track and "governor" in entries:
        governor = _governor(entries["governor"], model)
    record = {name: field.plain() for name, field in entries.items() if name not in known}
    return Certificate(model, graph, P, K, rate, tolerance, record, governor)


def _governor(field: Field, model: Model) -> GovernorClaim:
    names = ("rate", "weights", "levels", "share")
    block = field.mapping(names, required=names)
    weights = block["weights"].shaped((model.target_shift.shape[1],))
    levels = as_array(block["levels"].numbers(), block["levels"].key, allow_infinite=True)
    return GovernorClaim(block["rate"].number(), weights, levels, block["share"].number())


def _phases(nodes: list[dict[str, Field]], count: int) -> Indices:
    for s, node in enumerate(nodes):
        if "phase" not in node or node["phase"].count() >= count:
            raise invalid(("nodes", s, "phase"), f"expected a phase from 0 to {count - 1}")
    return np.array([node["phase"].count() for node in nodes], dtype=np.intp)


def _edges(field: Field, nodes: int, modes: int) -> Indices:
    rows = []
    for item in field.items():
        row = [part.number() for part in item.items()]
        sizes = (nodes, nodes, modes)
        if len(row) != 3 or not all(x % 1 == 0 <= x < n for x, n in zip(row, sizes, strict=True)):
            ranges = f"nodes from 0 to {nodes - 1} and modes from 0 to {modes - 1}"
            raise invalid(item.key, f"expected [from node, to node, mode], with {ranges}")
        rows.append(row)
    return np.array(rows, dtype=np.intp).reshape(-1, 3)
