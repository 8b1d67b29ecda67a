"""Read numpy's ``.npz`` and MATLAB's ``.mat`` files."""

from __future__ import annotations

import io
import json
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from pclf_controller.core.design import Design
from pclf_controller.core.errors import InputError, invalid
from pclf_controller.core.plant import Plant
from pclf_controller.files.disk import MAX_BYTES, FilePath, check_size, read_bytes
from pclf_controller.files.yaml_tree import MAX_VALUES

_ROWS = ("input_limits", "state_trim", "input_trim")
_PLANT = ("dt", "time", "name", "states", "inputs", "modes", "blending", "delay", *_ROWS)
_SENSORS = ("measured", "outputs", "C")
_DESIGN = tuple(field.name for field in fields(Design) if field.name != "cost")  # That is Q and R.
_NESTED = ("timing", "latency", "lost", "switching", "hold", "automaton", "noise")
_USE_YAML = ", so the proof leaves it out. Rules and timing go in YAML, which can name this file"
_NAME = ". For output feedback, save names as `measured`, or as `outputs` beside C"
_MATRICES = ("A", "B", "C", "K", "Q", "R", "recover_from", *_ROWS)


@dataclass(frozen=True)
class SavedObject:
    """A MATLAB object, such as an ``ss`` model, whose contents only MATLAB can read."""

    kind: str


def is_array_file(path: FilePath) -> bool:
    """Whether the name marks the file as one that this module reads."""
    return Path(path).suffix.lower() in (".npz", ".mat")


def read_array_plant(path: FilePath) -> Plant:
    """Return the plant whose variables are named as the keys of a plant file are."""
    with variables(path, ("A", "B", "Q", "R", "Ts", *_PLANT, *_SENSORS, *_DESIGN)) as values:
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
    stored, matlab = stored_variables(path), Path(path).suffix.lower() == ".mat"
    spelling = {name.lower(): name for name in known}
    try:
        if known[0].lower() not in map(str.lower, stored):
            raise InputError(_missing(known[0], stored, Path(path)))
        values: dict[str, Any] = {}
        for written, value in stored.items():
            name = spelling.get(written.lower())
            if name is None or (written != name and name in stored):
                hint = _USE_YAML if written.lower() in _NESTED else ""
                warnings.warn(f'{path}: the variable "{written}" is not used{hint}', stacklevel=2)
            elif name in _SENSORS and not _names_sensors(name, stored):
                warnings.warn(f'{path}: the variable "{written}" is not used{_NAME}', stacklevel=2)
            elif isinstance(value, SavedObject):
                raise InputError(object_advice({written: value}))
            else:
                values[name] = _from_matlab(name, value) if matlab else _from_numpy(name, value)
        yield values
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _names_sensors(name: str, stored: dict[str, Any]) -> bool:
    """A model is often saved with its C, or with logged data, for a robot that sends its state."""

    def is_text(value: Any) -> bool:
        kind = value.dtype.kind if isinstance(value, np.ndarray) and value.size else ""
        return kind in ("U", "S") or (kind == "O" and all(map(is_text, value.flat)))

    given = {written.lower(): value for written, value in stored.items()}
    if name == "measured":
        return is_text(given[name])
    return "c" in given and is_text(given.get("outputs"))


def stored_variables(path: FilePath) -> dict[str, Any]:
    """Return every variable of a ``.mat`` or ``.npz`` file, as it is stored."""
    load = _load_mat if Path(path).suffix.lower() == ".mat" else _load_npz
    return load(read_bytes(path), path)


def dense(value: Any, name: str) -> Any:
    """Return a sparse matrix in full, if that is within the limit, and anything else as it is."""
    if not hasattr(value, "toarray"):
        return value
    if value.shape[0] * value.shape[1] > MAX_VALUES:
        raise invalid((name,), f"has more than the limit of {MAX_VALUES:,} values")
    return value.toarray()


def object_advice(stored: dict[str, Any]) -> str:
    """Say how to save the matrices of the first MATLAB object, or nothing if there is none."""
    for name, value in stored.items():
        if isinstance(value, SavedObject):
            return (
                f'"{name}" is a MATLAB {value.kind} object, which only MATLAB can read; '
                "save its matrices there:\n"
                f"    [A, B] = ssdata({name});\n"
                f"    time = 'continuous'; dt = 0.01;  % or 'discrete', and dt = {name}.Ts\n"
                "    save('plant.mat', 'A', 'B', 'dt', 'time', '-v7')"
            )
    return ""


def plant_lines(A: str, B: str, dt: float = 0.01) -> str:
    """Return advice that ends in the lines of a plant file with these matrices."""
    lines = [
        "time: continuous  # or discrete",
        f"dt: {dt}  # the sample time",
        f"A: {A}",
        f"B: {B}",
    ]
    return "write a plant file beside it, such as plant.yaml:\n    " + "\n    ".join(lines)


def _missing(name: str, stored: dict[str, Any], path: Path) -> str:
    problem = f"there is no variable {name} (found: {', '.join(stored) or 'none'})"
    if name == "A" and (advice := object_advice(stored)):
        return advice
    stack = "{A1, A2}" if path.suffix.lower() == ".mat" else "np.stack([A1, A2])"
    problem += f"; with several modes, make it {stack.replace('A', name)}"
    if name != "A":
        return problem
    names = [*stored]
    for struct_name, value in stored.items():
        names += [f"{struct_name}.{field}" for field in value.dtype.names or ()]
    file = json.dumps(path.name, ensure_ascii=False)
    A, B = (
        next((n for n in names if n.rpartition(".")[2].upper().startswith(letter)), "NAME")
        for letter in "AB"
    )
    lines = plant_lines(f"{{file: {file}, variable: {A}}}", f"{{file: {file}, variable: {B}}}")
    return f"{problem}. To use other names, {lines}"


def _from_numpy(name: str, value: Any) -> Any:
    if name == "A":
        if value.size == 0 or (value.ndim == 3 and value.shape[1] != value.shape[2]):
            raise invalid(("A",), f"has shape {value.shape}, but needs (modes, states, states)")
        return np.atleast_1d(value)
    if name in _MATRICES:
        return value
    return _simplest((value.astype(str) if value.dtype.kind == "S" else value).ravel().tolist())


def _from_matlab(name: str, value: Any) -> Any:
    value = dense(value, name)
    if value.dtype.names or value.size == 0:
        raise invalid((name,), "is empty, a struct or an object; save plain matrices (see ssdata)")
    if value.dtype == object:
        cells = [dense(cell, name) for cell in value.ravel("F")]
        if name in _MATRICES:
            return cells
        return _simplest([entry for cell in cells for entry in np.ravel(cell).tolist()])
    if name in ("A", "B", "C", "K"):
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
        return dict(_named(*item) for item in stored.items() if not item[0].startswith("__"))


def _named(name: str, value: Any) -> tuple[str, Any]:
    """Mark an object as one. Older scipy calls it None, and keeps its name among its fields."""
    if type(value).__name__ == "MatlabObject":
        return name, SavedObject(value.classname)
    if type(value).__name__ != "MatlabOpaque":
        return name, value
    record = dict(zip(value.dtype.names, value.ravel()[0].item(), strict=True))
    name, kind = (
        text.decode("latin-1") if isinstance(text, bytes) else str(text)
        for text in (record.get("s0", name), record.get("s2", record.get("_Class", "class")))
    )
    return name, SavedObject(kind)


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
