"""Write numbers, tables and a user's names as C, so that no name can become code."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

_WIDTH = 100  # Of a line of C, as in the hand-written files.
_LONGEST_NAME = 1000  # Bytes. C99 promises no longer a string than 4,095.
_INTEGERS = ((127, "signed char"), (32_767, "short"), (2**31 - 1, "int"))


class Table(NamedTuple):
    """A constant array, or a single number, and what it means."""

    meaning: str
    values: Any


Tables = dict[str, Table]


def number(value: float, *, single: bool) -> str:
    """Return the shortest constant that reads back as this number, in that precision."""
    if math.isinf(value):
        return f"{'-' if value < 0 else ''}(pclf_real)INFINITY"
    return f"{np.float32(value)!s}f" if single else repr(float(value))


def definition(name: str, table: Table, *, single: bool) -> str:
    """Return a macro for a single number, and a constant array for any other table."""
    values = np.asarray(table.values)
    whole = values.dtype.kind in "biu"

    def written(value: Any) -> str:
        return str(int(value)) if whole else number(value, single=single)

    if not values.ndim:
        line = f"#define {name} {written(values.item())}"
        return f"{comment([table.meaning])}\n{line}" if table.meaning else line
    if not values.size:  # C has no empty array.
        values = np.zeros([max(1, size) for size in values.shape], dtype=values.dtype)
    kind = "pclf_real"
    if whole:
        kind = next(word for most, word in _INTEGERS if np.abs(values.astype(int)).max() <= most)

    def braced(part: Any, indent: str) -> str:
        if part.ndim > 1:
            rows = (f"{indent}  {braced(row, indent + '  ')},\n" for row in part)
            return "{\n" + "".join(rows) + indent + "}"
        entries = ", ".join(map(written, part.tolist()))
        lines = textwrap.wrap(entries, _WIDTH - len(indent) - 3, break_on_hyphens=False)
        return "{" + f"\n{indent} ".join(lines) + "}"

    sizes = "".join(f"[{size}]" for size in values.shape)
    head = f"static const {kind} {name}{sizes}"
    return f"{comment([table.meaning])}\n{head} = {braced(values, '')};"


def string(text: str) -> str:
    """Return a string constant. All but plain characters are octal, so none has a meaning."""
    data = text.encode("utf-8", "replace")[:_LONGEST_NAME]
    plain = re.compile(rb"[\w ./+,:()\[\]-]")
    characters = (chr(b) if plain.fullmatch(bytes([b])) else f"\\{b:03o}" for b in data)
    return '"' + "".join(characters) + '"'


def comment(paragraphs: Iterable[str]) -> str:
    """Return a block comment in ASCII, which nothing in the text can end, nest or continue."""
    lines: list[str] = []
    for paragraph in paragraphs:
        text = re.sub(r"[^ -~]|\\", "_", paragraph)
        text = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)
        indent = "  " * text.startswith("- ")
        lines += textwrap.wrap(text, _WIDTH - 6, subsequent_indent=indent) or [""]
    if len(lines) == 1:
        return f"/* {lines[0]} */"
    return "/* " + "\n".join([lines[0], *(f" * {line}".rstrip() for line in lines[1:])]) + "\n */"
