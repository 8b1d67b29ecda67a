"""Read numpy's ``.npz`` and MATLAB's ``.mat`` files."""

from __future__ import annotations

import io
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from pclf_controller.core.design import Design
from pclf_controller.core.errors import InputError, invalid
from pclf_controller.core.plant import Plant
from pclf_controller.files.disk import MAX_BYTES, FilePath, check_size, read_bytes

_ROWS = ("input_limits", "state_trim", "input_trim")
_PLANT = ("dt", "time", "name", "states", "inputs", "modes", "blending", "delay", *_ROWS)
_DESIGN = tuple(field.name for field in fields(Design) if field.name != "cost")  # That is Q and R.
_MATRICES = ("A", "B", "K", "Q", "R", "recover_from", *_ROWS)


def is_array_file(path: FilePath) -> bool:
    """Whether the name marks the file as one that this module reads."""
    return Path(path).suffix.lower() in (".npz", ".mat")


def read_array_plant(path: FilePath) -> Plant:
    """Return the plant whose variables are named as the keys of a plant file are."""
    with variables(path, ("A", "B", "Q", "R", "Ts", *_PLANT, *_DESIGN)) as values:
        if "Ts" in values:  # MATLAB's name for the sample time.
            if "dt" in values and not np.array_equal(values["dt"], values["Ts"]):
                raise invalid(("Ts",), "differs from dt; keep only one")
            values["dt"] = values.pop("Ts")
        if np.array_equal(values.get("dt", 1), 0):
            problem = "is 0; for a continuous model, save time = 'continuous' and the sample time"
            raise invalid(("dt",), problem)
        A, B = values.pop("A"), values.pop("B", None)
        if np.ndim(A[0]) == 2 and isinstance(B, np.ndarray) and B.ndim == 2 and len(B) > 1:
            if B.shape == (len(A), len(A[0])) == B.shape[::-1]:
                problem = "could be one matrix for all modes or one column per mode"
                raise invalid(("B",), f"{problem}; save it with shape (modes, states, inputs)")
        design = {name: values.pop(name) for name in _DESIGN if name in values}
        if cost := {name: values.pop(name) for name in "QR" if name in values}:
            design["cost"] = cost
        if values.get("blending") in (0, 1):
            values["blending"] = bool(values["blending"])
        if (limits := values.get("input_limits")) is not None and np.shape(limits)[:1] == (1,):
            inputs = len(Plant(A, B).inputs)  # MATLAB has no flat lists, only single rows.
            values["input_limits"] = limits.ravel() if limits.size == inputs else limits
        values.setdefault("name", Path(path).stem)
        return Plant(A, B, design=design, **values)


@contextmanager
def variables(path: FilePath, known: tuple[str, ...]) -> Iterator[dict[str, Any]]:
    """Yield the ``known`` variables; the first is required. Stacks are indexed by mode first."""
    data, matlab = read_bytes(path), Path(path).suffix.lower() == ".mat"
    stored = _load_mat(data, path) if matlab else _load_npz(data, path)
    spelling = {name.lower(): name for name in known}
    try:
        values: dict[str, Any] = {}
        for written, value in stored.items():
            name = spelling.get(written.lower())
            if name is None or (written != name and name in stored):
                warnings.warn(f'{path}: the variable "{written}" is not used', stacklevel=2)
            else:
                values[name] = _from_matlab(name, value) if matlab else _from_numpy(name, value)
        if known[0] not in values:
            found = ", ".join(stored) or "none"
            how = "with several modes, make it " + ("{A1, A2}" if matlab else "np.stack([A1, A2])")
            raise InputError(f"there is no variable {known[0]} (found: {found}); {how}")
        yield values
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_numpy(name: str, value: Any) -> Any:
    if name == "A":
        if value.size == 0 or (value.ndim == 3 and value.shape[1] != value.shape[2]):
            raise invalid(("A",), f"has shape {value.shape}, but needs (modes, states, states)")
        return np.atleast_1d(value)
    if name in _MATRICES:
        return value
    return _simplest((value.astype(str) if value.dtype.kind == "S" else value).ravel().tolist())


def _from_matlab(name: str, value: Any) -> Any:
    value = value.toarray() if hasattr(value, "toarray") else value
    if value.dtype.names or value.size == 0:
        raise invalid((name,), "is empty, a struct or an object; save plain matrices (see ssdata)")
    if value.dtype == object:
        cells = [cell.toarray() if hasattr(cell, "toarray") else cell for cell in value.ravel("F")]
        if name in _MATRICES:
            return cells
        return _simplest([entry for cell in cells for entry in np.ravel(cell).tolist()])
    if name in ("A", "B", "K"):
        if name == "A" and value.shape[0] != value.shape[-1 if value.ndim < 2 else 1]:
            raise invalid(("A",), f"has size {value.shape}, but needs states x states x modes")
        # MATLAB never saves a last axis of 1, so such a stack came from numpy, modes first.
        if (
            value.ndim == 3
            and value.shape[2] == 1 < value.shape[0] == value.shape[1]
            and name == "B"
        ):
            raise invalid(("B",), "seems to have its modes first; in a .mat file they go last")
        return np.moveaxis(np.atleast_3d(value), -1, 0)
    if name in _MATRICES:
        return value
    return _simplest([x.strip() if isinstance(x, str) else x for x in value.ravel().tolist()])


def _simplest(entries: list[Any]) -> Any:
    return entries[0] if len(entries) == 1 else entries


def _load_npz(data: bytes, path: FilePath) -> dict[str, Any]:
    with _unreadable(path, ".npz", "numpy.savez(path, A=A, B=B), from plain numeric arrays"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(path, sum(member.file_size for member in archive.infolist()))
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            return {name: np.asarray(arrays[name]) for name in arrays.files}


def _load_mat(data: bytes, path: FilePath) -> dict[str, Any]:
    import scipy.io

    fix = "save('plant.mat', 'A', 'B', '-v7')"
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"{path}: MAT-file version 7.3 (HDF5) cannot be read; in MATLAB, {fix}")
    with _unreadable(path, ".mat", fix):
        check_size(path, _unpacked_size(data))
        stored = scipy.io.loadmat(io.BytesIO(data))
    return {name: value for name, value in stored.items() if not name.startswith("__")}


def _unpacked_size(data: bytes) -> int:
    """Add up a version 5 MAT-file's compressed elements, stopping once past the limit."""
    order = {b"IM": "<", b"MI": ">"}.get(data[126:128])
    position, total = 128, 0
    while order and position + 8 <= len(data) and total <= MAX_BYTES:
        kind, length = struct.unpack_from(order + "II", data, position)
        position += 8 + length
        if kind == 15:  # miCOMPRESSED
            element = data[position - length : position]
            total += len(zlib.decompressobj().decompress(element, MAX_BYTES + 1))
    return total


@contextmanager
def _unreadable(path: FilePath, kind: str, fix: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # The libraries raise a dozen types on a damaged file.
        raise InputError(f"{path}: not a readable {kind} file ({error}); use {fix}") from None
