"""Typed access to a parsed file, with errors that name the file, the line and the key."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Protocol

from pclf_controller.common.arrays import Array, as_array, as_count, as_number, shape_text
from pclf_controller.common.errors import InputError, Key, invalid, suggest
from pclf_controller.files.disk import FilePath, read_text
from pclf_controller.files.notation import (
    check_commas,
    parse_lone_number,
    parse_matrix,
    parse_number,
    plain_dashes,
)
from pclf_controller.files.yaml_tree import Node, parse

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
# A name other than an exponent's e, an operator, or a sign that may be one.
_FORMULA = re.compile(r"(?<![\d.])[^\W\d]|[^\W\deE]|[*/^(·⋅×÷]|[\d.\]] *[-+]|[-+][^\d.]")


class Context(Protocol):
    """What reads a value that is no plain number. A ValueError says what is wrong."""

    def formula(self, text: str, *, lone: bool) -> Any:
        """Return a number or nested lists of numbers; with ``lone``, only a number."""

    def data(self, reference: Field) -> Any:
        """Return the numbers in the file that a mapping refers to."""


@dataclass(frozen=True)
class Field:
    """A value in a file, and the key at which it stands.

    With a ``context``, numbers here and below may be formulas or come from other files. Plain
    notation is tried first, so a context never changes what that reads.
    """

    node: Node
    key: Key = ()
    context: Context | None = None

    def within(self, context: Context) -> Field:
        """Return this value, to be read with formulas and data files."""
        return replace(self, context=context)

    @property
    def is_mapping(self) -> bool:
        """Whether the value is made of keys and values."""
        return isinstance(self.node.value, dict)

    def mapping(
        self, known: Sequence[str], required: Sequence[str] = (), *, others: bool = False
    ) -> dict[str, Field]:
        """Return the entries under their ``known`` spelling. A null entry counts as absent."""
        if not self.is_mapping and self.node.value != "":
            example = ", ".join(required or known[:3]) or "{name: 1}"
            raise invalid(self.key, f"expected `key: value` entries such as {example}")
        spelling = {_fold(name): name for name in known}
        entries: dict[str, Field] = {}
        for written, node in (self.node.value or {}).items():
            name = spelling.get(_fold(written), written)
            if name not in known and not others:
                hint = "is there a decimal comma?" if written.isdigit() else suggest(name, known)
                raise invalid((*self.key, written), f"unknown key; {hint}")
            if name in entries:
                raise invalid((*self.key, written), f'duplicate of "{name}"; keep only one')
            entries[name] = Field(node, (*self.key, name), self.context)
        entries = {name: field for name, field in entries.items() if not field._is_null()}
        for name in required:
            if name not in entries:
                raise invalid(self.key, f'the key "{name}" is missing; add it')
        return entries

    def items(self, *, at_least_one: bool = False) -> list[Field]:
        """Return the members of a list."""
        if not isinstance(self.node.value, list):
            raise invalid(self.key, "expected a list")
        if at_least_one and not self.node.value:
            raise invalid(self.key, "the list is empty")
        return [Field(node, (*self.key, i), self.context) for i, node in enumerate(self.node.value)]

    def text(self) -> str:
        """Return a scalar as it is written."""
        if not isinstance(self.node.value, str):
            raise invalid(self.key, "expected one value, found a list or a mapping")
        return self.node.value

    def texts(self) -> list[str]:
        """Return a list of names. One name alone is a list of one."""
        if self.node.value == "":
            raise invalid(self.key, "there is no value; give a list of names")
        fields = [self] if isinstance(self.node.value, str) else self.items()
        return [field.text() for field in fields]

    def boolean(self) -> bool:
        """Return true or false."""
        value = _BOOLEANS.get(self.text().strip().lower())
        if value is None:
            raise invalid(self.key, f'expected true or false, found "{self.text()}"')
        return value

    def number(self) -> float:
        """Return one finite number."""
        with self.explained():
            return as_number(self._parsed(parse_lone_number, self.text()), self.key)

    def count(self) -> int:
        """Return one whole number, from 0."""
        return as_count(self.number(), self.key)

    def array(self) -> Array:
        """Return a finite number, vector or matrix."""
        return as_array(self.numbers(), self.key)

    def shaped(self, shape: tuple[int, ...]) -> Array:
        """Return an array of exactly this shape."""
        array = self.array()
        if array.shape != shape:
            needed = "x".join(map(str, shape))
            raise invalid(self.key, f"is {shape_text(array)}, but needs to be {needed}")
        return array

    def numbers(self) -> Any:
        """Return a number or nested lists of numbers, in any notation that is not ambiguous."""
        value, source = self.node.value, self.node.source
        if self.is_mapping:
            if self.context is not None:
                return self.context.data(self)
            raise invalid(self.key, "expected numbers, found `key: value` entries")
        with self.explained():
            if isinstance(value, str):
                return self._parsed(parse_matrix, value)
            if source is None or any(item.quoted for item in value):
                return [item.numbers() for item in self.items()]
            row = [parse_number(item.value) for item in value]
            if None in row:  # Such as [1 .2; 0 .5], which YAML takes for a list of one string.
                # In a list of formulas, as in one of numbers, a row goes on after a comma.
                unbroken = re.sub(r",[ \t]*\n", ", ", source) if ";" not in source else source
                return self._parsed(parse_matrix, f"[{source}]", f"[{unbroken}]")
            for line in source.splitlines():
                check_commas(line)
            return row

    def plain(self) -> Any:
        """Return the value as ordinary Python data."""
        value = self.node.value
        if isinstance(value, dict):
            return {name: Field(node).plain() for name, node in value.items()}
        if isinstance(value, list):
            return [item.plain() for item in self.items()]
        if self.node.quoted:
            return value
        number = parse_number(value)
        if number is not None:
            return int(value) if re.fullmatch(r"[-+]?\d{1,99}", value) else number
        return None if self._is_null() else _BOOLEANS.get(value.lower(), value)

    def _is_null(self) -> bool:
        return not self.node.quoted and self.node.value in ("~", "null", "Null", "NULL")

    def _parsed(self, plain: Callable[[str], Any], text: str, formula: str = "") -> Any:
        try:
            return plain(text)
        except ValueError:
            if self.context is None or not may_be_formula(text):
                raise
        return self.context.formula(formula or text, lone=plain is parse_lone_number)

    @contextmanager
    def explained(self, ending: str = "") -> Iterator[None]:
        """Turn a ValueError from the block into an InputError about this value."""
        try:
            yield
        except InputError:
            raise
        except ValueError as error:
            raise invalid(self.key, f"{error}{ending}") from None


@contextmanager
def opened(path: FilePath) -> Iterator[Field]:
    """Yield the file's top-level value. An InputError from the block gains the file and line."""
    root = parse(read_text(path), str(path))
    try:
        yield Field(root)
    except InputError as error:
        raise InputError(f"{path}:{_line_of(root, error.key)}: {error}") from None


def may_be_formula(text: str) -> bool:
    """Whether a scalar holds more than numbers and what separates them."""
    return _FORMULA.search(plain_dashes(text)) is not None


def _line_of(node: Node, key: Key) -> int:
    for step in key:
        if isinstance(node.value, dict):
            folded = {_fold(name): child for name, child in node.value.items()}
            node = node.value.get(step) or folded.get(_fold(str(step)), node)
        elif isinstance(node.value, list) and isinstance(step, int) and step < len(node.value):
            node = node.value[step]
    return node.line


def _fold(name: str) -> str:
    return re.sub(r"[-\s]", "_", name.strip().lower())
