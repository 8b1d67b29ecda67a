"""The constants that the hand-written C runs on, taken from the Python runtime's own objects."""

from __future__ import annotations

import numpy as np

from pclf_controller.common.arrays import Indices
from pclf_controller.export.c_text import Table
from pclf_controller.export.monitor_tables import monitor_tables
from pclf_controller.export.selector import Selector
from pclf_controller.export.single_precision import Rounded
from pclf_controller.plant.plant import sent_names
from pclf_controller.proof.laws import HullLaw
from pclf_controller.runtime.law.regulator import Regulator
from pclf_controller.runtime.monitor.monitor import Checks
from pclf_controller.runtime.settings import Settings
from pclf_controller.runtime.swap.supervisor import safe_command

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
        **_setpoint(regulator, settings),
        **_law(regulator, rounded.selector, order),
        **_estimator(regulator),
        **monitor_tables(checks, settings, order, rounded.norm_error, single=single),
    }


def _setpoint(regulator: Regulator, settings: Settings) -> Tables:
    plant, kept, setpoints = (
        regulator.plant,
        regulator.certificate.model.regulated,
        regulator.setpoints,
    )
    each = [setpoints.at(mode) for mode in range(len(plant.modes) if regulator.needs_mode else 1)]
    low, high = regulator.limiter.bounds(None).T
    return {
        "STOPS": Table("", settings.monitor_action == "stop"),
        "LATCHES": Table("", settings.latch_faults),
        "STARTS_AT_TRIM": Table("", plant.input_trim is not None),
        "safe_command": Table("The default.", safe_command(plant, settings)),
        "kept_at": Table("Each regulated state's place in a reference.", kept),
        "is_angle": Table("Whether its error wraps.", np.isin(kept, setpoints.angles)),
        "state_trim": Table("By mode, if that is needed.", [s.origin[kept] for s in each]),
        "input_trim": Table("The same.", [s.steady_input() for s in each]),
        "lowest": Table("Each input's lower limit.", low),
        "highest": Table("Its upper limit.", high),
    }


def _law(regulator: Regulator, selector: Selector, order: Indices) -> Tables:
    certificate, observer = regulator.certificate, regulator.observer
    model, K = certificate.model, certificate.K[order]
    flat = K.reshape(-1, K[0, 0].size)
    _, first, rows = np.unique(flat, axis=0, return_index=True, return_inverse=True)
    pushes = [regulator.anti_windup.push(order[k // K.shape[1]], k % K.shape[1]).T for k in first]
    group = model.labels.group[certificate.graph.phase[order]]
    rates = model.plant.dt * (
        observer.integrated_scale if observer else np.ones(len(model.integrated))
    )
    law = certificate.law if selector.side and len(order) > 1 else None
    found = {
        "NODES": Table("", len(order)),
        "HEARD": Table(
            "How many of the robot's numbers the gains act on.",
            len(model.used_outputs if observer else model.regulated),
        ),
        "SIDE": Table(
            "How many of the known numbers, from the end, choose the node.", selector.side
        ),
        "HULL": Table("", isinstance(law, HullLaw)),
        "node_number": Table("Each node's position in the controller file.", order),
        "group_start": Table(
            "The first node of each phase.", np.searchsorted(group, np.arange(group.max() + 2))
        ),
        "next_phase": Table("By phase and mode; -1 breaks a rule.", model.phases.tracks),
        "gain_of": Table("Which of a node's gains a mode uses.", model.plant_gain),
        "gain_row": Table("Where each of a node's gains is.", rows.reshape(K.shape[:2])),
        "gain": Table("The distinct gains.", flat[first].reshape(-1, *K.shape[2:])),
        "integrated_at": Table(
            "What each integrator adds up.", observer.integrated if observer else model.integrated
        ),
        "integral_rate": Table("How much of it, in a step.", rates),
        "windup": Table(
            "By gain, how each integrator pushes on the inputs that it acts through.",
            np.array(pushes),
        ),
    }
    if selector.side:
        found["FACTOR_SCALE"] = Table("", selector.scale)
        triangles = selector.R[order][:, np.triu(np.ones((selector.side,) * 2, dtype=bool))]
        found["factor"] = Table(
            "In a column for each node, R in P = FACTOR_SCALE^2 R'R.", triangles.T
        )
    if isinstance(law, HullLaw):
        found["TOLERANCE"] = Table("", certificate.tolerance)
        found["whiten"] = Table("To coordinates in which the mean ellipsoid is a ball.", law.whiten)
        found["unwhiten"] = Table("And back.", law.unwhiten)
        found["ellipsoid"] = Table("Each node's Q there.", law.Q)
    return found


def _estimator(regulator: Regulator) -> Tables:
    model, observer = regulator.certificate.model, regulator.observer
    if observer is None or model.estimator is None:
        return {}
    gains, outputs = len(model.estimator.A), {i: (j, unit) for i, j, unit in observer.angles}
    places, units = zip(
        *(outputs.get(i, (-1, 1.0)) for i in range(len(model.regulated))), strict=True
    )
    assumed = model.assumed_C(gains)
    angles = {
        "angle_output": Table("For a state that wraps, an entry of y that reads it.", places),
        "angle_unit": Table("And in what units.", units),
    }
    return {
        "OBSERVES": Table("Whether the estimator predicts the state.", observer.observes),
        "heard_at": Table("Where y is among the robot's numbers.", model.used_outputs),
        "turn": Table("What a whole turn adds to each entry of y that wraps.", observer.turns),
        **(angles if observer.observes else {}),
        "sensor": Table(
            "C: by mode, or the mean.", model.C if regulator.needs_mode else model.assumed_C(1)
        ),
        "assumed": Table("The C that each gain counts on.", assumed),
        "estimator_start": Table(
            "From the first y to the estimate.", model.estimator.start(assumed)
        ),
        "estimator_update": Table(
            "From [estimate; y; commands] to the next estimate.", model.estimator.update
        ),
    }
