"""A run against time: states, inputs, modes and the Lyapunov value."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pclf_controller.common.arrays import Array
from pclf_controller.controller import Controller
from pclf_controller.plant.outputs import state_bounds
from pclf_controller.report.style import axes_or_new, colour, legend_beside, literal, positions
from pclf_controller.simulation.run import Run
from pclf_controller.simulation.step_response import tracked_values

_TIME = "time (s)"
_STATES_PER_PLOT = 6  # More curves than this are hard to tell apart.
_QUANTITIES = {  # A plant states no units, so its states' names must tell. The first match counts.
    "angular velocity": r"(roll|pitch|yaw|theta|angle|heading)(/velocity|_dot|_rate)$|^w[xyz]$",
    "angle": r"(roll|pitch|yaw|theta|angle|heading)(/position)?$",
    "velocity": r"(velocity|speed|_dot|_rate)$|^v[xyz]?$",
    "position": r"(position|offset|height)$|^[xyz]$",
    "state": "",
}


def run_figure(controller: Controller, run: Run) -> Figure:
    """Return a run's plots: what it tracks, the states by unit, the commands, modes and ``V``."""
    groups = _by_quantity(run.plant.states)
    tracked = _by_quantity(run.tracked)
    heights = [2.2] * len(tracked) + [1.5] * len(groups) + [1.9, 1.1, 1.9]
    figure = Figure(figsize=(9, sum(heights)), layout="constrained")
    axes = figure.subplots(len(heights), sharex=True, gridspec_kw={"height_ratios": heights})
    for ax, (_, columns) in zip(axes, tracked, strict=False):
        _plot_tracking(controller, run, ax, columns)
    errors = replace(run, goal=None).error
    for ax, (quantity, states) in zip(axes[len(tracked) :], groups, strict=False):
        _plot_states_about_trim(controller, run, errors, ax, states)
        ax.set_ylabel(quantity if run.plant.state_trim is None else f"{quantity}\nless its trim")
    _plot_shares_of_limits(run, axes[-3])
    plot_modes(run, axes[-2])
    plot_lyapunov(controller, run, axes[-1])
    for ax in axes:
        ax.label_outer()
    figure.align_ylabels()
    return figure


def plot_states(
    run: Run, ax: Axes | None = None, *, states: Sequence[int | str] | None = None
) -> Axes:
    """Draw a ``run``'s ``states``, by name or position, or all of them. Return the axes.

    ``run`` comes from ``simulate``. ``ax`` is matplotlib axes to draw on; by default, new ones.
    """
    ax = axes_or_new(ax)
    names = run.plant.states
    for k, i in enumerate(positions(range(len(names)) if states is None else states, names)):
        ax.plot(run.time, run.x[:, i], color=colour(k), lw=1.3, label=literal(names[i]))
    return _finish(ax, "state")


def plot_inputs(run: Run, ax: Axes | None = None) -> Axes:
    """Draw a ``run``'s commands and their limits, on ``ax`` or on new axes. Return the axes."""
    ax = axes_or_new(ax)
    limits = run.plant.input_limits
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
    ax = axes_or_new(ax)
    names = [literal(name) for name in run.plant.modes]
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

    The envelope starts afresh whenever the target moves. ``ax`` is matplotlib axes to draw on; by
    default, new ones. Return the axes.
    """
    ax = axes_or_new(ax)
    value, steps = run.norm**2, np.arange(len(run.norm))
    moved = False if run.norm_before is None else run.norm_before != run.norm
    start = np.maximum.accumulate(steps * moved)
    envelope = value[start] * controller.rate ** (2.0 * (steps - start))
    ax.plot(run.time, value, color="black", lw=1.3, label="V")
    ax.plot(run.time, envelope, color="crimson", ls="--", lw=1.3, label="proved envelope")
    if value.max() > 0:
        ax.set_yscale("log")
        ax.set_ylim(max(min(value.min(), envelope.min()), 1e-12 * value.max()) / 3, 3 * value.max())
    return _finish(ax, "Lyapunov value")


def _by_quantity(names: Sequence[str]) -> list[tuple[str, list[int]]]:
    """Return each plot's quantity, and the positions of its states."""
    groups: dict[str, list[int]] = {}
    for i, name in enumerate(names):
        quantity = next(q for q, pattern in _QUANTITIES.items() if re.search(pattern, name))
        groups.setdefault(quantity, []).append(i)
    return [
        (quantity, states[first : first + _STATES_PER_PLOT])
        for quantity, states in groups.items()
        for first in range(0, len(states), _STATES_PER_PLOT)
    ]


def _plot_tracking(controller: Controller, run: Run, ax: Axes, columns: Sequence[int]) -> None:
    """Draw tracked quantities, each beside its governor's target and its setpoint."""
    assert run.target is not None and run.setpoint is not None
    values = tracked_values(run, controller._certificate)
    for k, j in enumerate(columns):
        ax.plot(run.time, values[:, j], color=colour(k), lw=1.3, label=literal(run.tracked[j]))
    for label, style, lines in (("target", "-.", run.target), ("setpoint", ":", run.setpoint)):
        for k, j in enumerate(columns):
            ax.plot(run.time, lines[:, j], color=colour(k), ls=style, lw=1.0)
        ax.plot([], [], color="0.3", ls=style, lw=1.0, label=label)
    _finish(ax, "tracked")


def _plot_states_about_trim(
    controller: Controller, run: Run, errors: Array, ax: Axes, states: Sequence[int]
) -> None:
    """Draw some of the ``errors`` (steps, n) from the trim, with their limits and reference."""
    trim = run.plant.state_trim
    trims = np.zeros(run.x.shape) if trim is None else run.weights @ trim
    bounds = state_bounds(controller.plant)
    extras = {}
    for k, i in enumerate(states):
        for limit in bounds[i][np.isfinite(bounds[i])]:
            ax.plot(run.time, limit - trims[:, i], color=colour(k), ls="--", lw=0.9)
            extras["limit"] = "--"
        if run.goal is not None and run.target is None:
            ax.plot(run.time, run.goal[:, i] - trims[:, i], color=colour(k), ls=":", lw=1.0)
            extras["reference"] = ":"
    plot_states(replace(run, x=errors), ax, states=states)
    for label, style in extras.items():
        ax.plot([], [], color="0.3", ls=style, lw=0.9, label=label)
    legend_beside(ax)


def _plot_shares_of_limits(run: Run, ax: Axes) -> Axes:
    """Draw each command from its trim (0) to its limits (±100), with small ones stretched."""
    plant, limits = run.plant, run.plant.input_limits
    trim = 0.0 if plant.input_trim is None else plant.input_trim[0]
    room = None if limits is None else (limits.T - trim) * [[-1], [1]]  # Below, then above.
    if room is None or not (np.isfinite(room) & (room > 0)).all():
        return plot_inputs(run, ax)
    shares = 100 * (run.u - trim) / np.where(run.u < trim, *room)
    for j, name in enumerate(plant.inputs):
        ax.step(run.time, shares[:, j], where="post", color=colour(j), lw=1.1, label=literal(name))
    ax.hlines([-100, 100], 0, run.time[-1], color="0.3", ls="--", lw=0.9, label="limit")
    peak = float(f"{np.abs(shares).max():.1g}")
    if 0 < peak < 50:  # The axis is linear up to the peak, and logarithmic from there to the limit.
        ax.set_yscale("symlog", linthresh=peak, linscale=2 * np.log10(100 / peak))
        ticks = [-100, -peak, 0, peak, 100]
        ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    return _finish(ax, "command, % from\ntrim to limit")


def _finish(ax: Axes, quantity: str) -> Axes:
    ax.set(xlabel=_TIME, ylabel=quantity)
    ax.grid(alpha=0.25)
    legend_beside(ax)
    return ax
