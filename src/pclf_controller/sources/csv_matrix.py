"""One matrix from a CSV file, as spreadsheets save it in any country. Doubt is an error."""

from __future__ import annotations

import csv
import io
import math
import re
from dataclasses import dataclass

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.common.errors import InputError
from pclf_controller.files.notation import parse_number, plain_dashes
from pclf_controller.files.yaml_tree import MAX_VALUES

DECIMAL_MARKS = {"point": ".", "comma": ","}

_SAY_WHICH = "add `decimal: point` or `decimal: comma` beside `file`"
_ONE_COLUMN = "\x1f"  # A separator that no table holds.
_COMMENT = re.compile(r"(?m)^ *(?:%|```|#(?![A-Z][A-Z/0]+\b)).*")  # But #DIV/0! is a failed cell.
_NO_LABEL = re.compile(r"[-+.,(]*\d|[#=]|-*$|Err:|(?i:[-+]?(nan|inf|n/?a|true|false|null|none)$)")
_QUOTED = re.compile(r'"[^"\n]*"')
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}( \d{3})+([.,]\d*)?")
_THOUSANDS_OR_DECIMALS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")

_Rows = list[tuple[int, list[str]]]
"""Each row's line and cells."""


@dataclass(frozen=True)
class Table:
    """A matrix, and the names that stood beside and above it."""

    numbers: Array
    row_labels: list[str]
    column_labels: list[str]


def read_table(text: str, name: str, mark: str | None = None, *, square: bool = False) -> Table:
    """Return the matrix in ``text``. Errors start with ``name`` and the line.

    ``mark`` is the decimal mark, if it is known. ``square`` says that the matrix must be square,
    which settles whether ``1,5`` is one number or two.
    """
    separators = sum(map(text.count, ",;\t|\n"))
    if max(separators, len(text.split(None, MAX_VALUES))) > MAX_VALUES:
        raise InputError(f"{name}: holds more than the limit of {MAX_VALUES:,} values")
    text = _COMMENT.sub("", plain_dashes(text))
    declared = re.match(r'(?i)"?sep=([,;\t| ])"?(?=\n)', text)
    if declared:
        return _table(text[declared.end() :], name, declared[1], mark)
    separator = _separator(text)
    if separator != ",":
        return _table(text, name, separator, mark)
    if mark == "." or not re.search(r"\d,\d", _QUOTED.sub("", text)):
        return _table(text, name, ",", mark)
    # A single column shows no separator, so its commas may be decimal marks.
    tables, errors = [], []
    for separator in (_ONE_COLUMN, ",") if mark else (",", _ONE_COLUMN):
        try:
            tables.append(_table(text, name, separator, mark))
        except InputError as error:
            errors.append(error)
    fitting = [table for table in tables if not square or len(set(table.numbers.shape)) == 1]
    if not tables or (errors and not fitting):
        raise errors[0]
    if mark is None and not all(np.array_equal(t.numbers, fitting[0].numbers) for t in fitting):
        problem = "may be two columns, or one column with decimal commas"
        raise InputError(f"{name}: {problem}; {_SAY_WHICH}")
    return (fitting or tables)[0]


def _separator(text: str) -> str:
    """Go by the last row, because a title may hold any sign."""
    lines = [line for line in _QUOTED.sub("0", text).split("\n") if line.strip(" \t,;|")]
    last = re.sub(r"([,;])\t+", r"\1", lines[-1].strip()) if lines else ""
    for separator in "\t;|,":
        if separator in last:
            return separator
    return " " if " " in last else ","


def _table(text: str, name: str, separator: str, mark: str | None) -> Table:
    rows = _cells(text, name, separator)
    header: list[str] = []
    start = 0
    while start < len(rows) and all(_is_label(cell) or not cell for cell in rows[start][1]):
        header = rows[start][1]
        start = start + 1
    if header and start < len(rows) and set(rows[start][1]) <= {"", "-"}:
        start += 1  # A row of units, in which nothing has one.
    rows = rows[start:]
    if not rows:
        raise InputError(f"{name}: holds no rows of numbers; save the matrix alone, as CSV")
    if separator == _ONE_COLUMN and header and re.search(r"\S,\S", header[0]):
        raise InputError(f"{name}: the header names several columns; separate decimals by points")
    margin = min(next(j for j, cell in enumerate(cells) if cell) for _, cells in rows)
    width = max(len(cells) for _, cells in rows)
    bare = [cell for cell in header[:margin] + header[width:] if cell]
    if len(header) > margin and bare:
        problem = f'the column "{bare[0][:40]}" has no values; fill it, or remove its heading'
        raise InputError(f"{name}:{rows[0][0]}: {problem}")
    rows = [(line, cells[margin:]) for line, cells in rows]
    header = header[margin:]
    first = [cells[0] for _, cells in rows]
    corner, *top = rows[0][1]
    if not corner and _counts(top) and (_counts(first[1:]) or all(map(_is_label, first[1:]))):
        # As pandas numbers its columns.
        header = rows[0][1]
        rows = rows[1:]
        first = first[1:]
    labelled = all(map(_is_label, first))
    if not labelled and header and not header[0] and len(header) == len(rows[0][1]):
        labelled = _counts(first)
        if not labelled:
            problem = "the first column has no heading, so it may be labels or numbers"
            raise InputError(f"{name}:{rows[0][0]}: {problem}; give it one, or remove it")
    if labelled:
        rows = [(line, cells[1:]) for line, cells in rows]
    numbers = _numbers(rows, name, mark or _decimal_mark(rows, name, separator))
    return Table(numbers, first if labelled else [], header[-numbers.shape[1] :])


def _cells(text: str, name: str, separator: str) -> _Rows:
    """Return the rows that hold anything, without the empty cells at their ends."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    rows = []
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if separator in ";\t":  # Only there can a space not stand between two entries.
                cells = [c.replace(" ", "") if _SPACED.fullmatch(c) else c for c in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{name}:{reader.line_num}: not CSV ({error}); check the quotes") from None
    return rows


def _is_label(cell: str) -> bool:
    return not _NO_LABEL.match(cell)


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1) if cells)


def _decimal_mark(rows: _Rows, name: str, separator: str) -> str:
    """Return the mark that the cells prove. Alone, ``1,234`` and ``1.234`` prove nothing."""
    proved: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    for line, cells in rows:
        for cell in cells:
            marks = [mark for mark in ".," if _number(cell, mark) is not None]
            if len(marks) == 1:
                proved.setdefault(marks[0], (line, cell))
            elif _THOUSANDS_OR_DECIMALS.fullmatch(cell):
                doubtful.setdefault(cell[-4], (line, cell))
    if len(proved) == 2:
        (_, one), (line, other) = proved.values()
        problem = f'"{other}" and "{one}" have different decimal marks'
        raise InputError(f"{name}:{line}: {problem}; use one of them throughout")
    mark = "," if separator == _ONE_COLUMN else next(iter(proved), "," if separator == ";" else ".")
    ambiguous = doubtful.get("," if mark == "." else ".")
    if ambiguous:
        problem = f'"{ambiguous[1]}" may have decimals or thousands'
        raise InputError(f"{name}:{ambiguous[0]}: {problem}; {_SAY_WHICH}")
    return mark


def _number(cell: str, mark: str) -> float | None:
    other = "," if mark == "." else "."
    pattern = rf"[-+]?[1-9]\d{{0,2}}([{other}'’])\d{{3}}(\1\d{{3}})*(\{mark}\d*)?"
    grouped = re.fullmatch(pattern, cell)
    if grouped:
        cell = cell.replace(grouped[1], "")
    return None if other in cell else parse_number(cell.replace(mark, "."))


def _numbers(rows: _Rows, name: str, mark: str) -> Array:
    matrix: list[list[float]] = []
    for line, cells in rows:
        matrix.append([])
        for cell in cells or [""]:
            number = _number(cell, mark)
            if number is None or math.isnan(number):
                found = f'"{cell[:40]}"; save plain numbers' if cell else "an empty cell; write 0"
                raise InputError(f"{name}:{line}: expected a number, found {found}")
            matrix[-1].append(number)
        if len(cells) != len(matrix[0]):
            problem = f"the rows differ in length ({len(matrix[0])} and {len(cells)})"
            raise InputError(f"{name}:{line}: {problem}; fill every cell, with 0 if need be")
    return np.array(matrix)
