"""The record of a closed-loop run: as arrays, and as CSV."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array, Indices
from pclf_controller.plant.plant import Plant
from pclf_controller.simulation.replica import Reading

_NEAR_TRIM = 1e-6  # Of the trim's size. Ten digits of the error are then left.


class Sample(NamedTuple):
    """One step: the true state, the command sent, what the plant did, and ``√V``.

    ``acting`` is the input, bias included, that was in effect when the sensors were read.
    """

    x: Array
    u: Array
    mode: int | Array
    delay: int
    latency: float
    lost: bool
    reading: Reading
    acting: Array


@dataclass(frozen=True, eq=False)
class Run:
    """One row per step in each array: ``x`` is (steps, n), and ``u`` is (steps, m).

    ``weights`` (steps, modes) is each mode's share. The rest are as in ``Sample`` and ``Reading``.
    ``goal`` (steps, n) and ``norm_before`` are None in a run to the trim. ``target`` and
    ``setpoint`` (steps, q) are None unless a governor ran, and ``tracked`` names their columns.
    ``cautions`` is what the controller had to say of the start and of where it was sent.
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
    goal: Array | None = None
    norm_before: Array | None = None
    target: Array | None = None
    setpoint: Array | None = None
    tracked: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    acting: Array | None = None

    @classmethod
    def of(cls, plant: Plant, samples: Sequence[Sample], tracked: Sequence[str]) -> Run:
        """Return the run that these samples make, under a controller that tracks these names."""
        x, u, modes, delay, latency, lost, readings, acting = zip(*samples, strict=True)
        node, norm, before, goal, target, setpoint = map(np.array, zip(*readings, strict=True))
        pure = np.eye(len(plant.modes))
        weights = [pure[mode] if isinstance(mode, int) else mode for mode in modes]
        arrays: Any = map(np.array, (x, u, weights, delay, node, norm, latency, lost))
        run = replace(cls(plant, *arrays), acting=np.array(acting))
        if not np.isnan(goal).all():
            run = replace(run, goal=goal, norm_before=before)
        if not np.isnan(target).all():
            run = replace(run, target=target, setpoint=setpoint, tracked=tuple(tracked))
        return run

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
        """Each step's state less its goal or else the trim, the short way round for angles."""
        plant, trim = self.plant, self.plant.state_trim
        error = np.array(self.x, dtype=float)
        if trim is not None:
            error = error - trim[0] - self.weights @ (trim - trim[0])
        if self.goal is not None:
            error = np.where(np.isnan(self.goal), error, self.x - self.goal)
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
        """Return the largest one-step ratio of ``√V``, while rounding does not yet swamp it.

        Both ends of a step are measured from the same target, as in the proof.
        """
        clear = self.norm[:-1] > 1e-290
        for values, trim in ((self.x, self.plant.state_trim), (self.u, self.plant.input_trim)):
            if trim is not None:  # Near a trim, the digits run out long before zero.
                apart = np.abs(values - self.weights @ trim).max(axis=1)
                clear &= apart[:-1] > _NEAR_TRIM * np.abs(trim).max()
        if self.goal is not None:  # The same near a goal, and at a governor's start.
            size = np.abs(np.nan_to_num(self.goal)).max(axis=1)
            clear &= (np.abs(self.error).max(axis=1) > _NEAR_TRIM * size)[:-1]
            clear &= self.norm[:-1] > _NEAR_TRIM**2 * self.norm.max()
        after = self.norm if self.norm_before is None else self.norm_before
        return float((after[1:][clear] / self.norm[:-1][clear]).max()) if clear.any() else None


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
    for kind, names in (("target", run.tracked), ("setpoint", run.tracked), ("goal", plant.states)):
        if getattr(run, kind) is not None:
            header += [f"{kind} {name}" for name in names]
            columns += list(getattr(run, kind).T)
    if run.norm_before is not None:
        header.append("V before")
        with np.errstate(over="ignore"):
            columns.append(run.norm_before**2)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_as_text, header))
    writer.writerows(zip(*(column.tolist() for column in columns), strict=True))
    return text.getvalue()


def from_csv(text: str, plant: Plant) -> Run:
    """Return the run that ``to_csv`` wrote for this plant."""
    count, n, m = plant.B.shape
    header, *rows = csv.reader(io.StringIO(text))
    table = np.array(rows, dtype=float)
    head, x, u, tail, rest = np.split(table, np.cumsum([3, n, m, 3]), axis=1)
    labels = [label.partition(" ") for label in header[n + m + 6 :]]

    def columns(kind: str) -> Array:
        return rest[:, [i for i, label in enumerate(labels) if label[0] == kind]]

    weights = columns("weight")
    if not weights.size:
        weights = np.eye(count)[head[:, 2].astype(int)]
    delay, node = tail[:, :2].astype(np.intp).T
    timing = columns("latency").sum(axis=1), columns("lost").any(axis=1)
    run = Run(plant, x, u, weights, delay, node, np.sqrt(tail[:, 2]), *timing)
    if columns("goal").size:
        run = replace(run, goal=columns("goal"), norm_before=np.sqrt(columns("V")[:, 0]))
    tracked = tuple(name for kind, _, name in labels if kind == "target")
    if tracked:
        run = replace(run, target=columns("target"), setpoint=columns("setpoint"), tracked=tracked)
    return run


def _as_text(name: str) -> str:
    """A spreadsheet would run a header that starts like a formula."""
    name = " ".join(name.splitlines())
    return "'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name
