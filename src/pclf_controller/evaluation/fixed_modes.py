"""What a controller really does while the plant stays in one mode. These figures prove nothing.

With one gain the loop is linear, and they are exact. With several it is not, so it is run from a
unit of each state in turn, from rest and with no input limits.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array, spectral_radius
from pclf_controller.evaluation.rollout import TINY, Stage, rollout
from pclf_controller.linear.lqg import linear_costs, unit_states
from pclf_controller.model.model import Model
from pclf_controller.plant.automaton import settled
from pclf_controller.plant.design import Cost
from pclf_controller.plant.plant import Plant, has_rules
from pclf_controller.plant.rules import rule_automaton
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.graph import Graph
from pclf_controller.proof.laws import MinLaw

_STEPS = (200, 2000)  # A run's least and greatest length: a tenth of a second, for the min law.
_MIN_LAW_WORK = 3e8  # Multiplications in all runs together, which take about as long.
_HULL_LAW_CALLS = 4000  # The hull law takes one state at a time, at about 0.04 ms each.
_DIED_OUT = np.log(1e-60)  # After such a fall in √V, its ripple moves the rate by under 1%.


@dataclass(frozen=True, eq=False)
class FixedModes:
    """Each mode's decay per step, and its cost summed over a unit of each plant state.

    ``rates`` and ``costs`` have one entry for each of ``modes``.
    ``modes`` are those that can last, as positions among the model's nominal vertices.
    ``steps`` is the length of the runs that gave the rates, or 0 if none was needed.
    """

    rates: Array
    costs: Array | None
    steps: int
    modes: Sequence[int] = ()


def in_fixed_modes(certificate: Certificate) -> FixedModes:
    """Return what is seen in each mode. No rate is above the proved one."""
    model = certificate.model
    starts = unit_states(model)
    if model.is_plain and model.estimator is None and not has_rules(model.plant):
        return replace(_figures(certificate, starts), modes=range(len(model.nominal_vertices)))
    vertices = model.nominal_vertices
    modes = lasting_modes(model)
    each = [_figures(_at_vertex(certificate, vertices[k]), starts) for k in modes]
    costs = [seen.costs[0] for seen in each if seen.costs is not None]
    rates = [seen.rates[0] for seen in each]
    steps = max((seen.steps for seen in each), default=0)
    return FixedModes(np.array(rates), np.array(costs) if costs else None, steps, modes)


def lasting_modes(model: Model) -> list[int]:
    """Return the positions, among the nominal vertices, of those that the rules let stay."""
    rules = rule_automaton(model.plant.switching, model.plant.automaton, model.plant.modes)
    modes = model.mode_of[model.nominal_vertices]
    return [k for k, mode in enumerate(modes) if settled(rules, mode) >= 0]


def nominal_names(model: Model) -> list[str]:
    """Return the name of each nominal vertex."""
    return [model.label_names[label] for label in model.case_of[model.nominal_vertices]]


def _at_vertex(certificate: Certificate, v: int) -> Certificate:
    """Return the loop that is left once a vertex has stayed for long. It proves nothing."""
    model = certificate.model
    cost = model.plant.design.cost
    nodes = certificate.groups[settled(model.phases.tracks, model.mode_of[v])]
    design = {"cost": cost and Cost(*model.stage_cost(cost))}
    plant = Plant(
        model.A[v], model.B[[v]], time="discrete", design=design, blending=model.plant.blending
    )
    graph = Graph.from_successors(np.zeros((len(nodes), 1), dtype=np.intp))
    P, K = certificate.P[nodes], certificate.gains[nodes][:, [model.mode_of[v]]]
    return replace(certificate, model=Model.of(plant), graph=graph, P=P, K=K)


def _figures(certificate: Certificate, starts: Array) -> FixedModes:
    """Return the figures of a model with one vertex to a label, from ``starts`` (runs, n)."""
    if not certificate.is_linear:
        return _simulated(certificate, starts)
    model = certificate.model
    K = certificate.K[0, model.gain_index]
    # In the proof's own coordinates, where rounding scatters a repeated pole least.
    loops = certificate.L[0].T @ (model.A + model.B @ K) @ certificate.ellipsoids[0]
    costs = None if model.plant.design.cost is None else linear_costs(model, K, starts)
    return FixedModes(np.minimum(spectral_radius(loops), certificate.rate), costs, 0)


class _History(NamedTuple):
    """``log √V`` (steps, modes, runs); and ``z`` and ``u``, scaled to ``√V = 1``, on a 4th axis."""

    log_norm: Array
    z: Array
    u: Array


def _simulated(certificate: Certificate, starts: Array) -> FixedModes:
    """Return the figures of a nonlinear law. A rate is the slope of ``log √V`` late in a run."""
    model = certificate.model
    modes = len(model.label_names)
    calls = _HULL_LAW_CALLS if model.plant.blending else _MIN_LAW_WORK / certificate.P.size

    def affordable(runs: int) -> int:
        return int(np.clip(calls / (modes * runs), *_STEPS))

    history = _run(certificate, np.tile(starts, (modes, 1, 1)), affordable(len(starts)))
    log_norm = history.log_norm - history.log_norm[0]
    if log_norm[-1].max() > _DIED_OUT and len(log_norm) < affordable(1):
        # A cost is paid early, but a slow swing hides the rate for long. One run can show that.
        slowest = history.z[-1, np.arange(modes), log_norm[-1].argmax(axis=1), None]
        log_norm = _run(certificate, slowest, affordable(1)).log_norm
    late = log_norm[len(log_norm) // 2 :]
    times = np.arange(len(late)) - (len(late) - 1) / 2
    slopes = np.tensordot(times, late, 1) / (times @ times)  # Least squares evens out the ripple.
    rates = np.minimum(np.exp(slopes.max(axis=1)), certificate.rate)
    cost = model.plant.design.cost
    costs = None if cost is None else _total_costs(history, *model.stage_cost(cost))
    return FixedModes(rates, costs, len(log_norm))


def _run(certificate: Certificate, starts: Array, steps: int) -> _History:
    """Run each mode from its ``starts`` (modes, runs, n), for ``steps`` or until all die out."""
    model = certificate.model
    modes, runs, n = starts.shape
    P, K = certificate.P, certificate.K
    law = certificate.law if model.plant.blending else MinLaw(P, K, L=certificate.L)
    gain = np.repeat(model.gain_index, runs)

    def feedback(z: Array) -> tuple[Array, Array]:
        norm, u = law.select_batch(z.reshape(-1, n), gain)
        return norm.reshape(modes, runs), u.reshape(modes, runs, -1)

    stages = itertools.repeat(Stage(model.A, model.B, feedback), steps)
    log_norm = np.zeros((modes, runs))
    samples = []
    for growth, z, u in rollout(stages, starts, rescale=True):
        log_norm = log_norm + np.log(growth)
        samples.append((log_norm, z, u))
        if len(samples) >= 3 and (log_norm - samples[0][0]).max() < _DIED_OUT:  # A fit needs 3.
            break
    return _History(*map(np.array, zip(*samples, strict=True)))


def _total_costs(history: _History, W: Array, R: Array) -> Array:
    """Return ``Σ zᵀ W z + uᵀ R u`` (modes,) over all runs, with an estimate of each one's tail."""
    log_norm, z, u = history
    V = np.exp(2 * log_norm)
    stage_costs = (((z @ W) * z).sum(axis=-1) + ((u @ R) * u).sum(axis=-1)) * V
    # What is left of V will cost as much per unit as its fall over the second half did.
    half = len(V) // 2
    price = stage_costs[half:-1].sum(axis=0) / np.maximum(V[half] - V[-1], TINY)
    return np.asarray((stage_costs[:-1].sum(axis=0) + price * V[-1]).sum(axis=1))
