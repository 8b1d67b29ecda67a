"""What had to be assumed about a robot, because its description does not settle it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable

_MOST_LISTED = 12


class Assumptions:
    """``sentences`` go into the draft of a plant file, and into a controller's summary."""

    def __init__(self, earlier: Iterable[str] = ()) -> None:
        self.sentences = list(earlier)

    def note(self, sentence: str) -> None:
        """Record something that is usually right."""
        if sentence not in self.sentences:
            self.sentences.append(sentence)

    def warn(self, sentence: str) -> None:
        """Record something that may well be wrong, and say so at once."""
        if sentence not in self.sentences:
            warnings.warn(sentence, stacklevel=2)
        self.note(sentence)


def listed(names: Iterable[str]) -> str:
    """Return ``"a", "b"``. A long list ends with the number of names that it leaves out."""
    quoted = [f'"{name}"' for name in names]
    if len(quoted) > _MOST_LISTED + 1:
        return f"{', '.join(quoted[:_MOST_LISTED])} and {len(quoted) - _MOST_LISTED} more"
    return ", ".join(quoted)
