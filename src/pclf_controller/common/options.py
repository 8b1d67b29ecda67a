"""Frozen dataclasses whose fields describe and check themselves."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from pclf_controller.common.arrays import as_array, as_boolean, as_count, as_number
from pclf_controller.common.errors import choice, invalid


@dataclass(frozen=True)
class Option:
    """What a field means and accepts. Its default gives its type; ``()`` is a list.

    A list holds numbers unless ``strings`` is set. A ``fixed`` option is read once, at start-up.
    """

    name: str
    default: Any
    help: str
    choices: tuple[str, ...] = ()
    strings: bool = False
    least: int = 0
    fixed: bool = False

    def checked(self, value: Any) -> Any:
        """Return ``value`` in the option's type. A whole number will do for a float."""
        key = (self.name,)
        default = self.default
        if isinstance(default, bool):
            return as_boolean(value, key)
        if isinstance(default, int):
            return as_count(value, key, least=self.least)
        if isinstance(default, float):
            number = as_number(value, key)
            if number < 0:
                raise invalid(key, f"must not be negative, but is {number:g}")
            return number
        if self.choices:
            return choice(value, self.choices, key)
        if isinstance(default, str):
            if not isinstance(value, str):
                raise invalid(key, f"expected text, found {value!r}")
            return value
        entries = [] if value is None else np.ravel(np.array(value, dtype=object)).tolist()
        if not self.strings:
            return tuple(as_array(entries, key).tolist())
        if not all(isinstance(entry, str) for entry in entries):
            raise invalid(key, f"expected a list of names, found {value!r}")
        return tuple(entries)


def option(default: Any, text: str, **rules: Any) -> Any:
    """Declare a field of an ``Options`` class. ``rules`` are those of ``Option``."""
    return field(default=default, metadata={"help": text, **rules})


@dataclass(frozen=True)
class Options:
    """Base class: every field is checked on construction."""

    @classmethod
    def table(cls) -> list[Option]:
        """Return a description of each field."""
        return [Option(entry.name, entry.default, **entry.metadata) for entry in fields(cls)]

    def __post_init__(self) -> None:
        for entry in self.table():
            object.__setattr__(self, entry.name, entry.checked(getattr(self, entry.name)))
