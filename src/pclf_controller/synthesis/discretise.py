"""From the user's plant to the discrete model that a proof can be about."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg

from pclf_controller.common.arrays import Array
from pclf_controller.common.errors import InputError, invalid
from pclf_controller.model.model import Model
from pclf_controller.plant.design import MODE_DEPENDENT
from pclf_controller.plant.plant import Plant
from pclf_controller.plant.sampling import sample, transitions
from pclf_controller.plant.timing import lag
from pclf_controller.synthesis.lmis.balance import balance, chains, without_round_off

_CHECKED_LEVELS = 8  # Each takes 16-fold off a latency's remainder, and costs a check little.


def discretise(plant: Plant, level: int = 0) -> Plant:
    """Return the exact zero-order-hold equivalent: ``[A_d B_d; 0 I] = exp([A B; 0 0] dt)``.

    With a latency, it also encloses the times between, the more finely the higher the ``level``.
    """
    if plant.timing.latency is not None:
        given = plant.sampling or plant
        with np.errstate(all="ignore"):
            _check_finite(transitions(given.A, given.B, plant.dt)[0], plant)
        A, sampling = sample(given.A, given.B, plant.dt, lag(plant.timing, (0,), plant.dt), level)
        return replace(plant, A=A, B=sampling.points[:, 0], time="discrete", sampling=sampling)
    if plant.time == "discrete":
        return plant
    count, n, m = plant.B.shape
    AB = np.zeros((count, n + m, n + m))
    AB[:, :n] = np.concatenate([plant.A, plant.B], axis=2) * plant.dt
    # The exponential errs in proportion to its largest entry, so even the entries out first.
    unit = 2 ** np.round(np.log2(np.concatenate(balance(AB[:, :n, :n], AB[:, :n, n:]))))
    scale = unit / unit[:, None]
    with np.errstate(all="ignore"):
        sampled = np.array([scipy.linalg.expm(matrix * scale) / scale for matrix in AB])
    _check_finite(sampled, plant)
    # Where no chain of couplings leads from one variable to another, the true entry is 0.
    sampled = np.where(chains(AB != 0), sampled, 0.0)
    return replace(plant, A=sampled[:, :n, :n], B=sampled[:, :n, n:], time="discrete")


def _check_finite(sampled: Array, plant: Plant) -> None:
    if not np.isfinite(sampled).all():
        raise invalid(("dt",), f"the plant overflows within one sample of {plant.dt:g} s; lower dt")


def as_designed(plant: Plant) -> Plant:
    """Return the plant that a controller file holds: with no equations, and with its real trim.

    A controller that is told the mode applies each mode's holding input, and so has no use for it.
    """
    plant = replace(plant, dynamics=None, parameters=(), physics=None)
    holding = plant.holding_input
    if holding is None:
        return plant
    if plant.design.feedback == MODE_DEPENDENT or (holding == plant.input_trim).all():
        return replace(plant, input_trim=holding, holding_input=None)
    return plant


def provable_model(plant: Plant, level: int = 0) -> Model:
    """Return the plant's model, with its latency enclosed at this level of fineness."""
    return Model.of(as_designed(discretise(plant, level)))


def finer_models(model: Model, level: int = 0) -> Iterator[Model]:
    """Yield ``model``, and then the same with its latency enclosed ever more finely."""
    yield model
    for finer in range(level + 1, level + _CHECKED_LEVELS):
        model = replace(model, plant=discretise(model.plant, finer))
        try:
            if model.cases:
                yield model
        except InputError:  # It has too many vertices.
            return


def without_its_round_off(plant: Plant) -> Model | None:
    """Return the model that the plant would have without its round-off, if it has any."""
    A, B = without_round_off(plant.A, plant.B)
    if (A == plant.A).all() and (B == plant.B).all():
        return None
    return Model.of(discretise(replace(plant, A=A, B=B)))
