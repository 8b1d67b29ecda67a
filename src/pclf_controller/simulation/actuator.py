"""Which command acts when: after whole samples of delay, or after a latency within a sample."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array, as_count
from pclf_controller.common.errors import invalid
from pclf_controller.plant.plant import Plant
from pclf_controller.plant.timing import MAX_DELAY, in_samples
from pclf_controller.simulation.scenario import Scenario


class Lateness(NamedTuple):
    """How late one command is: by a ``delay`` in samples, or by a ``latency`` in seconds."""

    delay: int = 0
    latency: float | None = None


class Actuator(NamedTuple):
    """The commands so far, newest first, each with when it lands, in samples from now."""

    commands: tuple[tuple[Array, float], ...] = ()

    def given(self, command: Array, lateness: Lateness, dt: float, *, lost: bool) -> Actuator:
        """Return the actuator one sample on. The command for a ``lost`` state is only held."""
        older = [(u, lands - 1) for u, lands in self.commands[:MAX_DELAY]]
        held = lost and older and np.array_equal(command, older[0][0])
        lands = math.inf if held else in_samples(lateness.latency or 0.0, dt)
        return Actuator(((command, lands), *older))

    def pieces(self, lateness: Lateness, resting: Array) -> list[tuple[Array, float]]:
        """Return the commands that act in this sample, in turn, each with its share of it.

        One that is overtaken by a newer one never acts. Before the first, ``resting`` does.
        """
        if lateness.latency is None:
            late = self.commands[lateness.delay :]
            return [(late[0][0] if late else resting, 1.0)]
        pieces = []
        until = 1.0
        for command, lands in (*self.commands, (resting, -math.inf)):
            start = max(lands, 0.0)
            if start < until:
                pieces.append((command, until - start))
                until = start
        return pieces[::-1]


def lateness_options(
    scenario: Scenario, plant: Plant, rng: np.random.Generator, *, adversarial: bool
) -> Iterator[Sequence[Lateness]]:
    """Yield how late each command may be. An adversary picks among several."""
    delays = [as_count(delay, ("delay",)) for delay in scenario.delay]
    if max(delays, default=0) > MAX_DELAY:
        raise invalid(("delay",), f"must be at most {MAX_DELAY} samples")
    if scenario.latency:
        _check_latency(scenario, plant)
        return itertools.cycle([Lateness(latency=seconds)] for seconds in scenario.latency)
    if delays:
        return itertools.cycle([Lateness(delay)] for delay in delays)
    span = plant.timing.latency
    if span is not None:
        if adversarial:
            return itertools.repeat([Lateness(latency=s) for s in np.linspace(*span, 3).tolist()])
        return ([Lateness(latency=rng.uniform(*span))] for _ in itertools.count())
    own = [Lateness(delay) for delay in plant.delay]
    if len(own) == 1 or adversarial:
        return itertools.repeat(own)
    return ([own[rng.integers(len(own))]] for _ in itertools.count())


def _check_latency(scenario: Scenario, plant: Plant) -> None:
    if scenario.delay:
        raise invalid(("latency",), "takes the place of delay; give only one of the two")
    if not 0 <= min(scenario.latency) <= max(scenario.latency) <= MAX_DELAY * plant.dt:
        raise invalid(("latency",), f"expected seconds from 0 to {MAX_DELAY * plant.dt:g}")
    if plant.time == "discrete":
        problem = "needs the continuous plant, which this controller file does not hold"
        raise invalid(("latency",), f"{problem}; give the plant's file with --plant")
