"""Read XML, within limits on its size, as forgivingly as urdfdom, Drake and MuJoCo do."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from pclf_controller.common.errors import invalid
from pclf_controller.files.disk import read_bytes, read_text

KEY = ("robot", "file")

LIMITS = {
    "degrees of freedom": 200,  # A humanoid with two hands has about 80.
    "actuators": 1000,
    "links": 1000,
    "XML elements": 50_000,
    "macro calls": 10_000,
    "characters": 20_000_000,
}
_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", re.IGNORECASE)
_FORGIVEN = re.compile(
    r"(?P<literal><!\[CDATA\[.*?(?:\]\]>|\Z))"
    r"|<!--.*?(?:-->|\Z)"
    r"|<\?xml\s[^>]*>?"
    r"|(?P<ampersand>&(?!#?\w+;))",
    re.DOTALL,
)


def check_size(count: int, what: str) -> None:
    """Refuse a description that has this many of something in ``LIMITS``, if that is too many."""
    if count > LIMITS[what]:
        problem = f"the description comes to more than the limit of {LIMITS[what]:,} {what}"
        raise invalid(KEY, f"{problem}; describe only the part that is to be controlled")


def read_xml(path: Path) -> str:
    """Return a file's text, less what strict XML may object to, with each line in its place.

    That is a comment, which may hold ``--``; the declaration, which may not come first; and a
    bare ``&``.
    """

    def mended(found: re.Match[str]) -> str:
        if found["ampersand"]:
            return "&amp;"
        return found["literal"] or "\n" * found[0].count("\n")

    return _FORGIVEN.sub(mended, _decoded(path))


def parse_xml(text: str) -> Element:
    """Return the root. A prefix, as in ``<sensor:camera>``, stays in its tag, with no namespace.

    Raises:
        ValueError: The text is not XML.
    """
    builder = TreeBuilder()
    opened: list[Element] = []
    closed: list[Element] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        opened.append(builder.start(tag, attributes))
        check_size(len(opened), "XML elements")

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: closed.append(builder.end(tag))
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        if not opened or len(closed) < len(opened):  # What follows the root plays no part.
            raise ValueError(f"it is not URDF, xacro or MJCF: {error}") from None
    return opened[0]


def _decoded(path: Path) -> str:
    data = read_bytes(path).rstrip(b"\0")  # Some exporters end the text as C does.
    declared = _ENCODING.match(data)
    if b"\0" not in data:
        with suppress(LookupError, UnicodeError):
            return data.decode(declared[1].decode() if declared else "utf-8-sig")
    return read_text(path, "URDF, xacro or MJCF")
