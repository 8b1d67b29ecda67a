"""Output feedback: run the model's estimator, and choose the graph node without knowing ``x``.

    ξ⁺ = A ξ + L y + Σ_d B_d u_d,    Step.z = [guess at x; integrals; ξ; past commands; y]

``y`` (p,) is the used outputs less their values on target and less ``D u``. ``u_d`` (m,) is the
command of ``d`` cycles ago less the trim.
No command depends on the guess while it is within the limits.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from pclf_controller.common.arrays import Array, Indices, transpose
from pclf_controller.plant.operating_point import for_mode
from pclf_controller.plant.outputs import feedthrough_age
from pclf_controller.plant.plant import sensors_of
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.laws import MinLaw
from pclf_controller.runtime.law.memory import Estimate, Memory
from pclf_controller.runtime.law.modes import Mode
from pclf_controller.runtime.law.sensing import FixedOutputs, Sensing
from pclf_controller.runtime.law.target import Target

_Guess = tuple[Array, Array]  # At x, with the ξ that goes with it.


def memory_law(certificate: Certificate, nodes: Indices) -> MinLaw:
    """Return the min law among ``nodes``, on ``[x; w; y]``, that chooses by the memory ``w`` alone.

    With ``P = L Lᵀ``, a graph node's least value over ``x`` is ``‖L_wwᵀ w‖²``. Where the gains
    differ, the proof's check has shown that what ``x`` adds to that is the same for every node. So
    this law chooses as the whole forms would, and the ``√V`` that it gives is a lower bound.
    """
    model = certificate.model
    n = len(model.regulated)
    around = (n, len(model.used_outputs))
    L = np.pad(certificate.L[nodes, n:, n:], ((0, 0), around, around))
    return MinLaw(L @ transpose(L), model.unfolded(certificate.K[nodes]), nodes.tolist(), L)


class OutputFeedback(Sensing):
    """What a filter and an observer share. An angle wraps where a sensor reads it alone."""

    def __init__(self, certificate: Certificate, angles: Sequence[int]) -> None:
        super().__init__(certificate, angles)
        model, estimator = certificate.model, certificate.model.estimator
        assert estimator is not None
        self.laws = [memory_law(certificate, nodes) for nodes in certificate.groups]
        self.K = model.unfolded(certificate.K)
        self._size = len(model.states)
        # Each table has a row for each mode, and a last one for a mode that is not known.
        rows = [*model.plant_gain, 0]
        assumed_C = model.assumed_C(len(estimator.A))
        self._C = np.concatenate([model.C, model.assumed_C(1)])
        self._inverse_C = np.linalg.pinv(self._C)
        self._assumed_C = assumed_C[rows]
        self._start = estimator.start(assumed_C)[rows]
        self._update = estimator.update[rows]
        self._age = feedthrough_age(model.plant)
        self._D = np.concatenate([model.D, [for_mode(model.D, None)]])
        self._assumed_D = model.assumed_D[[*range(len(model.D)), 0]]
        self.turns = np.zeros(len(model.used_outputs))
        """What a whole turn adds to each entry of ``y`` that wraps."""
        self.angles: list[tuple[int, int, float]] = []
        """Each state that wraps, with an entry of ``y`` that reads it, and in what units."""
        for i in self.wrapping.tolist():
            sensors_of(model.plant).check_wraps(model.regulated[i], model.states[i])
            self.angles += [(i, *first) for first in model.readings(i)[:1]]
            for j, scale in model.readings(i):
                self.turns[j] = math.tau * abs(scale)
        self._wrapping_outputs = np.flatnonzero(self.turns).tolist()

    def state(self, memory: Memory, message: Array, target: Target, mode: Mode) -> Array:
        """Return ``[z; y]``, with a guess in place of ``x``."""
        integrals, past = self._remembered(memory, target)
        y = self._output_error(message, memory.sent, target, mode)
        guess, estimate = self._present(memory.estimate, y, target, mode)
        return np.concatenate([guess, integrals, estimate, *past, y])

    def fixed_outputs(self) -> FixedOutputs:
        """Return the entries of ``y`` whose sensors do not change with the mode."""
        model = self._model
        rows = np.flatnonzero(sensors_of(model.plant).is_fixed[model.used_outputs])
        angles = [(i, rows.tolist().index(j), unit) for i, j, unit in self.angles]
        return FixedOutputs(self._size + rows, model.used_outputs[rows], model.C[0, rows], angles)

    def next_estimate(
        self, z: Array, sent: Sequence[Array], target: Target, mode: Mode
    ) -> Estimate:
        """Return ``ξ⁺``. Before the commands in ``sent``, the robot had its trim."""
        commands = [u if target.trim is None else u - target.trim for u in sent[: self._depth + 1]]
        commands += [0.0 * commands[0]] * (self._depth + 1 - len(commands))
        return self._next(z[self._model.estimated], z[self._size :], commands, target, mode)

    def _output_error(
        self, message: Array, sent: Sequence[Array], target: Target, mode: Mode
    ) -> Array:
        """Return ``y = message − C target − D u``, the short way round for angles.

        ``u`` is the command, among those ``sent``, that the reading saw. Before them, the trim.
        """
        on_target = _in_mode(self._C, mode).dot(target.state[self._regulated])
        y = message[self._model.used_outputs] - on_target
        if self._age:
            steady = target.steady_input()
            resting = 0.0 if target.trim is None else target.trim
            seen = sent[self._age - 1] if len(sent) >= self._age else resting
            y -= _in_mode(self._D, mode).dot(steady)
            y -= _in_mode(self._assumed_D, mode).dot(seen - steady)
        for j in self._wrapping_outputs:
            y[j] = math.remainder(y[j], self.turns[j])
        return np.asarray(y)

    @abstractmethod
    def _present(self, stored: Estimate | None, y: Array, target: Target, mode: Mode) -> _Guess:
        """Return the guess at ``x``, and ``ξ``. With none ``stored``, ``ξ`` starts from ``y``."""

    @abstractmethod
    def _next(self, xi: Array, y: Array, u: list[Array], target: Target, mode: Mode) -> Estimate:
        """Return ``ξ⁺`` in the form in which it is stored. ``u`` is ``u_0`` to ``u_depth``."""


class Filter(OutputFeedback):
    """A dynamic compensator, such as a PID. It is driven by the error, and ``ξ`` is its own."""

    may_integrate = True

    def _present(self, stored: Estimate | None, y: Array, target: Target, mode: Mode) -> _Guess:
        estimate = _in_mode(self._start, mode).dot(y) if stored is None else stored.state
        return _in_mode(self._inverse_C, mode).dot(y), estimate

    def _next(self, xi: Array, y: Array, u: list[Array], target: Target, mode: Mode) -> Estimate:
        if target.feedforward is not None:
            u = [command - target.feedforward for command in u]
        following = _in_mode(self._update, mode).dot(np.concatenate([xi, y, *u]))
        return Estimate(following, following[:0])


class Observer(OutputFeedback):
    """``ξ`` (n,) estimates ``x``, the error from the target, but is stored as ``ξ + target``.

    So a new reference moves the error, and leaves the estimate of the state as it was.
    """

    def steady_estimate(
        self, message: Array, command: Array, target: Target, mode: Mode
    ) -> Estimate:
        """Solve ``ξ = A ξ + b``, where ``b`` is the ``ξ⁺`` that follows ``ξ = 0``."""
        y = self._output_error(message, [command] * self._depth, target, mode)
        A = _in_mode(self._update, mode)[:, : self._update.shape[1]]
        z = np.concatenate([np.zeros(self._size), y])
        following = self.next_estimate(z, [command] * (self._depth + 1), target, mode)
        b = following.state - target.state[self._regulated]
        steady = np.linalg.lstsq(np.eye(len(A)) - A, b, rcond=None)[0]
        return self._stored(np.asarray(steady, dtype=float), y, target)

    def _present(self, stored: Estimate | None, y: Array, target: Target, mode: Mode) -> _Guess:
        if stored is None:  # Take the state nearest to the trim that explains y.
            at_trim = -self._from_trim(target)
            if target.radius is not None:  # A governor starts at the equilibrium that explains it.
                at_trim = np.zeros(len(at_trim))
            innovation = y - _in_mode(self._assumed_C, mode).dot(at_trim)
            x = at_trim + _in_mode(self._start, mode).dot(innovation)
            return x, x
        wanted = target.state[self._regulated]
        x = stored.state - wanted
        # The estimate goes along with any whole turn by which y has jumped.
        for (i, j, scale), before in zip(self.angles, stored.angles.tolist(), strict=True):
            x[i] += math.tau * round((y[j] / scale + wanted[i] - before) / math.tau)
        return x, x

    def _next(self, xi: Array, y: Array, u: list[Array], target: Target, mode: Mode) -> Estimate:
        shift = self._from_trim(target)  # The model is linear about the trim, and not the target.
        outputs = y + _in_mode(self._assumed_C, mode).dot(shift)
        inputs = np.concatenate([xi + shift, outputs, *u])
        return self._stored(_in_mode(self._update, mode).dot(inputs) - shift, y, target)

    def _stored(self, x: Array, y: Array, target: Target) -> Estimate:
        """Return an estimate of the error as one of the state, which outlasts the target."""
        wanted = target.state[self._regulated]
        return Estimate(x + wanted, np.array([y[j] / c + wanted[i] for i, j, c in self.angles]))

    def _from_trim(self, target: Target) -> Array:
        """A governor's target is an equilibrium as a whole, so no part of it may be wrapped."""
        away = target.state - target.origin
        return np.asarray(
            (target.wrapped(away) if target.radius is None else away)[self._regulated]
        )


def _in_mode(table: Array, mode: Mode) -> Array:
    """Return a mode's row of ``table`` (modes + 1, ...), a blend of rows, or the last for None."""
    if isinstance(mode, np.ndarray):
        return np.tensordot(mode, table[:-1], 1)
    return np.asarray(table[-1 if mode is None else mode])
