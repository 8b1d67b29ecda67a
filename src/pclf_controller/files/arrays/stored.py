"""Open numpy's ``.npz`` and MATLAB's ``.mat`` files, within the limits on every file."""

from __future__ import annotations

import io
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pclf_controller.common.errors import InputError, invalid
from pclf_controller.files.disk import MAX_BYTES, FilePath, check_size, read_bytes
from pclf_controller.files.yaml_tree import MAX_VALUES

OUTPUT_NAMES = (
    "outputs = compose('y%d', 1:size(C, 1));  % or {}, if the robot sends its whole state"
)
"""The MATLAB line that makes ``C`` and ``D`` count."""


@dataclass(frozen=True)
class SavedObject:
    """A MATLAB object, such as an ``ss`` model, whose contents only MATLAB can read."""

    kind: str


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
            lines = [
                f"model = ss({name}); dt = 0.01;  % the sample time, if it is continuous",
                "if isct(model) && hasdelay(model), model = c2d(model, dt); end",
                "if isdt(model), model = absorbDelay(model); dt = model.Ts; end",
                "if isct(model), time = 'continuous'; else, time = 'discrete'; end",
                "[A, B, C, D] = ssdata(model);",
                OUTPUT_NAMES,
                "save('plant.mat', 'A', 'B', 'C', 'D', 'outputs', 'dt', 'time', '-v7')",
            ]
            return (
                f'"{name}" is a MATLAB {value.kind} object, which only MATLAB can read; save its '
                "matrices there, with any delay turned into states:\n    " + "\n    ".join(lines)
            )
    return ""


def _load_npz(data: bytes, path: FilePath) -> dict[str, Any]:
    with _unreadable(path, ".npz", "use numpy.savez(path, A=A, B=B), from plain numeric arrays"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(path, sum(member.file_size for member in archive.infolist()))
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            return {name: np.asarray(arrays[name]) for name in arrays.files}


def _load_mat(data: bytes, path: FilePath) -> dict[str, Any]:
    import scipy.io

    fix = "load it and save it again with save('plant.mat', '-v7')"
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"{path}: MAT-file version 7.3 (HDF5) cannot be read; in MATLAB, {fix}")
    with _unreadable(path, ".mat", f"in MATLAB or Octave, {fix}"):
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
    position = 128
    total = 0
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
        raise InputError(f"{path}: not a readable {kind} file ({error}); {fix}") from None
