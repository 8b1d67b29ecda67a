"""Plant in, checked certificate out: choose the way to a controller that suits the plant."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pclf_controller.common.errors import InputError, SynthesisError, invalid
from pclf_controller.evaluation.fixed_modes import in_fixed_modes
from pclf_controller.plant.design import ROBUST
from pclf_controller.plant.plant import Plant, has_rules, has_sensors
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.graph import Graph
from pclf_controller.summary.caveats import check_within_half_a_turn
from pclf_controller.synthesis.certify import Designed
from pclf_controller.synthesis.diagnosis.failure_causes import check_not_hopeless, local_failure
from pclf_controller.synthesis.discretise import provable_model, without_its_round_off
from pclf_controller.synthesis.effort import Allowance, Effort, StopCatcher, Stopped
from pclf_controller.synthesis.graphs.graph_choice import is_default
from pclf_controller.synthesis.output_feedback import separation
from pclf_controller.synthesis.output_feedback.local_search import LocalSearch
from pclf_controller.synthesis.sdp.solvers import Solver
from pclf_controller.synthesis.shaping import shaped, with_governor, with_track
from pclf_controller.synthesis.state_feedback import state_feedback

_WORTH_THE_RULES = 0.98  # A proof that relies on them must do better than this factor.


def design(plant: Plant, graph: str | Graph, effort: Effort) -> Designed:
    """Return the certificate, and why the search was cut short if it was."""
    if not plant.inputs:
        problem = "B is missing; give every mode a B, or use `pclf analyze` if there is no input"
        raise invalid(("modes", 0), problem)
    check_within_half_a_turn(plant)
    track = plant.design.track
    if not (track or plant.state_limits):
        return _regulator(plant, graph, effort)
    if track:
        _ = provable_model(plant).equilibria  # Refuse what cannot be held before any search.
    allowance = Allowance(effort)
    untracked = replace(plant, design=replace(plant.design, track=()))
    best, stopped = _regulator(untracked, graph, effort, is_linear_better=bool(track))
    best = with_track(best, track)
    # With input limits alone, a governor that knows V is quick on the ellipsoids as they are.
    if stopped is None and (plant.state_limits or has_sensors(plant)):
        with StopCatcher() as stop:
            best = shaped(best, allowance, Solver.named(effort.solver), may_grow=is_default(graph))
        stopped = stop.why
    return with_governor(best) if track else best, stopped


def _regulator(
    plant: Plant, graph: str | Graph, effort: Effort, *, is_linear_better: bool = False
) -> Designed:
    """Design the gains, and an estimator if there are sensors.

    With ``is_linear_better``, one gain for all graph nodes is tried first. Behind an estimator,
    ``shaped`` can fit the ellipsoids of such a controller only.
    """
    blind = plant.design.feedback == ROBUST and has_rules(plant)
    if not (blind or has_sensors(plant)):
        return state_feedback(plant, graph, effort)
    model = replace(provable_model(plant), blind=blind)
    allowance = Allowance(effort)
    meant = replace(without_its_round_off(plant) or model, blind=blind)
    check_not_hopeless(model, meant)
    search = LocalSearch(model, graph, allowance)
    with StopCatcher() as stop:
        if has_sensors(plant):
            _from_outputs(plant, search, is_linear_better)
        else:
            _under_rules(plant, search)
    if search.best is not None:
        return search.best, stop.why or allowance.cut_short
    if stop.why == "interrupted":
        raise KeyboardInterrupt
    raise local_failure(model, meant, search.rate, stop.why)


def _from_outputs(plant: Plant, search: LocalSearch, is_linear_better: bool) -> None:
    """Use the separation principle if the observer knows all that acts on the plant; or search."""
    model, graph = search.model, search.graph
    knows_mode = plant.design.feedback != ROBUST or len(model.label_names) == 1
    is_separable = len(model.label_names) == 1 or (knows_mode and len(model.A) == len(plant.modes))
    one_gain = "auto:1" if is_default(graph) else graph
    if is_separable and is_linear_better:
        _by_separation(plant, one_gain, search)
    if is_separable and search.best is None:
        _by_separation(plant, graph, search)
    if search.best is None:
        search.run()
    if search.best is None and knows_mode and not is_separable:
        _by_separation(plant, one_gain, search)


def _by_separation(plant: Plant, graph: str | Graph, search: LocalSearch) -> None:
    """Design state feedback and an observer apart, and try to prove the two together."""
    with suppress(SynthesisError):
        feedback = separation.gains(plant, graph, search.allowance)
        parts = separation.with_observer(search.model, feedback, search.allowance)
        if feedback.is_linear:
            search.as_it_is(feedback.K[0], parts.M, parts.L)
        search.best = search.best or separation.joined(search.model, parts, search.allowance)


def _under_rules(plant: Plant, search: LocalSearch) -> None:
    """Keep a controller that does without the rules, unless one that relies on them is better."""
    plain = None
    with suppress(SynthesisError):
        plain, stopped = state_feedback(plant, search.graph, search.allowance.left())
        if stopped is not None or len(search.model.rules) == 1:
            search.best = plain
            if stopped is not None:
                raise Stopped(stopped)
            return
    try:
        search.run(is_last_hope=plain is None)
    except InputError:  # The rules have too many phases to solve for.
        if plain is None:
            raise
    finally:
        if plain is not None and not (search.best and _is_better(search.best, plain)):
            search.best = plain


def _is_better(ruled: Certificate, plain: Certificate) -> bool:
    design = plain.model.plant.design
    if design.cost is None:
        return design.rate is None and 1 - plain.rate < _WORTH_THE_RULES * (1 - ruled.rate)
    ours, theirs = (in_fixed_modes(each).costs for each in (ruled, plain))
    if ours is None or theirs is None:
        return False
    return float(np.mean(ours / theirs)) < _WORTH_THE_RULES
