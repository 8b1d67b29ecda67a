"""Read a switching sequence."""

from __future__ import annotations

import csv
import re

from pclf_controller.common.errors import InputError
from pclf_controller.files.disk import FilePath, read_text
from pclf_controller.files.fields import opened


def load_sequence(path: FilePath) -> list[object]:
    """Return modes as text and blends as lists of weights.

    The file is a YAML list (bare, or under ``modes``), a CSV file with a ``mode`` column such as
    `pclf simulate` writes, or just modes between commas, spaces or line ends.
    """
    text = re.sub(r"(?m)^\s*#.*", "", read_text(path))
    lines = [line for line in text.split("\n") if line.strip()]
    if lines and re.match(r"\s*(\[|\{|- |---|modes\s*:)", lines[0]):
        with opened(path) as root:
            listed = root.mapping(["modes"], ["modes"])["modes"] if root.is_mapping else root
            items = listed.items()
            return [i.text() if isinstance(i.node.value, str) else i.numbers() for i in items]
    try:
        header, *rows = list(csv.reader(lines)) or [[]]
        if "mode" not in header:
            return list(re.findall(r"[^\s,;]+", re.sub("#.*", "", "\n".join(lines))))
        weights = [i for i, name in enumerate(header) if name.startswith("weight ")]
        if weights:
            return [[float(row[i]) for i in weights] for row in rows]
        return [row[header.index("mode")] for row in rows]
    except (IndexError, ValueError, csv.Error):
        raise InputError(f"{path}: a row does not match the header; check the file") from None
