"""The Lyapunov function in a plane: each node's ellipse, and the cones in which each gain acts."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pclf_controller.common.arrays import Array, cholesky, inverse
from pclf_controller.common.errors import counted, invalid
from pclf_controller.controller import Controller
from pclf_controller.proof.certificate import Certificate
from pclf_controller.report.style import axes_or_new, colour, legend_beside, literal, positions
from pclf_controller.simulation.run import Run

_ANGLES = np.linspace(0, 2 * np.pi, 1441)
_CIRCLE = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_NAMED_CONES = 10  # As many as there are strong colours.


def plot_level_sets(
    controller: Controller,
    ax: Axes | None = None,
    *,
    states: Sequence[int | str] | None = None,
    run: Run | None = None,
) -> Axes:
    """Draw the level set of ``V`` in the plane of two ``states``, with the others at zero.

    Given a ``run``, draw its path, and the level set on which it starts. The states are names or
    positions in the ``controller``'s model, and by default its first two. ``ax`` is matplotlib axes
    to draw on; by default, new ones. Return the axes.
    """
    certificate = controller._certificate
    plane = plane_of(certificate, states)
    ax = axes_or_new(ax)
    model = certificate.model
    names = [literal(model.states[i]) for i in plane]
    if model.plant.state_trim is not None:
        names = [
            f"{s} - trim" if i < len(model.regulated) else s
            for i, s in zip(plane, names, strict=True)
        ]
    if len(plane) == 1:
        return _parabolas(certificate, ax, names[0])
    radius = float(run.norm[0]) if run is not None and run.norm[0] > 0 else 1.0
    ellipses = cholesky(inverse(certificate.P[certificate.groups[0]][:, plane][:, :, plane]))
    # Directions are spread evenly around the mean ellipse, so that thin sets get enough of them.
    rays = cholesky((ellipses @ ellipses.swapaxes(1, 2)).mean(axis=0)) @ _CIRCLE
    embedded = np.eye(certificate.P.shape[1])[:, plane] @ rays
    nodes, norms, _ = zip(*map(certificate.law.select, embedded.T.copy()), strict=True)
    edge = radius * rays / np.array(norms)

    outlines = list((radius * ellipses @ _CIRCLE[:, ::12]).swapaxes(1, 2))
    faint = max(0.12, min(0.8, 6 / len(outlines)))
    ax.add_collection(
        LineCollection(outlines, colors="0.15", lw=0.6, alpha=faint, label="graph nodes' ellipses")
    )
    ax.plot(*edge, color="crimson", lw=2, label=f"V = {radius**2:.4g}")
    shown = [edge]
    ratio = math.sqrt(certificate.region_level()) / radius
    if 0.1 < ratio < 2:
        shown.append(ratio * edge)
        ax.plot(*shown[-1], color="navy", ls="--", lw=1.2, label="proved region")
    if run is not None:
        padded = certificate.model.at_rest(run.error)
        shown.append(padded[:, plane].T)
        ax.plot(*shown[-1], ".-", color="black", lw=0.9, ms=3.5, label="trajectory")
        ax.plot(*shown[-1][:, 0], "o", color="black", mfc="white", label="start")
    reach = 1.08 * np.abs(np.concatenate(shown, axis=1)).max(axis=1)
    _cones(ax, 3 * rays / np.abs(rays / reach[:, None]).max(axis=0), nodes, certificate)
    ax.set(xlim=(-reach[0], reach[0]), ylim=(-reach[1], reach[1]), xlabel=names[0], ylabel=names[1])
    legend_beside(ax)
    return ax


def plane_of(certificate: Certificate, states: Sequence[int | str] | None) -> list[int]:
    """Return the positions of the two states to draw: by default the first two, or the only one."""
    names = certificate.model.states
    if states is None:
        return list(range(min(2, len(names))))
    ignored = [name for name in states if name in certificate.model.plant.design.ignore]
    if ignored:
        problem = f'"{ignored[0]}" is in design.ignore, so V does not depend on it'
        raise invalid(("states",), problem)
    plane = positions(states, names)
    if len(plane) != 2 or plane[0] == plane[1]:
        raise invalid(("states",), "a slice needs two different states")
    return plane


def _cones(ax: Axes, rays: Array, nodes: Sequence[int], certificate: Certificate) -> None:
    """Shade the plane by the graph node that the law chooses along each of ``rays`` (2, rays)."""
    widest = [int(s) for s in np.argsort(-np.bincount(nodes), kind="stable") if s in set(nodes)]
    unnamed = set(widest[:_NAMED_CONES])
    role = "leads" if certificate.model.plant.blending else "acts"
    start = 0
    for node, group in itertools.groupby(nodes):
        stop = start + len(list(group))
        name = literal(certificate.graph.names[node])
        label = f"graph node {name} {role}" if node in unnamed else None
        unnamed.discard(node)
        wedge = np.column_stack([np.zeros(2), rays[:, start : stop + 1]])
        rank = widest.index(node)
        shade = colour(rank) if rank < _NAMED_CONES else ("0.6", "0.85")[rank % 2]
        ax.fill(*wedge, color=shade, alpha=0.3, lw=0, zorder=0, label=label)
        start = stop
    others = len(widest) - _NAMED_CONES
    if others > 0:
        ax.fill([], [], color="0.6", alpha=0.3, lw=0, label=counted(others, "other graph node"))


def _parabolas(certificate: Certificate, ax: Axes, name: str) -> Axes:
    x = np.linspace(-1, 1, 101)
    values = np.outer(x * x, certificate.P[certificate.groups[0], 0, 0])
    ax.plot(x, values, color="0.5", lw=0.6)
    ax.plot(x, values.min(axis=1), color="crimson", lw=2, label="V")
    ax.set(xlabel=name, ylabel="Lyapunov value")
    legend_beside(ax)
    return ax
