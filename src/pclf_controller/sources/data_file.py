"""Matrices that a plant file takes from other files, as ``{file: run.mat, variable: A_lo}``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, as_array, shape_text
from pclf_controller.common.errors import InputError, choice, invalid, suggest
from pclf_controller.files.arrays.plant import is_array_file
from pclf_controller.files.arrays.stored import SavedObject, dense, object_advice, stored_variables
from pclf_controller.files.disk import read_text
from pclf_controller.files.fields import Field
from pclf_controller.files.yaml_tree import MAX_VALUES
from pclf_controller.sources.csv_matrix import DECIMAL_MARKS, read_table

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")


class DataFiles:
    """Reads the data files of one plant file, each of them once."""

    def __init__(self, folder: Path, orders: list[list[str]]) -> None:
        """``orders`` holds the plant's lists of names, which a table's labels must not shuffle."""
        self._folder, self._orders = folder, orders
        self._archives: dict[Path, dict[str, Any]] = {}
        self._tables: dict[tuple[Path, str | None, bool], Array] = {}
        self._values = 0

    def read(self, reference: Field) -> Any:
        """Return the nested lists of numbers that ``{file, variable, decimal}`` refers to."""
        entries = reference.mapping(("file", "variable", "decimal"), required=["file"])
        given = {key: entry.text() for key, entry in entries.items()}
        path = self._folder / given["file"]
        wanted = str(reference.key[-1])
        if not is_array_file(path) and path.suffix.lower() not in TABLE_SUFFIXES:
            problem = f'"{given["file"]}" is no .mat, .npz or .csv file; save the matrix as one'
            raise invalid(entries["file"].key, problem)
        spare = "decimal" if is_array_file(path) else "variable"
        if spare in given:
            raise invalid(entries[spare].key, f"means nothing in a {path.suffix} file; remove it")
        mark = DECIMAL_MARKS.get(given.get("decimal", ""))
        if "decimal" in given and mark is None:
            mark = DECIMAL_MARKS[choice(given["decimal"], DECIMAL_MARKS, entries["decimal"].key)]
        try:
            if is_array_file(path):
                matrix = self._variable(path, given.get("variable"), wanted)
            else:
                matrix = self._table(path, mark, square=wanted == "A")
        except InputError as error:
            raise invalid(reference.key, str(error)) from None
        self._values += matrix.size
        if self._values > MAX_VALUES:
            problem = f"the data files give more than the limit of {MAX_VALUES:,} values"
            raise invalid(reference.key, problem)
        return matrix.tolist()

    def _table(self, path: Path, mark: str | None, *, square: bool) -> Array:
        key = (path, mark, square)
        if key not in self._tables:
            table = read_table(read_text(path, "CSV"), str(path), mark, square=square)
            for labels in (table.row_labels, table.column_labels):
                for names in self._orders:
                    if labels not in self._orders and sorted(labels) == sorted(names):
                        found, needed = ", ".join(labels), ", ".join(names)
                        problem = f"is in the order {found}, but the plant's is {needed}"
                        raise InputError(f"{path}: {problem}; reorder one of them")
            self._tables[key] = table.numbers
        return self._tables[key]

    def _variable(self, path: Path, name: str | None, wanted: str) -> Array:
        if path not in self._archives:
            self._archives[path] = stored_variables(path)
        stored = self._archives[path]
        if name is None:
            name = next(iter(stored)) if len(stored) == 1 else wanted
        try:
            value = dense(_member(stored, name), name)
            if value.dtype.kind not in "fiub" or not value.size:
                found = "complex" if value.dtype.kind == "c" else "empty, text, cells or a struct"
                fields = value.dtype.names
                fix = f"name a field, as in {name}.{fields[0]}" if fields else "save a real matrix"
                raise InputError(f"{name} is {found}; {fix}")
            if value.ndim > 2:
                fix = "save each mode's matrix as a variable of its own"
                raise InputError(f"{name} is {shape_text(value)}, but one matrix is needed; {fix}")
            return as_array(value.astype(float), (name,), allow_infinite=True)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _member(stored: dict[str, Any], name: str) -> Any:
    """Return a variable, or with dots in the name, a field of a MATLAB struct."""
    value = None
    for part in [name] if name in stored else name.split("."):
        if part not in stored:
            advice = object_advice(stored)
            if advice:
                raise InputError(f'there is no variable "{name}", and {advice}')
            hint = suggest(part, stored) if stored else "save the matrix under that name"
            raise InputError(f'there is no variable "{name}" (set `variable` to name one); {hint}')
        value = stored[part]
        if isinstance(value, SavedObject):
            raise InputError(object_advice({part: value}))
        fields = value.dtype.names if isinstance(value, np.ndarray) and value.size == 1 else None
        stored = {field: value[field].item() for field in fields or ()}
    return value
