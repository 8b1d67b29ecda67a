"""The controller file's formats, and which of them a design needs."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from pclf_controller.common.errors import Key, invalid
from pclf_controller.files.fields import Field
from pclf_controller.model.model import Model

FORMATS = ("pclf-controller/1", "pclf-controller/2")


def newer_keys(model: Model) -> list[Key]:
    """Return the settings in use that a reader of format 1 does not know, and must not ignore."""
    plant = model.plant
    used: dict[Key, bool] = {
        ("plant", "state_trim"): plant.state_trim is not None,
        ("plant", "input_trim"): plant.input_trim is not None,
        ("plant", "holding_input"): plant.holding_input is not None,
        ("plant", "angle_states"): bool(plant.angle_states),
        ("plant", "timing"): bool(plant.timing),
        ("plant", "switching"): plant.switching is not None,
        ("plant", "automaton"): plant.automaton is not None,
        ("plant", "measured"): plant.measured is not None,
        ("plant", "C"): plant.C is not None,
        ("plant", "noise"): bool(plant.noise),
        ("law",): bool(model.pairs),
        ("design", "ignore"): bool(plant.design.ignore),
    }
    return [key for key in used if used[key]]


def stored_modes(model: Model) -> list[dict[str, Any]]:
    """Return the labels as a file lists them.

    A polytope or a pair has no matrices. Nor has a loop with an estimator, where they are rounded.
    """
    stored: list[dict[str, Any]] = []
    derived = model.plant.sampling is not None or model.estimator is not None
    for label, case in enumerate(model.cases):
        v, gain = int(np.searchsorted(model.case_of, label)), model.plant_gain[case.mode]
        matrices = {"A": model.A[v].tolist(), "B": model.B[v].tolist()}
        stored.append({"name": case.name, **({} if derived else matrices), "gain": gain})
    pairs = zip(model.label_names[len(stored) :], model.pairs, strict=True)
    return stored + [{"name": name, "pair": list(pair)} for name, pair in pairs]


def read_format(root: Field) -> int:
    """Return the number of the file's format, if this release reads it."""
    entries = root.mapping(("format", "modes"), others=True)
    known = " and ".join(FORMATS)
    if "format" not in entries:
        fix = "run `pclf synthesize` on it" if "modes" in entries else f"the formats are {known}"
        raise invalid((), f"this is not a controller file, as it has no `format` key; {fix}")
    if (found := entries["format"].text().strip()) not in FORMATS:
        newer = re.fullmatch(r"pclf-controller/[1-9]\d*", found)
        problem = "is newer than this release; upgrade pclf_controller" if newer else "is not known"
        raise invalid(("format",), f'"{found}" {problem}. This release reads {known}')
    return FORMATS.index(found) + 1
