"""All the ways in which the model lets the state change from one measurement to the next.

With ``φ = [x; u_0; …; u_depth; 1]``, the state and the recent commands less their trims, each mode,
delay and count of lost states gives a change ``Θ φ``. A zonotope is fitted around the ``Θ`` of
each whole number of samples of delay, with at most one change of mode while states are lost:

    Θ = Θ_0 + Σ_k δ_k Θ_k,    |δ_k| ≤ 1.

It is no strict enclosure. A latency of part of a sample is taken for a mix of whole ones, which is
right to first order in ``dt``, and the thinnest directions are dropped. The monitor's allowance for
model error has to cover what is left. No proof rests on this set.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.model.model import Model
from pclf_controller.plant.timing import lag
from pclf_controller.runtime.law.modes import Mode
from pclf_controller.runtime.law.regulator import Regulator

_NEGLIGIBLE = 1e-3  # Of the widest direction. The allowance for model error covers the rest.


class ModelSet:
    """``Theta`` (sets, terms, n, length of φ) is each set's ``Θ_0`` and ``Θ_k``.

    There is a set for each mode if the regulator ``knows_mode``, and one for any mode or a blend.
    If states may be lost, those sets come for each number of samples from one measurement to the
    next, and lastly for any number. ``samples`` (sets,) is the most that each set spans.
    ``reach`` (n,) is how far each state goes while ``V ≤ 1``, which makes their units comparable.
    """

    def __init__(self, regulator: Regulator, *, knows_mode: bool) -> None:
        self.regulator = regulator
        certificate = regulator.certificate
        model = certificate.model
        self.ages = model.depth + 1
        self._no_command = np.zeros(len(model.plant.inputs))
        self._one = np.ones(1)
        rows = certificate.ellipsoids[:, : len(model.regulated)]
        self.reach = np.linalg.norm(rows, axis=2).max(axis=0)
        is_usable = (0 < certificate.demand) & (certificate.demand < 1e100)
        demand = np.where(is_usable, certificate.demand, 1)
        scale = self.regressor(self.reach, [demand] * self.ages) / self.reach[:, None]
        modes = list(range(len(model.plant.modes)))
        starts = [[mode] for mode in modes] if knows_mode else []
        if model.plant.blending or not knows_mode:
            starts.append(modes)
        drifts = [regulator.targets.drift_in_any_mode(i if knows_mode else None) for i in modes]
        self.most_samples = 1 + model.plant.timing.lost
        spans = [range(k, k + 1) for k in range(1, self.most_samples + 1)]
        if self.most_samples > 1:
            spans.append(range(1, self.most_samples + 1))
        sets = []
        for samples, first in itertools.product(spans, starts):
            sets.append(_enclose(_vertices(model, first, drifts, samples) * scale) / scale)
        self.count = len(starts)
        self.samples = np.repeat([span[-1] for span in spans], self.count)
        most = max(map(len, sets))
        self.Theta = np.array([np.pad(s, ((0, most - len(s)), (0, 0), (0, 0))) for s in sets])

    def regressor(self, x: Array, commands: Sequence[Array]) -> Array:
        """Return ``φ``, given the commands newest first. Any that are not given are 0."""
        missing = [self._no_command] * (self.ages - len(commands))
        return np.concatenate([x, *commands[: self.ages], *missing, self._one])

    def index(self, mode: Mode, samples: int | None = None) -> int:
        """Return the set for a cycle that begins in this mode, and lasts so many samples or any."""
        first = len(self.Theta) - self.count if samples is None else (samples - 1) * self.count
        return first + (mode if isinstance(mode, int) else self.count - 1)


def _vertices(model: Model, first_modes: list[int], drifts: list[Array], samples: range) -> Array:
    """Return each ``Θ`` that begins in one of these modes, (vertices, n, length of φ).

    It spans any of ``samples``. While states are lost, any mode may come. ``drifts[first][mode]``
    is how far ``mode`` moves from the trims that go with ``first``.
    """
    plant, regulated = model.plant, model.regulated
    n, m = len(regulated), len(plant.inputs)
    ages: Sequence[int] = plant.delay
    if plant.timing:  # The command that acts is then some mix of these.
        least, most = lag(plant.timing, plant.delay, plant.dt)
        ages = range(0 if plant.timing.lost else int(least), math.ceil(most) + 1)
    unmoved = np.eye(n, n + (model.depth + 1) * m + 1)

    def after(mode: int, age: int, before: Array, drift: Array) -> Array:
        following = plant.A[mode][np.ix_(regulated, regulated)] @ before
        following[:, n + age * m : n + (age + 1) * m] += plant.B[mode, regulated]
        following[:, -1] += drift[mode, regulated]
        return np.asarray(following)

    found = []
    for first, age in itertools.product(first_modes, ages):
        one = after(first, age, unmoved, drifts[first])
        if 1 in samples:
            found.append(one)
        for later in range(len(plant.modes)):
            more = one
            for count in range(2, samples.stop):
                more = after(later, age, more, drifts[first])
                if count in samples:
                    found.append(more)
    return np.asarray(np.array(found) - unmoved)


def _enclose(vertices: Array) -> Array:
    """Return the centre and the half-edges of the least box along the vertices' principal axes.

    ``vertices`` is (count, n, length of φ), and the result is (1 + axes, n, length of φ).
    """
    points = (vertices - vertices[0]).reshape(len(vertices), -1)
    _, widths, axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    axes = axes[widths > _NEGLIGIBLE * widths[0]]
    along = points @ axes.T
    low, high = along.min(axis=0), along.max(axis=0)
    box = np.vstack([(low + high) / 2 @ axes, (high - low)[:, None] / 2 * axes])
    box[:, ~points.any(axis=0)] = 0.0  # What all vertices share is exact.
    box[0] += vertices[0].ravel()
    return box.reshape(-1, *vertices.shape[1:])
