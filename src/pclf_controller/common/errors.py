"""The errors that this package raises on purpose."""

from __future__ import annotations

import difflib
import sys
from collections.abc import Iterable

Key = tuple[str | int, ...]
"""Where a value sits in a file: ``("modes", 1, "B")`` is ``modes[1].B``."""

_ALIKE = 0.7  # Of difflib's ratio. One slip in four letters gives 0.75, and `Ti` to `time` 0.67.
_SHORTEST_PART = 3
_SYNONYMS = {"ts": "dt", "sample_time": "dt", "period": "dt", "inputdelay": "delay"}


class PclfError(Exception):
    """Base class. The message is complete: show it without a traceback."""

    exit_code = 1


class InputError(PclfError, ValueError):
    """A file, argument or parameter is malformed.

    ``key`` lets a file reader add the line on which the value stands. The reader then drops it.
    """

    exit_code = 2

    def __init__(self, message: str, key: Key = ()) -> None:
        super().__init__(message)
        self.key = key


class ProofError(PclfError):
    """A controller's matrices do not prove what it claims."""


class SynthesisError(PclfError):
    """No controller was found. ``best_rate`` is the best rate that was reached.

    For a plant that is refused before any solve, it is the rate that no controller can beat.
    """

    def __init__(self, message: str, best_rate: float) -> None:
        super().__init__(message)
        self.best_rate = best_rate


def format_key(key: Key) -> str:
    """Return ``modes[1].B`` for ``("modes", 1, "B")``."""
    return "".join(f"[{k}]" if isinstance(k, int) else f".{k}" for k in key).lstrip(".")


def invalid(key: Key, problem: str) -> InputError:
    """Return the error for the value at ``key``."""
    return InputError(f"{format_key(key)}: {problem}" if key else problem, key)


def counted(count: int, noun: str) -> str:
    """Return ``1 node`` or ``3 nodes``."""
    return f"{count} {noun}" + ("" if count == 1 else "s")


def install_hint(package: str) -> str:
    """Say how to install a package for this Python, which under `ros2 run` is no active venv's."""
    return f"this is {sys.executable}, so run `{sys.executable} -m pip install {package}`"


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a hint that names the known word that ``word`` misspells, or else all of them."""
    by_case = {name.lower(): name for name in known}
    word = word.lower()
    nearest = [_SYNONYMS[word]] if _SYNONYMS.get(word) in by_case else []
    nearest += difflib.get_close_matches(word, by_case, n=1, cutoff=_ALIKE)
    for name in sorted(by_case, key=len):  # One may be a part of the other, as `pos` is.
        part, whole = sorted((word.lstrip("-"), name.lstrip("-")), key=len)
        if len(part) >= _SHORTEST_PART and part in whole:
            nearest.append(name)
    if nearest:
        return f'did you mean "{by_case[nearest[0]]}"?'
    return "use one of: " + ", ".join(by_case.values())


def check_order(labels: Iterable[str], names: Iterable[str], key: Key) -> None:
    """Refuse labels that are these names in another order, as the numbers go by position."""
    labels, names = list(labels), list(names)
    if labels != names and sorted(labels) == sorted(names):
        problem = f"has the order {', '.join(labels)}, but {', '.join(names)} is needed"
        raise invalid(key, f"{problem}; reorder one of them")


def choice(value: object, known: Iterable[str], key: Key) -> str:
    """Return the member of ``known`` that ``value`` spells, in any case and with _ or -."""
    names = list(known)
    if isinstance(value, str) and value in names:  # A user's names may differ in case alone.
        return value
    for name in names:
        if str(value).strip().lower().replace("_", "-") == name.lower().replace("_", "-"):
            return name
    raise invalid(key, f'"{value}" is not known; {suggest(str(value), names)}')
