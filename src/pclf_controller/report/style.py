"""What the plots share: axes, colours, and names that stay text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes

from pclf_controller.common.errors import invalid, suggest

_LONGEST_NAME = 28  # Characters. A longer name would let a legend squeeze its plot.


def axes_or_new(ax: Axes | None) -> Axes:
    """Return ``ax``, or the axes of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot()


def colour(index: int) -> Any:
    """Return one of twenty colours, the ten strong ones first."""
    return colormaps["tab20"](2 * (index % 10) + index // 10 % 2)


def literal(name: str) -> str:
    """Return a user's name so that matplotlib shows it as it is, cut short if it is long."""
    name = "".join(character if character.isprintable() else " " for character in name)
    if len(name) > _LONGEST_NAME:
        name = name[: _LONGEST_NAME // 2] + "…" + name[-_LONGEST_NAME // 2 :]
    # A leading underscore would hide a legend entry, and dollars would start mathematics.
    return ("\u200b" if name.startswith("_") else "") + name.replace("$", r"\$")


def legend_beside(ax: Axes, title: str | None = None) -> None:
    """Put the legend where it covers no data."""
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9, title=title)


def positions(chosen: Sequence[int | str], names: Sequence[str]) -> list[int]:
    """Return the positions of states that are given by name or by position."""
    known = {str(i): i for i in range(len(names))} | {name: i for i, name in enumerate(names)}
    for state in chosen:
        if str(state) not in known:
            raise invalid(("states",), f'there is no state "{state}"; {suggest(str(state), names)}')
    return [known[state] if isinstance(state, str) else int(state) for state in chosen]
