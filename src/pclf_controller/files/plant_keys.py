"""The keys that plant files and controller files share, each with its reader."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pclf_controller.common.errors import invalid
from pclf_controller.files.fields import Field
from pclf_controller.plant.design import Cost
from pclf_controller.plant.rules import STAY_KEYS
from pclf_controller.plant.sensors import NOISE_KEYS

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


def one_or_more(field: Field) -> Any:
    """Return a number or a list. Where one number stands, a comma is a decimal mark."""
    text = field.node.value
    return field.number() if isinstance(text, str) and "[" not in text else field.array()


def _timing(field: Field) -> dict[str, Any]:
    return read_block(field, {"latency": one_or_more, "lost": Field.count})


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
    "measured": Field.texts,
    "C": Field.array,
    "outputs": Field.texts,
    "noise": lambda field: read_block(field, dict.fromkeys(NOISE_KEYS, one_or_more)),
    "input_limits": Field.numbers,
    "state_trim": Field.array,
    "input_trim": Field.array,
    "holding_input": Field.array,
    "angle_states": Field.texts,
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
