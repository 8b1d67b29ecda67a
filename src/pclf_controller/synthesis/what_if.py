"""Try a design on plants that its proof is not about. These searches prove nothing."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array, rounded, spectral_norm, spectral_radius, transpose
from pclf_controller.evaluation.rollout import TINY, Stage, rollout
from pclf_controller.model.model import Model
from pclf_controller.plant.automaton import usual_cycles
from pclf_controller.plant.design import Design
from pclf_controller.plant.outputs import feedthrough_age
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
_STEPS = 240  # Of a run, whose first third lets the start die away.
_LEAST_CYCLES = 4  # In a run, so that each third of it holds a whole cycle.
_RIPPLE = 0.07  # Over a whole run. A smaller growth may be the run's own ripple.
_LONGER = 16  # A run that grows by less than that is made so many times as long.
_ROUNDING = 1e-10  # In the growth of a linear loop, per step.
_SETTLED = 1e12  # A run whose size has changed by this factor has shown what it does.
_BLENDS = np.arange(1, 16) / 16  # Between two modes. A resonance may be narrow.
_SPOILED = 0.25  # The share of the proved decay that a blend may lose before that is worth a word.

_Cycle = Sequence[tuple[Array, Array, Array]]
"""Steps that repeat. Each is ``A`` (n, n), ``B`` (n, m) and the modes' weights (modes,).

The state begins with the design's own ``z``, and may go on with older commands.
"""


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
        A, B = _with_latency(plant, certificate, pure, latest + extra)
        runs = ([(A[i], B[i], pure[i]) for i in word] for _, word in cycles)
        groups = (_groups(certificate, *cycle) for cycle in cycles)
        return not any(_grows(certificate, *run) for run in zip(runs, groups, strict=True))

    if plant.D is not None:  # Any later, and a reading would see an older command.
        most = min(most, feedthrough_age(plant) - latest - _SMALLEST)
    low = 0.0  # The latency is doubled until the loop fails, and then bisected.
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
    if len(pure) < 2:
        return None
    pairs = itertools.combinations(pure, 2)
    blends = [share * one + (1 - share) * other for one, other in pairs for share in _BLENDS]
    weights = np.array([*blends, pure.mean(axis=0)])
    A, B = _with_latency(plant, certificate, weights, lag(plant.timing, plant.delay, plant.dt)[1])
    worst = certificate.rate + _SPOILED * (1 - certificate.rate)
    found = None
    for step in zip(A, B, weights, strict=True):
        if _growth_bound(certificate, *step) <= worst:
            continue
        growth = _growth(certificate, [step], [0])
        if growth > worst:
            worst = growth
            found = step[2], growth
    return found


def _with_latency(
    plant: Plant, certificate: Certificate, weights: Array, samples: float
) -> tuple[Array, Array]:
    """Sample blends of the continuous modes, at a fixed latency of so many ``samples``.

    ``weights`` is (blends, modes). Return ``A`` (blends, n, n) and ``B`` (blends, n, m), on a state
    that extends the design's.
    """
    own = certificate.model
    A, B = (np.tensordot(weights, M, 1) for M in (plant.A, plant.B))
    sensors = sensors_of(plant)
    seeing = {name: np.tensordot(weights, getattr(sensors, name), 1) for name in "CD"}
    late = Plant(
        A,
        B,
        plant.dt,
        time="continuous",
        states=plant.states,
        timing={"latency": samples * plant.dt, "lost": min(plant.timing.lost, 1)},
        design=Design(integrate=own.plant.design.integrate, ignore=own.plant.design.ignore),
        **({} if own.estimator is None else {**seeing, "outputs": plant.outputs}),
    )
    model = Model.of(discretise(late))
    if own.estimator is not None:  # Its matrices, and its C, go with the weights of the modes.
        each = {name: getattr(own.estimator, name)[[*own.plant_gain]] for name in "ALB"}
        mixed: dict[str, Any] = {name: np.tensordot(weights, M, 1) for name, M in each.items()}
        estimator = replace(own.estimator, **mixed).with_ages(model.depth + 1)
        model = Model(model.plant, tuple(range(len(A))), estimator=estimator)
        # The controller subtracts the D of its own design, and not that of these blends.
        gap = model.assumed_D - np.tensordot(weights, own.assumed_D, 1)
        A = model.A[model.nominal_vertices]
        A[:, model.estimated] += estimator.L @ gap @ model.seen_command
        return A, model.B[model.nominal_vertices]
    return model.A[model.nominal_vertices], model.B[model.nominal_vertices]


def _groups(certificate: Certificate, lead: Sequence[int], word: Sequence[int]) -> list[int]:
    """Return the controller's group at each step of a cycle, once it has gone round a few times."""
    tracks = certificate.model.phases.tracks
    modes = [*lead, *list(word) * (len(tracks) // len(word) + 2)]
    groups = itertools.accumulate(modes[:-1], lambda group, i: int(tracks[group, i]), initial=0)
    return list(groups)[-len(word) :]


def _gains(certificate: Certificate, weights: Array, nodes: Any = slice(None)) -> Array:
    """Return ``Σ weights[i] K[node, i]`` (nodes, m, n), the gains that act in a blend of modes."""
    return np.asarray(np.einsum("i,simn->smn", weights, certificate.gains[nodes]))


def _growth_bound(certificate: Certificate, A: Array, B: Array, weights: Array) -> float:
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
    """Return the growth per step along a cycle.

    It is exact for a linear loop. Otherwise it compares the peaks of a run's last two thirds.
    """
    if not _is_linear(certificate, groups):
        norms = np.array(list(_norms(certificate, cycle, groups, steps)))
        third = max(1, len(norms) // 3)
        return float((norms[-third:].max() / norms[-2 * third : -third].max()) ** (1 / third))
    product = np.eye(len(cycle[0][0]))
    log_scale = 0.0
    for (A, B, weights), group in zip(cycle, groups, strict=True):
        [K] = _gains(certificate, weights, certificate.groups[group][:1])
        product = A @ product + B @ K @ product[: K.shape[1]]
        scale = max(float(np.abs(product).max()), TINY)
        product /= scale
        log_scale += math.log(scale)
    radius = max(float(spectral_radius(product)), TINY)
    return math.exp((math.log(radius) + log_scale) / len(cycle))


def _norms(
    certificate: Certificate, cycle: _Cycle, groups: Sequence[int], steps: int
) -> Iterator[float]:
    """Yield ``√V`` at each step of a run from a seeded start."""
    model = certificate.model
    n = len(model.states)
    rows = list(model.plant_gain) if model.estimator is None else slice(None)

    def feedback(group: int, weights: Array, z: Array) -> tuple[float, Array]:
        _, norm, commands = certificate.laws[group].select(z[:n])
        return norm, weights @ commands[rows]

    steps_of_cycle = zip(cycle, groups, strict=True)
    stages = [Stage(A, B, partial(feedback, group, w)) for (A, B, w), group in steps_of_cycle]
    start = np.zeros(len(cycle[0][0]))
    start[:n] = certificate.ellipsoids[0] @ np.random.default_rng(0).standard_normal(n)
    run = itertools.islice(itertools.cycle(stages), max(steps, _LEAST_CYCLES * len(cycle)))
    for k, (norm, _, _) in enumerate(rollout(run, start)):
        yield max(norm, TINY)
        if k > 1 and not 1 / _SETTLED < norm < _SETTLED:
            return
