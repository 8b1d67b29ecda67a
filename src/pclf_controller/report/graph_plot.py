"""The graph of the proof, with the edges that limit its rate."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch

from pclf_controller.controller import Controller
from pclf_controller.proof.graph import Graph
from pclf_controller.report.style import axes_or_new, colour, legend_beside, literal

_MOST_ARROWS = 64  # More edges than this cannot be told apart as arrows.


def plot_graph(controller: Controller, ax: Axes | None = None) -> Axes:
    """Draw a ``controller``'s graph on ``ax``, or on new axes, and return them.

    Each mode has a colour. A tight edge is bold: its own rate is within 1% of ``1 − rate``
    of the worst edge's. A large graph is drawn as a grid, with a dot for each edge.
    """
    ax = axes_or_new(ax)
    certificate = controller._certificate
    graph = certificate.graph
    rates = certificate.edge_rates()
    tight = rates >= rates.max() - 0.01 * abs(1 - rates.max())
    (_arrows if len(graph.edges) <= _MOST_ARROWS else _grid)(ax, graph, tight)
    for i, name in enumerate(certificate.model.label_names[:20]):
        worst = rates[graph.edges[:, 2] == i].max(initial=0.0)
        ax.plot([], [], color=colour(i), lw=2.5, label=f"{literal(name)}: {worst:.5g}")
    legend_beside(ax, "mode: its worst rate")
    ax.set_title(f"{tight.sum()} of {len(tight)} edges are tight (bold)", fontsize=10)
    return ax


def _arrows(ax: Axes, graph: Graph, tight: Any) -> None:
    count = len(graph)
    turns = np.pi / 2 - 2 * np.pi * np.arange(count) / count
    places = np.stack([np.cos(turns), np.sin(turns)], axis=1) * (count > 1)
    size = min(0.16, 2 / count)
    font = 9 if count < 14 else 7
    discs = [Circle(tuple(place), size, fc="white", ec="black", zorder=3) for place in places]
    for disc, place, name in zip(discs, places, graph.names, strict=True):
        ax.add_patch(disc)
        x, y = place
        ax.text(x, y, literal(name), ha="center", va="center", fontsize=font, zorder=4)
    seen: Counter[tuple[int, int]] = Counter()
    for (a, b, i), bold in zip(graph.edges.tolist(), tight, strict=True):
        style: dict[str, Any] = {"lw": 2.2 if bold else 0.8, "alpha": 1.0 if bold else 0.5}
        if a == b:  # Loops are rings that grow outward.
            ring = size * (0.9 + 0.45 * seen[a, b])
            outward = np.array([np.cos(turns[a]), np.sin(turns[a])])
            centre = tuple(places[a] + outward * (ring + 0.5 * size))
            ax.add_patch(Circle(centre, ring, fill=False, ec=colour(i), **style))
        else:
            bend = f"arc3,rad={0.12 + 0.14 * seen[a, b]}"
            style |= {"patchA": discs[a], "patchB": discs[b], "connectionstyle": bend}
            style |= {"arrowstyle": "-|>", "mutation_scale": 13, "color": colour(i)}
            ax.add_patch(FancyArrowPatch(places[a], places[b], **style))
        seen[a, b] += 1
    ax.set_aspect("equal")
    ax.margins(0.05)
    ax.autoscale_view()
    ax.set_axis_off()


def _grid(ax: Axes, graph: Graph, tight: Any) -> None:
    area = min(40.0, max(6.0, 2000 / len(graph)))
    for bold in (False, True):
        a, b, i = graph.edges[tight == bold].T
        colours = [colour(mode) for mode in i]
        ax.scatter(b, a, s=area if bold else area / 3, c=colours, alpha=1 if bold else 0.45, lw=0)
    ax.set(xlabel="to graph node", xlim=(-1, len(graph)))
    ax.set(ylabel="from graph node", ylim=(len(graph), -1))
    ax.locator_params(integer=True)
    ax.set_aspect("equal")
