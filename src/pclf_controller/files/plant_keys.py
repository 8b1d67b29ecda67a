"""Read the keys of ``Plant`` and ``Design`` from YAML, each by the form that its table gives it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from pclf_controller.common.errors import invalid
from pclf_controller.files.fields import Field
from pclf_controller.plant.design import Cost, Design
from pclf_controller.plant.keys import Form, forms_of, keys_of
from pclf_controller.plant.plant import Plant
from pclf_controller.plant.rules import STAY_KEYS

Reader = Callable[[Field], Any]
Readers = dict[str, Reader]


def _cost(field: Field) -> Cost:
    weights = field.mapping(("Q", "R"), required=("Q", "R"))
    return Cost(weights["Q"].array(), weights["R"].array())


def _switching(field: Field) -> dict[str, Any]:
    readers: Readers = dict.fromkeys(STAY_KEYS, Field.numbers) | {"next": Field.texts}
    rules = field.mapping((), others=True)
    for name in (name for name in STAY_KEYS if name in rules and not rules[name].is_mapping):
        raise invalid(rules[name].key, f"goes under a mode's name, as in {{slow: {{{name}: ...}}}}")
    return {name: read_block(rule, readers) for name, rule in rules.items()}


def one_or_more(field: Field) -> Any:
    """Return a number or a list. Where one number stands, a comma is a decimal mark."""
    text = field.node.value
    return field.number() if isinstance(text, str) and "[" not in text else field.array()


_READERS: dict[Form, Reader] = {
    Form.TEXT: Field.text,
    Form.NAMES: Field.texts,
    Form.BOOLEAN: Field.boolean,
    Form.NUMBER: Field.number,
    Form.COUNT: Field.count,
    Form.NUMBERS: one_or_more,
    Form.RANGES: Field.numbers,
    Form.NAMED_RANGES: lambda field: {
        name: entry.numbers() for name, entry in field.mapping((), others=True).items()
    },
    Form.RULES: _switching,
    Form.EDGES: lambda field: [edge.texts() for edge in field.items()],
    Form.WEIGHTS: _cost,
}


def _readers(forms: Mapping[str, Any]) -> Readers:
    """Return a reader for each key. A form that has none of its own is an array."""
    return {
        name: partial(read_block, readers=_readers(form))
        if isinstance(form, Mapping)
        else _READERS.get(form, Field.array)
        for name, form in forms.items()
    }


def read_block(field: Field, readers: Readers) -> dict[str, Any]:
    """Return a mapping's values, each read by the reader for its key."""
    return {name: readers[name](entry) for name, entry in field.mapping(list(readers)).items()}


DESIGN_KEYS = _readers(forms_of(Design))
PLANT_KEYS = _readers({name: form for name, form in forms_of(Plant).items() if name != "modes"})
"""A plant file's ``modes`` holds more than their names, so its reader sees to that key."""
STORED_KEYS = _readers({name: spec.form for name, spec in keys_of(Plant).items() if spec.since})
"""The keys of a controller file's ``plant`` block."""
