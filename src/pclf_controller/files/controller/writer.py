"""Write a controller file: atomically, with floats that round-trip, and always the same bytes."""

from __future__ import annotations

from typing import Any

import yaml

from pclf_controller.common.arrays import Array
from pclf_controller.files.controller.format import FORMATS, newer_keys, stored_modes
from pclf_controller.files.disk import FilePath, write_text
from pclf_controller.model.layout import Estimator
from pclf_controller.plant.operating_point import differs_by_mode
from pclf_controller.plant.plant import Plant
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.check import check_proof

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
    phased, whole = model.labels.phases > 1, bool(newer_keys(model))
    # The edges come last, so that a file that is cut short anywhere fails its proof.
    return _present(
        format=FORMATS[whole],
        feedback=plant.design.feedback,
        law="hull" if plant.blending else "min",
        rate=certificate.rate,
        tolerance=certificate.tolerance if plant.blending else None,
        plant=_plant(plant, whole),
        design=_design(plant),
        relies_on_rules=model.blind or None,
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


def _plant(plant: Plant, whole: bool) -> dict[str, Any]:
    sampling = plant.sampling
    return _present(
        name=plant.name,
        states=list(plant.states),
        inputs=list(plant.inputs),
        modes=list(plant.modes),
        delay=list(plant.delay),
        timing=plant.timing.plain() or None,
        switching=plant.switching
        and {name: rule.plain() for name, rule in plant.switching.items()},
        automaton=plant.automaton and list(map(list, plant.automaton)),
        measured=plant.measured and list(plant.measured),
        C=_rows(plant.C),
        outputs=plant.outputs and list(plant.outputs),
        noise=plant.noise.plain() or None,
        input_limits=None if plant.input_limits is None else plant.input_limits.tolist(),
        state_trim=_rows(plant.state_trim),
        input_trim=_rows(plant.input_trim),
        holding_input=_rows(plant.holding_input),
        angle_states=list(plant.angle_states) or None,
        A=plant.A.tolist() if whole else None,
        B=plant.B.tolist() if whole else None,
        sampling=sampling and {name: value.tolist() for name, value in vars(sampling).items()},
    )


def _rows(each: Array | None) -> Any:
    return None if each is None else (each if differs_by_mode(each) else each[0]).tolist()


def _estimator(estimator: Estimator) -> dict[str, Any]:
    names = "ALB" if estimator.order else ""
    return {"observes": estimator.observes, **{k: getattr(estimator, k).tolist() for k in names}}


def _design(plant: Plant) -> dict[str, Any]:
    design = plant.design
    return _present(
        graph=design.graph,
        rate=design.rate,
        cost=design.cost and {"Q": design.cost.Q.tolist(), "R": design.cost.R.tolist()},
        integrate=list(design.integrate) or None,
        ignore=list(design.ignore) or None,
        recover_from=None if design.recover_from is None else design.recover_from.tolist(),
        max_condition=design.max_condition,
    )


def _present(**entries: Any) -> dict[str, Any]:
    return {name: value for name, value in entries.items() if value is not None}
