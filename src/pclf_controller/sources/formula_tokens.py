"""Split a formula into numbers, names and signs, and bound the work that a file may ask for."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

from pclf_controller.files.notation import plain_dashes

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
    found, spaced = [], False
    for match in _TOKEN.finditer(text.strip()):
        if (kind := str(match.lastgroup)) != "space":
            found.append(Token(kind, _SAME_SIGN.get(match[0], match[0]), spaced))
        spaced = kind == "space" or match[0] == "\n"
    return [*found, Token("end", "", True)]
