"""From a plant's modes to a model's vertices: one step for lateness, and one for losses.

The plant's rows of the model are ``x⁺ = A_i x + Σ_age inputs[vertex, age] u_age``, where ``u_age``
was sent ``age`` samples ago; or, once losses are counted, ``age`` cycles ago. See
``model/__init__.py`` for the words.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.common.errors import InputError, invalid
from pclf_controller.plant.outputs import past_commands
from pclf_controller.plant.plant import Plant
from pclf_controller.plant.sampling import Sampling, landings
from pclf_controller.plant.timing import lag

MAX_VERTICES = 20_000  # Each is at least one inequality, and no more than this are solved.


@dataclass(frozen=True, eq=False)
class Case:
    """One way for a sample to go, which becomes one label.

    Attributes:
        inputs: (vertices, ages, n, m). The matrix of each recent command, at each vertex.
        delay: In whole samples, where the plant has ``delay``.
        measurement_lost: Whether this sample's state never arrives, so that no cycle runs.
        lost_before: Which earlier states were lost, newest first, as far back as that decides
            which command acts.
    """

    name: str
    mode: int
    inputs: Array
    delay: int = 0
    measurement_lost: bool = False
    lost_before: tuple[bool, ...] = ()

    def slot(self, age: int) -> int:
        """Return how many cycles ago the command of ``age`` samples ago was worked out."""
        return age - self.lost_before[: age - 1].count(True) if age else int(self.measurement_lost)


def cases(plant: Plant) -> list[Case]:
    """Return a discrete plant's cases: by mode, then by delay, then by the pattern of losses."""
    found = list(
        _with_delays(plant) if plant.sampling is None else _with_latency(plant, plant.sampling)
    )
    if plant.timing.lost:
        patterns = _patterns(plant, sum(len(case.inputs) for case in found))
        found = [_with_losses(case, *pattern) for case in found for pattern in patterns]
    return found


def _with_delays(plant: Plant) -> Iterator[Case]:
    """One command acts for the whole sample."""
    ages = 1 + past_commands(plant)
    for (mode, name), delay in itertools.product(enumerate(plant.modes), plant.delay):
        inputs = np.zeros((1, ages, *plant.B.shape[1:]))
        inputs[0, delay] = plant.B[mode]
        yield Case(f"{name}, delay {delay}" if len(plant.delay) > 1 else name, mode, inputs, delay)


def _with_latency(plant: Plant, sampling: Sampling) -> Iterator[Case]:
    """Each command acts from where it lands until the next one does: ``G(older) − G(newer)``.

    Commands land in order. So, of the Bézier points, an older one's need never come after a newer
    one's: the weights of an earlier time are stochastically the earlier.
    """
    spans = [sampling.span(*shares) for shares in landings(*lag(plant.timing, (0,), plant.dt))]
    last = 3 * (len(sampling.knots) - 1)
    ages = 1 + past_commands(plant)
    picks: list[tuple[int, ...]] = [(last,)]  # The next sample's command does not act yet.
    for span in [*spans, *[range(1)] * (ages - len(spans))]:
        picks = [(*newer, point) for newer in picks for point in span if point <= newer[-1]]
        if len(picks) * len(plant.modes) > MAX_VERTICES:
            raise _too_many("latency", "narrow it, or use a longer dt")
    for mode, name in enumerate(plant.modes):
        yield Case(name, mode, np.diff(sampling.points[mode][np.array(picks)], axis=1))


def _patterns(plant: Plant, vertices: int) -> list[tuple[bool, tuple[bool, ...]]]:
    """Return each way for this state and those before it to be lost, with none lost first."""
    flags = max(1, math.ceil(lag(plant.timing, plant.delay, plant.dt)[1]))
    patterns: list[tuple[bool, ...]] = [()]
    for _ in range(flags):
        longer = ((*pattern, lost) for pattern in patterns for lost in (False, True))
        too_long = (True,) * (plant.timing.lost + 1)
        patterns = [pattern for pattern in longer if pattern[-len(too_long) :] != too_long]
        if len(patterns) * vertices > MAX_VERTICES:
            raise _too_many("lost", "it multiplies with the samples of lateness")
    return [(pattern[0], pattern[1:]) for pattern in patterns]


def _with_losses(case: Case, is_lost: bool, lost: tuple[bool, ...]) -> Case:
    """A lost state repeats the last command, and the controller's memory does not move on."""
    case = replace(case, measurement_lost=is_lost, lost_before=lost)
    inputs = np.zeros_like(case.inputs)
    for age in range(inputs.shape[1]):
        inputs[:, case.slot(age)] += case.inputs[:, age]
    ago = [str(age) for age, flag in enumerate(lost, 1) if flag]
    notes = ["lost"] * is_lost + [f"lost {' and '.join(ago)} ago"] * bool(ago)
    return replace(case, name=", ".join([case.name, *notes]), inputs=inputs)


def _too_many(key: str, advice: str) -> InputError:
    problem = f"takes over {MAX_VERTICES:,} inequalities for each node, too many to solve"
    return invalid(("timing", key), f"{problem}; {advice}")
