"""A robot's links as lines, from three sides."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

_VIEWS = {"from the side": (0, 2), "from the front": (1, 2), "from above": (0, 1)}


def pose_figure(links: Any) -> Figure:
    """Draw ``links[link, end, axis]``, in metres."""
    ends = np.array(links, dtype=float).reshape(-1, 2, 3)
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    middle, half = (ends.max(axis=(0, 1)) + ends.min(axis=(0, 1))) / 2, np.ptp(ends, (0, 1)) / 2
    reach = 1.15 * max(float(half.max()), 1e-3)
    for ax, (title, (a, b)) in zip(figure.subplots(1, 3), _VIEWS.items(), strict=True):
        ax.plot(ends[..., a].T, ends[..., b].T, "o-", color="C0", lw=3, ms=5, mfc="white")
        ax.set(title=title, xlabel=f"{'xyz'[a]} (m)", ylabel=f"{'xyz'[b]} (m)", aspect="equal")
        ax.set(xlim=middle[a] + [-reach, reach], ylim=middle[b] + [-reach, reach])
    return figure
