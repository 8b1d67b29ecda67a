"""Bytes and text on disk: bounded reads, encodings, and writes that lose nothing."""

from __future__ import annotations

import codecs
import os
import re
import secrets
import shutil
import warnings
from pathlib import Path

from pclf_controller.common.errors import InputError

FilePath = str | os.PathLike[str]

MAX_BYTES = 16 * 2**20

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: FilePath) -> bytes:
    """Return a file's contents, if it is within the size limit."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {_reason(error)}; check the path") from None
    check_size(path, len(data))
    return data


def check_size(path: FilePath, size: int) -> None:
    """Refuse a file that is, or unpacks to, more than the size limit."""
    if size > MAX_BYTES:
        raise InputError(f"{path}: holds more than the limit of {MAX_BYTES // 2**20} MiB")


def read_text(path: FilePath, expected: str = "YAML or JSON") -> str:
    """Return a file's text with plain spaces and line ends, whichever editor saved it."""
    text = _decode(read_bytes(path), path, expected).lstrip("\ufeff").rstrip("\x1a")
    text = re.sub("(?<!\r)\r+\n|[\r\x85\u2028\u2029]", "\n", text)
    text = re.sub("[\u200b\u200e\u200f\u2060\ufeff]", "", text)
    return re.sub("[\xa0\u2002-\u200a\u202f\u3000]", " ", text)


def _decode(data: bytes, path: FilePath, expected: str) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:4].count(0) == 2:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None or data.startswith(codecs.BOM_UTF8):
            raise InputError(f"{path}: the text is damaged at byte {error.start}") from None
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text:
            # Keys and numbers are ASCII in every code page, so a wrong guess changes only names.
            line = data.count(b"\n", 0, error.start) + 1
            message = f"{path}:{line}: not UTF-8, so read as Windows-1252; check accented names"
            warnings.warn(message, stacklevel=2)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file; expected {expected}")
    return text


def check_writable(path: FilePath, *inputs: FilePath | None) -> None:
    """Fail now, before any long work, if ``path`` cannot be written or is one of the inputs."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise InputError(f"{path}: is a folder; give the name of a file to write")
    if not target.parent.is_dir():
        raise InputError(f"{path}: cannot be written: the folder {target.parent} does not exist")
    for source in inputs:
        if source and target.exists() and os.path.exists(source) and target.samefile(source):
            raise InputError(f"{path}: is also an input; write to another file")


def write_text(path: FilePath, text: str) -> None:
    """Replace the file in one step, so that a reader sees the old contents or the new."""
    check_writable(path)
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # A device or a pipe.
            Path(path).write_text(text, encoding="utf-8")
        else:
            _replace(Path(os.path.realpath(path)), text.encode())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {_reason(error)}") from None


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".pclf-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _reason(error: Exception) -> str:
    return (getattr(error, "strerror", None) or str(error)).lower()
