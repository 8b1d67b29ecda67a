"""Write an export's files into a folder, and lose nothing of the user's."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path

from pclf_controller.common.errors import InputError
from pclf_controller.export.c_files import MARK
from pclf_controller.files.disk import write_text

_TOP = 400  # Bytes within which a file of ours says so.


def write_folder(
    folder: Path, files: Mapping[str, str], editable: Collection[str] = ()
) -> list[str]:
    """Write the files, by their paths in the folder. Return the ``editable`` ones that were kept.

    Nothing is written if any other file that is in the way did not come from an export.
    """
    try:
        present = [name for name in files if (folder / name).exists()]
        for path in (folder / name for name in present if name not in editable):
            with path.open("rb") as file:
                if MARK.encode() not in file.read(_TOP):
                    raise InputError(f"{path}: is not from an export; move it, or give another -o")
        for name in files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None
    kept = [name for name in present if name in editable]
    for name in (name for name in files if name not in kept):
        write_text(folder / name, files[name])
    return kept
