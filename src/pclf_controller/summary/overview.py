"""The whole summary of a controller: what is proved, what is seen, and what the monitor misses."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from pclf_controller.proof.certificate import Certificate
from pclf_controller.summary.appraisal import Appraisal, Prover
from pclf_controller.summary.blind_spots import blind_spots
from pclf_controller.summary.figures import figures, summary

_ORDER = (
    *("plant", "overloaded", "rate", "seen", "note", "steady error"),  # Does it do the job?
    *("tracks", "speed", "on the way"),
    *("no saturation", "no wrapping", "within limits", "real region"),  # Is it safe to run?
    *("latency", "input noise", "monitor"),
    *("true cost", "noise cost", "plain LQR", "to write it", "likewise"),  # At what price?
    *("assumed", "measured", "timing", "rules", "ignored"),  # What does the proof rely on?
    *("trims by mode", "wraps", "under load"),
    *("overshoot", "cost bound", "largest gain", "graph", "worst edge", "time"),
    *("operating point", "states", "inputs"),
)


class Overview(NamedTuple):
    """The figures as plain data, and as labelled rows for a person."""

    data: dict[str, Any]
    rows: dict[str, str]


def overview(certificate: Certificate, file: str, prove: Prover) -> Overview:
    """Return the summary of the controller in ``file``. ``prove`` is tried on plain LQRs."""
    appraisal = Appraisal.of(certificate, file, prove)
    missed = blind_spots(certificate)
    rows = summary(certificate) | appraisal.lines()
    if missed:
        rows["monitor"] = " ".join(missed)
    data = {**figures(certificate), **appraisal.figures(), "monitor_blind_spots": missed}
    return Overview(data, in_order(rows))


def in_order(rows: Mapping[str, str]) -> dict[str, str]:
    """Return a summary's rows with what a person decides by first, and the details last."""
    return {label: rows[label] for label in sorted(rows, key=_ORDER.index)}
