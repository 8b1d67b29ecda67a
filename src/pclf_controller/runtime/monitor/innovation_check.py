"""The monitor's test of the record: could the model have given these measurements?

A Kalman filter follows ``x⁺ = x + Θ_0 φ + w`` and ``y = C x + v``, with ``Θ`` and ``φ`` as in
`model_set`. The covariance of ``w`` is an ellipsoid around all that the robot may do instead:

    Q = (Σ_k ‖g_k‖) Σ_k g_k g_kᵀ / ‖g_k‖        other modes, delays and losses, with g_k = Θ_k φ
      + Σ_k G_k P G_kᵀ                          the same for the filter's error, G_k = ∂g_k/∂x
      + ε² (f fᵀ + b bᵀ)                        errors in Θ_0 φ = f + b, its free and forced parts
      + ε² diag(|f| + |b| + Σ_k |g_k|)²         errors in each state's own change
      + W                                       process noise, over all the cycle's samples

For the innovations ``ν`` with covariances ``S``, ``Σ νᵀ S⁻¹ ν`` is the least
``Σ wᵀ Q⁻¹ w + vᵀ R⁻¹ v`` that explains the record. For each cycle, a robot that is the model needs
up to 1 for its mode, delay and losses, 4/9 for its process noise and 1/16 for its sensor noise. The
test is that the running mean of ``νᵀ S⁻¹ ν`` stays below a limit that covers those that apply.

Where states may be lost, ``Θ_0`` for any number of them makes an unmeasured speed too low while
none is lost. So the filter first tries the number that the clock suggests. Arrival times jitter, so
that number is kept only if its ``νᵀ S⁻¹ ν`` is within the limit. Otherwise any number is allowed.

The test is no guarantee, since ``g_k`` is taken at the estimate.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array, transpose
from pclf_controller.plant.sensors import Noise, with_defaults
from pclf_controller.proof.certificate import Certificate
from pclf_controller.runtime.law.memory import Memory
from pclf_controller.runtime.law.modes import Mode
from pclf_controller.runtime.law.regulator import Step
from pclf_controller.runtime.monitor.model_set import ModelSet

MODEL_ERROR = 0.25
"""``ε``: the share of each modelled effect that may be wrong. A dead motor's is 1."""
RESTING_ERROR = 0.1
"""The same while every reading is stuck. Forces that balance exactly leave less room for error."""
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
LEAST_VARIANCE = 1e-30
"""Single precision can still represent a variance this small."""
MOST_VARIANCE = 1e30
"""And one this large. A filter that passes it starts again."""

_LOAD_MARGIN = 1.5  # On the process noise's size. It may be a load, which keeps its sign.
_UNKNOWN = 300.0  # At the start, a state may be this many times what the sensors would notice.
_MOST_MEMORY = 1000  # Cycles in the running mean, however slow the loop.


class Departure(NamedTuple):
    """How a cycle began. ``stuck`` counts the outputs that repeated away from their target."""

    phi: Array
    mode: Mode
    stuck: int


@dataclass(slots=True)
class Track:
    """The filter's ``x`` (n,), its covariance ``P``, the running mean, and its count of updates.

    The filter moves on from a ``departure`` only once the cycle's length is known.
    """

    x: Array
    P: Array
    mean: float = 0.0
    age: int = 0
    departure: Departure | None = None


class InnovationCheck:
    """Uses the outputs that mean the same in every mode: see ``FixedOutputs``.

    ``measurement_std`` has an entry for each number that the robot sends, and ``process_std`` one
    for each of the plant's states. ``stated`` is false if the process noise is only assumed.
    """

    def __init__(
        self, models: ModelSet, measurement_std: Array, process_std: Array, *, stated: bool
    ) -> None:
        model, sensing = models.regulator.certificate.model, models.regulator.sensing
        regulated = self._regulated = model.regulated
        n = len(regulated)
        self.y_at, self.sent_at, self.C, self.angles = sensing.fixed_outputs()
        self.settling = 1 if sensing.measures_state else n
        """So many measurements only find the state."""
        self.measurement_std = measurement_std[self.sent_at]
        self.R = len(self.C) * np.square(SIGMAS * self.measurement_std) + LEAST_VARIANCE
        process_std = process_std[regulated]
        samples = models.samples if stated else np.ones_like(models.samples)
        loads = np.outer(samples, _LOAD_MARGIN * process_std)
        self.W = np.count_nonzero(process_std) * np.square(loads)
        """(sets, n). A stated load acts in each sample, whether its state is lost or not."""
        self.stated = stated
        self.limit = _limit(models, has_process_noise=stated and bool(self.W.any()))
        self.memory = _memory(models.regulator.certificate)
        self.models = models
        self.first = np.linalg.pinv(self.C) if len(self.C) else self.C.T
        self.first_variance = np.zeros(n)
        if len(self.C):
            A = model.plant.A[:, regulated][:, :, regulated]
            noticed = with_defaults(Noise(np.sqrt(self.R)), A, self.C[None])[1]
            self.first_variance = np.square(_UNKNOWN * noticed)

        Theta = self.models.Theta
        forced = np.zeros_like(Theta[:, :1])
        forced[..., n:-1] = Theta[:, :1, :, n:-1]
        self._parts = np.concatenate([Theta[:, :1] - forced, forced, Theta[:, 1:]], axis=1)
        self._weights = self.models.reach**-2
        self._shares = np.zeros(self._parts.shape[1])
        moving = np.flatnonzero(Theta[..., :n].any(axis=(0, 2, 3)))
        self.carriers = moving[(moving > 0) & (not sensing.measures_state)]
        """The ``k`` whose ``G_k`` counts. None does where the state is measured."""
        self._F = np.eye(n) + Theta[:, 0, :, :n]
        self._G = Theta[:, self.carriers, :, :n]

    def correct(
        self, track: Track | None, step: Step, sent: Array, elapsed: float
    ) -> tuple[Track | None, bool]:
        """Take in the robot's message. Return the track, and whether the test failed.

        ``elapsed`` is the seconds since the last message, as far as they are known.
        """
        found = None
        samples = elapsed / self.models.regulator.plant.dt + 0.5
        most = self.models.most_samples
        if track is not None and most > 1 and 1 <= samples < most + 1:
            found = self._update(self._predict(track, int(samples)), step, sent)
        if found is None or found[1] > self.limit:
            found = self._update(self._predict(track, None), step, sent)
        if found is None:
            return None, False
        track, size = found
        track.age += 1
        settling = track.age <= self.settling
        if size > (1.0 if settling else KNOCK):
            track.P *= size
        if settling:
            return track, False
        mean = track.mean + (size - track.mean) / min(LEAST_MEMORY + track.age, self.memory)
        track.mean = min(mean, self.limit)
        if size > KNOCK:
            track.age = self.settling - 1
        return track, mean > self.limit

    def depart(self, track: Track | None, step: Step, memory: Memory, stuck: int) -> Track | None:
        """Begin a cycle under the commands in ``memory``. End one that brought no measurement."""
        track = self._predict(track, None)
        if track is None:
            return None
        target = step.target
        commands = memory.sent[: self.models.ages]
        if target.trim is not None:
            commands = tuple(u - target.trim for u in commands)
        phi = self.models.regressor(track.x - target.origin[self._regulated], commands)
        track.departure = Departure(phi, step.mode, stuck)
        return track

    def _update(self, track: Track | None, step: Step, sent: Array) -> tuple[Track, float] | None:
        """Return the track after the Kalman update, and ``νᵀ S⁻¹ ν``.

        The update is ``ν = y − C x``, ``S = C P Cᵀ + R``, and ``x += P Cᵀ S⁻¹ ν``.
        """
        wanted = step.target.state[self._regulated]
        y = step.z[self.y_at]
        if track is None:
            track = Track(wanted + self.first.dot(y), np.diag(self.first_variance))
        x = track.x - wanted
        for i, j, unit in self.angles:
            x[i] += math.tau * round((y[j] / unit - x[i]) / math.tau)
        innovation = y - self.C.dot(x)
        CP = self.C.dot(track.P)
        S = CP.dot(self.C.T)
        S.flat[:: len(S) + 1] += self.R + np.square(ROUNDING * sent[self.sent_at])
        try:
            inverse = np.linalg.inv(S)
        except np.linalg.LinAlgError:  # Rounding has lost R beside P.
            return None
        gain = inverse.dot(CP)
        P = track.P - CP.T.dot(gain)
        updated = Track(x + innovation.dot(gain) + wanted, (P + P.T) / 2, track.mean, track.age)
        return updated, float(innovation.dot(inverse).dot(innovation))

    def _predict(self, track: Track | None, samples: int | None) -> Track | None:
        """Return the track after so many samples, or any: ``x += Θ_0 φ``, ``P = F P Fᵀ + Q``.

        If an output is stuck, process noise counts only if it was stated. If all are, the robot is
        at rest, and a loss is no change.
        """
        if track is None or track.departure is None:
            return track
        phi, mode, stuck = track.departure
        resting = stuck == len(self.C)
        k = self.models.index(mode, 1 if resting else samples)
        error = RESTING_ERROR if resting else MODEL_ERROR
        parts = self._parts[k].dot(phi)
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
            diagonal += self.W[k]
        P = self._F[k].dot(track.P).dot(self._F[k].T) + Q
        if not sum(P.diagonal().tolist()) < MOST_VARIANCE:
            return None
        return Track(track.x + parts[0] + parts[1], P, track.mean, track.age)


def _limit(models: ModelSet, *, has_process_noise: bool) -> float:
    """Return the limit on the running mean. The worst mode and the worst load may come together."""
    for_modes = 1.0 if models.Theta.shape[1] > 1 else 0.0
    for_process_noise = _LOAD_MARGIN**-2 if has_process_noise else 0.0
    return max(for_modes + for_process_noise + SIGMAS**-2, LEAST_LIMIT)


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
