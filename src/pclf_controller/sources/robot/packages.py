"""Find the ROS package that a xacro file names, with or without a ROS installation."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from pathlib import Path

_DEPTH = ("*", "*/*", "*/*/*")  # How far below a workspace's src a package may lie.


def installed_package(package: str) -> Path | None:
    """Return a package's share folder in the sourced ROS, which is what xacro itself finds."""
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    folders = (Path(prefix, "share", package) for prefix in prefixes)
    return next((folder for folder in folders if _is_package(folder, package)), None)


def source_package(package: str, path: Path) -> Path | None:
    """Return a package's folder around the file at ``path``, or in that file's workspace."""
    return next((folder for folder in _near(path, package) if _is_package(folder, package)), None)


def _near(path: Path, package: str) -> Iterator[Path]:
    for parent in path.parents:
        yield from (parent, parent / package)
    for parent in path.parents:
        if parent.name == "src" or _has_manifest_below(parent, path):
            for pattern in _DEPTH if parent.name == "src" else _DEPTH[:1]:
                yield from (found.parent for found in sorted(parent.glob(f"{pattern}/package.xml")))


def _has_manifest_below(parent: Path, path: Path) -> bool:
    """Whether the file's own package lies directly in this folder."""
    return os.path.isfile(parent / path.relative_to(parent).parts[0] / "package.xml")


def _is_package(folder: Path, package: str) -> bool:
    if os.path.isfile(manifest := folder / "package.xml"):
        text = manifest.read_text(encoding="utf-8", errors="replace")
        return bool(re.search(rf"<name>\s*{re.escape(package)}\s*</name>", text))
    return folder.name == package and os.path.isdir(folder)
