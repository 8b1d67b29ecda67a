"""A run against time: states, inputs, modes and the Lyapunov value."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from pclf_controller.controller import Controller
from pclf_controller.report.style import axes_or_new, colour, legend_beside, literal, positions
from pclf_controller.simulation.run import Run

_TIME = "time (s)"


def plot_states(
    run: Run, ax: Axes | None = None, *, states: Sequence[int | str] | None = None
) -> Axes:
    """Draw a ``run``'s ``states``, by name or position, or all of them. Return the axes.

    ``run`` comes from ``simulate``. ``ax`` is matplotlib axes to draw on; by default, new ones.
    """
    ax, names = axes_or_new(ax), run.plant.states
    for k, i in enumerate(positions(range(len(names)) if states is None else states, names)):
        ax.plot(run.time, run.x[:, i], color=colour(k), lw=1.3, label=literal(names[i]))
    return _finish(ax, "state")


def plot_inputs(run: Run, ax: Axes | None = None) -> Axes:
    """Draw a ``run``'s commands and their limits, on ``ax`` or on new axes. Return the axes."""
    ax, limits = axes_or_new(ax), run.plant.input_limits
    for j, name in enumerate(run.plant.inputs):
        ax.step(run.time, run.u[:, j], where="post", color=colour(j), lw=1.1, label=literal(name))
    if limits is not None:
        for limit in np.unique(limits[np.isfinite(limits)]):
            owners = np.flatnonzero((limits == limit).any(axis=1))
            shade = colour(int(owners[0])) if len(owners) == 1 < len(limits) else "0.3"
            ax.axhline(limit, color=shade, ls="--", lw=0.9)
        ax.plot([], [], color="0.3", ls="--", lw=0.9, label="limit")
    return _finish(ax, "command")


def plot_modes(run: Run, ax: Axes | None = None) -> Axes:
    """Draw a ``run``'s modes, or its blends' weights, on ``ax`` or on new axes. Return the axes."""
    ax, names = axes_or_new(ax), [literal(name) for name in run.plant.modes]
    if run.blended:
        colours = [colour(i) for i in range(len(names))]
        ax.stackplot(run.time, run.weights.T, labels=names, colors=colours, step="post", lw=0)
        return _finish(ax, "weight")
    ax.step(run.time, run.mode, where="post", color="0.2", lw=1.0)
    if len(names) <= 8:
        ax.set_yticks(range(len(names)), names)
    ax.set(ylim=(-0.4, len(names) - 0.6), xlabel=_TIME, ylabel="mode")
    return ax


def plot_lyapunov(controller: Controller, run: Run, ax: Axes | None = None) -> Axes:
    """Draw a ``run``'s Lyapunov value against the ``controller``'s proved envelope, ``V₀ rate²ᵏ``.

    ``ax`` is matplotlib axes to draw on; by default, new ones. Return the axes.
    """
    ax = axes_or_new(ax)
    value = run.norm**2
    envelope = value[0] * controller.rate ** (2.0 * np.arange(len(value)))
    ax.plot(run.time, value, color="black", lw=1.3, label="V")
    ax.plot(run.time, envelope, color="crimson", ls="--", lw=1.3, label="proved envelope")
    if value.max() > 0:
        ax.set_yscale("log")
        ax.set_ylim(max(min(value.min(), envelope.min()), 1e-12 * value.max()) / 3, 3 * value.max())
    return _finish(ax, "Lyapunov value")


def _finish(ax: Axes, quantity: str) -> Axes:
    ax.set(xlabel=_TIME, ylabel=quantity)
    ax.grid(alpha=0.25)
    legend_beside(ax)
    return ax
