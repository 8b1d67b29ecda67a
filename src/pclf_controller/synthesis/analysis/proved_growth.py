"""Prove how fast a linear loop grows along a cycle of modes, with no trust in floating point."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.plant import Plant
from pclf_controller.synthesis.analysis.enclosure import Enclosure, radius_at_least
from pclf_controller.synthesis.lmis.balance import balance, without_round_off


def proved_radius(A: Array) -> float:
    """Return a lower bound on the spectral radius of exactly these numbers."""
    powers = _even_powers(A[None])
    return radius_at_least(lambda bits: Enclosure.of(A, bits).scaled(-powers, powers))


def proved_growth(plant: Plant, loop: Certificate, modes: Sequence[int]) -> float:
    """Return a lower bound on the growth per step of a linear loop along a cycle of model modes.

    The bound holds for ``plant``'s own numbers: neither ``A + B K`` nor, in continuous time, the
    zero-order hold is rounded. It also holds with the plant's round-off taken out, so that an entry
    of 1e-15 cannot make an integrator unstable.
    """
    model = loop.model
    powers = _even_powers(model.A + model.B @ loop.K[0, model.gain])

    def growth(AB: Array) -> float:
        def product(bits: int) -> Enclosure:
            steps = {}
            for i in set(modes):
                given = AB[i // len(model.plant.delay)]
                held = _held(given, plant.dt if plant.time == "continuous" else None, bits)
                steps[i] = _closed(loop, i, held).scaled(-powers, powers)
            return reduce(lambda so_far, i: steps[i] @ so_far, modes[1:], steps[modes[0]])

        return radius_at_least(product, len(modes))

    given = np.concatenate([plant.A, plant.B], axis=2)
    meant = np.concatenate(without_round_off(plant.A, plant.B), axis=2)
    return growth(given) if (meant == given).all() else min(growth(given), growth(meant))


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


def _closed(loop: Certificate, mode: int, held: Enclosure) -> Enclosure:
    """Enclose a model mode's closed loop, ``(rest + rows · held · fed) · [I; K]``.

    ``fed`` picks the plant's state and the command in effect out of ``[z; u]``, and ``rows`` puts
    the next state in its place. ``rest`` is the integrators and the delay line, which are exact.
    """
    model, plant = loop.model, loop.model.plant
    size, m = len(model.states), len(plant.inputs)
    line, delay = size - m * max(plant.delay), plant.delay[mode % len(plant.delay)]
    own = model.kept
    rest = np.hstack([model.A[mode], model.B[mode]])
    rest[: len(own)] = 0.0
    rows = np.zeros((size, len(plant.states) + m))
    rows[np.arange(len(own)), own] = 1.0
    fed = np.pad(rows.T, ((0, 0), (0, m)))
    fed[len(plant.states) :] = np.eye(m, size + m, size if delay == 0 else line + (delay - 1) * m)
    law = np.vstack([np.eye(size), loop.K[0, model.gain[mode]]])

    def exact(matrix: Array) -> Enclosure:
        return Enclosure.of(matrix, held.bits)

    return (exact(rest) + exact(rows) @ held @ exact(fed)) @ exact(law)


def _even_powers(A: Array) -> Any:
    """Return powers of two that even out the entries, so that few digits go to waste."""
    return np.round(np.log2(balance(A, A[..., :0])[0])).astype(int)
