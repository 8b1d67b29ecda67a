"""How large a description may be. Each limit is checked before the work that it bounds."""

from __future__ import annotations

from pclf_controller.core.errors import invalid

KEY = ("robot", "file")

LIMITS = {
    "degrees of freedom": 200,  # A humanoid with two hands has about 80.
    "actuators": 1000,
    "links": 1000,
    "XML elements": 50_000,
    "macro calls": 10_000,
    "characters": 20_000_000,
}


def check_size(count: int, what: str) -> None:
    """Refuse a description that has this many of something in ``LIMITS``, if that is too many."""
    if count > LIMITS[what]:
        problem = f"the description comes to more than the limit of {LIMITS[what]:,} {what}"
        raise invalid(KEY, f"{problem}; describe only the part that is to be controlled")
