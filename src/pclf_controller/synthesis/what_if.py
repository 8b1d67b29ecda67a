"""Try a design on plants that its proof is not about. These searches prove nothing."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array, rounded, spectral_norm, spectral_radius, transpose
from pclf_controller.model.model import Model
from pclf_controller.plant.automaton import usual_cycles
from pclf_controller.plant.design import Design
from pclf_controller.plant.plant import Plant, sensors_of
from pclf_controller.plant.rules import rule_automaton
from pclf_controller.plant.timing import MAX_DELAY, lag
from pclf_controller.proof.certificate import Certificate
from pclf_controller.synthesis.discretise import discretise

FRAGILE = 0.2
"""Of a sample. A design that bears less further latency than this gets a warning."""

_TRIED = FRAGILE * 2.0 ** np.arange(6)  # Samples. A loop that bears the last is not at risk.
_HALVINGS = 6  # Of the interval that holds the margin, which then has two digits.
_SMALLEST = 1e-4  # Samples. A margin below this is none.
_STEPS, _LEAST_CYCLES = 240, 4  # Of a run, whose first half lets the start die away.
_RIPPLE = 0.07  # Over a whole run. A smaller growth may be the run's own ripple.
_LONGER = 16  # A run that grows by less than that is made so many times as long.
_ROUNDING = 1e-10  # In the growth of a linear loop, per step.
_SETTLED = 1e12  # A run whose size has changed by this factor has shown what it does.
_BLENDS = np.arange(1, 16) / 16  # Between two modes. A resonance may be narrow.
_SPOILED = 0.25  # The share of the proved decay that a blend may lose before that is worth a word.

_Cycle = Sequence[tuple[Array, Array, Array]]


class LatencyMargin(NamedTuple):
    """The further latency that was survived, and whether some more was not."""

    seconds: float
    found_limit: bool


def latency_margin(certificate: Certificate, plant: Plant, most: float = math.inf) -> LatencyMargin:
    """Search, up to ``most`` samples, for a constant latency beyond the design's that is unstable.

    ``plant`` is the continuous one. It stays in each mode, and takes the modes in turn.
    """
    latest = lag(plant.timing, plant.delay, plant.dt)[1]
    cycles = usual_cycles(rule_automaton(plant.switching, plant.automaton, plant.modes))
    pure = np.eye(len(plant.modes))

    def survives(extra: float) -> bool:
        A, B = _late(plant, certificate, pure, latest + extra)
        runs = ([(A[i], B[i], pure[i]) for i in word] for _, word in cycles)
        groups = (_groups(certificate, *cycle) for cycle in cycles)
        return not any(_grows(certificate, *run) for run in zip(runs, groups, strict=True))

    low = 0.0
    for high in _TRIED[_TRIED <= min(most, MAX_DELAY - latest)].tolist():
        if not survives(high):
            break
        low = high
    else:
        return LatencyMargin(low * plant.dt, found_limit=False)
    while not low and high > _SMALLEST:
        low, high = (high / 2, high) if survives(high / 2) else (0.0, high / 2)
    for _ in range(_HALVINGS if low else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if survives(middle) else (low, middle)
    return LatencyMargin(rounded(low * plant.dt, 2, up=False), found_limit=True)


def worst_blend(certificate: Certificate, plant: Plant) -> tuple[Array, float] | None:
    """Return the weights and growth of a continuous blend that does clearly worse than is proved.

    The proof is about blends of the sampled modes, and sampling a blend gives something else.
    """
    pure = np.eye(len(plant.modes))
    pairs = itertools.combinations(pure, 2)
    blends = [share * one + (1 - share) * other for one, other in pairs for share in _BLENDS]
    if len(pure) < 2:
        return None
    weights = np.array([*blends, pure.mean(axis=0)])
    A, B = _late(plant, certificate, weights, lag(plant.timing, plant.delay, plant.dt)[1])
    worst, found = certificate.rate + _SPOILED * (1 - certificate.rate), None
    for step in zip(A, B, weights, strict=True):
        if (
            _one_step(certificate, *step) > worst
            and (growth := _growth(certificate, [step], [0])) > worst
        ):
            worst, found = growth, (step[2], growth)
    return found


def _late(
    plant: Plant, certificate: Certificate, weights: Array, samples: float
) -> tuple[Array, Array]:
    """Return these continuous blends with a fixed latency, on a state that extends the design's."""
    own, (A, B) = certificate.model, (np.tensordot(weights, M, 1) for M in (plant.A, plant.B))
    late = Plant(
        A,
        B,
        plant.dt,
        time="continuous",
        states=plant.states,
        timing={"latency": samples * plant.dt, "lost": min(plant.timing.lost, 1)},
        design=Design(integrate=own.plant.design.integrate, ignore=own.plant.design.ignore),
    )
    model = Model.of(discretise(late))
    if own.estimator is not None:  # Its matrices, and its C, go with the weights of the modes.
        each = {name: getattr(own.estimator, name)[[*own.plant_gain]] for name in "ALB"}
        mixed: dict[str, Any] = {name: np.tensordot(weights, M, 1) for name, M in each.items()}
        estimator = replace(own.estimator, **mixed).with_ages(model.depth + 1)
        seeing = replace(model.plant, C=np.tensordot(weights, sensors_of(plant).C, 1))
        model = Model(seeing, tuple(range(len(A))), estimator=estimator)
    return model.A[model.nominal_vertices], model.B[model.nominal_vertices]


def _groups(certificate: Certificate, lead: Sequence[int], word: Sequence[int]) -> list[int]:
    """Return the controller's group at each step of a cycle, once it has gone round a few times."""
    tracks = certificate.model.phases.tracks
    modes = [*lead, *list(word) * (len(tracks) // len(word) + 2)]
    groups = itertools.accumulate(modes[:-1], lambda group, i: int(tracks[group, i]), initial=0)
    return list(groups)[-len(word) :]


def _gains(certificate: Certificate, weights: Array, nodes: Any = slice(None)) -> Array:
    K = certificate.gains[nodes]
    return np.asarray(np.einsum("i,simn->smn", weights, K))


def _one_step(certificate: Certificate, A: Array, B: Array, weights: Array) -> float:
    """Bound the growth of ``√V`` in one step of a blend, which is cheaper than a run."""
    images = (A + B @ _gains(certificate, weights)) @ certificate.ellipsoids
    targets = certificate.graph.successors()
    steps = transpose(certificate.L)[targets] @ images[:, None]
    return float(np.where(targets >= 0, spectral_norm(steps), np.inf).min(axis=1).max())


def _is_linear(certificate: Certificate, groups: Sequence[int]) -> bool:
    return certificate.is_linear or all(len(certificate.groups[group]) == 1 for group in groups)


def _grows(certificate: Certificate, cycle: _Cycle, groups: Sequence[int]) -> bool:
    """Whether the loop is unstable along a cycle. A fast sampled one grows by little in a step."""
    growth = _growth(certificate, cycle, groups)
    if _is_linear(certificate, groups):
        return growth > 1 + _ROUNDING
    if not 1 < growth <= 1 + _RIPPLE / _STEPS:
        return growth > 1
    steps = _LONGER * _STEPS
    return _growth(certificate, cycle, groups, steps) > 1 + _RIPPLE / steps


def _growth(
    certificate: Certificate, cycle: _Cycle, groups: Sequence[int], steps: int = _STEPS
) -> float:
    """Return the growth per step along a cycle of ``(A, B, the modes' weights)``."""
    size, whole = len(certificate.model.states), len(cycle[0][0])
    if _is_linear(certificate, groups):
        product, logarithm = np.eye(whole), 0.0
        for (A, B, weights), group in zip(cycle, groups, strict=True):
            [K] = _gains(certificate, weights, certificate.groups[group][:1])
            product = A @ product + B @ K @ product[:size]
            scale = max(float(np.abs(product).max()), 1e-300)
            product, logarithm = product / scale, logarithm + math.log(scale)
        radius = max(float(spectral_radius(product)), 1e-300)
        return math.exp((math.log(radius) + logarithm) / len(cycle))
    norms = np.array(list(_run(certificate, cycle, groups, steps)))
    third = max(1, len(norms) // 3)
    return float((norms[-third:].max() / norms[-2 * third : -third].max()) ** (1 / third))


def _run(
    certificate: Certificate, cycle: _Cycle, groups: Sequence[int], length: int
) -> Iterator[float]:
    model, size = certificate.model, len(certificate.model.states)
    gain = list(model.plant_gain) if model.estimator is None else slice(None)
    z = np.zeros(len(cycle[0][0]))
    z[:size] = certificate.ellipsoids[0] @ np.random.default_rng(0).standard_normal(size)
    steps = itertools.cycle(zip(cycle, groups, strict=True))
    for k, ((A, B, weights), group) in zip(
        range(max(length, _LEAST_CYCLES * len(cycle))), steps, strict=False
    ):
        _, norm, commands = certificate.laws[group].select(z[:size])
        yield max(norm, 1e-300)
        if k > 1 and not 1 / _SETTLED < norm < _SETTLED:
            return
        z = A @ z + B @ (weights @ commands[gain])
