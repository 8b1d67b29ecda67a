"""The record of a closed-loop run: as arrays, as CSV, and as figures and words."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array, Indices
from pclf_controller.common.errors import counted
from pclf_controller.plant.plant import Plant
from pclf_controller.proof.certificate import Certificate

_NEAR_TRIM = 1e-6  # Of the trim's size. Ten digits of the error are then left.
_MAX_STAYS = 8  # In one line.


class Sample(NamedTuple):
    """One step: the true state, the command sent, what the plant did, and ``√V``."""

    x: Array
    u: Array
    mode: int | Array
    delay: int
    node: int
    norm: float
    latency: float
    lost: bool


@dataclass(frozen=True, eq=False)
class Run:
    """One row per step in each array: ``x`` is (steps, n), and ``u`` is (steps, m).

    ``weights`` (steps, modes) is each mode's share. The rest are (steps,), as in ``Sample``.
    """

    plant: Plant
    x: Array
    u: Array
    weights: Array
    delay: Indices
    node: Indices
    norm: Array
    latency: Array
    lost: Any
    diverged: bool = False

    @classmethod
    def of(cls, plant: Plant, samples: Sequence[Sample], *, diverged: bool = False) -> Run:
        """Return the run that these samples make."""
        x, u, modes, delay, node, norm, latency, lost = zip(*samples, strict=True)
        pure = np.eye(len(plant.modes))
        weights = [pure[mode] if isinstance(mode, int) else mode for mode in modes]
        arrays: Any = map(np.array, (x, u, weights, delay, node, norm, latency, lost))
        return replace(cls(plant, *arrays), diverged=diverged)

    @property
    def time(self) -> Array:
        """Each step's time in seconds."""
        return np.asarray(np.arange(len(self.x)) * self.plant.dt, dtype=float)

    @property
    def mode(self) -> Indices:
        """Each step's mode: in a blend, the one with the largest weight."""
        return np.asarray(self.weights.argmax(axis=1))

    @property
    def error(self) -> Array:
        """Each step's state less the state trim, the short way round for angles."""
        plant, trim = self.plant, self.plant.state_trim
        error = np.array(self.x, dtype=float)
        if trim is not None:
            error = error - trim[0] - self.weights @ (trim - trim[0])
        angles = [plant.states.index(name) for name in plant.angle_states]
        error[:, angles] -= math.tau * np.round(error[:, angles] / math.tau)
        return error

    @property
    def blended(self) -> bool:
        """Whether any step mixed modes."""
        return bool((self.weights.max(axis=1) < 1).any())

    def first(self, steps: int) -> Run:
        """Return the run cut off after ``steps`` steps."""
        if steps >= len(self.x):
            return self
        arrays = {name: v for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        cut: Any = {name: array[:steps] for name, array in arrays.items()}
        return replace(self, diverged=False, **cut)

    def worst_rate(self) -> float | None:
        """Return the largest one-step ratio of ``√V``, while rounding does not yet swamp it."""
        clear = self.norm[:-1] > 1e-290
        for values, trim in ((self.x, self.plant.state_trim), (self.u, self.plant.input_trim)):
            if trim is not None:  # Near a trim, the digits run out long before zero.
                apart = np.abs(values - self.weights @ trim).max(axis=1)
                clear &= apart[:-1] > _NEAR_TRIM * np.abs(trim).max()
        return float((self.norm[1:][clear] / self.norm[:-1][clear]).max()) if clear.any() else None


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


def run_figures(run: Run, certificate: Certificate) -> dict[str, Any]:
    """Return the run's figures as plain data."""
    plant = certificate.model.plant
    size = np.hypot.reduce(np.abs(run.error[:, certificate.model.regulated]), axis=1)
    away = np.flatnonzero(size > 0.1 * size[0])
    settles = int(away[-1]) + 1 if len(away) else 0
    limits = plant.input_limits
    saturated = 0
    if limits is not None:
        saturated = int(((run.u <= limits[:, 0]) | (run.u >= limits[:, 1])).any(axis=1).sum())
    return {
        "steps": len(size),
        "initial_norm": float(size[0]),
        "peak_norm": float(size.max()),
        "final_norm": float(size[-1]),
        "final_state": run.x[-1].tolist(),
        "settling_time": settles * plant.dt if settles < len(size) else None,
        "largest_command": float(np.abs(run.u).max(initial=0.0)),
        "saturated_steps": saturated,
        "diverged": run.diverged,
        "worst_rate": run.worst_rate(),
        "rate": certificate.rate if certificate.rate < math.inf else None,
    }


def run_summary(run: Run, certificate: Certificate) -> dict[str, str]:
    """Return the same figures as labelled lines for a person."""
    f = run_figures(run, certificate)
    settled = f["settling_time"]
    lines = {
        "state": f"|x| went from {f['initial_norm']:.4g} to {f['final_norm']:.4g}, "
        f"with a peak of {f['peak_norm']:.4g}" + (", and diverged" if run.diverged else ""),
        "settling": ("not" if settled is None else f"after {settled:.4g} s it stayed")
        + " within 10% of its first size",
        "command": f"at most {f['largest_command']:.4g}; "
        f"{counted(f['saturated_steps'], 'step')} at a limit",
    }
    stays = _ends_of_loaded_stays(run, certificate)
    if stays is not None:
        lines["settling"] = f"|x| at the end of each stay: {stays}"
    elif f["rate"] is not None and f["worst_rate"] is not None:
        lines["worst step"] = f"rate {f['worst_rate']:.6g}, against the proved {f['rate']}"
        if f["worst_rate"] > f["rate"]:
            premise = "for its own plant and timing, with no noise, saturation, new load or trim"
            lines["worst step"] += f" ({premise})"
    return lines


def _ends_of_loaded_stays(run: Run, certificate: Certificate) -> str | None:
    """Return ``|x|`` as each stay ends, if loads change: no one settling time or rate applies."""
    holding = run.plant.holding_input
    ends = np.flatnonzero(np.diff(run.mode, append=-1))
    if holding is None or not np.ptp(holding, axis=0).any() or not 1 < len(ends) <= _MAX_STAYS:
        return None
    sizes = np.linalg.norm(run.error[ends][:, certificate.model.regulated], axis=1)
    names = (run.plant.modes[i] for i in run.mode[ends])
    return ", ".join(f'{size:.2g} in "{name}"' for size, name in zip(sizes, names, strict=True))
