"""What the summary says of each state and input: in a line if they are few, or else in a table."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pclf_controller.common.arrays import Array, rounded
from pclf_controller.plant.operating_point import differs_by_mode
from pclf_controller.plant.outputs import noise_sizes
from pclf_controller.plant.plant import Plant, has_sensors, sent_names
from pclf_controller.proof.certificate import Certificate
from pclf_controller.summary.caveats import limits_kept
from pclf_controller.summary.searched_region import SearchedRegion, search_caveats

_MAX_IN_LINE = 4  # States. A plant with more gets tables.
_MAX_TRIMS = 4  # Modes whose trims are shown. More are left to the file.

_Columns = dict[str, Sequence[str]]


def state_lines(certificate: Certificate) -> dict[str, str]:
    """Return the rows on the trims, the sensors and the region. A table is a row of many lines."""
    plant = certificate.model.plant
    long = len(plant.states) > _MAX_IN_LINE
    lines: dict[str, str] = {}
    states, inputs = _trim_columns(plant.state_trim, plant), _trim_columns(plant.input_trim, plant)
    if states or inputs:
        both = {"state": states, "input": inputs}
        parts = (f"{label} {_in_line(columns)}" for label, columns in both.items() if columns)
        trims = "the trims below" if long else ", ".join(parts)
        lines["operating point"] = f"{trims}; x and u count from there"
    if has_sensors(plant):
        measurement_std, process_std = noise_sizes(plant)
        process_text = _sizes(process_std)
        if long and np.ptp(process_std):
            states["push per step"] = process_text.split(", ")
            process_text = "as below"
        lines["measured"] = (
            f"{', '.join(sent_names(plant))}; "
            f"noise {_sizes(measurement_std)}{' (assumed)' * (plant.noise.measured is None)}; "
            f"pushes per step {process_text}{' (assumed)' * (plant.noise.state is None)}"
        )
    if certificate.region_level() < math.inf:
        states["reach"], each = _reach(certificate, certificate.region_reach())
        label = "no wrapping" if plant.input_limits is None else "no saturation"
        level = within(certificate.region_level(), 5)
        if plant.state_limits:
            label = "within limits"
            level += f", {limits_kept(plant)} ({_tightest(certificate)})"
        lines[label] = f"while V <= {level}; one state at a time: " + (
            "within its reach of the trim, as below" if long else each
        )
    found = SearchedRegion.of(certificate)
    if found is not None:
        text = found.finding(certificate, within(found.level, 5))
        if 0 < found.level < certificate.region_level():
            states["searched reach"], each = _reach(certificate, found.reach(certificate))
            text += f"; one state at a time: {'within its searched reach, below' if long else each}"
            if certificate.governor is not None and certificate.governor.share < 1:
                text += "; the governor keeps within it"
        lines["real region"] = ". ".join([text, *search_caveats(certificate)])
    if long and states:
        lines["states"] = _table({"name": plant.states, **states})
    if long and inputs:
        lines["inputs"] = _table({"name": plant.inputs, **inputs})
    return lines


def within(limit: float, digits: int) -> str:
    """Return a limit as text, rounded so that it stays true."""
    return f"{rounded(limit, digits, up=False):g}"


def _reach(certificate: Certificate, distances: Array) -> tuple[list[str], str]:
    """Return the regulated states' ``distances`` as a table's column, and as one line."""
    plant, regulated = certificate.model.plant, certificate.model.regulated.tolist()
    reach = {i: within(distance, 3) for i, distance in zip(regulated, distances, strict=True)}
    column = [reach.get(i, "ignored") for i in range(len(plant.states))]
    return column, ", ".join(f"|{_error(plant, i)}| <= {reach[i]}" for i in regulated)


def _tightest(certificate: Certificate) -> str:
    """Say which limit bounds the region of a plant that has state limits."""
    model = certificate.model
    if certificate.half_turn_level() == certificate.region_level():
        return "the wrapping of angles bounds it"
    limited = [model.states[j] for j in np.flatnonzero(np.isfinite(model.state_room))]
    names = [*model.plant.inputs, *limited]
    return f"the limit on {names[certificate.limit_levels().argmin()]} bounds it"


def _trim_columns(trim: Array | None, plant: Plant) -> _Columns:
    if trim is None:
        return {}
    rows = [[f"{value:.6g}" for value in row] for row in trim]
    if not differs_by_mode(trim):
        return {"trim": rows[0]}
    if len(rows) > _MAX_TRIMS:
        each = zip(rows[0], np.ptp(trim, axis=0), strict=True)
        return {"trim": ["by mode" if varies else text for text, varies in each]}
    return {f'trim in "{name}"': row for name, row in zip(plant.modes, rows, strict=True)}


def _in_line(trims: _Columns) -> str:
    return ", ".join(f"[{', '.join(row)}]{key.removeprefix('trim')}" for key, row in trims.items())


def _table(columns: _Columns) -> str:
    cells = [[heading, *texts] for heading, texts in columns.items()]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in cells]
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def _sizes(sizes: Array) -> str:
    return ", ".join(f"{size:.2g}" for size in (sizes if np.ptp(sizes) else sizes[:1]))


def _error(plant: Plant, i: int) -> str:
    """Return a state's error as a formula, such as ``height - 1.5``."""
    trims = {0.0} if plant.state_trim is None else set(plant.state_trim[:, i].tolist())
    if len(trims) > 1:
        return f"{plant.states[i]} - trim"
    [trim] = trims
    return plant.states[i] + (f" {'-' if trim > 0 else '+'} {abs(trim):.12g}" if trim else "")
