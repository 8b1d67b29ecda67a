"""The monitor's test of the record: could the model have given these measurements?

A Kalman filter follows ``x⁺ = x + Θ_0 φ + w`` and ``y = C x + v``, with ``Θ`` and ``φ`` as in
`model_set`. The covariance of ``w`` is an ellipsoid around all that the robot may do instead:

    Q = (Σ_k ‖g_k‖) Σ_k g_k g_kᵀ / ‖g_k‖        other modes, delays and losses, with g_k = Θ_k φ
      + Σ_k G_k P G_kᵀ                          the same for the filter's error, G_k = ∂g_k/∂x
      + ε² (f fᵀ + b bᵀ)                        errors in Θ_0 φ = f + b, its free and forced parts
      + ε² diag(|f| + |b| + Σ_k |g_k|)²         errors in each state's own change
      + W                                       pushes

For the innovations ``ν`` with covariances ``S``, ``Σ νᵀ S⁻¹ ν`` is the least
``Σ wᵀ Q⁻¹ w + vᵀ R⁻¹ v`` that explains the record. For each cycle, a robot that is the model needs
up to 1 for its mode, delay and losses, 4/9 for its pushes and 1/16 for its noise. So the test is
that the running mean of ``νᵀ S⁻¹ ν`` stays below a limit that covers the sum of those that apply.

That is no guarantee, since ``g_k`` is taken at the estimate. The filter is not told how many states
were lost, so a long stretch with none makes it find an unmeasured speed too low. If losses then set
in while the robot moves fast, a sound robot can fail the test.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pclf_controller.common.arrays import Array, transpose
from pclf_controller.plant.plant import sensors_of
from pclf_controller.plant.sensors import Noise, with_defaults
from pclf_controller.proof.certificate import Certificate
from pclf_controller.runtime.law.memory import Memory
from pclf_controller.runtime.law.regulator import Regulator, Step
from pclf_controller.runtime.monitor.model_set import ModelSet

MODEL_ERROR = 0.25
"""``ε``: the share of each modelled effect that may be wrong. A dead motor's is 1."""
RESTING_ERROR = 0.1
"""The same while every reading is stuck. Forces that balance exactly leave less to doubt."""
LEAST_MEMORY = 10
"""The running mean is over at least so many cycles."""
LEAST_LIMIT = 1.25
"""The limit is never lower. A mean of a few random squares needs room above what it expects."""
KNOCK = 100.0
"""No wrong gain gives a larger ``νᵀ S⁻¹ ν``. After one, the filter finds the state afresh."""
SIGMAS = 4.0
"""Gaussian noise passes this many times its root mean square once in 15,000 or less."""
ROUNDING = 1e-6
"""Of a number's size. It covers a sensor that reports in single precision."""
LEAST_VARIANCE, MOST_VARIANCE = 1e-30, 1e30
"""Within these, single precision holds a variance. A filter that passes the second starts again."""

_STEADY_PUSH = 1.5  # Of a push's size. It may be a load, which keeps its sign.
_UNKNOWN = 300.0  # At the start, a state may be this many times what the sensors would notice.
_MOST_MEMORY = 1000


@dataclass(slots=True)
class Track:
    """The filter's ``x`` and ``P``, the running mean, and how many measurements it has had."""

    x: Array
    P: Array
    mean: float = 0.0
    age: int = 0


class InnovationCheck:
    """Uses the outputs that mean the same in every mode.

    ``noise`` has a deviation for each number that the robot sends, and ``pushes`` one for each of
    the plant's states. ``stated`` is false if the pushes are only assumed.
    """

    def __init__(
        self, regulator: Regulator, models: ModelSet, noise: Array, pushes: Array, *, stated: bool
    ) -> None:
        model, observer = regulator.certificate.model, regulator.observer
        kept = self._kept = model.regulated
        n = len(kept)
        self.y_at = np.arange(n)
        """Where the outputs are in ``Step.z``. ``sent_at`` is where they are in the message."""
        self.sent_at = kept
        self.C = np.eye(n)
        self.angles = [(i, i, 1.0) for i in range(n) if kept[i] in regulator.setpoints.angles]
        self.settling = 1
        """So many measurements only find the state."""
        if observer is not None:
            rows = np.flatnonzero(sensors_of(model.plant).is_fixed[model.used_outputs])
            self.y_at = regulator.size + rows
            self.sent_at = model.used_outputs[rows]
            self.C = model.C[0, rows]
            self.angles = [(i, rows.tolist().index(j), unit) for i, j, unit in observer.angles]
            self.settling = n
        self.noise = noise[self.sent_at]
        self.R = len(self.C) * np.square(SIGMAS * self.noise) + LEAST_VARIANCE
        self.W = np.count_nonzero(pushes[kept]) * np.square(_STEADY_PUSH * pushes[kept])
        self.stated = stated
        self.limit = _limit(models, pushed=stated and bool(self.W.any()))
        self.memory = _memory(regulator.certificate)
        self.models = models
        self.first = np.linalg.pinv(self.C) if len(self.C) else self.C.T
        self.first_variance = np.zeros(n)
        if len(self.C):
            A = model.plant.A[:, kept][:, :, kept]
            noticed = with_defaults(Noise(np.sqrt(self.R)), A, self.C[None])[1]
            self.first_variance = np.square(_UNKNOWN * noticed)

        Theta = self.models.Theta
        forced = np.zeros_like(Theta[:, :1])
        forced[..., n:-1] = Theta[:, :1, :, n:-1]
        self._parts = np.concatenate([Theta[:, :1] - forced, forced, Theta[:, 1:]], axis=1)
        self._weights = self.models.reach**-2
        self._shares = np.zeros(self._parts.shape[1])
        self.carriers = np.flatnonzero(Theta[..., :n].any(axis=(0, 2, 3)))
        """The ``k`` whose ``G_k`` counts. None does where the state is measured."""
        self.carriers = self.carriers[(self.carriers > 0) & (observer is not None)]
        self._F = np.eye(n) + Theta[:, 0, :, :n]
        self._G = Theta[:, self.carriers, :, :n]

    def correct(self, track: Track | None, step: Step, sent: Array) -> tuple[Track | None, bool]:
        """Take in the robot's message. Return the track, and whether the test failed."""
        target = step.setpoint.target[self._kept]
        y = step.z[self.y_at]
        if track is None:
            track = Track(target + self.first.dot(y), np.diag(self.first_variance))
        x = track.x - target
        for i, j, unit in self.angles:
            x[i] += math.tau * round((y[j] / unit - x[i]) / math.tau)
        innovation = y - self.C.dot(x)
        CP = self.C.dot(track.P)
        S = CP.dot(self.C.T)
        S.flat[:: len(S) + 1] += self.R + np.square(ROUNDING * sent[self.sent_at])
        try:
            inverse = np.linalg.inv(S)
        except np.linalg.LinAlgError:  # Rounding has lost R beside P.
            return None, False
        gain = inverse.dot(CP)
        size = float(innovation.dot(inverse).dot(innovation))
        track.x = x + innovation.dot(gain) + target
        P = track.P - CP.T.dot(gain)
        track.age += 1
        settling = track.age <= self.settling
        track.P = (P + P.T) * (0.5 * size if size > (1.0 if settling else KNOCK) else 0.5)
        if settling:
            return track, False
        mean = track.mean + (size - track.mean) / min(LEAST_MEMORY + track.age, self.memory)
        track.mean = min(mean, self.limit)
        if size > KNOCK:
            track.age = self.settling - 1
        return track, mean > self.limit

    def predict(self, track: Track, step: Step, memory: Memory, stuck: int) -> Track | None:
        """Move the track on, under the commands in ``memory``.

        ``stuck`` counts the outputs that repeat away from their target. If there is one, no push is
        assumed that was not stated.
        """
        setpoint = step.setpoint
        resting = stuck == len(self.C)
        k = self.models.index(step.mode, resting=resting)
        error = RESTING_ERROR if resting else MODEL_ERROR
        commands = memory.sent[: self.models.ages]
        if setpoint.trim is not None:
            commands = tuple(u - setpoint.trim for u in commands)
        x = track.x - setpoint.origin[self._kept]
        parts = self._parts[k].dot(self.models.regressor(x, commands))
        track.x = track.x + parts[0] + parts[1]
        self._shares[:2] = error**2
        if len(parts) > 2:
            sizes = np.sqrt(np.square(parts[2:]).dot(self._weights)) + LEAST_VARIANCE
            self._shares[2:] = sum(sizes.tolist()) / sizes
        Q = (parts.T * self._shares).dot(parts)
        if len(self.carriers):
            Q += (self._G[k] @ track.P @ transpose(self._G[k])).sum(axis=0)
        diagonal = Q.reshape(-1)[:: len(Q) + 1]
        diagonal += np.square(error * np.abs(parts).sum(axis=0))
        if self.stated or not stuck:
            diagonal += self.W
        track.P = self._F[k].dot(track.P).dot(self._F[k].T) + Q
        return track if sum(track.P.diagonal().tolist()) < MOST_VARIANCE else None


def _limit(models: ModelSet, *, pushed: bool) -> float:
    """Return the limit on the running mean. The worst mode and the worst load may come together."""
    for_modes = 1.0 if models.Theta.shape[1] > 1 else 0.0
    for_pushes = _STEADY_PUSH**-2 if pushed else 0.0
    return max(for_modes + for_pushes + SIGMAS**-2, LEAST_LIMIT)


def _memory(certificate: Certificate) -> int:
    """Return the running mean's length: the cycles in which a flipped sign multiplies errors by e.

    A shorter one would forget errors that the filter has not yet seen through the noise.
    """
    model = certificate.model
    n, vertices = len(model.regulated), model.nominal_vertices
    A, B = model.A[vertices], model.B[vertices]
    A[:, :n, model.estimated.stop :] *= -1
    B[:, :n] *= -1
    loops = A + B @ certificate.gains[0, model.mode_of[vertices]]
    growth = max(np.abs(np.linalg.eigvals(loops)).max() - 1, 1 - certificate.rate, 1 / _MOST_MEMORY)
    samples = 1 + model.plant.timing.lost / 2  # In a cycle.
    return max(round(1 / (growth * samples)), LEAST_MEMORY)
