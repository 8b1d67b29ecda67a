"""A run as CSV: step, time, mode, the states, the inputs, delay, node, V, then the rest."""

from __future__ import annotations

import csv
import io

import numpy as np

from pclf_controller.core.plant import Plant
from pclf_controller.simulation.run import Run


def to_csv(run: Run) -> str:
    """Return the run as text whose floats round-trip."""
    plant = run.plant
    header = ["step", "time", "mode", *plant.states, *plant.inputs, "delay", "node", "V"]
    with np.errstate(over="ignore"):
        columns = [np.arange(len(run.x)), run.time.round(12), run.mode, *run.x.T, *run.u.T]
        columns += [run.delay, run.node, run.norm**2]
    if run.latency.any():
        header.append("latency")
        columns.append(run.latency)
    if plant.timing.lost:
        header.append("lost")
        columns.append(run.lost.astype(int))
    if run.blended:
        header += [f"weight {name}" for name in plant.modes]
        columns += list(run.weights.T)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_as_text, header))
    writer.writerows(zip(*(column.tolist() for column in columns), strict=True))
    return text.getvalue()


def from_csv(text: str, plant: Plant) -> Run:
    """Return the run that ``to_csv`` wrote for this plant."""
    count, n, m = plant.B.shape
    header, *rows = csv.reader(io.StringIO(text))
    timed = header[n + m + 6 :][:1] == ["latency"]
    widths = np.cumsum([3, n, m, 3, timed, plant.timing.lost > 0])
    head, x, u, tail, latency, lost, weights = np.split(np.array(rows, dtype=float), widths, axis=1)
    if not weights.size:
        weights = np.eye(count)[head[:, 2].astype(int)]
    delay, node = tail[:, :2].astype(np.intp).T
    norm = np.sqrt(tail[:, 2])
    return Run(plant, x, u, weights, delay, node, norm, latency.sum(axis=1), lost.any(axis=1))


def _as_text(name: str) -> str:
    """A spreadsheet would run a header that starts like a formula."""
    name = " ".join(name.splitlines())
    return "'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name
