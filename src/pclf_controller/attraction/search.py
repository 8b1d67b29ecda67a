"""Search for the share of the proved region from which the nonlinear plant recovers.

Starts lie on a level set of ``V``, which shrinks whenever one of them fails. They are tried in
three rounds: each state's extreme; those of many others whose first steps go worst; and starts near
the worst so far. The work is counted in steps, so the result does not depend on the machine.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pclf_controller.attraction.trials import Trials, start_norm
from pclf_controller.common.arrays import Array, rounded, transpose
from pclf_controller.common.errors import InputError
from pclf_controller.plant.plant import Plant
from pclf_controller.proof.certificate import Certificate
from pclf_controller.summary.searched_region import RECORD_KEY, SearchedRegion
from pclf_controller.synthesis.certify import Designed
from pclf_controller.synthesis.effort import Allowance, StopCatcher

_MOST_STEPS = 200_000  # No start is begun after so many.
_SCREENED = 160  # Random starts whose first steps are looked at, beside the axes.
_WORST_SCREENED = 12  # Those that are then run in full.
_IN_A_ROW = 16  # Starts near the worst that must recover in a row.
_IN_A_ROW_AFTER_FAILURE = 60
_MOST_REFINED = 300
_HALVINGS = 10  # Of the radius. A robot that needs more recovers from no share.
_BISECTIONS = 3
_MARGIN = 0.9  # On the radius, once a start has failed: a search misses the very worst.
_INSIDE = 1 - 1e-6  # The edge of the region may touch a state limit.


class _Start(NamedTuple):
    """An error (regulated states,) at which ``V`` is 1, and which sequence to try it under."""

    direction: Array
    sequence: int


def with_searched_region(certificate: Certificate, plant: Plant, allowance: Allowance) -> Designed:
    """Return the certificate with the result in its record, and its governor kept within it.

    ``plant`` is as the user gave it. The second result says what cut the search short, if anything.
    """
    if plant.physics is None and plant.dynamics is None:
        return certificate, None
    level = certificate.region_level()
    # With no region, go so far that each state can be off by π of its own units.
    top = level if level < math.inf else float(math.pi / certificate.extent.min()) ** 2
    try:
        search = _Search(certificate, plant, math.sqrt(top), allowance)
    except InputError:  # The simulator cannot run this plant, and says why when it is asked to.
        return certificate, None
    with StopCatcher() as stop, np.errstate(all="ignore"):
        search.run()
    share = 1.0
    if search.scale < 1:
        share = rounded((_MARGIN * search.scale) ** 2, 3, up=False)
    found = SearchedRegion(share, top, search.starts, cut_short=not search.is_done)
    governor = certificate.governor
    if governor is not None and level < math.inf:
        governor = replace(governor, share=share or 4.0**-_HALVINGS)
    record = {**certificate.record, RECORD_KEY: found._asdict()}
    return replace(certificate, record=record, governor=governor), stop.why


class _Search:
    """Starts lie at ``√V = scale · top``, where ``top`` is the edge of the largest region tried.

    ``starts`` counts those that have been run in full.
    """

    def __init__(
        self, certificate: Certificate, plant: Plant, top: float, allowance: Allowance
    ) -> None:
        self._certificate, self._top, self._allowance = certificate, top, allowance
        self._rng = np.random.default_rng(0)
        self._trials = Trials(certificate, plant, top, self._rng)
        # From rest, each node's V is xᵀ Q⁻¹ x.
        images = certificate.from_rest[:, 0]
        self._Q = np.linalg.inv(transpose(images) @ images)
        self._ratios: list[tuple[float, _Start]] = []
        self.scale = 1.0
        self.starts = 0
        self.is_done = False

    def run(self) -> None:
        """Shrink ``scale`` until every start that is tried recovers, or until it is 0."""
        for sequence in range(len(self._trials.sequences)):
            self._allowance.check()
            if self._trials.nominal(sequence) is None:
                self.scale, self.starts, self.is_done = 0.0, sequence + 1, True
                return
        for start in itertools.chain(self._extremes(), self._screened(), self._near_the_worst()):
            if self._trials.steps > _MOST_STEPS:
                return
            self._allowance.say(
                f"searching the nonlinear model: start {self.starts + 1}, "
                f"at {100 * self.scale**2:.3g}% of the region's level"
            )
            ratio = self._decay_ratio(start, self.scale)
            self.starts += 1
            if ratio == math.inf:
                self._shrink(start)
            if not self.scale:
                break
            self._ratios.append((ratio, start))
        self.is_done = True

    def _decay_ratio(self, start: _Start, scale: float, *, first_look_only: bool = False) -> float:
        self._allowance.check()
        error = _INSIDE * scale * self._top * start.direction
        return self._trials.decay_ratio(error, start.sequence, first_look_only=first_look_only)

    def _shrink(self, start: _Start) -> None:
        """Lower ``scale`` to one at which this start recovers, by halving and then bisection."""
        failing = self.scale
        self.scale /= 2
        while self._decay_ratio(start, self.scale) == math.inf:
            if self.scale <= 2.0**-_HALVINGS:
                self.scale = 0.0
                return
            failing = self.scale
            self.scale /= 2
        for _ in range(_BISECTIONS):
            middle = math.sqrt(self.scale * failing)
            if self._decay_ratio(start, middle) == math.inf:
                failing = middle
            else:
                self.scale = middle

    def _extremes(self) -> Iterator[_Start]:
        """Yield the points where each state is largest and least: ``±Q e_j``, at the widest node.

        The sequences take turns, and each has at least one.
        """
        widest = np.diagonal(self._Q, axis1=1, axis2=2).argmax(axis=0)
        points = [sign * self._Q[node, j] for j, node in enumerate(widest) for sign in (1, -1)]
        sequences = len(self._trials.sequences)
        for k in range(max(len(points), sequences)):
            yield self._start(points[k % len(points)], k % sequences)

    def _screened(self) -> Iterator[_Start]:
        """Yield the worst of each state alone, the ellipsoids' axes and random points."""
        Q = self._Q.mean(axis=0)
        unit = np.sqrt(np.diag(Q))
        axes = np.linalg.eigh(Q / np.outer(unit, unit))[1].T * unit
        points = [*np.diag(unit), *-np.diag(unit), *axes, *-axes]
        points += [self._random_direction() for _ in range(_SCREENED)]
        starts = [self._start(point, self._random_sequence()) for point in points]
        starts.sort(key=lambda start: -self._decay_ratio(start, self.scale, first_look_only=True))
        yield from starts[:_WORST_SCREENED]

    def _near_the_worst(self) -> Iterator[_Start]:
        """Yield random neighbours of the last start to fail, and of the slowest to decay since."""
        for tried in range(_MOST_REFINED):
            ratios = [ratio for ratio, _ in self._ratios]
            last_failure = max((k for k, s in enumerate(ratios) if s == math.inf), default=0)
            in_a_row = min(tried, len(ratios) - 1 - last_failure)
            if in_a_row >= (_IN_A_ROW if self.scale == 1 else _IN_A_ROW_AFTER_FAILURE):
                return
            worst = sorted(self._ratios[last_failure:], key=lambda each: -each[0])[:3]
            direction, sequence = worst[tried % len(worst)][1]
            nudge = self._rng.uniform(0.1, 1) * self._random_direction()
            # A mirror image is the same to the linear model, and not to the robot.
            sign = -1 if tried % 8 == 7 else 1
            sequence = self._random_sequence() if tried % 2 else sequence
            yield self._start(sign * (direction + nudge), sequence)

    def _random_direction(self) -> Array:
        """Return a point with ``V = 1``, evenly spread over some node's ellipsoid."""
        factor = np.linalg.cholesky(self._Q[self._rng.integers(len(self._Q))])
        return self._start(factor @ self._rng.standard_normal(len(factor)), 0).direction

    def _random_sequence(self) -> int:
        return int(self._rng.integers(len(self._trials.sequences)))

    def _start(self, point: Array, sequence: int) -> _Start:
        return _Start(point / start_norm(self._certificate, point), sequence)
