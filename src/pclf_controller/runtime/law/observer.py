"""Control without the state: run the model's estimator, and select by the controller's memory."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pclf_controller.common.arrays import Array, Indices, transpose
from pclf_controller.model.model import Model
from pclf_controller.plant.plant import sensors_of
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.laws import Selection, checked_size
from pclf_controller.runtime.law.memory import Estimate, Memory
from pclf_controller.runtime.law.modes import Mode
from pclf_controller.runtime.law.setpoint import Setpoint


def memory_factors(certificate: Certificate) -> Array:
    """Return the ``R`` for which ``‖R w‖²`` is a node's least value, over ``x``, at ``[x; w]``.

    Where the nodes' gains differ, the proof's check has shown that what ``x`` adds to that is the
    same for them all. So these select the same node as the whole forms would.
    """
    n = len(certificate.model.regulated)
    return np.ascontiguousarray(transpose(certificate.L[:, n:, n:]))


class MemoryLaw:
    """Selects among ``nodes``, from ``[z; y]``."""

    def __init__(self, certificate: Certificate, nodes: Indices) -> None:
        model = certificate.model
        self._nodes, self._memory = nodes.tolist(), slice(len(model.regulated), len(model.states))
        self._R, self._K = memory_factors(certificate)[nodes], model.unfolded(certificate.K[nodes])
        self._shape = (self._K.shape[-1],)

    def select(self, z: Array) -> Selection:
        """Return the node, a lower bound on ``√V``, and the command of each gain."""
        size = checked_size(z, self._shape) or 1.0
        values = np.square(self._R @ (z[self._memory] / size)).sum(axis=1)
        s = int(values.argmin())
        return self._nodes[s], float(values[s]) ** 0.5 * size, self._K[s].dot(z)


class Observer:
    """Its results are errors from the target, but an observer's ``Memory.estimate`` is a state.

    So a new reference moves the error and leaves the estimate be. ``angles`` are the plant's states
    that wrap, which they do where a sensor reads them alone.
    """

    def __init__(self, model: Model, angles: Sequence[int]) -> None:
        estimator = model.estimator
        assert estimator is not None
        self.observes, gains = estimator.observes, list(model.plant_gain)
        self._kept, self._heard, self._depth = model.regulated, model.used_outputs, model.depth
        assumed = model.assumed_C(len(estimator.A))
        # Each table has a row for each mode, and a last one for a mode that is not known.
        self._C = np.concatenate([model.C, model.assumed_C(1)])
        self._assumed, self._first = assumed[[*gains, 0]], estimator.start(assumed)[[*gains, 0]]
        self._update = estimator.update[[*gains, 0]]
        self._inverse = np.linalg.pinv(self._C)
        integrated = list(map(model.reading, model.integrated.tolist()))
        self.integrated = np.array([output for output, _ in integrated], dtype=np.intp)
        self.integrated_scale = np.array([1 / scale for _, scale in integrated])
        self.turns = np.zeros(len(model.used_outputs))
        """What a whole turn adds to each entry of ``y`` that wraps."""
        self.angles: list[tuple[int, int, float]] = []
        """Each state that wraps, with an entry of ``y`` that reads it, and in what units."""
        for i in np.flatnonzero(np.isin(model.regulated, angles)).tolist():
            sensors_of(model.plant).check_wraps(model.regulated[i], model.states[i])
            self.angles += [(i, *first) for first in model.readings(i)[:1]]
            for j, scale in model.readings(i):
                self.turns[j] = math.tau * abs(scale)
        self._wrapping = np.flatnonzero(self.turns).tolist()

    def error(self, measured: Array, setpoint: Setpoint, mode: Mode) -> Array:
        """Return ``y``: the measurement, less what it would be on target."""
        y = measured[self._heard] - _in(self._C, mode).dot(setpoint.target[self._kept])
        for j in self._wrapping:
            y[j] = math.remainder(y[j], self.turns[j])
        return np.asarray(y)

    def estimate(self, memory: Memory, y: Array, setpoint: Setpoint, mode: Mode) -> Array:
        """Return ``ξ``. With no memory of it, it starts from ``y``."""
        if memory.estimate is not None:
            return (
                self.carried(memory.estimate, y, setpoint) if self.observes else memory.estimate[0]
            )
        if not self.observes:
            return np.asarray(_in(self._first, mode).dot(y))
        resting = -self._away(setpoint)
        surprise = y - _in(self._assumed, mode).dot(resting)
        return np.asarray(resting + _in(self._first, mode).dot(surprise))

    def kept(self, x: Array, y: Array, setpoint: Setpoint) -> Estimate:
        """Return an estimate of the error, as one of the state that outlasts the setpoint."""
        target = setpoint.target[self._kept]
        return Estimate(x + target, np.array([y[j] / c + target[i] for i, j, c in self.angles]))

    def carried(self, estimate: Estimate, y: Array, setpoint: Setpoint) -> Array:
        """Return it as an error again. It goes along with any whole turn by which ``y`` jumped."""
        target = setpoint.target[self._kept]
        x = estimate.state - target
        for (i, j, scale), before in zip(self.angles, estimate.angles.tolist(), strict=True):
            x[i] += math.tau * round((y[j] / scale + target[i] - before) / math.tau)
        return np.asarray(x)

    def guess(self, estimate: Array, y: Array, mode: Mode) -> Array:
        """Return what stands in for ``x``. No command depends on it while within the limits."""
        return estimate if self.observes else _in(self._inverse, mode).dot(y)

    def after(
        self, estimate: Array, y: Array, sent: Sequence[Array], setpoint: Setpoint, mode: Mode
    ) -> Estimate:
        """Return the next ``Memory.estimate``, given the commands that went out, newest first."""
        past = [u if setpoint.trim is None else u - setpoint.trim for u in sent[: self._depth + 1]]
        past += [0.0 * past[0]] * (self._depth + 1 - len(past))
        if not self.observes:
            following = _in(self._update, mode).dot(np.concatenate([estimate, y, *past]))
            return Estimate(following, following[:0])
        away = self._away(setpoint)  # The model is linear about the trim, and not the target.
        inputs = np.concatenate([estimate + away, y + _in(self._assumed, mode).dot(away), *past])
        return self.kept(_in(self._update, mode).dot(inputs) - away, y, setpoint)

    def settled(self, y: Array, command: Array, setpoint: Setpoint, mode: Mode) -> Estimate:
        """Return the observer's estimate that this ``y`` and this command would keep as it is."""
        A = _in(self._update, mode)[:, : self._update.shape[1]]
        after = self.after(np.zeros(len(A)), y, [command] * (self._depth + 1), setpoint, mode)
        push = after.state - setpoint.target[self._kept]
        rest = np.linalg.lstsq(np.eye(len(A)) - A, push, rcond=None)[0]
        return self.kept(np.asarray(rest, dtype=float), y, setpoint)

    def _away(self, setpoint: Setpoint) -> Array:
        return np.asarray(setpoint.wrapped(setpoint.target - setpoint.origin)[self._kept])


def _in(table: Array, mode: Mode) -> Array:
    if isinstance(mode, np.ndarray):
        return np.tensordot(mode, table[:-1], 1)
    return np.asarray(table[-1 if mode is None else mode])
