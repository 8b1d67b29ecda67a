"""Find the parts of a parameter file that ROS would pass over without a word."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

from pclf_controller.common.errors import InputError
from pclf_controller.files.disk import FilePath
from pclf_controller.files.fields import opened
from pclf_controller.ros.options import TABLES

_PARAMETERS = "ros__parameters"
_WILDCARDS = {"*": "/[^/]+", "**": "(/[^/]+)*"}


def unread_sections(path: FilePath, nodes: Sequence[str]) -> list[str]:
    """Return a warning for each section that seems meant for these nodes, but will miss them.

    Other sections may be for other nodes, unless none at all is for these.
    """
    try:
        with opened(path) as root:
            sections = dict(_sections(root.plain(), ""))
    except InputError:
        return []  # ROS refuses such a file itself.
    nodes = ["/" + "/".join(_parts(node)) for node in nodes]
    missed = [name for name in sections if not any(_matches(name, node) for node in nodes)]
    started = [node.rpartition("/")[2] for node in nodes]
    ours = {option.name for node in started for table in TABLES[node] for option in table.table()}
    fix = f"the nodes are {', '.join(nodes)}. Write /**/{started[0]}: and under it {_PARAMETERS}:"
    if len(missed) == len(sections):
        found = ", ".join(missed) or "no node"
        return [f"{path} matches no node, so it has no effect: it names {found}, but {fix}"]
    # Beside a section that does reach a node by name, another for its like is another robot's.
    served = {name.rpartition("/")[2] for name in sections.keys() - missed}
    others = (TABLES.keys() - started) | (TABLES.keys() & served)
    return [
        f"{path}: the section {name} matches no node, so it has no effect: {fix}"
        for name in missed
        if name.rpartition("/")[2] not in others and ours & set(sections[name])
    ]


def _sections(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    for key, inner in value.items() if isinstance(value, dict) else ():
        if key == _PARAMETERS:
            yield name or "/", inner if isinstance(inner, dict) else {}
        else:
            yield from _sections(inner, "/".join([name, *_parts(key)]))


def _matches(section: str, node: str) -> bool:
    pattern = "".join(_WILDCARDS.get(part, "/" + re.escape(part)) for part in _parts(section))
    return re.fullmatch(pattern, node) is not None


def _parts(name: str) -> list[str]:
    return [part for part in name.split("/") if part]
