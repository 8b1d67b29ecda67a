"""How a key of ``Plant`` or of ``Design`` is declared.

The fields of those two classes are the one table of keys. The readers of YAML and of array files,
the controller file's writer and its format number, and ``help(Plant)`` all follow from it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from typing import Any

import numpy as np

from pclf_controller.plant.operating_point import differs_by_mode


class Form(Enum):
    """How a value is written in a file. A block of keys is a dict of forms."""

    TEXT = auto()
    NAMES = auto()
    BOOLEAN = auto()
    NUMBER = auto()
    COUNT = auto()
    NUMBERS = auto()  # One number, or a flat list.
    MATRIX = auto()
    RANGES = auto()  # A list whose entries are one number or [low, high], and may be infinite.
    NAMED_RANGES = auto()  # A mapping from names to such entries.
    STATE_ROWS = auto()  # One row of n numbers for all modes, or one for each.
    INPUT_ROWS = auto()  # Likewise, of m numbers.
    MATRICES = auto()  # One matrix for all modes, or one for each.
    RULES = auto()
    EDGES = auto()
    WEIGHTS = auto()


Check = Callable[[Any, Any], Any]
"""From the value that was given, and the object with its earlier keys, to the value to keep."""


@dataclass(frozen=True)
class KeySpec:
    """One row of the table.

    Attributes:
        form: How a file gives the value; None if only Python can.
        help: What it means, for ``help``.
        check: Converts the value or raises InputError. With None, the value is kept as it is.
        since: The first format of controller file that stores it; None if none does. A design that
            uses the key is written in that format, so that no older release can ignore it.
    """

    form: Form | Mapping[str, Any] | None
    help: str
    check: Check | None = None
    since: int | None = None


def key(
    form: Any, help: str, check: Check | None = None, default: Any = None, since: int | None = None
) -> Any:
    """Declare a field of the table. The arguments are those of ``KeySpec``, and its default."""
    return field(default=default, metadata={"key": KeySpec(form, help, check, since)})


def keys_of(cls: Any) -> dict[str, KeySpec]:
    """Return a class's keys, in the order in which they are checked and written."""
    return {entry.name: entry.metadata["key"] for entry in fields(cls) if entry.metadata}


def forms_of(cls: Any) -> dict[str, Any]:
    """Return the forms of those of a class's keys that a file can give."""
    return {name: spec.form for name, spec in keys_of(cls).items() if spec.form is not None}


def describe_keys(cls: Any) -> None:
    """Put each key's help into a class's docstring, in place of ``{keys}``."""
    lines = (f"{name}: {spec.help}" for name, spec in keys_of(cls).items())
    text = "\n        ".join(line.replace("\n", "\n    ") for line in lines)
    cls.__doc__ = (cls.__doc__ or "").replace("{keys}", text)


def check_keys(owner: Any) -> None:
    """Replace each value of a frozen dataclass by what its check returns."""
    for name, spec in keys_of(type(owner)).items():
        if spec.check is not None:
            object.__setattr__(owner, name, spec.check(getattr(owner, name), owner))


def stored_keys(owner: Any) -> dict[str, Any]:
    """Return the values that a controller file holds, as plain data. Empty ones are left out."""
    stored = {}
    for name, spec in keys_of(type(owner)).items():
        value = getattr(owner, name)
        if spec.since is None or value is None:
            continue
        if spec.form in (Form.STATE_ROWS, Form.INPUT_ROWS, Form.MATRICES):
            value = value if differs_by_mode(value) else value[0]
        stored[name] = _plain(value)
    return {name: value for name, value in stored.items() if value not in ([], {})}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return value.plain() if hasattr(value, "plain") else value
