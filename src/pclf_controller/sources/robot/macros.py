"""Expand a xacro file, finding its packages with or without a ROS installation."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from unittest import mock

from pclf_controller.core.errors import invalid

_DEPTH = ("*", "*/*", "*/*/*")  # How far below a workspace's src a package may lie.


def expanded(path: Path, arguments: Mapping[str, str]) -> bytes:
    """Return the file as plain XML."""
    import xacro
    from xacro import substitution_args

    def find(package: str) -> str:
        for folder in _places(path.resolve(), package):
            if _is_package(folder, package):
                return os.fspath(folder)
        raise LookupError(
            f'the package "{package}" was not found; source its workspace, or put it beside '
            "this file's package"
        )

    # xacro asks ament for a package, and offers no other way to answer.
    with mock.patch.object(substitution_args, "_eval_find", find):
        try:
            document = xacro.process_file(os.fspath(path), mappings=dict(arguments))
        except Exception as error:  # It lets through whatever a macro's expression raises.
            reason = " ".join(str(error).split())
            if not arguments and (names := _arguments(path)):
                reason += f". It takes these under robot.args, or as --arg NAME:=VALUE: {names}"
            raise invalid(("robot", "file"), f"xacro cannot expand {path.name}: {reason}") from None
    return bytes(document.toxml(encoding="utf-8"))


def _arguments(path: Path) -> str:
    text = path.read_text(encoding="utf-8", errors="replace")
    return ", ".join(re.findall(r'<xacro:arg\s+name="([^"]+)"', text)[:12])


def _places(path: Path, package: str) -> Iterator[Path]:
    """Yield where a package may be: around the file, in a sourced ROS, or in its workspace."""
    for parent in path.parents:
        yield from (parent, parent / package)
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        yield Path(prefix, "share", package)
    for parent in path.parents:
        patterns = (
            _DEPTH if parent.name == "src" else _DEPTH[:1] * _has_manifest_below(parent, path)
        )
        for pattern in patterns:
            yield from (found.parent for found in sorted(parent.glob(f"{pattern}/package.xml")))


def _has_manifest_below(parent: Path, path: Path) -> bool:
    """Whether the file's own package lies directly in this folder."""
    return os.path.isfile(parent / path.relative_to(parent).parts[0] / "package.xml")


def _is_package(folder: Path, package: str) -> bool:
    if os.path.isfile(manifest := folder / "package.xml"):
        text = manifest.read_text(encoding="utf-8", errors="replace")
        return bool(re.search(rf"<name>\s*{re.escape(package)}\s*</name>", text))
    return folder.name == package and os.path.isdir(folder)
