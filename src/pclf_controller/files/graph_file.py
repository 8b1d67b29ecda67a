"""Read a user's own graph: ``edges: [[from, to, mode], ...]``."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from pclf_controller.common.errors import invalid, suggest
from pclf_controller.files.disk import FilePath
from pclf_controller.files.fields import Field, opened
from pclf_controller.proof.graph import Graph


def load_graph(path: FilePath, modes: Sequence[str]) -> Graph:
    """Return a complete graph. Nodes have any names; a mode is its position or its name."""
    with opened(path) as root:
        entries = root.mapping(("edges", "name"), required=["edges"])
        rows = [_edge(field, modes) for field in entries["edges"].items()]
        if not rows:
            raise invalid(("edges",), "there are none; give each node one edge per mode")
        names = list(dict.fromkeys(name for a, b, _ in rows for name in (a, b)))
        if all(name.isascii() and name.isdigit() for name in names):
            names.sort(key=lambda name: (len(name), name))
        position = {name: s for s, name in enumerate(names)}
        edges = dict.fromkeys((position[a], position[b], i) for a, b, i in rows)
        graph = Graph(tuple(names), np.array(list(edges), dtype=np.intp), len(modes))
        missing = graph.missing_edge()
        if missing is not None:
            node, i = names[missing[0]], missing[1]
            raise invalid(
                ("edges",),
                f'the graph is not complete: node {node} has no edge for mode {i} ("{modes[i]}"); '
                f"add one, such as [{node}, {node}, {i}]",
            )
    if not graph.is_deterministic():
        message = "a node has two edges for one mode. The proof holds, but one would be enough"
        warnings.warn(f"{path}: the graph is not deterministic: {message}", stacklevel=2)
    return graph


def _edge(field: Field, modes: Sequence[str]) -> tuple[str, str, int]:
    parts = field.texts()
    if len(parts) != 3:
        raise invalid(field.key, f"expected [from, to, mode], found {len(parts)} value(s)")
    a, b, mode = parts
    if mode in map(str, range(len(modes))):
        return a, b, int(mode)
    if mode in modes:
        return a, b, modes.index(mode)
    numbers = f"modes count from 0 to {len(modes) - 1}"
    raise invalid(field.key, f'there is no mode "{mode}": {numbers}, or {suggest(mode, modes)}')
