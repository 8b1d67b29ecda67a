"""Parse YAML or JSON into a tree that keeps each value's text and line, within set limits.

Scalars stay text until a reader asks for a type. So ``1e-3`` is a number, a state may be named
``no``, and nothing is ever constructed from a tag.
"""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, replace
from typing import Any

import yaml

from pclf_controller.common.errors import InputError

MAX_DEPTH = 32
MAX_VALUES = 1_000_000
MAX_ALIASED = 64 * 2**20  # Characters. Each alias of a long text is read again.

_TOO_DEEP = f"nesting is deeper than the limit of {MAX_DEPTH} levels"
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_PLAIN_TAGS = re.compile(r"!$|tag:yaml\.org,2002:(str|int|float|bool|null|seq|map)$")


@dataclass(eq=False, slots=True)
class Node:
    """Text, a list of nodes or a dict of nodes.

    ``line`` counts from 1, and is the key's line for a mapping's value. ``source`` is the text of
    a bracketed list of scalars. ``size``, ``depth`` and ``length`` count the node's values, levels
    and characters, with its aliases expanded.
    """

    value: Any
    line: int
    quoted: bool = False
    source: str | None = None
    size: int = 1
    depth: int = 0
    length: int = 0


def parse(text: str, name: str) -> Node:
    """Return the one document in ``text``. Errors start with ``name`` and the line."""
    try:
        return _Builder(text, name).build()
    except yaml.YAMLError as error:
        if "nesting depth" in str(error):  # Recent parsers have a limit of their own, far above.
            raise InputError(f"{name}: {_TOO_DEEP}") from None
        first = error
    try:
        return _Builder(_repaired(text), name).build()
    except yaml.YAMLError:
        mark = getattr(first, "problem_mark", None)
        line = text.count("\n", 0, getattr(first, "position", 0)) if mark is None else mark.line
        cause = getattr(first, "problem", None) or str(first).splitlines()[0]
        context = getattr(first, "context_mark", None)
        if context:
            cause += f", in what starts on line {context.line + 1}"
        tabbed = re.search(r"^ *\t", text, re.M)
        fix = "indent with spaces, not tabs" if tabbed else "check indentation, brackets and quotes"
        raise InputError(f"{name}:{line + 1}: not valid YAML: {cause}; {fix}") from None


def _repaired(text: str) -> str:
    """Mend what is common and never valid YAML, and keep every line where it is."""
    text = re.sub(r"(?m)^(```|[ \t]*//).*", "", text)  # A Markdown fence, or a comment in JSON.
    text = re.sub(r"\](\s*)\[", r"],\1[", text)  # numpy prints rows with no comma between them.
    if text.lstrip().startswith("{"):  # JSON may have tabs, and surrogate pairs.
        pair = r"(?i)\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}"
        text = re.sub(pair, lambda match: json.loads(f'"{match[0]}"'), text.replace("\t", " "))
    return text


class _Builder:
    def __init__(self, text: str, name: str) -> None:
        self._text = text
        self._name = name
        self._lines = text.split("\n")
        self._anchors: dict[str, Node] = {}
        self._values = self._aliased = 0

    def build(self) -> Node:
        documents: list[Node] = []
        open_events: list[Any] = []
        children = [documents]
        event: Any
        for event in yaml.parse(self._text, Loader=_LOADER):
            line = event.start_mark.line + 1
            tag = getattr(event, "tag", None)
            if tag and not _PLAIN_TAGS.match(tag):
                raise self._error(line, f"the tag {tag} is not supported; write plain numbers")
            if isinstance(event, yaml.CollectionStartEvent):
                open_events.append(event)
                children.append([])
                self._check_limits(line, len(open_events))
                continue
            if isinstance(event, yaml.ScalarEvent):
                node, anchor = Node(event.value, line, bool(event.style)), event.anchor
                node.length = len(event.value)
            elif isinstance(event, yaml.CollectionEndEvent):
                start = open_events.pop()
                node, anchor = self._collection(start, event, children.pop()), start.anchor
            elif isinstance(event, yaml.AliasEvent):
                if event.anchor not in self._anchors:
                    raise self._error(line, f"*{event.anchor} refers to no finished &anchor")
                node, anchor = self._anchors[event.anchor], None
                self._values += node.size - 1
                self._aliased += node.length
            else:
                continue
            self._values += 1
            self._check_limits(line, len(open_events) + node.depth)
            if anchor is not None:
                self._anchors[anchor] = node
            children[-1].append(node)
        documents = [node for node in documents if node.value != ""]
        if not documents:
            raise InputError(f"{self._name}: the file is empty; `pclf init` writes an example")
        if len(documents) > 1:
            raise self._error(documents[1].line, "a second document starts here; keep only one")
        return documents[0]

    def _collection(self, start: Any, end: Any, items: list[Node]) -> Node:
        node = Node(items, start.start_mark.line + 1)
        node.size += sum(item.size for item in items)
        node.depth = 1 + max((item.depth for item in items), default=0)
        if isinstance(start, yaml.MappingStartEvent):
            node.value = self._mapping(items)
        elif start.flow_style and node.depth == 1:
            first, last = start.end_mark, end.start_mark
            lines = self._lines[first.line : last.line + 1]
            if len(lines) == 1:
                node.source = lines[0][first.column : last.column]
            else:
                inner = [lines[0][first.column :], *lines[1:-1], lines[-1][: last.column]]
                node.source = "\n".join(line.partition("#")[0] for line in inner)
        node.length = len(node.source or "") + sum(item.length for item in items)
        return node

    def _mapping(self, items: list[Node]) -> dict[str, Node]:
        own: dict[str, Node] = {}
        for key, item in zip(items[::2], items[1::2], strict=True):
            if not isinstance(key.value, str):
                raise self._error(key.line, "a key must be plain text")
            if key.value in own:
                first = own[key.value].line
                problem = f'duplicate key "{key.value}" (first on line {first}); keep only one'
                raise self._error(key.line, problem)
            own[key.value] = replace(item, line=key.line)
        merge = own.pop("<<", None)
        if merge is not None:
            for parent in merge.value if isinstance(merge.value, list) else [merge]:
                if not isinstance(parent.value, dict):
                    raise self._error(merge.line, "<< must refer to a mapping")
                own = {**parent.value, **own}
        return own

    def _check_limits(self, line: int, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self._error(line, _TOO_DEEP)
        if self._values > MAX_VALUES:
            problem = f"more than the limit of {MAX_VALUES:,} values, with aliases expanded"
            raise self._error(line, problem)
        if self._aliased > MAX_ALIASED:
            raise self._error(line, f"aliases expand to more than {MAX_ALIASED // 2**20} MiB")

    def _error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self._name}:{line}: {problem}")
