"""Read a plant from YAML or JSON, or hand it to the reader of array files."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pclf_controller.core.design import Cost
from pclf_controller.core.errors import invalid
from pclf_controller.core.graph import is_family
from pclf_controller.core.matrices import as_input_matrix
from pclf_controller.core.plant import Plant
from pclf_controller.core.rules import STAY_KEYS
from pclf_controller.files.array_file import is_array_file, read_array_plant
from pclf_controller.files.disk import FilePath
from pclf_controller.files.fields import Field, opened

Readers = dict[str, Callable[[Field], Any]]


def _cost(field: Field) -> Cost:
    weights = field.mapping(("Q", "R"), required=("Q", "R"))
    return Cost(weights["Q"].array(), weights["R"].array())


def _switching(field: Field) -> dict[str, Any]:
    readers: Readers = dict.fromkeys(STAY_KEYS, Field.numbers) | {"next": Field.texts}
    rules = field.mapping((), others=True)
    for name in (name for name in STAY_KEYS if name in rules and not rules[name].is_mapping):
        raise invalid(rules[name].key, f"goes under a mode's name, as in {{slow: {{{name}: ...}}}}")
    return {name: read_block(rule, readers) for name, rule in rules.items()}


def _timing(field: Field) -> dict[str, Any]:
    def seconds(entry: Field) -> Any:  # Where one number stands, a comma is a decimal mark.
        text = entry.node.value
        return entry.number() if isinstance(text, str) and "[" not in text else entry.array()

    return read_block(field, {"latency": seconds, "lost": Field.count})


DESIGN_KEYS: Readers = {
    "feedback": Field.text,
    "graph": Field.text,
    "rate": Field.number,
    "cost": _cost,
    "integrate": Field.texts,
    "recover_from": Field.array,
    "max_condition": Field.number,
    "ignore": Field.texts,
}

SHARED_KEYS: Readers = {
    "name": Field.text,
    "states": Field.texts,
    "inputs": Field.texts,
    "delay": Field.array,
    "timing": _timing,
    "switching": _switching,
    "automaton": lambda field: [edge.texts() for edge in field.items()],
    "input_limits": Field.numbers,
    "state_trim": Field.array,
    "input_trim": Field.array,
}
"""The keys that a controller file repeats in its ``plant`` block."""

PLANT_KEYS: Readers = {
    **SHARED_KEYS,
    "time": Field.text,
    "dt": Field.number,
    "blending": Field.boolean,
    "dynamics": Field.text,
    "design": lambda field: read_block(field, DESIGN_KEYS),
}


def read_block(field: Field, readers: Readers) -> dict[str, Any]:
    """Return a mapping's values, each read by the reader for its key."""
    return {name: readers[name](entry) for name, entry in field.mapping(list(readers)).items()}


def load_plant(path: FilePath) -> Plant:
    """Return the ``Plant`` in a file of YAML or JSON, numpy's ``.npz`` or MATLAB's ``.mat``.

    The keys, or the variables, have the names of ``Plant``'s arguments. In YAML each mode holds its
    own matrices, as in ``modes: [{name: light, A: [[1.2]], B: [[1]]}]``. The command ``pclf init``
    writes a commented example.

    Raises:
        InputError: The file cannot be read, or is malformed. The message names the line.
    """
    if is_array_file(path):
        plant = read_array_plant(path)
    else:
        with opened(path) as root:
            plant = _read(root, Path(path).stem)
    if is_family(plant.design.graph):
        return plant
    beside = Path(path).parent / plant.design.graph
    return replace(plant, design=replace(plant.design, graph=str(beside)))


def _read(root: Field, name: str) -> Plant:
    if root.is_mapping and {"format", "nodes"} <= set(root.node.value):
        raise invalid((), "this is a controller file, but a plant file is needed here")
    if root.is_mapping and {"A", "a"} & set(root.node.value):
        raise invalid(("A",), "belongs in a mode; write `modes: [{A: ..., B: ...}]`")
    entries = root.mapping(["modes", "B", *PLANT_KEYS], required=["modes"])
    shared_B = entries.pop("B", None)
    modes = [
        mode.mapping(("name", "A", "B", "parameters"), required=["A"])
        for mode in entries.pop("modes").items()
    ]
    settings = {key: PLANT_KEYS[key](field) for key, field in entries.items()}
    settings.setdefault("name", name)

    A = [np.atleast_2d(mode["A"].array()) for mode in modes]
    B = None
    if shared_B is not None or any("B" in mode for mode in modes):
        B = []
        for i, mode in enumerate(modes):
            if (field := mode.get("B", shared_B)) is None:
                problem = "B is missing; give every mode a B, or put one B beside `modes` for all"
                raise invalid(("modes", i), problem)
            B.append(as_input_matrix(field.array(), len(A[i])))
    names = [mode["name"].text() if "name" in mode else f"mode{i}" for i, mode in enumerate(modes)]
    parameters = [_parameters(mode.get("parameters")) for mode in modes]
    return Plant(A, B, modes=names, parameters=parameters, **settings)


def _parameters(field: Field | None) -> dict[str, float]:
    entries = {} if field is None else field.mapping((), others=True)
    return {name: entry.number() for name, entry in entries.items()}
