"""Explain why there is no controller, and what to try next."""

from __future__ import annotations

import math

import numpy as np

from pclf_controller.common.errors import SynthesisError, counted
from pclf_controller.model.model import Model
from pclf_controller.plant.automaton import settled
from pclf_controller.plant.design import ROBUST
from pclf_controller.plant.plant import has_rules, has_sensors
from pclf_controller.synthesis.diagnosis import hopeless
from pclf_controller.synthesis.diagnosis.immovable import immovable
from pclf_controller.synthesis.diagnosis.remedies import listed
from pclf_controller.synthesis.graphs.graph_choice import Auto, Fixed
from pclf_controller.synthesis.lmis.candidate import Candidate
from pclf_controller.synthesis.objectives.least_cost import SLOWEST

_FEEBLE = 1e-6  # An input's relative effect that needs a P too thin for the default max_condition.
_NEAR_FLOOR = 100  # A condition number within this factor of its bound is held back by it.


def check_not_hopeless(model: Model, meant: Model) -> None:
    """Raise SynthesisError if some mode alone is unstabilisable or undetectable.

    ``meant`` is ``model`` without its round-off. A plant that only misses the rate asked for
    passes, so that a solve can tell how near it comes.
    """
    found = hopeless.hopeless(model, meant, _lasting(model), max(_wanted(model), SLOWEST))
    if found is not None:
        text = f"{_nothing_found(model)}. {found.text}{_rule_hint(model, meant)}"
        raise SynthesisError(text, found.rate)
    if has_sensors(model.plant):
        found = hopeless.undetectable(model, meant, _lasting(model), _wanted(model))
    if found is not None:
        raise SynthesisError(f"{_nothing_found(model)}. {found.text}", found.rate)


def failure(
    best: Candidate, model: Model, meant: Model, plan: Auto | Fixed, stopped: str | None
) -> SynthesisError:
    """Return the error for a search whose best candidate is not good enough."""
    too_slow = hopeless.hopeless(model, meant, _lasting(model), _wanted(model))
    cause = too_slow.text if too_slow else hopeless.wild_growth(model) or _feeble_input(meant)
    cause = cause or _advice(best, model, plan, stopped)
    reached = f"the best rate reached is {best.rate:.7g}, with {counted(len(best.graph), 'node')}"
    if not best.respects_limits:
        reached += f", and {_broken_limit(model)} from recover_from"
    return SynthesisError(f"{_nothing_found(model)}: {reached}. {cause}", best.rate)


def local_failure(model: Model, meant: Model, rate: float, stopped: str | None) -> SynthesisError:
    """Return the error for a local search that ended with no proof. ``rate`` is its best."""
    plant, design = model.plant, model.plant.design
    several = len(plant.modes) > 1
    options = {
        "a slower --rate": design.rate is not None and rate < 1,
        _wider_limits(model): design.recover_from is not None,
        "--feedback mode-dependent, if the robot can tell its mode": several
        and design.feedback == ROBUST,
        "longer stays in `switching`, if the modes change slowly": several and not plant.blending,
        "a larger graph (--graph auto:64)": len(model.label_names) > 1,
        "less delay, latency or loss": bool(plant.timing) or max(plant.delay) > 0,
        "more sensors": has_sensors(plant),
        "other weights in design.cost, from which the search starts": True,
    }
    cause = "The search is local, so one may still exist. Try: "
    cause += "; ".join(text for text, fits in options.items() if fits) + "."
    too_slow = hopeless.hopeless(model, meant, _lasting(model), _wanted(model))
    if too_slow:
        cause = too_slow.text
    elif stopped is not None:
        cause = f"The search was cut short ({stopped})."
    reached = f": the best rate reached is {rate:.7g}" if rate < math.inf else ""
    return SynthesisError(
        f"{_nothing_found(model)}{reached}. {hopeless.wild_growth(model) or cause}", rate
    )


def _lasting(model: Model) -> list[int]:
    """Return the modes that the proof must allow to last for ever."""
    return [i for i in range(len(model.plant.modes)) if settled(model.rules, i) >= 0]


def _rule_hint(model: Model, meant: Model) -> str:
    """Suggest a switching rule if the modes in turn could do what one of them cannot."""
    A, B = hopeless.undelayed(meant)
    if len(A) == 1 or model.plant.blending or hopeless.wild_growth(model):
        return ""
    turn, reach = np.eye(A.shape[1]), B[0, :, :0]
    for A_i, B_i in [*zip(A, B, strict=True)] * 2:  # Each mode in turn, twice over.
        turn, reach = A_i @ turn, np.hstack([A_i @ reach, B_i])
    if immovable(turn, reach, SLOWEST) is not None:
        return ""
    return (
        " If that mode cannot last, say so: a rule such as "
        "switching: {MODE: {hold: [1, 3]}} may rescue the design."
    )


def _wanted(model: Model) -> float:
    return model.plant.design.rate or SLOWEST


def _nothing_found(model: Model) -> str:
    wanted = model.plant.design.rate
    goal = "stabilising controller" if wanted is None else f"controller with rate {wanted:.9g}"
    return f"no {goal} found"


def _feeble_input(model: Model) -> str | None:
    """Name the states that the inputs barely move in a mode that can last, if there are any."""
    A, B = hopeless.undelayed(model)
    for i in _lasting(model):
        part = immovable(A[i], B[i], _wanted(model), _FEEBLE)
        if part is not None:
            states = listed(np.array(hopeless.state_names(model))[part.shares > 0])
            return (
                f'In mode {i} ("{model.plant.modes[i]}") the inputs barely move an eigenvalue of '
                f"modulus {part.modulus:.7g}, which involves {states}. "
                "Check its A and B, or add an input."
            )
    return None


def _advice(best: Candidate, model: Model, plan: Auto | Fixed, stopped: str | None) -> str:
    if stopped is not None:
        return f"The search was cut short ({stopped})."
    plant = model.plant
    options = ["less latency or fewer lost states"] if plant.timing else []
    if isinstance(plan, Auto) and plan.swept:
        options.append("--graph debruijn:0, a slow solve in place of the quick sweeps")
    elif len(model.label_names) > 1:
        larger = "auto" if isinstance(plan, Fixed) else f"auto:{2 * plan.most}"
        options.append(f"a larger graph (--graph {larger})")
    if plant.design.feedback == ROBUST and len(plant.modes) > 1:
        options.append("--feedback mode-dependent, if the robot can tell its mode")
    if len(plant.modes) > 1 and not plant.blending:
        if not has_rules(plant):
            options.append(
                "a rule such as switching: {MODE: {hold: 50}}, if "
                "the modes change slowly or in some order (shortest_dwell finds how slowly)"
            )
        elif plant.design.feedback != ROBUST:
            options.append("stricter switching rules")
    if best.problem.recover is not None:
        options.append(_wider_limits(model))
        if plant.state_trim is not None:
            options[-1] += " (they are the robot's own states, not distances from state_trim)"
    if max(plant.delay):
        options.append("a shorter delay")
    if best.rate < 1:
        options.append("a slower --rate")
    if np.linalg.cond(best.Q).max() > best.problem.max_condition / _NEAR_FLOOR:
        options.append("a larger --max-condition")
    if plant.design.cost is None and len(plant.modes) == 1:
        options.append("design.cost, which gives the LQR with no search")
    if not best.problem.solver.is_accurate:
        options.append("--solver clarabel, which is more accurate")
    is_arbitrary = len(plant.modes) > 1 and not model.phases.group.any()
    hard = "No mode alone looks out of reach. " if is_arbitrary else ""
    return f"{hard}Try: " + "; ".join(options or ["a shorter dt"]) + "."


def _broken_limit(model: Model) -> str:
    return "a limit is broken" if model.plant.state_limits else "an input saturates"


def _wider_limits(model: Model) -> str:
    limits = "input_limits" + " or state_limits" * bool(model.plant.state_limits)
    return f"wider {limits}, or nearer states in recover_from"
