"""Numbers and matrices as people type them: plain, MATLAB-style or pasted from numpy."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

_DASHES = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\uff0d", "-"))
_NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|\.?inf|\.?nan|infinity)", re.I | re.A)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(e[-+]?\d+)?", re.I | re.A)
_CALL = re.compile(r"(?:np\.|numpy\.)?(array|asarray|matrix|diag)\((.*)\)", re.S)
_MAX_DEPTH = 4

MAX_SIDE = 1000
"""The most rows of a matrix that a few characters can call for, as ``diag`` and ``eye`` do."""


def plain_dashes(text: str) -> str:
    """Return ``text`` with a minus sign for each dash that a word processor put in its place."""
    return text.translate(_DASHES)


def parse_number(text: str) -> float | None:
    """Return the number that ``text`` spells, or None."""
    text = text.translate(_DASHES).strip()
    if not _NUMBER.fullmatch(text):
        return None
    return float(text.replace(".", "") if text[-1].isalpha() else text)


def parse_lone_number(text: str) -> float:
    """Return the number in a place where no list can stand, so that a comma is a decimal mark."""
    text = text.translate(_DASHES).strip()
    if _DECIMAL_COMMA.fullmatch(text):
        if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
            raise ValueError(f'the comma in "{text}" may mark decimals or thousands; use a point')
        text = text.replace(",", ".")
    return _entry(text)


def check_commas(row: str) -> None:
    """Refuse a row, without its brackets, in which a comma may be a decimal mark."""
    tight = re.search(r"(?<![.\d])\d+,\d+(?![.\d])", row)
    if tight is None:
        return
    other_separator = re.search(r",\s+\S|\d\s+[^\s,;]", row)
    if other_separator or re.search(r"\d,0\d", row):
        raise ValueError(
            f'"{tight[0]}" may be one number with a decimal comma, or two numbers; '
            "write decimals with a point, and put a space after each comma that separates"
        )


def parse_matrix(text: str) -> Any:
    """Return a number or nested lists of numbers. Raise ValueError with the cause otherwise."""
    number = parse_number(text)
    if number is not None:
        return number
    text = re.sub(r"#.*|(?<![\d.])%.*", "", text.translate(_DASHES)).strip().rstrip(";").strip()
    text = re.sub(r"(?:np|numpy)\.(?:float|int)\d+\(([^()]*)\)", r"\1", text)
    text = re.sub(r",\s*dtype=[\w.]+", "", text)
    if _DECIMAL_COMMA.fullmatch(text):
        raise ValueError(f'"{text}" may have a decimal comma; use a point, or brackets for a list')
    assignment = re.match(r"(\w+)\s*=", text)
    if assignment:
        raise ValueError(f'write "{assignment[1]}:" in place of "{assignment[0]}"')
    diagonal = False
    for _ in range(2):
        call = _CALL.fullmatch(text)
        if call:
            diagonal = diagonal or call[1] == "diag"
            text = call[2].strip()
    transposed = text.endswith(("]'", "].'"))
    value = _nested(text.rstrip(".'") if transposed else text)
    if diagonal or transposed:
        if len({np.shape(row) for row in value}) > 1:
            raise ValueError("the rows differ in length")
        matrix = np.atleast_2d(value)
        if diagonal and 1 not in matrix.shape:
            raise ValueError("diag() needs one list of numbers")
        if diagonal and matrix.size > MAX_SIDE:
            raise ValueError(f"diag() needs one list of at most {MAX_SIDE} numbers")
        value = (np.diag(matrix.ravel()) if diagonal else matrix.T).tolist()
    return value


def _nested(text: str) -> Any:
    levels: list[list[Any]] = [[]]
    for piece in re.split(r"([\[\]])", text):
        if piece == "[":
            levels.append([])
            if len(levels) > _MAX_DEPTH:
                raise ValueError("the brackets nest too deeply for a matrix")
        elif piece == "]":
            if len(levels) == 1:
                raise ValueError("a ] has no matching [")
            finished = _group(levels.pop())
            levels[-1].append(finished)
        elif piece.strip(" \t\n,;"):
            levels[-1].append(piece)
    if len(levels) > 1:
        raise ValueError("a [ has no matching ]")
    [top] = levels
    if not top:
        raise ValueError("there is no value; give a number or a list")
    return top[0] if len(top) == 1 and isinstance(top[0], list) else _group(top)


def _group(parts: list[Any]) -> list[Any]:
    """Return what stands between one pair of brackets: inner lists, or rows of numbers."""
    texts = [part for part in parts if isinstance(part, str)]
    if not texts:
        return parts
    if len(parts) > 1:
        raise ValueError(f'did not expect "{texts[0].strip()[:30]}" beside a bracketed list')
    rows = [row.strip() for row in re.split(r"[;\n]", texts[0]) if row.strip()]
    for row in rows:
        check_commas(row)
    numbers = [[_entry(x) for x in re.split(r"\s*,\s*|\s+", row.rstrip(", "))] for row in rows]
    return numbers[0] if len(numbers) == 1 else numbers


def _entry(text: str) -> float:
    number = parse_number(text)
    if number is not None:
        return number
    if "..." in text:
        raise ValueError('remove "...": it may be a line break, or entries that were left out')
    raise ValueError(f'expected a number such as 0.5 or 1e-3, found "{text[:40]}"')
