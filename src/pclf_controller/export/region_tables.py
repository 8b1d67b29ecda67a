"""The constants of ``c/region.h``: the proved region's radius, and the test of a first step."""

from __future__ import annotations

import math

import numpy as np

from pclf_controller.common.arrays import transpose
from pclf_controller.export.c_text import Table, Tables
from pclf_controller.plant.outputs import state_bounds
from pclf_controller.runtime.law.regulator import Regulator
from pclf_controller.runtime.settings import Settings


def region_tables(regulator: Regulator, settings: Settings) -> Tables:
    """Return only what the C will read, since a compiler warns of the rest."""
    refuses = settings.start_outside == "refuse"
    checks_start = refuses or regulator.governor is not None
    measures_state = regulator.sensing.measures_state
    found = {
        "REFUSES_OUTSIDE": Table("Whether a start outside the region is a fault.", refuses),
        "CHECKS_START": Table("", checks_start),
    }
    if checks_start or measures_state:
        found |= _radius(regulator)
    if checks_start:
        found |= _loaded_rests(regulator) if measures_state else _whole_norm(regulator)
    return found


def _radius(regulator: Regulator) -> Tables:
    certificate, targets = regulator.certificate, regulator.targets
    low, high = regulator.limiter.bounds(None).T
    trims = np.zeros((1, len(low))) if targets.input_trim is None else targets.input_trim
    found = {
        "HALF_TURN": Table("The root of V up to which no angle wraps.", regulator.half_turn),
        "demand": Table("The most that the law asks while V <= 1.", certificate.demand),
        "room_below": Table("From any trim to the lower limit.", (trims - low).min(axis=0)),
        "room_above": Table("And to the upper.", (high - trims).min(axis=0)),
        "HAS_STATE_BOUNDS": Table("", bool(regulator.plant.state_limits)),
    }
    if not regulator.plant.state_limits:
        return found
    bounds = state_bounds(regulator.plant)[certificate.model.regulated]
    radius = min(math.sqrt(certificate.state_limit_level(targets.state_trim)), regulator.half_turn)
    return found | {
        "TRIM_RADIUS": Table("What the states allow about any trim.", radius),
        "state_bounds": Table("Each regulated state's limits.", bounds),
        "state_extent": Table("How far it goes while V <= 1.", certificate.extent),
    }


def _loaded_rests(regulator: Regulator) -> Tables:
    loaded = regulator.loaded
    rests = np.zeros((0, regulator.size)) if loaded is None else loaded.rests
    return {
        "LOADED_RESTS": Table("", len(rests)),
        "loaded_rest": Table("Where each mode that the trim does not hold comes to rest.", rests),
        "LOADED_RADIUS": Table("", 0.0 if loaded is None else math.sqrt(loaded.level)),
    }


def _whole_norm(regulator: Regulator) -> Tables:
    """Return what gives ``√V`` at an estimator's guess, which the law itself never needs."""
    certificate = regulator.certificate
    model, phase = certificate.model, certificate.graph.phase
    order = np.argsort(phase, kind="stable")
    starts = np.searchsorted(phase[order], np.arange(phase.max() + 2))
    scale = float(np.abs(certificate.L).max())
    factors = transpose(certificate.L[order]) / scale
    found = {
        "PHASES": Table("", len(starts) - 1),
        "phase_start": Table("The first of each phase's factors.", starts),
        "WHOLE_SCALE": Table("", scale),
        "whole_factor": Table("By node, R in P = WHOLE_SCALE^2 R'R, on the whole state.", factors),
    }
    if model.estimator is not None and not model.estimator.observes:
        C = model.C if regulator.needs_mode else model.assumed_C(1)
        found["explains"] = Table("From y to the least state that gives it.", np.linalg.pinv(C))
    return found
