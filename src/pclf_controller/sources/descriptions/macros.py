"""Expand a xacro file, within the limits on its size, with or without a ROS installation."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any
from unittest import mock
from xml.dom import expatbuilder

from pclf_controller.common.errors import invalid, suggest
from pclf_controller.sources.descriptions.assumptions import Assumptions
from pclf_controller.sources.descriptions.xml_text import KEY, check_size, read_xml

_DEPTH = ("*", "*/*", "*/*/*")  # How far below a workspace's src a package may lie.


def _installed(package: str) -> Iterator[Path]:
    """Yield the share folders of the sourced ROS, which is where xacro itself looks."""
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        yield Path(prefix, "share", package)


def _first_package(folders: Iterator[Path], package: str) -> Path | None:
    return next((folder for folder in folders if _is_package(folder, package)), None)


def _near(path: Path, package: str) -> Iterator[Path]:
    """Yield the folders around the file at ``path``, and the packages in its workspace."""
    for parent in path.parents:
        yield from (parent, parent / package)
    for parent in path.parents:
        own = parent / path.relative_to(parent).parts[0]
        if parent.name == "src" or os.path.isfile(own / "package.xml"):
            for pattern in _DEPTH if parent.name == "src" else _DEPTH[:1]:
                yield from (found.parent for found in sorted(parent.glob(f"{pattern}/package.xml")))


def _is_package(folder: Path, package: str) -> bool:
    manifest = folder / "package.xml"
    if os.path.isfile(manifest):
        text = manifest.read_text(encoding="utf-8", errors="replace")
        return bool(re.search(rf"<name>\s*{re.escape(package)}\s*</name>", text))
    return folder.name == package and os.path.isdir(folder)


def expanded(path: Path, arguments: Mapping[str, str], assumed: Assumptions) -> str:
    """Return the file as plain XML."""
    import xacro
    from xacro import substitution_args

    hooks = _Hooks(xacro, path.resolve(), assumed)
    given = _Arguments(arguments)
    # xacro offers no other way to find a package, to read a file or to bound its work.
    with (
        mock.patch.object(substitution_args, "_eval_find", hooks.find),
        mock.patch.multiple(
            xacro,
            parse=hooks.parse,
            eval_all=hooks.eval_all,
            eval_text=hooks.eval_text,
            resolve_macro=hooks.resolve_macro,
            replace_node=_replace_node,
        ),
    ):
        try:
            text = str(xacro.process_file(os.fspath(path), mappings=given).toxml())
        except Exception as error:  # It lets through whatever a macro's expression raises.
            hooks.check_size()
            reason = " ".join(str(error).split()) + _advice(error, path, arguments, hooks)
            raise invalid(KEY, f"xacro cannot expand {path.name}: {reason}") from None
    for name in arguments:
        if name not in given.asked:
            hint = suggest(name, sorted(given.asked)) if given.asked else "it takes none"
            warnings.warn(f'{path.name} has no xacro argument "{name}"; {hint}', stacklevel=2)
    return text


class _Arguments(dict[str, str]):
    """The arguments, and the names that the file has ``asked`` for by declaring or using them."""

    def __init__(self, given: Mapping[str, str]) -> None:
        super().__init__(given)
        self.asked: set[str] = set()

    def __contains__(self, name: object) -> bool:
        self.asked.add(str(name))
        return super().__contains__(name)

    def __getitem__(self, name: str) -> str:
        self.asked.add(name)
        return super().__getitem__(name)


class _Hooks:
    """Stands in for those of xacro's functions that have the same names."""

    def __init__(self, xacro: Any, path: Path, assumed: Assumptions) -> None:
        self.unbuilt: list[str] = []  # The packages that were found only as source.
        self._xacro = xacro
        self._path = path
        self._assumed = assumed
        self._eval_all = xacro.eval_all
        self._eval_text = xacro.eval_text
        self._resolve_macro = xacro.resolve_macro
        self._spent = dict.fromkeys(("macro calls", "XML elements", "characters"), 0)

    def check_size(self) -> None:
        for what, count in self._spent.items():
            check_size(count, what)

    def find(self, package: str) -> str:
        installed = _first_package(_installed(package), package)
        source = _first_package(_near(self._path, package), package)
        if installed is not None:
            if source in self._path.parents and source != installed.resolve():
                self._assumed.note(f"$(find {package}) is the installed package, not its source")
            return os.fspath(installed)
        if source is None:
            raise LookupError(
                f'the package "{package}" was not found; source its workspace, or put it beside '
                "this file's package"
            )
        self.unbuilt.append(package)
        return os.fspath(source)

    def parse(self, _source: None, filename: str) -> Any:
        path = Path(self._xacro.root_dir, filename)
        try:
            path.stat()
        except OSError as error:  # In this form, an optional include goes on without the file.
            self._xacro.filestack.pop()
            raise self._xacro.XacroException(f"there is no file {path}", exc=error) from None
        text = read_xml(path)
        self._spend(len(re.findall(r"<\w", text)), len(text))
        return expatbuilder.parseString(text, namespaces=False)

    def resolve_macro(self, *arguments: Any) -> Any:
        found = self._resolve_macro(*arguments)
        self._copy(found[-1].body)
        return found

    def eval_all(self, node: Any, *tables: Any) -> None:
        blocks = [child for child in node.childNodes if child.nodeName == "xacro:insert_block"]
        for block in blocks:
            for stars in ("*", "**"):
                name = stars + block.getAttribute("name")
                if name in tables[-1]:
                    self._copy(tables[-1][name])
        self._eval_all(node, *tables)

    def eval_text(self, *arguments: Any) -> Any:
        value = self._eval_text(*arguments)
        self._spend(0, len(value) if isinstance(value, (str, list)) else 1)
        return value

    def _copy(self, body: Any) -> None:
        """Count a call of a macro or a block, which copies its body."""
        self._spent["macro calls"] += 1
        self._spend(len(body.getElementsByTagName("*")), 0)

    def _spend(self, elements: int, characters: int) -> None:
        self._spent["XML elements"] += elements
        self._spent["characters"] += characters
        self.check_size()


def _replace_node(node: Any, by: Any, content_only: bool = False) -> None:
    """Put some nodes, or their children, in a node's place. xacro takes quadratic time for it."""
    sources = [] if by is None else by if isinstance(by, list) else [by]
    new = [child for source in sources for child in source.childNodes] if content_only else sources
    parent = node.parentNode
    place = parent.childNodes.index(node)
    parent.childNodes[place : place + 1] = new
    for child in new:
        child.parentNode = parent
    for before, after in pairwise([node.previousSibling, *new, node.nextSibling]):
        if before is not None:
            before.nextSibling = after
        if after is not None:
            after.previousSibling = before


def _advice(error: Exception, path: Path, arguments: Mapping[str, str], hooks: _Hooks) -> str:
    if isinstance(getattr(error, "exc", None), OSError) and hooks.unbuilt:
        package = hooks.unbuilt[-1]
        return f'. "{package}" is not installed; build it, and source its workspace'
    declared = re.findall(r'<xacro:arg\s+name="([^"]+)"', read_xml(path))
    for name in arguments:
        if declared and name not in declared:
            return f'. It does not declare the argument "{name}"; {suggest(name, declared)}'
    if declared and not arguments:
        names = ", ".join(declared[:12])
        return f". It takes these under robot.args, or as --arg NAME:=VALUE: {names}"
    return ""
