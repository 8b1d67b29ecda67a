"""The library's entry points: they join files, synthesis and simulation."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from pclf_controller import __version__
from pclf_controller.controller import Controller
from pclf_controller.core.arrays import Array, as_number
from pclf_controller.core.errors import SynthesisError, invalid
from pclf_controller.core.graph import Graph, is_family
from pclf_controller.core.plant import Plant
from pclf_controller.files.disk import FilePath
from pclf_controller.files.gain_file import as_gain, load_gain
from pclf_controller.files.graph_file import load_graph
from pclf_controller.files.sequence_file import load_sequence
from pclf_controller.simulation.closed_loop import close_loop
from pclf_controller.simulation.run import Run
from pclf_controller.simulation.scenario import Scenario
from pclf_controller.synthesis.analysis.growth_bounds import (
    Analysis,
    bound_growth,
    linear_loop,
    plain_lqr_loop,
    sign_looks_flipped,
)
from pclf_controller.synthesis.design_controller import design
from pclf_controller.synthesis.effort import Effort
from pclf_controller.synthesis.graphs.graph_choice import FORMS
from pclf_controller.synthesis.graphs.graph_search import Progress
from pclf_controller.synthesis.lmis.solvers import one_thread, versions
from pclf_controller.synthesis.objectives.fastest_rate import STABLE


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during ``synthesize``. ``controller`` is the best so far, with its proof checked."""

    def __init__(self, controller: Controller) -> None:
        super().__init__()
        self.controller = controller


def synthesize(
    plant: Plant,
    feedback: str | None = None,
    graph: FilePath | None = None,
    *,
    rate: float | None = None,
    cost: Any = None,
    integrate: Sequence[str] | None = None,
    recover_from: Any = None,
    max_condition: float | None = None,
    solver: str = "auto",
    max_edges: int | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Controller:
    """Design ``u = K_s x`` and prove it. Raise SynthesisError if no controller is found.

    The arguments up to ``max_condition`` override the plant's own design settings. ``progress``
    gets a line of text after each solve.
    """
    if not isinstance(plant, Plant):
        raise invalid(("plant",), f"expected a Plant, found {plant!r:.60}; see load_plant")
    overrides: dict[str, Any] = {
        "feedback": feedback,
        "graph": graph,
        "rate": rate,
        "cost": cost,
        "integrate": integrate,
        "recover_from": recover_from,
        "max_condition": max_condition,
    }
    goals = replace(plant.design, **{k: v for k, v in overrides.items() if v is not None})
    chosen = _graph(goals.graph, plant)
    if isinstance(chosen, Graph):  # The file's bytes must not depend on where the graph lies.
        goals = replace(goals, graph=os.path.basename(goals.graph))
    effort = Effort(solver, max_edges, time_limit, progress)
    with one_thread():
        certificate, stopped = design(replace(plant, design=goals), chosen, effort)
    made_with = {"pclf_controller": __version__, "solver": solver.lower(), **versions(solver)}
    record = {"made_with": made_with} | ({"stopped_by": stopped} if stopped else {})
    controller = Controller(replace(certificate, record=record))
    if stopped == "interrupted":
        raise Interrupted(controller)
    return controller


def largest_parameter(
    family: Callable[[float], Plant],
    low: float,
    high: float,
    *,
    tolerance: float = 2e-5,
    **options: Any,
) -> tuple[float, Controller]:
    """Return the largest value in ``[low, high]`` at which ``family`` is stabilised, and how.

    This bisects, so it assumes that the plant gets harder as the value grows. ``options`` go to
    ``synthesize``. Raise SynthesisError if even ``low`` fails.
    """
    as_number(high, ("high",), above=as_number(low, ("low",)))
    as_number(tolerance, ("tolerance",), above=0)

    def attempt(value: float) -> Controller:
        plant = family(value)
        settings: dict[str, Any] = {"rate": plant.design.rate or STABLE, **options}
        return synthesize(plant, **settings)

    best, value = attempt(low), high
    for _ in range(100):
        try:
            best, low = attempt(value), value
        except SynthesisError:
            high = value
        if high - low <= tolerance:
            break
        value = (low + high) / 2
    return low, best


def analyze(
    plant: Plant,
    gain: Any = None,
    graph: FilePath = "auto",
    *,
    lqr: str | int | bool = False,
    solver: str = "auto",
    max_edges: int | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Analysis:
    """Bound the worst growth rate under switching, with no input or with ``u = gain @ x``.

    ``gain`` is a matrix, one matrix per mode, or the path of a gain file. In its place, ``lqr``
    names a mode whose LQR for ``design.cost`` is the gain; or is True for each mode's own.
    """
    effort = Effort(solver, max_edges, time_limit, progress)
    if lqr is False:
        loop = linear_loop(plant, read_gain(gain, plant))
    elif gain is None:
        loop = plain_lqr_loop(plant, None if lqr is True else lqr)
    else:
        raise invalid(("lqr",), "takes the place of a gain; give only one of the two")
    if sign_looks_flipped(plant, loop):
        warnings.warn(
            "every mode is unstable under this gain, but not under its negative. Here u = K x, "
            "while lqr() in MATLAB and python-control returns K for u = -K x",
            stacklevel=2,
        )
    with one_thread():
        return bound_growth(plant, loop, _graph(graph, plant), effort)


def simulate(
    controller: Controller,
    steps: int = 500,
    *,
    plant: Plant | None = None,
    saturation: str = "clip",
    **scenario: Any,
) -> Run:
    """Run the node's control loop against the controller's own plant, or against another.

    ``scenario`` takes ``switching``, ``x0``, ``seed``, ``noise``, ``disturbance``, ``bias``,
    ``delay`` and ``drop``, as `pclf simulate` does.
    """
    certificate, events = controller._certificate, Scenario(**scenario)
    return close_loop(certificate, events, load_sequence, steps, plant=plant, saturation=saturation)


def read_gain(gain: Any, plant: Plant) -> Array | None:
    """Return a stack of gains from a matrix or a file, or None for no input."""
    if gain is None:
        return None
    return load_gain(gain, plant) if isinstance(gain, (str, os.PathLike)) else as_gain(gain, plant)


def _graph(setting: FilePath, plant: Plant) -> str | Graph:
    text = str(setting)
    if is_family(text):
        return text
    if not os.path.exists(text):
        raise invalid(("design", "graph"), f'"{text}" is no graph and no file; use {FORMS}')
    return load_graph(text, plant.modes)
