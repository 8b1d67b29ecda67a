"""Prove how fast a linear loop grows along a cycle of modes, with no trust in floating point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.plant import Plant
from pclf_controller.core.timing import in_samples
from pclf_controller.synthesis.analysis.enclosure import Enclosure, radius_at_least
from pclf_controller.synthesis.lmis.balance import balance, without_round_off


def proved_radius(A: Array) -> float:
    """Return a lower bound on the spectral radius of exactly these numbers."""
    powers = _even_powers(A[None])
    return radius_at_least(lambda bits: Enclosure.of(A, bits).scaled(-powers, powers))


def proved_growth(
    plant: Plant, loop: Certificate, latency: float | None, modes: Sequence[int]
) -> float:
    """Return a lower bound on the growth per step of a linear loop along a cycle of its cases.

    ``latency`` is the constant one, if the plant has a range of them.

    The bound holds for ``plant``'s own numbers: neither ``A + B K`` nor, in continuous time, the
    zero-order hold is rounded. It also holds with the plant's round-off taken out, so that an entry
    of 1e-15 cannot make an integrator unstable.
    """
    model = loop.model
    if plant.sampling is not None:
        plant = replace(plant, A=plant.sampling.A, B=plant.sampling.B, time="continuous")
    powers = _even_powers(model.A + model.B @ loop.gains[0, model.mode_of])

    def growth(AB: Array) -> float:
        def product(bits: int) -> Enclosure:
            steps = {}
            for i in set(modes):
                case = model.cases[i]
                pieces = [
                    (case.slot(age), _held(AB[case.mode], seconds, bits))
                    for age, seconds in _pieces(plant, case.delay, latency)
                ]
                steps[i] = _closed(loop, i, pieces).scaled(-powers, powers)
            return reduce(lambda so_far, i: steps[i] @ so_far, modes[1:], steps[modes[0]])

        return radius_at_least(product, len(modes))

    given = np.concatenate([plant.A, plant.B], axis=2)
    meant = np.concatenate(without_round_off(plant.A, plant.B), axis=2)
    return growth(given) if (meant == given).all() else min(growth(given), growth(meant))


def _pieces(plant: Plant, delay: int, latency: float | None) -> list[tuple[int, float | None]]:
    """Return the age of each command that acts in a sample, in turn, and for how many seconds."""
    if latency is None:
        return [(delay, plant.dt if plant.time == "continuous" else None)]
    age, share = divmod(in_samples(latency, plant.dt), 1)
    late = plant.dt - share * plant.dt
    early = plant.dt - late  # This way round, the two add up exactly.
    return [(int(age) + 1, early), (int(age), late)] if share else [(int(age), late)]


def _held(AB: Array, dt: float | None, bits: int) -> Enclosure:
    """Enclose a square matrix whose first rows are the discrete ``[A B]``."""
    n, side = AB.shape
    square = np.pad(AB, ((0, side - n), (0, 0)))
    if dt is None:
        return Enclosure.of(square, bits)
    powers = _even_powers(square[None] * dt)
    step = Enclosure.of(square, bits).scaled(-powers, powers) @ Enclosure.of(
        np.eye(side) * dt, bits
    )
    return step.exponential().scaled(powers, -powers)


def _closed(loop: Certificate, label: int, pieces: list[tuple[int, Enclosure]]) -> Enclosure:
    """Enclose a case's closed loop. ``pieces`` are each command's slot, and its hold.

    ``rows`` puts the plant's state in its place in ``z``. ``rest`` is the controller's memory,
    which is exact.
    """
    model, plant = loop.model, loop.model.plant
    v, (n, m) = int(np.searchsorted(model.case_of, label)), plant.B.shape[1:]
    size, own = len(model.states), np.arange(len(model.kept))
    rest = np.hstack([model.A_unfolded[v], model.B[v]])
    p = rest.shape[1] - size - m  # With an estimator, `y` stands between the state and the input.
    rest[own] = 0.0
    rows = np.zeros((size, n + m))
    rows[own, model.kept] = 1.0

    def exact(matrix: Array) -> Enclosure:
        return Enclosure.of(matrix, pieces[0][1].bits)

    state, keep = (
        exact(np.pad(rows.T, ((0, 0), (0, p + m)))),
        exact(np.diag(np.arange(n + m) < n) * 1.0),
    )
    for slot, held in pieces:
        sent = np.insert(model.sent[slot], [size] * p, 0.0, axis=1) if p else model.sent[slot]
        state = held @ (keep @ state + exact(np.pad(sent, ((n, 0), (0, 0)))))
    K = loop.K[0, model.gain[v]]
    law = np.vstack([np.eye(size + p), model.unfolded(K) if p else K])
    closed = (exact(rest) + exact(rows) @ state) @ exact(law)
    return closed @ exact(model.views[model.mode_of[v]]) if p else closed


def _even_powers(A: Array) -> Any:
    """Return powers of two that even out the entries, so that few digits go to waste."""
    return np.round(np.log2(balance(A, A[..., :0])[0])).astype(int)
