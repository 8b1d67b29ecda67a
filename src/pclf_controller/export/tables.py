"""The constants that the hand-written C runs on, taken from the Python runtime's own objects."""

from __future__ import annotations

import numpy as np

from pclf_controller.common.arrays import Indices
from pclf_controller.export.c_text import Table, Tables
from pclf_controller.export.region_tables import region_tables
from pclf_controller.export.single_precision import Rounded, Selector
from pclf_controller.plant.outputs import feedthrough_age
from pclf_controller.plant.plant import sent_names
from pclf_controller.proof.laws import HullLaw
from pclf_controller.runtime.law.estimators import OutputFeedback
from pclf_controller.runtime.law.regulator import Regulator
from pclf_controller.runtime.monitor import decay_check, innovation_check, monitor, repeat_check
from pclf_controller.runtime.monitor.monitor import Checks
from pclf_controller.runtime.settings import Settings

# Nearer to 0 than this, a state's products are no longer rounded in proportion.
_LEAST_SINGLE = 1e-28


def sizes(checks: Checks, settings: Settings, *, single: bool) -> Tables:
    """Return the header's macros, less their prefix."""
    model, plant = checks.regulator.certificate.model, checks.regulator.plant
    return {
        "STATES": Table("How many numbers the robot sends.", len(sent_names(plant))),
        "PLANT_STATES": Table("How many a reference holds.", len(plant.states)),
        "TRACKED": Table("How many a setpoint holds; 0 with no governor.", len(plant.design.track)),
        "INPUTS": Table("", len(plant.inputs)),
        "MODES": Table("", len(plant.modes)),
        "NEEDS_MODE": Table("", checks.regulator.needs_mode),
        "BLENDS": Table("Whether the plant may be a blend of its modes.", plant.blending),
        "SINGLE": Table("", single),
        "HAS_ESTIMATOR": Table("", model.estimator is not None),
        "REGULATED": Table("The sizes of the memory.", len(model.regulated)),
        "INTEGRALS": Table("", len(model.integrated)),
        "ESTIMATES": Table("", model.estimator.order if model.estimator else 0),
        "DEPTH": Table("", model.depth),
        "WATCHED": Table("", len(checks.innovation.C)),
        "WINDOW": Table("", settings.monitor_window),
    }


def tables(checks: Checks, rounded: Rounded, settings: Settings, *, single: bool) -> Tables:
    """Return the source file's macros and arrays. Nodes are in the order of their groups."""
    regulator = checks.regulator
    certificate = regulator.certificate
    order = np.concatenate(certificate.groups)
    if certificate.model.estimator is not None and certificate.is_linear:
        order = np.array([nodes[0] for nodes in certificate.groups])  # The others add nothing.
    return {
        **_target(regulator, settings),
        **_law(regulator, rounded.selector, order),
        **_estimator(regulator),
        **region_tables(regulator, settings),
        **_alarm(settings),
        **_innovation(checks),
        **_decay(checks, order, rounded.norm_error, single),
    }


def _target(regulator: Regulator, settings: Settings) -> Tables:
    plant, targets = regulator.plant, regulator.targets
    regulated = regulator.certificate.model.regulated
    each = [targets.at(mode) for mode in range(len(plant.modes) if regulator.needs_mode else 1)]
    low, high = regulator.limiter.bounds(None).T
    return {
        "STOPS": Table("", settings.monitor_action == "stop"),
        "LATCHES": Table("", settings.latch_faults),
        "STARTS_AT_TRIM": Table("", plant.input_trim is not None),
        "safe_command": Table("The default.", settings.safe_command_for(plant)),
        "regulated_at": Table("Each regulated state's place in a reference.", regulated),
        "is_angle": Table("Whether its error wraps.", np.isin(regulated, targets.angles)),
        "state_trim": Table("By mode, if that is needed.", [s.origin[regulated] for s in each]),
        "input_trim": Table("The same.", [s.steady_input() for s in each]),
        "lowest": Table("Each input's lower limit.", low),
        "highest": Table("Its upper limit.", high),
    }


def _law(regulator: Regulator, selector: Selector, order: Indices) -> Tables:
    certificate, sensing = regulator.certificate, regulator.sensing
    model = certificate.model
    K = certificate.K[order]
    flat = K.reshape(-1, K[0, 0].size)
    _, first, rows = np.unique(flat, axis=0, return_index=True, return_inverse=True)
    gains = K.shape[1]
    paired = [regulator.anti_windup.paired_gains(order[k // gains], k % gains).T for k in first]
    group = model.labels.group[certificate.graph.phase[order]]
    starts = np.searchsorted(group, np.arange(group.max() + 2))
    used = model.regulated if sensing.measures_state else model.used_outputs
    integral_rates = model.plant.dt * model.integrand_gains
    law = certificate.law if selector.side and len(order) > 1 else None
    found = {
        "NODES": Table("", len(order)),
        "USED": Table("How many of the robot's numbers the gains act on.", len(used)),
        "SIDE": Table("How many known numbers, from the end, choose the node.", selector.side),
        "HULL": Table("", isinstance(law, HullLaw)),
        "node_number": Table("Each node's position in the controller file.", order),
        "group_start": Table("The first node of each phase.", starts),
        "next_phase": Table("By phase and mode; -1 breaks a rule.", model.phases.tracks),
        "gain_of": Table("Which of a node's gains a mode uses.", model.plant_gain),
        "gain_row": Table("Where each of a node's gains is.", rows.reshape(K.shape[:2])),
        "gain": Table("The distinct gains.", flat[first].reshape(-1, *K.shape[2:])),
        "integral_rate": Table("By gain, what a step adds to each integral.", integral_rates),
        "windup": Table("By gain, each integrator's effect on its paired inputs.", paired),
    }
    if selector.side:
        found["FACTOR_SCALE"] = Table("", selector.scale)
        triangles = selector.R[order][:, np.triu(np.ones((selector.side,) * 2, dtype=bool))]
        found["factor"] = Table("R in P = FACTOR_SCALE^2 R'R; a column for each node.", triangles.T)
    if isinstance(law, HullLaw):
        found["TOLERANCE"] = Table("", certificate.tolerance)
        found["whiten"] = Table("To coordinates in which the mean ellipsoid is a ball.", law.whiten)
        found["unwhiten"] = Table("And back.", law.unwhiten)
        found["ellipsoid"] = Table("Each node's Q there.", law.Q)
    return found


def _estimator(regulator: Regulator) -> Tables:
    model, sensing = regulator.certificate.model, regulator.sensing
    estimator = model.estimator
    if estimator is None or not isinstance(sensing, OutputFeedback):
        return {}
    places, units = _angle_columns(sensing.angles, len(model.regulated))
    angles = {
        "angle_output": Table("For a state that wraps, an entry of y that reads it.", places),
        "angle_unit": Table("And in what units.", units),
    }
    C = model.C if regulator.needs_mode else model.assumed_C(1)
    assumed = model.assumed_C(len(estimator.A))
    D = model.D if regulator.needs_mode else model.assumed_D[:1]
    feedthrough = {
        "direct": Table("D: by mode, or the mean.", D),
        "assumed_direct": Table("The D that the controller counts on.", model.assumed_D[: len(D)]),
    }
    age = feedthrough_age(model.plant)
    return {
        "SEEN_AGE": Table("How old the command is that a reading sees; 0 with no D.", age),
        **(feedthrough if age else {}),
        "OBSERVES": Table("Whether the estimator predicts the state.", estimator.observes),
        "used_at": Table("Where y is among the robot's numbers.", model.used_outputs),
        "turn": Table("What a whole turn adds to each entry of y that wraps.", sensing.turns),
        **(angles if estimator.observes else {}),
        "sensor": Table("C: by mode, or the mean.", C),
        "assumed": Table("The C that each gain counts on.", assumed),
        "estimator_start": Table("From the first y to the estimate.", estimator.start(assumed)),
        "estimator_update": Table("From [estimate; y; commands] to the next.", estimator.update),
    }


def _alarm(settings: Settings) -> Tables:
    return {
        "ALARM_LIMIT": Table("So many violations in the window.", settings.monitor_limit),
        "REPEATS": Table("So many make a reading stuck.", repeat_check.REPEATS),
        "FIRST_ZIGZAGS": Table("So many zigzags show real noise.", repeat_check.FIRST_ZIGZAGS),
        "ZIGZAGS": Table("The same, after a sign that there is none.", repeat_check.ZIGZAGS),
        "ALIKE": Table("Changes are alike within this share of a deviation.", repeat_check.ALIKE),
        "MOST_BEND": Table("In deviations. A larger one is motion.", repeat_check.MOST_BEND),
        "AWAY": Table("So many deviations are away from the target.", repeat_check.AWAY),
    }


def _innovation(checks: Checks) -> Tables:
    check, models = checks.innovation, checks.innovation.models
    sets, terms, n, _ = models.Theta.shape
    outputs, units = _angle_columns(check.angles, n)
    carries = np.isin(range(terms), [0, *check.carriers])
    first_in_known = 0 if checks.decay else checks.regulator.size
    return {
        "MODEL_ERROR": Table("As a share of each effect.", innovation_check.MODEL_ERROR),
        "RESTING_ERROR": Table("The same at rest.", innovation_check.RESTING_ERROR),
        "MEAN_LIMIT": Table("On the running mean of the squares.", check.limit),
        "KNOCK": Table("No wrong gain gives a larger square.", innovation_check.KNOCK),
        "ROUNDING": Table("Of a measurement's size.", innovation_check.ROUNDING),
        "LEAST_VARIANCE": Table("", innovation_check.LEAST_VARIANCE),
        "MOST_VARIANCE": Table("", innovation_check.MOST_VARIANCE),
        "MEMORY": Table("The cycles in the running mean.", check.memory),
        "LEAST_MEMORY": Table("", innovation_check.LEAST_MEMORY),
        "SETTLING": Table("So many measurements only find the state.", check.settling),
        "PROCESS_NOISE_STATED": Table("", check.stated),
        "MOST_SAMPLES": Table("From one measurement to the next.", models.most_samples),
        "MODE_SETS": Table("For each number of samples. The last is for any mode.", models.count),
        "ANY_SAMPLES": Table("The first set for a number that is not known.", sets - models.count),
        "TERMS": Table("", terms),
        "HAS_LOADS": Table("", models.Theta[..., -1].any()),
        "theta": Table("Each set's centre, and its half-edges.", models.Theta),
        "carries": Table("Whether each term carries the filter's error.", carries),
        "reach": Table("How far each state goes while V <= 1.", models.reach),
        "watched_at": Table("Where each watched output is known.", check.y_at - first_in_known),
        "sent_at": Table("And where it is among the robot's numbers.", check.sent_at),
        "output": Table("Its row of C.", check.C),
        "deviation": Table("Its noise.", check.measurement_std),
        "noise_variance": Table("What the filter allows for that.", check.R),
        "process_variance": Table("And, by set, for each state's process noise.", check.W),
        "first_state": Table("From the first outputs to the filter's state.", check.first),
        "first_variance": Table("", check.first_variance),
        "wraps_with": Table("For a state that wraps, an output that reads it.", outputs),
        "wrap_unit": Table("And in what units.", units),
    }


def _decay(checks: Checks, order: Indices, norm_error: float, single: bool) -> Tables:
    regulator, _, decay = checks
    if decay is None:
        return {}
    certificate = regulator.certificate
    model = certificate.model
    # The monitor's own sums are rounded too, and then the target's size counts several times.
    coarser = 1 + single * len(model.states)
    units = decay.per_state.sum() + decay.per_integral.sum() + decay.per_input.sum()
    least = _LEAST_SINGLE * max(1.0, float(units)) if single else decay_check.LEAST
    for_noise = np.array(decay.for_noise)[order]
    return {
        "CHECKS_DECAY": Table("", regulator.needs_mode or not model.blind),
        "DECAY": Table("One less the rate.", 1 - certificate.rate),
        "NORM_ROUNDING": Table("", innovation_check.ROUNDING + 2 * coarser * norm_error),
        "TARGET_ROUNDING": Table("", coarser * decay_check.SINGLE),
        "LEAST_ALLOWANCE": Table("", least),
        "PROGRESS": Table("A fall by this many allowances is no accident.", monitor.PROGRESS),
        "SMALL": Table("An error beyond this many is worth explaining.", decay.small),
        "noise_room": Table("By node, what noise adds to the root of V.", for_noise),
        "per_state": Table("The most that a unit of each state adds.", decay.per_state),
        "per_integral": Table("Of each integral.", decay.per_integral),
        "per_input": Table("Of each input.", decay.per_input),
        "VERTEX_SLACK": Table("", decay.lookahead.slack + 2 * coarser * norm_error),
        **_vertices(regulator, order),
    }


def _vertices(regulator: Regulator, order: Indices) -> Tables:
    """Return the vertices that may follow a saturated command. With no limits there are none."""
    model, graph = regulator.certificate.model, regulator.certificate.graph
    has_limits = np.isfinite(regulator.limiter.bounds(None)).any()
    vertices = np.flatnonzero(~model.labels.measurement_lost & has_limits)
    successors = graph.successors()[order][:, model.case_of[vertices]]
    places = np.where(successors < 0, -1, np.argsort(order)[successors])
    return {
        "VERTICES": Table("Of the model, for the monitor's test at a limit.", len(vertices)),
        "vertex_A": Table("Each one's A.", model.A[vertices]),
        "vertex_B": Table("Its B.", model.B[vertices]),
        "vertex_mode": Table("Its mode.", model.mode_of[vertices]),
        "successor": Table("By node and vertex, the next node; or -1.", places),
    }


def _angle_columns(angles: list[tuple[int, int, float]], n: int) -> tuple[list[int], list[float]]:
    """Return, for each of ``n`` states, the output with which it wraps, or -1; and its units."""
    outputs, units = [-1] * n, [1.0] * n
    for state, output, unit in angles:
        outputs[state], units[state] = output, unit
    return outputs, units
