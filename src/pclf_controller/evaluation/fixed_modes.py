"""What a controller really does while the plant stays in one mode. These figures prove nothing.

With one gain the loop is linear, and they are exact. With several it is not, so it is run from a
unit of each state in turn, from rest and with no input limits.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array, spectral_radius
from pclf_controller.linear.lqr import true_cost
from pclf_controller.model.model import Model
from pclf_controller.plant.automaton import settled
from pclf_controller.plant.design import Cost
from pclf_controller.plant.plant import Plant, has_rules
from pclf_controller.plant.rules import rule_automaton
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.graph import Graph

_STEPS = (200, 2000)  # A run's least and greatest length: a tenth of a second, for the min law.
_MIN_LAW_WORK = 3e8  # Multiplications in all runs together, which take about as long.
_HULL_LAW_CALLS = 4000  # The hull law takes one state at a time, at about 0.04 ms each.
_DIED_OUT = np.log(1e-60)  # After such a fall in √V, its ripple moves the rate by under 1%.
_TINY = 1e-300  # Stands in for the √V of a deadbeat loop, which is 0.

_Law = Callable[[Array], tuple[Array, Array]]  # From z[mode, run] to √V and u, indexed alike.


@dataclass(frozen=True, eq=False)
class FixedModes:
    """Each mode's decay per step, and its cost summed over a unit of each plant state.

    ``modes`` are those that can last, as positions among the model's steady vertices.
    ``steps`` is the length of the runs that gave the rates, or 0 if none was needed.
    """

    rates: Array
    costs: Array | None
    steps: int
    modes: Sequence[int] = ()


def in_fixed_modes(certificate: Certificate) -> FixedModes:
    """Return what is seen in each mode. No rate is above the proved one."""
    model, starts = certificate.model, unit_states(certificate.model)
    if model.is_plain and model.estimator is None and not has_rules(model.plant):
        return replace(_seen(certificate, starts), modes=range(len(model.nominal_vertices)))
    rules = rule_automaton(model.plant.switching, model.plant.automaton, model.plant.modes)
    modes = [
        k for k, v in enumerate(model.nominal_vertices) if settled(rules, model.mode_of[v]) >= 0
    ]
    each = [_seen(_alone(certificate, model.nominal_vertices[k]), starts) for k in modes]
    costs = [seen.costs[0] for seen in each if seen.costs is not None]
    rates, steps = [seen.rates[0] for seen in each], max((s.steps for s in each), default=0)
    return FixedModes(np.array(rates), np.array(costs) if costs else None, steps, modes)


def nominal_names(model: Model) -> list[str]:
    """Return the name of each steady vertex."""
    return [model.label_names[label] for label in model.case_of[model.nominal_vertices]]


def _alone(certificate: Certificate, v: int) -> Certificate:
    """Return the loop that is left once a vertex has stayed for long. It proves nothing."""
    model, cost = certificate.model, certificate.model.plant.design.cost
    nodes = certificate.groups[settled(model.phases.tracks, model.mode_of[v])]
    design = {"cost": cost and Cost(*model.stage_cost(cost))}
    plant = Plant(
        model.A[v], model.B[[v]], time="discrete", design=design, blending=model.plant.blending
    )
    graph = Graph.from_successors(np.zeros((len(nodes), 1), dtype=np.intp))
    P, K = certificate.P[nodes], certificate.gains[nodes][:, [model.mode_of[v]]]
    return replace(certificate, model=Model.of(plant), graph=graph, P=P, K=K)


def _seen(certificate: Certificate, starts: Array) -> FixedModes:
    if not certificate.is_linear:
        return _simulated(certificate, starts)
    model, K = certificate.model, certificate.K[0, certificate.model.gain_index]
    # In the proof's own coordinates, where rounding scatters a repeated pole least.
    loops = certificate.L[0].T @ (model.A + model.B @ K) @ certificate.ellipsoids[0]
    costs = None if model.plant.design.cost is None else linear_costs(model, K, starts)
    return FixedModes(np.minimum(spectral_radius(loops), certificate.rate), costs, 0)


def linear_costs(model: Model, K: Array, starts: Array | None = None) -> Array:
    """Return each steady vertex's cost under its entry of ``K``, which may be infinite."""
    assert model.plant.design.cost is not None
    W, R = model.stage_cost(model.plant.design.cost)
    starts = unit_states(model) if starts is None else starts
    modes = zip(model.A[model.nominal_vertices], model.B[model.nominal_vertices], K, strict=True)
    totals = (true_cost(*mode, W, R) for mode in modes)
    return np.array([np.inf if P is None else ((starts @ P) * starts).sum() for P in totals])


def unit_states(model: Model) -> Array:
    """Return the first ``z`` for a unit of each regulated state, one to a row."""
    starts = model.at_rest(np.eye(len(model.plant.states)))
    return np.asarray(starts[starts.any(axis=1)])


class _Runs(NamedTuple):
    """By step, mode and run: ``log √V``, and the state and command scaled to ``√V = 1``."""

    size: Array
    z: Array
    u: Array


def _simulated(certificate: Certificate, starts: Array) -> FixedModes:
    model, cost = certificate.model, certificate.model.plant.design.cost
    modes = np.arange(len(model.label_names))
    law, calls = (_hull_law if model.plant.blending else _min_law)(certificate)

    def affordable(runs: int) -> int:
        return int(np.clip(calls / (len(modes) * runs), *_STEPS))

    runs = _run(model, law, np.tile(starts, (len(modes), 1, 1)), affordable(len(starts)))
    size = runs.size - runs.size[0]
    if size[-1].max() > _DIED_OUT and len(size) < affordable(1):
        # A cost is paid early, but a slow swing hides the rate for long. One run can show that.
        slowest = runs.z[-1, modes, size[-1].argmax(axis=1), None]
        size = _run(model, law, slowest, affordable(1)).size
    late = size[len(size) // 2 :]
    times = np.arange(len(late)) - (len(late) - 1) / 2
    falls = np.tensordot(times, late, 1) / (times @ times)  # A fit evens out the ripple.
    rates = np.minimum(np.exp(falls.max(axis=1)), certificate.rate)
    costs = None if cost is None else _total_costs(runs, *model.stage_cost(cost))
    return FixedModes(rates, costs, len(size))


def _run(model: Model, law: _Law, z: Array, steps: int) -> _Runs:
    """Both laws scale with the state, so it is kept at ``√V = 1`` and cannot underflow."""
    A, B = model.A.swapaxes(1, 2), model.B.swapaxes(1, 2)
    size, history = np.zeros(z.shape[:2]), []
    for step in range(steps):
        norm, u = law(z)
        norm = np.maximum(norm, _TINY)
        size, z, u = size + np.log(norm), z / norm[..., None], u / norm[..., None]
        history.append((size, z, u))
        z = z @ A + u @ B
        if step >= 2 and (size - history[0][0]).max() < _DIED_OUT:  # A fit needs three steps.
            break
    return _Runs(*map(np.array, zip(*history, strict=True)))


def _total_costs(runs: _Runs, W: Array, R: Array) -> Array:
    V, half = np.exp(2 * runs.size), len(runs.size) // 2
    paid = (((runs.z @ W) * runs.z).sum(axis=-1) + ((runs.u @ R) * runs.u).sum(axis=-1)) * V
    # What is left of V will cost as much per unit as its fall over the second half did.
    price = paid[half:-1].sum(axis=0) / np.maximum(V[half] - V[-1], _TINY)
    return np.asarray((paid[:-1].sum(axis=0) + price * V[-1]).sum(axis=1))


def _min_law(certificate: Certificate) -> tuple[_Law, float]:
    """Return the min law for all runs at once, and at how many states it is affordable."""
    gain, (nodes, n, _) = certificate.model.gain_index[:, None], certificate.L.shape
    factors, ones = certificate.L.transpose(1, 2, 0).reshape(n, n * nodes), np.ones(n)

    def law(z: Array) -> tuple[Array, Array]:
        values = ones @ np.square(z @ factors).reshape(*z.shape, nodes)
        K = certificate.K[values.argmin(axis=-1), gain]
        return np.sqrt(values.min(axis=-1)), (K @ z[..., None])[..., 0]

    return law, _MIN_LAW_WORK / factors.size


def _hull_law(certificate: Certificate) -> tuple[_Law, float]:
    """Return the hull law for all runs, and at how many states it is affordable."""
    gain, select = certificate.model.gain_index, certificate.law.select

    def law(z: Array) -> tuple[Array, Array]:
        chosen = [[select(state) for state in mode] for mode in z]
        norms = [[norm for _, norm, _ in mode] for mode in chosen]
        commands = [[u[g] for _, _, u in mode] for mode, g in zip(chosen, gain, strict=True)]
        return np.array(norms), np.array(commands)

    return law, _HULL_LAW_CALLS
