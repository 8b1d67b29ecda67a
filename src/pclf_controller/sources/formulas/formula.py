"""Work out a formula in MATLAB's or Python's spelling. The text is parsed, and never executed.

rows    = entry, with commas or spaces between entries, and ; or line ends between rows
    entry   = product (+|- product)*
    product = factor (*|/ factor)*
    factor  = (+|-)* atom ['] [^ (+|-)* atom]
    atom    = number | name | function(entry, ...) | (entry) | [rows]

A ValueError says what is wrong, and the caller adds the file, the line and the key.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pclf_controller.common.errors import suggest
from pclf_controller.files.notation import plain_dashes
from pclf_controller.files.yaml_tree import MAX_DEPTH
from pclf_controller.sources.formulas.operations import (
    CONSTANTS,
    FUNCTIONS,
    Value,
    call,
    combine,
    is_number,
    join,
)

MAX_STEPS = 1_000_000

_TYPESET = str.maketrans({"·": "*", "⋅": "*", "×": "*", "÷": "/", "²": "^2", "³": "^3", "’": "'"})
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\.(?:inf|Inf|INF)\b)
      | (?P<name>(?:(?:np|numpy|math)\.)?[^\W\d]\w*)
      | (?P<space>[^\S\n]+)
      | (?P<sign>\.\.\.|\*\*|\.[*/^']|.)""",
    re.X | re.S,
)
_SAME_SIGN = {"**": "^", ".^": "^", ".*": "*", "./": "/", ".'": "'"}
_LIBRARY_CONSTANTS = {**CONSTANTS, "e": math.e}
_HINTS = {
    "...": 'remove "...": it may be a line break, or entries that were left out',
    "=": 'remove the "=" and any name before it; the key says what the formula is for',
    ",": 'a "," is out of place; write decimals with a point, and lists in brackets',
    "": "the formula ends early; close every ( and [, and put the whole formula in quotes",
}


class Token(NamedTuple):
    """A ``number``, ``name``, ``sign`` or the ``end``. ``spaced`` says that a space precedes it."""

    kind: str
    text: str
    spaced: bool


@dataclass
class Budget:
    """The steps that are left for all the formulas of one file, in all its modes."""

    left: int = MAX_STEPS

    def spend(self, steps: int) -> None:
        """Count work, and refuse it past the limit."""
        self.left -= steps
        if self.left < 0:
            problem = f"the formulas take more than the limit of {MAX_STEPS:,} steps"
            raise ValueError(f"{problem}; work them out elsewhere, and save the matrices")


def tokens(text: str, budget: Budget) -> list[Token]:
    """Return the tokens, without comments, and then the end."""
    budget.spend(len(text))
    text = plain_dashes(text).translate(_TYPESET)
    before, bracket, rest = text.partition("[")
    # Only a matrix has MATLAB's comments, so that `a % b` is never taken for `a`.
    text = re.sub(r"#.*", "", before + bracket + re.sub(r"(?<![\w.)])%.*", "", rest))
    text = re.sub(r",\s*dtype=(?:np\.|numpy\.)?(?:float|float64|double)\b", "", text)
    text = re.sub(r"\b(zeros|ones)\(\((\w+, *\w+)\)\)", r"\1(\2)", text)
    found = []
    spaced = False
    for match in _TOKEN.finditer(text.strip()):
        kind = str(match.lastgroup)
        if kind != "space":
            found.append(Token(kind, _SAME_SIGN.get(match[0], match[0]), spaced))
        spaced = kind == "space" or match[0] == "\n"
    return [*found, Token("end", "", True)]


def evaluate(text: str, values: Mapping[str, float], budget: Budget, *, lone: bool) -> Value:
    """Return a number or an array. With ``lone``, only one number may stand here."""
    return _Parser(tokens(text, budget), values, budget).whole(lone)


class _Parser:
    def __init__(self, found: list[Token], values: Mapping[str, float], budget: Budget) -> None:
        self._tokens, self._values, self._budget = found, values, budget
        self._at = self._depth = 0

    def whole(self, lone: bool) -> Value:
        if not lone:
            rows = self._rows("")
            return rows[0][0] if [len(row) for row in rows] == [1] else join(rows)
        value = self._entry(in_row=False)
        self._expect("")
        if not is_number(value):
            raise ValueError("expected one number, found a list")
        return value

    @property
    def _next(self) -> Token:
        return self._tokens[self._at]

    def _take(self, *signs: str) -> str:
        if self._next.text not in signs:
            return ""
        self._at += 1
        return self._tokens[self._at - 1].text

    def _expect(self, sign: str) -> None:
        if self._next.text != sign:
            raise self._unexpected()
        self._at += 1

    def _unexpected(self) -> ValueError:
        kind, text, _ = self._next
        if kind in ("name", "number") or text in ("(", "["):
            before = self._tokens[self._at - 1].text[:40]
            fix = "write * for a product, and leave out units"
            return ValueError(f'expected an operator between "{before}" and "{text[:40]}"; {fix}')
        other = f'expected a number or a formula of + - * / ^ and functions, found "{text}"'
        return ValueError(_HINTS.get(text, other))

    def _rows(self, closing: str) -> list[list[Value]]:
        rows = []
        while self._next.text != closing:
            if not self._take(";", "\n"):
                rows.append(self._row(closing))
        self._at += 1
        return rows

    def _row(self, closing: str) -> list[Value]:
        row = [self._entry(in_row=True)]
        ambiguous = ""
        loose = not closing
        while self._next.text not in (";", "\n", closing):
            if self._take(","):
                if self._next.text in (";", "\n", closing):
                    break
                left, comma, right = self._tokens[self._at - 2 : self._at + 1]
                pair = f"{left.text},{right.text}"
                if not (comma.spaced or right.spaced) and re.fullmatch(r"\d+,\d+([eE].*)?", pair):
                    ambiguous = pair
                    loose = loose or bool(re.match(r"0\d", right.text))
            elif not self._next.spaced:
                raise self._unexpected()
            loose = loose or self._next.spaced
            row.append(self._entry(in_row=True))
        if ambiguous and loose:
            raise ValueError(
                f'"{ambiguous[:40]}" may be one number with a decimal comma, or two numbers; '
                "write decimals with a point, and put a space after each comma that separates"
            )
        return row

    def _entry(self, *, in_row: bool) -> Value:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise ValueError(f"the brackets nest too deeply: the limit is {MAX_DEPTH} levels")
        value = self._product(in_row)
        while self._next.text in ("+", "-"):
            if in_row and self._next.spaced and not self._tokens[self._at + 1].spaced:
                break  # As in MATLAB, [a -b] has two entries.
            value = self._counted(combine(value, self._take("+", "-"), self._product(in_row)))
        self._depth -= 1
        return value

    def _product(self, in_row: bool) -> Value:
        value = self._factor(in_row)
        while sign := self._take("*", "/"):
            value = self._counted(combine(value, sign, self._factor(in_row)))
        return value

    def _factor(self, in_row: bool) -> Value:
        sign = self._sign()
        value = self._atom()
        if self._take("'") and not is_number(value):
            value = np.atleast_2d(value).T
        if self._take("^"):
            value = combine(value, "^", self._sign() * self._atom())
            if self._next.text == "^":
                raise ValueError("MATLAB and Python read a^b^c differently; add parentheses")
        while not in_row and self._take("\n"):
            pass
        return sign * value

    def _sign(self) -> float:
        sign = 1.0
        while taken := self._take("+", "-", "\n"):
            sign = -sign if taken == "-" else sign
        return sign

    def _atom(self) -> Value:
        kind, text, _ = self._next
        if self._take("["):
            return self._counted(join(self._rows("]")))
        if self._take("("):
            value = self._entry(in_row=False)
            self._expect(")")
            return value
        if kind not in ("number", "name"):
            raise self._unexpected()
        self._at += 1
        if kind == "name":
            return self._named(text)
        if text[-1].isalpha():  # YAML's .inf
            return math.inf
        number = float(text)
        if math.isinf(number):
            raise ValueError(f"expected finite numbers, found {text[:40]}")
        return number

    def _named(self, text: str) -> Value:
        library, _, name = text.rpartition(".")
        called = self._next.text == "("
        if called and name in FUNCTIONS and not (self._next.spaced and text in self._values):
            arguments: list[Value] = []
            while self._take("," if arguments else "("):
                arguments.append(self._entry(in_row=False))
            self._expect(")")
            return self._counted(call(name, arguments, from_numpy=bool(library)))
        if text in self._values:
            return self._values[text]
        constants = _LIBRARY_CONSTANTS if library else CONSTANTS
        if name in constants:
            return constants[name]
        if called and not self._next.spaced:
            raise ValueError(f'"{text[:40]}" is no known function; {suggest(name[:40], FUNCTIONS)}')
        fix = "define it under `parameters`"
        if self._values:
            fix += f", or else {suggest(text[:40], list(self._values)[:100])}"
        raise ValueError(f'expected a number or a parameter, found "{text[:40]}"; {fix}')

    def _counted(self, value: Value) -> Value:
        if not is_number(value):
            self._budget.spend(value.size)
        return value
