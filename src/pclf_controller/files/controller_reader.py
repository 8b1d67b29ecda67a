"""Read a controller file. Nothing leaves this module without its proof having been checked."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from pclf_controller.core import proof
from pclf_controller.core.arrays import Array, Indices, as_count, as_number, shape_text
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.design import FEEDBACK_KINDS, ROBUST
from pclf_controller.core.errors import InputError, ProofError, choice, invalid
from pclf_controller.core.graph import Graph
from pclf_controller.core.hull_law import DEFAULT_TOLERANCE
from pclf_controller.core.model import Model
from pclf_controller.core.plant import Plant
from pclf_controller.files.controller_writer import FORMAT
from pclf_controller.files.disk import FilePath
from pclf_controller.files.fields import Field, opened
from pclf_controller.files.plant_file import DESIGN_KEYS, SHARED_KEYS, read_block

_REQUIRED = ("format", "feedback", "law", "rate", "model", "nodes", "edges")
_KNOWN = (*_REQUIRED, "tolerance", "plant", "design")


def load_certificate(path: FilePath, *, exact: bool = False) -> Certificate:
    """Return the file's contents. Raise InputError if malformed, and ProofError if false."""
    with opened(path) as root:
        certificate = _read(root)
    try:
        proof.check(certificate, exact=exact)
    except ProofError as error:
        raise ProofError(f"{path}: the proof fails: {error}; synthesize the file again") from None
    return certificate


def _read(root: Field) -> Certificate:
    _check_format(root)
    entries = root.mapping(_KNOWN, _REQUIRED, others=True)
    hull = choice(entries["law"].text(), ("min", "hull"), ("law",)) == "hull"
    tolerance = DEFAULT_TOLERANCE if hull else 0.0
    if hull and "tolerance" in entries:
        tolerance = as_number(entries["tolerance"].number(), ("tolerance",), above=1e-9, below=1)
    if (rate := entries["rate"].number()) < 0:
        raise invalid(("rate",), f"must not be negative, but is {rate}")

    model = _model(entries, hull)
    _, n, m = model.B.shape
    nodes = [
        node.mapping(("name", "P", "K"), "PK", others=True) for node in _some(entries["nodes"])
    ]
    P = np.array([_shaped(node["P"], (n, n)) for node in nodes])
    K = np.array([_shaped(node["K"], (max(model.plant_gain) + 1, m, n)) for node in nodes])
    names = tuple(node["name"].text() if "name" in node else str(s) for s, node in enumerate(nodes))
    graph = Graph(names, _edges(entries["edges"], len(nodes), len(model.modes)), len(model.modes))
    record = {name: field.plain() for name, field in entries.items() if name not in _KNOWN}
    return Certificate(model, graph, P, K, rate, tolerance, record)


def _check_format(root: Field) -> None:
    entries = root.mapping(("format", "modes"), others=True)
    if "format" not in entries:
        fix = "run `pclf synthesize` on it" if "modes" in entries else f"expected format: {FORMAT}"
        raise invalid((), f"this is not a controller file, as it has no `format` key; {fix}")
    if (found := entries["format"].text().strip()) != FORMAT:
        newer = re.fullmatch(r"pclf-controller/([2-9]|[1-9]\d+)", found)
        problem = "is newer than this release; upgrade pclf_controller" if newer else "is not known"
        raise invalid(("format",), f'"{found}" {problem}. This release reads {FORMAT}')


def _model(entries: dict[str, Field], hull: bool) -> Model:
    """Return the model, having checked that it is the plant that the runtime will drive."""
    block = entries["model"].mapping(("dt", "modes"), ("dt", "modes"), others=True)
    dt = as_number(block["dt"].number(), ("model", "dt"), above=0)
    keys = ("name", "A", "B", "gain")
    modes = [mode.mapping(keys, keys[1:], others=True) for mode in _some(block["modes"])]
    size, m = (
        len(np.atleast_2d(modes[0]["A"].array())),
        np.atleast_2d(modes[0]["B"].array()).shape[1],
    )
    if size * m == 0:
        raise invalid(("model", "modes", 0), "A and B must not be empty")
    A = np.array([_shaped(mode["A"], (size, size)) for mode in modes])
    B = np.array([_shaped(mode["B"], (size, m)) for mode in modes])
    gain = [mode["gain"].count() for mode in modes]
    feedback = choice(entries["feedback"].text(), FEEDBACK_KINDS, ("feedback",))
    if max(gain) >= (1 if feedback == ROBUST else len(modes)):
        allowed = "0 under robust feedback" if feedback == ROBUST else f"below {len(modes)}"
        raise invalid(("model", "modes", int(np.argmax(gain)), "gain"), f"must be {allowed}")

    settings: dict[str, Any] = {}
    if "plant" in entries:
        settings = read_block(entries["plant"], {**SHARED_KEYS, "modes": Field.texts})
    elif all("name" in mode for mode in modes):
        settings["modes"] = [mode["name"].text() for mode in modes]
    design = read_block(entries["design"], DESIGN_KEYS) if "design" in entries else {}
    delays = sorted({as_count(d, ("plant", "delay")) for d in np.ravel(settings.get("delay", 0))})
    mismatch = invalid(("model",), "does not match the file's plant.delay and design.integrate")
    line = size - m * max(delays, default=0)
    n = line - len(design.get("integrate", ()))
    if n < 1 or not delays or len(modes) % len(delays):
        raise mismatch
    first = slice(None, None, len(delays))  # Each plant mode at the shortest delay.
    acting = B if delays[0] == 0 else A[:, :, line + (delays[0] - 1) * m :][:, :, :m]
    design["feedback"] = feedback
    try:
        plant = Plant(
            A[first, :n, :n],
            acting[first, :n],
            dt,
            time="discrete",
            blending=hull,
            design=design,
            **settings,
        )
    except InputError as error:
        if error.key[:1] == ("design",):
            raise
        raise InputError(f"plant.{error}", ("plant", *error.key)) from None
    model = Model(plant, tuple(gain[first]))
    if model.A.shape != A.shape or (model.A != A).any():
        raise mismatch
    if (model.B != B).any() or model.gain.tolist() != gain:
        raise mismatch
    return model


def _some(field: Field) -> list[Field]:
    if not (items := field.items()):
        raise invalid(field.key, "the list is empty")
    return items


def _shaped(field: Field, shape: tuple[int, ...]) -> Array:
    array = field.array()
    if array.shape != shape:
        needed = "x".join(map(str, shape))
        raise invalid(field.key, f"is {shape_text(array)}, but the model needs {needed}")
    return array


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
