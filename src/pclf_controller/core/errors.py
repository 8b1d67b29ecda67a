"""The errors that this package raises on purpose."""

from __future__ import annotations

import difflib
import sys
from collections.abc import Iterable

Key = tuple[str | int, ...]
"""Where a value sits in a file: ``("modes", 1, "B")`` is ``modes[1].B``."""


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
    """Return a hint that names the known word nearest to ``word``, or else all of them."""
    by_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_case, n=1, cutoff=0.5)
    if nearest:
        return f'did you mean "{by_case[nearest[0]]}"?'
    return "use one of: " + ", ".join(by_case.values())


def choice(value: object, known: Iterable[str], key: Key) -> str:
    """Return the member of ``known`` that ``value`` spells, in any case and with _ or -."""
    names = list(known)
    if isinstance(value, str) and value in names:  # A user's names may differ in case alone.
        return value
    for name in names:
        if str(value).strip().lower().replace("_", "-") == name.lower().replace("_", "-"):
            return name
    raise invalid(key, f'"{value}" is not known; {suggest(str(value), names)}')
