"""The constants that the hand-written C runs on, taken from the Python runtime's own objects."""

from __future__ import annotations

import numpy as np

from pclf_controller.common.arrays import Indices
from pclf_controller.export.c_text import Table
from pclf_controller.export.monitor_tables import angle_columns, monitor_tables
from pclf_controller.export.selector import Selector
from pclf_controller.export.single_precision import Rounded
from pclf_controller.plant.plant import sent_names
from pclf_controller.proof.laws import HullLaw
from pclf_controller.runtime.law.estimators import OutputFeedback
from pclf_controller.runtime.law.regulator import Regulator
from pclf_controller.runtime.monitor.monitor import Checks
from pclf_controller.runtime.settings import Settings

Tables = dict[str, Table]


def sizes(checks: Checks, settings: Settings, *, single: bool) -> Tables:
    """Return the header's macros, less their prefix."""
    regulator = checks.regulator
    model, plant = regulator.certificate.model, regulator.plant
    return {
        "STATES": Table("How many numbers the robot sends.", len(sent_names(plant))),
        "PLANT_STATES": Table("How many a reference holds.", len(plant.states)),
        "INPUTS": Table("", len(plant.inputs)),
        "MODES": Table("", len(plant.modes)),
        "NEEDS_MODE": Table("", regulator.needs_mode),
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
        **monitor_tables(checks, settings, order, rounded.norm_error, single=single),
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
        "integrated_at": Table("What each integrator adds up.", sensing.integrated),
        "integral_rate": Table("How much, in a step.", model.plant.dt * sensing.integrated_scale),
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
    places, units = angle_columns(sensing.angles, len(model.regulated))
    angles = {
        "angle_output": Table("For a state that wraps, an entry of y that reads it.", places),
        "angle_unit": Table("And in what units.", units),
    }
    C = model.C if regulator.needs_mode else model.assumed_C(1)
    assumed = model.assumed_C(len(estimator.A))
    return {
        "OBSERVES": Table("Whether the estimator predicts the state.", estimator.observes),
        "used_at": Table("Where y is among the robot's numbers.", model.used_outputs),
        "turn": Table("What a whole turn adds to each entry of y that wraps.", sensing.turns),
        **(angles if estimator.observes else {}),
        "sensor": Table("C: by mode, or the mean.", C),
        "assumed": Table("The C that each gain counts on.", assumed),
        "estimator_start": Table("From the first y to the estimate.", estimator.start(assumed)),
        "estimator_update": Table("From [estimate; y; commands] to the next.", estimator.update),
    }
