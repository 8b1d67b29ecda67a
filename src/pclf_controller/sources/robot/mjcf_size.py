"""Count what an MJCF file will expand to, before MuJoCo spends any time on expanding it."""

from __future__ import annotations

import math
import re
from collections import Counter
from pathlib import Path
from xml.etree.ElementTree import Element

from pclf_controller.sources.robot.size_limits import check_size
from pclf_controller.sources.robot.xml_text import parse_xml, read_xml

_FREEDOMS = {"ball": 3, "free": 6}

_Size = Counter[str]


def check_expanded_size(root: Element, path: Path) -> None:
    """Refuse a model that is too large with its includes, attachments and replicas."""
    try:
        _Model(root, path, Counter())
    except RecursionError:
        raise ValueError("it is nested too deeply, or attaches itself") from None


def named_file(element: Element, main: Path, folder: Path) -> Path | None:
    """Return an element's ``file``: from the main file's folder, or else from its own file's."""
    places = (start / element.get("file", "") for start in (main, folder))
    return next((place for place in places if place.is_file()), None)


class _Model:
    """A file's ``total`` size, and that of its named ``parts``: its bodies and frames.

    ``read`` counts the elements of all files, since MuJoCo reads a model that nothing attaches.
    """

    def __init__(self, root: Element, path: Path, read: _Size) -> None:
        self.name = root.get("model", "")
        self.total: _Size = Counter()
        self.parts: dict[str, _Size] = {}
        self._folder = path.parent
        self._read = read
        self._including = [path.resolve()]
        self._models: dict[str, _Model] = {}
        self._add(root, self._folder, 1)

    def _add(self, element: Element, folder: Path, copies: int) -> None:
        """Count so many copies of an element, which stands in a file in this folder."""
        self._read["XML elements"] += 1
        before = self.total.copy()
        self.total.update({what: n * copies for what, n in self._own_size(element).items()})
        for what, count in (self.total | self._read).items():
            check_size(count, what)
        if element.tag in ("include", "model"):
            self._add_file(element, folder, copies)
        elif element.tag != "default":
            each = _count(element) if element.tag == "replicate" else 1
            # The models that may be attached are declared in <asset>, which may come last.
            for child in sorted(element, key=lambda child: child.tag != "asset"):
                self._add(child, folder, copies * each)
        if element.tag in ("body", "frame"):
            size = Counter({what: n // copies for what, n in (self.total - before).items()})
            self.parts[element.get("name", "")] = size

    def _add_file(self, element: Element, folder: Path, copies: int) -> None:
        path = named_file(element, self._folder, folder)
        if path is None or (element.tag == "model" and path.suffix != ".xml"):
            return  # It is for MuJoCo to read, or to miss.
        root = parse_xml(read_xml(path))
        if element.tag == "include":
            if path.resolve() in self._including:
                raise ValueError(f"it includes {path.name} within itself")
            self._including.append(path.resolve())
            self._add(root, path.parent, copies)
            self._including.pop()
        else:
            model = _Model(root, path, self._read)
            self._models[element.get("name", model.name)] = model

    def _own_size(self, element: Element) -> _Size:
        """Return an element's size without its children. Where it is not known, err upwards."""
        size = Counter({"XML elements": 1})
        if element.tag == "body":
            size["links"] = 1
        elif element.tag == "freejoint":
            size["degrees of freedom"] = 6
        elif element.tag == "joint" and not {"joint", "joint1"} & element.attrib.keys():
            size["degrees of freedom"] = _FREEDOMS.get(element.get("type", ""), 1)
        elif element.tag == "actuator":
            size["actuators"] = len(element)
        elif element.tag in ("composite", "flexcomp"):
            size["degrees of freedom"] = _count(element)
        elif element.tag == "attach":
            source = self._models.get(element.get("model", ""), self)
            part = element.get("body") or element.get("frame")
            size += source.parts.get(part, source.total) if part else source.total
        return size


def _count(element: Element) -> int:
    factors = re.findall(r"\d{1,12}", element.get("count", ""))[:3]
    return max(1, math.prod(map(int, factors)))
