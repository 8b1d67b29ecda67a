"""Turn the variables of a ``.mat`` or ``.npz`` file into what the same keys hold in YAML."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pclf_controller.common.errors import InputError, invalid
from pclf_controller.files.arrays.stored import SavedObject, dense, object_advice, stored_variables
from pclf_controller.files.disk import FilePath


class Variables:
    """A file's variables. Those that are taken leave ``rest``.

    A MATLAB struct is a mapping, and so are names with dots, such as ``noise.state``.
    """

    def __init__(self, path: FilePath) -> None:
        self.path = Path(path)
        self.matlab = self.path.suffix.lower() == ".mat"
        self.stored = stored_variables(path)
        self.rest = dict(self.stored)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Add the file's name to an InputError from the block."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def warn(self, message: str) -> None:
        """Warn about this file."""
        warnings.warn(f"{self.path}: {message}", stacklevel=3)

    def spelling(self, name: str) -> str | None:
        """Return the variable that has this name, or else has it in another case."""
        if name in self.stored:
            return name
        alike = [written for written in self.stored if written.lower() == name.lower()]
        if len(alike) > 1:
            raise invalid((name,), f"could be {' or '.join(alike)}; give one of them this name")
        return alike[0] if alike else None

    def peek(self, name: str) -> Any:
        """Return a variable as it is stored, or None."""
        written = self.spelling(name)
        return None if written is None else self.stored[written]

    def take(self, names: Collection[str], matrices: Collection[str] = ()) -> dict[str, Any]:
        """Return those of the named variables that are there, and are not empty.

        ``matrices`` keep their shape, and the others become one value or a flat list.
        """
        values = {}
        for name in names:
            written = self.spelling(name)
            if written is None:
                continue
            if written != name:
                fix = f'name it "{name}" if that is meant, and leave it out if not'
                self.warn(f'the variable "{written}" is read as "{name}"; {fix}')
            value = self.rest.pop(written)
            if isinstance(value, SavedObject):
                raise InputError(object_advice({written: value}))
            if 0 not in value.shape:
                values[name] = _plain(name, value, is_matrix=name in matrices)
        return values

    def take_mapping(
        self, name: str, keys: Collection[str] | None = None, matrices: Collection[str] = ()
    ) -> dict[str, Any]:
        """Return a struct's fields, or the variables whose names begin with ``name`` and a dot.

        A struct that holds none of these ``keys``, at any depth, is something else of the user's.
        """
        entries: dict[str, Any] = {}
        struct = self.stored.get(name)
        if _is_struct(struct) and (keys is None or _holds_any(struct, keys)):
            entries = _fields(self.rest.pop(name), matrices)
        for written in [written for written in self.rest if written.startswith(f"{name}.")]:
            *parents, last = written.split(".")[1:]
            place = entries
            for parent in parents:
                place = place.setdefault(parent, {})
                if not isinstance(place, dict):
                    raise invalid((written,), f'"{parent}" is a variable too; keep only one')
            place[last] = _plain(written, self.rest.pop(written), is_matrix=last in matrices)
        return entries


def is_text(value: Any) -> bool:
    """Whether a stored variable holds names."""
    kind = value.dtype.kind if isinstance(value, np.ndarray) and value.size else ""
    return kind in ("U", "S") or (kind == "O" and all(map(is_text, value.flat)))


def by_mode(value: Any) -> Any:
    """Return a MATLAB matrix, or a stack of them, with the modes first. Cells have them so."""
    return value if isinstance(value, list) else np.moveaxis(np.atleast_3d(value), -1, 0)


def take_sample_time(variables: Variables) -> dict[str, Any]:
    """Return ``dt``, if it is there under that name or under MATLAB's, ``Ts``."""
    values = variables.take(("dt", "Ts"))
    if len(values) > 1 and not np.array_equal(values["dt"], values["Ts"]):
        raise invalid(("Ts",), "differs from dt; keep only one")
    return {"dt": next(iter(values.values()))} if values else {}


def _is_struct(value: Any) -> bool:
    return isinstance(value, np.ndarray) and bool(value.dtype.names) and value.size == 1


def _holds_any(struct: Any, keys: Collection[str]) -> bool:
    inner = (struct[name].item() for name in struct.dtype.names)
    named = {name.lower() for name in struct.dtype.names} & {key.lower() for key in keys}
    return bool(named) or any(_holds_any(each, keys) for each in inner if _is_struct(each))


def _fields(struct: Any, matrices: Collection[str]) -> dict[str, Any]:
    values = {name: struct[name].item() for name in struct.dtype.names}
    return {
        name: _fields(value, matrices)
        if _is_struct(value)
        else _plain(name, value, is_matrix=name in matrices)
        for name, value in values.items()
    }


def _plain(name: str, value: Any, *, is_matrix: bool) -> Any:
    value = np.asarray(dense(value, name))
    if value.dtype.names:
        raise invalid((name,), "is a struct or an object; save plain matrices")
    if value.dtype.kind == "S":
        value = value.astype(str)
    if value.dtype == object:
        cells = [dense(cell, name) for cell in value.ravel("F")]
        if is_matrix:
            return cells
        entries = [entry for cell in cells for entry in np.ravel(cell).tolist()]
    elif is_matrix:
        return value
    else:
        entries = [x.strip() if isinstance(x, str) else x for x in value.ravel().tolist()]
    return entries[0] if len(entries) == 1 else entries
