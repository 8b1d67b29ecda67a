"""Write a controller file: atomically, with floats that round-trip, and always the same bytes."""

from __future__ import annotations

from typing import Any

import numpy as np
import yaml

from pclf_controller.files.controller.format import FORMATS, format_needed, stored_modes
from pclf_controller.files.disk import FilePath, write_text
from pclf_controller.model.layout import Estimator
from pclf_controller.plant.keys import stored_keys
from pclf_controller.plant.plant import Plant
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.check import check_proof
from pclf_controller.proof.governor import GovernorClaim

_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
_HEADER = "# A controller and its proof of stability. `pclf verify` checks it.\n"


def save_certificate(certificate: Certificate, path: FilePath) -> None:
    """Check the proof once more, and write the file."""
    check_proof(certificate)
    content = _content(certificate)
    body = yaml.dump(content, Dumper=_DUMPER, sort_keys=False, default_flow_style=None, width=10**6)
    write_text(path, _HEADER + body)


def _content(certificate: Certificate) -> dict[str, Any]:
    model, graph = certificate.model, certificate.graph
    plant = model.plant
    nodes = zip(
        graph.names, graph.phase, certificate.P.tolist(), certificate.K.tolist(), strict=True
    )
    phased = model.labels.phases > 1
    version, _ = format_needed(model)
    # The edges come last, so that a file that is cut short anywhere fails its proof.
    return _present(
        format=FORMATS[version - 1],
        feedback=plant.design.feedback,
        law="hull" if plant.blending else "min",
        rate=certificate.rate,
        tolerance=certificate.tolerance if plant.blending else None,
        plant=_plant(plant, version),
        design=stored_keys(plant.design),
        relies_on_rules=model.blind or None,
        governor=certificate.governor and _governor(certificate.governor),
        estimator=model.estimator and _estimator(model.estimator),
    ) | {
        **certificate.record,
        "model": {"dt": plant.dt, "modes": stored_modes(model)},
        "nodes": [
            _present(name=name, phase=int(phase) if phased else None, P=P, K=K)
            for name, phase, P, K in nodes
        ],
        "edges": graph.edges.tolist(),
    }


def _plant(plant: Plant, version: int) -> dict[str, Any]:
    """Format 1 has the plant's matrices only as a part of the model's."""
    block = stored_keys(plant)
    if version > 1:
        block |= {"A": plant.A.tolist(), "B": plant.B.tolist()}
    if plant.sampling is not None:
        block["sampling"] = {name: value.tolist() for name, value in vars(plant.sampling).items()}
    return block


def _governor(claim: GovernorClaim) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in vars(claim).items()}


def _estimator(estimator: Estimator) -> dict[str, Any]:
    names = "ALB" if estimator.order else ""
    return {"observes": estimator.observes, **{k: getattr(estimator, k).tolist() for k in names}}


def _present(**entries: Any) -> dict[str, Any]:
    return {name: value for name, value in entries.items() if value is not None}
