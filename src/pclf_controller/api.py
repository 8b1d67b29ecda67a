"""The library's entry points: they join files, synthesis and simulation."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pclf_controller import __version__
from pclf_controller.analysis.growth_bounds import (
    Analysis,
    bound_growth,
    sign_looks_flipped,
)
from pclf_controller.analysis.own_loops import linear_loop, plain_lqr_loop
from pclf_controller.attraction.search import with_searched_region
from pclf_controller.common.errors import invalid
from pclf_controller.controller import Controller
from pclf_controller.files.disk import FilePath
from pclf_controller.files.gain_file import load_gain
from pclf_controller.files.graph_file import load_graph
from pclf_controller.files.sequence_file import load_sequence
from pclf_controller.linear.own_controller import Gain, StateSpace, as_own_controller
from pclf_controller.plant.plant import Plant, operating_point
from pclf_controller.proof.graph import Graph, is_family
from pclf_controller.simulation.closed_loop import close_loop
from pclf_controller.simulation.run import Run
from pclf_controller.simulation.scenario import Scenario
from pclf_controller.synthesis.cautions import cautions, long_latency_warning
from pclf_controller.synthesis.design_controller import design
from pclf_controller.synthesis.effort import Allowance, Effort
from pclf_controller.synthesis.graphs.graph_choice import FORMS
from pclf_controller.synthesis.graphs.graph_search import Progress
from pclf_controller.synthesis.sdp.solvers import one_thread, versions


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
    ignore: Sequence[str] | None = None,
    track: Sequence[str] | None = None,
    solver: str = "auto",
    max_edges: int | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Controller:
    """Design ``u = K_s x``, with ``s = argmin xᵀ P_s x``, and prove it stable under switching.

    The arguments from ``feedback`` to ``track`` override the plant's own ``design``. With no
    ``rate`` and no ``cost``, the goal is the fastest decay, which means large gains. If the
    plant has ``measured`` or ``C``, an estimator is designed too, and the proof covers it. If it
    has ``robot`` or ``dynamics``, that model is searched for the region from which it recovers.

    Args:
        plant: A ``Plant``. A continuous one is discretised by zero-order hold.
        feedback: ``"robust"`` (the default), or ``"mode-dependent"`` if the mode is measured.
        graph: ``"auto"`` (the default), ``"auto:N"`` for at most N nodes, ``"debruijn:L"``,
            ``"tree:L"``, or the path of a graph file. More nodes prove more, and take longer.
        rate: The decay per step to guarantee, between 0 and 1.
        cost: ``{"Q": ..., "R": ...}``, diagonals or matrices: minimise a bound on
            ``Σ xᵀQx + uᵀRu``. With one mode the result is the LQR.
        integrate: The names of the states that get integral action.
        recover_from: A list of states from which the input and state limits must be kept.
        max_condition: Without a cost, how thin the ellipsoids may get. Lower means less overshoot.
        ignore: The names of states to leave unregulated. They must act on no other state.
        track: The names of the states or outputs that a setpoint commands.
        solver: The SDP solver's name, as for ``pclf synthesize --solver``.
        max_edges: Raises the limit on the graph's size.
        time_limit: Seconds after which the best controller so far is returned.
        progress: A function that is given a line of text now and then.

    Returns:
        A ``Controller`` whose proof has been checked.

    Raises:
        SynthesisError: None was found. The message gives the likely cause.
        InputError: An argument is malformed.
        Interrupted: Ctrl-C came after a controller was found. The exception holds that one.

    >>> controller = synthesize(Plant([1.2, 0.8], [1, 1]))
    >>> round(controller.rate, 3), controller([1.0]).round(3).tolist()
    (0.2, [-1.0])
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
        "ignore": ignore,
        "track": track,
    }
    goals = replace(plant.design, **{k: v for k, v in overrides.items() if v is not None})
    chosen = _graph(goals.graph, plant)
    if isinstance(chosen, Graph):  # The file's bytes must not depend on where the graph lies.
        goals = replace(goals, graph=os.path.basename(goals.graph))
    effort = Effort(solver, max_edges, time_limit, progress)
    warning = long_latency_warning(plant)
    if warning is not None:
        warnings.warn(warning, stacklevel=2)
    with one_thread():
        allowance = Allowance(effort)
        certificate, stopped = design(replace(plant, design=goals), chosen, effort)
        if stopped != "interrupted":
            certificate, stopped_search = with_searched_region(certificate, plant, allowance)
            stopped = stopped_search or stopped
        for caution in cautions(certificate, plant):
            warnings.warn(caution, stacklevel=2)
    made_with = {"pclf_controller": __version__, "solver": solver.lower(), **versions(solver)}
    record: dict[str, Any] = {"made_with": made_with, **certificate.record}
    record |= {"stopped_by": stopped} if stopped else {}
    if plant.physics is not None:  # For the report, which has nothing but the controller file.
        links = plant.physics.links(operating_point(plant)[0]).round(4) + 0.0
        record["robot"] = {"links": links.reshape(-1, 6).tolist()}
        assumed = list(plant.physics.assumed)
        if assumed:
            record["robot"]["assumed"] = assumed
    controller = Controller(replace(certificate, record=record))
    if stopped == "interrupted":
        raise Interrupted(controller)
    return controller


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

    Args:
        plant: A ``Plant``. Its delay counts, and its input limits do not.
        gain: A matrix, one matrix per mode, or the path of a gain file. It is the negative of what
            ``lqr()`` returns. Further columns act on the integrals, and then on past commands.
            ``{"K": K, "cutoff": hertz}`` takes the velocities from filtered differences, and
            ``{"kp": ..., "ki": ..., "kd": ...}`` is a PID. A
            python-control or scipy ``StateSpace`` is a controller from the measurements to ``u``.
        graph: The graph on which the upper bound is proved, as for ``synthesize``.
        lqr: In place of ``gain``: a mode, whose LQR for ``design.cost`` is the gain; or True, for
            each mode's own. With ``measured`` or ``C``, it stands behind its Kalman filter.
        solver: As for ``synthesize``.
        max_edges: As for ``synthesize``.
        time_limit: Seconds after which the best bounds so far are returned.
        progress: A function that is given a line of text now and then.

    Returns:
        The bounds ``lower`` and ``upper`` on the growth per step, and the ``verdict``: ``stable``,
        ``unstable`` or ``undecided``. Repeating the modes in ``cycle``, with the ``delays``, grows
        the state ``x0`` at the lower rate. ``nodes`` is the size of the graph. ``margins`` has
        each fixed mode's gain, phase and delay margins, which prove nothing under switching.

    >>> analyze(Plant([1.2, 0.8], [1, 1]), gain=-0.1).verdict
    'unstable'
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
            "while lqr() in MATLAB and python-control returns K for u = -K x. Likewise, a "
            "controller's input is the measurement less its target, and not the reverse",
            stacklevel=2,
        )
    with one_thread():
        return bound_growth(plant, loop, _graph(graph, plant), effort)


def simulate(
    controller: Controller,
    steps: int | None = None,
    *,
    plant: Plant | None = None,
    saturation: str = "clip",
    **scenario: Any,
) -> Run:
    """Run the node's control loop against the controller's own plant, or against another.

    Args:
        controller: A ``Controller``. Its own memory is not touched.
        steps: How many samples to run: by default 500, or enough for a step response to
            settle. A run that diverges ends early.
        plant: The plant to run, with its nonlinear ``dynamics`` if it names any.
        saturation: ``"clip"``, or ``"qp"`` to pick the best admissible command with OSQP.
        **scenario: Any of these.
            switching: ``"random[:DWELL]"`` (the default), ``"fixed:MODE"``, ``"adversarial"``,
                ``"periodic:MODE,MODE[:HOLD]"``, ``"blend[:STEPS]"`` or ``"file:PATH"``.
            setpoint, reference, feedforward: Where to go, as in a call of the controller. With
                none of them, the run is a recovery to the trim, with or without ``track``.
            x0: The first state. By default, the trim if there is somewhere to go, and otherwise
                one from which no input saturates.
            seed: Seeds all that is random.
            noise, disturbance: Standard deviations of the measurement's error and of a push per
                step: one number, or one for each.
            resolution: An encoder's step, to which each measurement is rounded.
            bias: A constant added to the input.
            delay: Samples of delay, repeated step by step. By default, the plant's own at random.
            latency: The same in seconds, for a continuous plant.
            drop: The chance that a state is lost; or ``lost``, a 1 or a 0 for each step, repeated.

    Returns:
        A run with one row per step in ``time``, ``x``, ``u``, ``mode``, ``weights``, ``delay``,
        ``latency``, ``node`` and ``norm`` (``√V``), and with ``diverged`` and ``worst_rate()``.
        With a setpoint, ``target`` is where the governor had got to at each step.

    >>> controller = synthesize(Plant([1.2, 0.8], [1, 1]))
    >>> simulate(controller, 20, switching="adversarial").worst_rate() <= controller.rate
    True
    """
    certificate, events = controller._certificate, Scenario(**scenario)
    return close_loop(certificate, events, load_sequence, steps, plant=plant, saturation=saturation)


def read_gain(gain: Any, plant: Plant) -> Gain | StateSpace | None:
    """Return the user's controller, given it or its file; or None for no input."""
    if gain is None:
        return None
    read = load_gain if isinstance(gain, (str, os.PathLike)) else as_own_controller
    return read(gain, plant)


def _graph(setting: FilePath, plant: Plant) -> str | Graph:
    text = str(setting)
    if is_family(text):
        return text
    if not os.path.exists(text):
        raise invalid(("design", "graph"), f'"{text}" is no graph and no file; use {FORMS}')
    return load_graph(text, plant.modes)
