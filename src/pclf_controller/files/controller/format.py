"""The controller file's formats, and which of them a design needs."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from pclf_controller.common.errors import Key, invalid
from pclf_controller.files.fields import Field
from pclf_controller.model.model import Model
from pclf_controller.plant.design import Design
from pclf_controller.plant.keys import keys_of, stored_keys
from pclf_controller.plant.plant import Plant

_NEWEST = max(spec.since or 1 for table in (Plant, Design) for spec in keys_of(table).values())
_PLANT_KEYS = ("modes", "A", "transfer_function", "robot")  # A plant file has one of these.
FORMATS = tuple(f"pclf-controller/{number}" for number in range(1, _NEWEST + 1))


def format_needed(model: Model) -> tuple[int, Key]:
    """Return the oldest format whose readers know every setting in use, and one that needs it."""
    needs: list[tuple[int, Key]] = [
        (keys_of(type(owner))[name].since or 1, (block, name))
        for block, owner in (("plant", model.plant), ("design", model.plant.design))
        for name in stored_keys(owner)
    ]
    needs.append((2 if model.pairs else 1, ("law",)))
    if set(model.integrated) - set(model.plant.states):  # An output.
        needs.append((3, ("design", "integrate")))
    return max(needs, key=lambda need: need[0])


def stored_modes(model: Model) -> list[dict[str, Any]]:
    """Return the labels as a file lists them.

    A polytope or a pair has no matrices. Nor has a loop with an estimator, where they are rounded.
    """
    stored: list[dict[str, Any]] = []
    derived = model.plant.sampling is not None or model.estimator is not None
    for label, case in enumerate(model.cases):
        v = int(np.searchsorted(model.case_of, label))
        gain = model.plant_gain[case.mode]
        matrices = {"A": model.A[v].tolist(), "B": model.B[v].tolist()}
        stored.append({"name": case.name, **({} if derived else matrices), "gain": gain})
    pairs = zip(model.label_names[len(stored) :], model.pairs, strict=True)
    return stored + [{"name": name, "pair": list(pair)} for name, pair in pairs]


def read_format(root: Field) -> int:
    """Return the number of the file's format, if this release reads it."""
    entries = root.mapping(("format", *_PLANT_KEYS), others=True)
    known = " and ".join(FORMATS)
    if "format" not in entries:
        is_plant = any(name in entries for name in _PLANT_KEYS)
        fix = "run `pclf synthesize` on it" if is_plant else f"the formats are {known}"
        raise invalid((), f"this is not a controller file, as it has no `format` key; {fix}")
    found = entries["format"].text().strip()
    if found not in FORMATS:
        newer = re.fullmatch(r"pclf-controller/[1-9]\d*", found)
        problem = "is newer than this release; upgrade pclf_controller" if newer else "is not known"
        raise invalid(("format",), f'"{found}" {problem}. This release reads {known}')
    return FORMATS.index(found) + 1
