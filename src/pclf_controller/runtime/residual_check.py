"""The monitor's test where the state is not measured: do the outputs move as some mode's would?

A Kalman filter of the monitor's own follows the middle of all that the modes and delays allow. What
the robot does instead reaches the filter's surprise ``y − C x̂`` through its impulse response, so
the widths of the recent ranges bound that surprise.
"""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np

from pclf_controller.core.arrays import Array
from pclf_controller.core.kalman import kalman
from pclf_controller.core.model import Model
from pclf_controller.core.plant import sensors_of
from pclf_controller.core.sensors import Noise, with_defaults
from pclf_controller.runtime.memory import Estimate, Memory
from pclf_controller.runtime.motion import SENSOR_ROUNDING, Motion, change
from pclf_controller.runtime.regulator import Regulator, Step

MAX_TAPS = 64
"""The filter forgets within this many samples. A slower one sees more, and takes more work."""

_FORGOTTEN = 0.01  # The share of an impulse response that may lie beyond the last tap.
_HORIZON = 8 * MAX_TAPS  # Samples of that response that are added up.
_HASTE, _MAX_HASTES = 3.0, 20  # The factor on the assumed pushes that makes a filter faster.
_DAMPED = 0.98  # The factor on A for a filter whose outputs do not show every drift.
_UNSEEN = 1e-3  # A direction that shows less than this in the first samples must wait for more.
_FADINGS = (0.5, 0.65, 0.75, 0.83, 0.89, 0.93, 0.96, 0.98, 0.99, 0.997)  # Per sample.
_SIGMAS = 4.0
_STEADY_PUSH = 1.5  # Of a push's size. It may be a load, which keeps its sign.


class Track(NamedTuple):
    """The filter's next state, the half-widths of the ranges (newest first), and their count.

    ``doubt`` bounds the error that the filter started with, as its first surprises showed it.
    ``tail`` is what is left of that, and of the widths that are older than the taps.
    """

    x: Estimate
    widths: Array
    age: int
    doubt: Array
    tail: Array


class ResidualCheck:
    """Uses the outputs that mean the same in every mode. ``noise`` holds both sizes in full."""

    def __init__(self, regulator: Regulator, noise: Array, pushes: Array) -> None:
        model, observer = regulator.certificate.model, regulator.observer
        assert observer is not None
        self._observer, self._size = observer, regulator.size
        self.rows = np.flatnonzero(sensors_of(model.plant).is_fixed[model.heard])
        self._sent = model.heard[self.rows]
        self.C, noise, pushes = model.C[0, self.rows], noise[self._sent], pushes[model.kept]
        self.first = np.linalg.pinv(self.C) if len(self.rows) else self.C.T
        # An unmeasured state is defined by its effect on the measured ones, so that has no error.
        seen = self.C.any(axis=0)
        self.motion = Motion(model, _STEADY_PUSH * pushes, np.outer(seen, ~seen))
        A = np.eye(len(seen)) + change(model).mean(axis=0)
        self.gain, response, sizes = _filter(model, A, self.C, noise, pushes)
        count = _taps(sizes)
        self.taps = sizes[:count]
        self.fading, self.last_tap = _envelope(sizes[count:])
        echo = np.square(response @ A @ self.gain * noise).sum(axis=(0, 2))
        self.allowance = _SIGMAS * np.sqrt(noise**2 + echo)
        self.revealing = _revealing(response[:count])
        self._flat = np.concatenate(list(self.taps), axis=1)

    def follow(
        self, track: Track | None, measured: Array, step: Step, memory: Memory, *, fresh: bool
    ) -> tuple[Track, bool | None]:
        """Return the track after this step, and whether ``measured`` is astray, if that shows."""
        y, observer, setpoint, astray = step.z[self._size :], self._observer, step.setpoint, None
        if track is None or (not fresh and track.age < len(self.revealing)):
            first = observer.kept(self.first @ y[self.rows], y, setpoint)
            nought = np.zeros(len(self.gain))
            track = Track(first, np.zeros(self._flat.shape[1]), 0, nought, nought)
        x = observer.carried(track.x, y, setpoint)
        age, doubt = track.age, track.doubt
        if fresh:
            surprise = y[self.rows] - self.C @ x
            rounding = SENSOR_ROUNDING * np.abs(measured[self._sent])
            room = (
                self._flat @ track.widths + self.last_tap @ track.tail + self.allowance + rounding
            )
            if age < len(self.revealing):
                doubt = doubt + self.revealing[age] @ (np.abs(surprise) + room)
            else:
                room += self.taps[age] @ doubt if age < len(self.taps) else 0.0
                astray = bool((np.abs(surprise) > room).any())
            x = x + self.gain @ surprise
        low, high = self.motion.range(x, step, memory)
        widths = np.concatenate([(high - low) / 2, track.widths[: -len(x)]])
        following = observer.kept(x + (low + high) / 2, y, setpoint)
        leaving = track.widths[-len(x) :] + (age + 1 == len(self.taps)) * doubt
        return Track(following, widths, age + 1, doubt, self.fading * track.tail + leaving), astray


def _filter(
    model: Model, A: Array, C: Array, noise: Array, pushes: Array
) -> tuple[Array, Array, Array]:
    """Return a filter that forgets soon enough: its gain, and its response to each push.

    The third is that response's largest size in any mode.
    """
    name, found = model.plant.name, (np.zeros(C.T.shape), np.zeros((1, *C.shape)))
    if len(C):
        noise = np.where(noise > 0, noise, with_defaults(Noise(), A[None], C[None])[0])
        usual = with_defaults(Noise(noise), A[None], C[None])[1]
        pushes = np.maximum(pushes, usual * _HASTE ** -(_MAX_HASTES / 2))
    for haste in _HASTE ** np.arange(_MAX_HASTES if len(C) else 0):
        # What these outputs do not see need not settle, as it cannot surprise.
        own = kalman(A, C, noise, haste * pushes) or kalman(_DAMPED * A, C, noise, haste * pushes)
        if own is None:
            break
        found = own.gain, _response(A, C, own.gain)
        if _taps(found[1]) < MAX_TAPS:
            break
    gain, response = found
    why = f"it uses only the outputs whose C is the same in every mode, and {name} has too few"
    why += " of those"
    if gain.any():
        each, usual = _in_each_mode(model, C, gain).max(axis=0), np.abs(response)
        if (each[-1] <= usual.max()).all():
            return gain, response, np.maximum(usual, each)
        why = f"the modes of {name} differ so much that its one filter cannot follow them all"
    warnings.warn(f"the monitor is off, as {why}", stacklevel=2)
    boundless = np.full((1, *C.shape), 1e30)
    return np.zeros(C.T.shape), boundless, boundless


def _response(A: Array, C: Array, gain: Array) -> Array:
    """Return, by age, the surprise that a unit of each state's error leaves."""
    response, stepped = [C], A - A @ gain @ C
    for _ in range(_HORIZON):
        response.append(response[-1] @ stepped)
    return np.array(response)


def _in_each_mode(model: Model, C: Array, gain: Array) -> Array:
    """Return that response's sizes by mode. The error moves by the robot's mode, not the mean."""
    with np.errstate(all="ignore"):
        return np.abs([_response(A, C, gain) for A in np.eye(len(gain)) + change(model)])


def _revealing(response: Array) -> Array:
    """Return the sizes of the map from the fewest first surprises to the error at the start."""
    count, p, n = response.shape
    if not p:
        return np.zeros((1, n, p))
    unit = np.linalg.norm(response, axis=(0, 1))
    unit[unit == 0] = 1.0
    stacks = [(response[:k] / unit).reshape(-1, n) for k in range(1, count + 1)]
    samples = 1 + int(np.argmax([np.linalg.matrix_rank(stack, _UNSEEN) for stack in stacks]))
    back = np.linalg.pinv(stacks[samples - 1], _UNSEEN / 10) / unit[:, None]
    return np.asarray(np.abs(back).reshape(n, samples, p).swapaxes(0, 1))


def _envelope(rest: Array) -> tuple[float, Array]:
    """Return the ``ρ`` and ``H`` for which ``ρᵏ H`` is the tightest bound on a response's rest."""
    sizes, ages = np.abs(rest), np.arange(len(rest))[:, None, None]
    total = np.maximum(sizes.sum(axis=0), 1e-300).max(axis=0, initial=1e-300)
    bounds = {fading: (sizes / fading**ages).max(axis=0, initial=0.0) for fading in _FADINGS}
    best = min(bounds, key=lambda fading: (bounds[fading] / total).sum() / (1 - fading))
    return best, bounds[best]


def _taps(response: Array) -> int:
    """Return how many samples hold nearly all of the largest response to each push."""
    left = np.cumsum(np.abs(response[::-1]), axis=0)[::-1]
    shares = left / np.maximum(left[0].max(axis=0, initial=0.0), 1e-300)
    return int(np.clip((shares > _FORGOTTEN).any(axis=(1, 2)).sum(), 1, MAX_TAPS))
