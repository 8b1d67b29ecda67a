"""A linear loop's gain, phase and delay margins in each fixed mode. They prove nothing.

The loop is broken at one of the plant's inputs, with the others closed. The plant gets ``u + δ``,
while the controller remembers the ``u`` that it sent. For the loop gain ``L``,

    u = −T(z) δ,    T = L / (1 + L).

``T`` is stable, whatever integrators or unstable poles ``L`` has, so all is worked out from it:

    L is real  where  Im T = 0.    There, the gain ``1 − 1 / T`` puts a pole on the unit circle.
    |L| = 1    where  Re T = ½.    There, so does a phase lag of ``arg(−L)``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pclf_controller.common.arrays import spectral_radius
from pclf_controller.evaluation.crossings import Siso, imaginary_part_zeros, real_part_crossings
from pclf_controller.evaluation.fixed_modes import lasting_modes, nominal_names
from pclf_controller.plant.outputs import feedthrough_age, input_rows_of
from pclf_controller.proof.certificate import Certificate

_STABLE = 1 - 1e-12  # Rounding may move a pole on the unit circle this far inside.
_NO_GAIN = 1e-7  # An integrator's lower margin is 0, which rounding may raise to this.
_ALIASES = math.pi / 2  # Half the Nyquist frequency, in radians per sample.


@dataclass(frozen=True)
class Margins:
    """How much one ``input`` may change, in one way at a time, while the plant stays in ``mode``.

    If that mode is not ``stable``, every figure is None.

    Attributes:
        gain_lower, gain_upper: The loop is stable with its gain multiplied by any factor between
            these. With no limit, they are 0 and infinity.
        phase_degrees: The least phase shift, lag or lead, that makes it unstable; or infinity.
        crossover_hertz: The frequency at which that happens, if it does.
        delay_seconds: The further delay up to which it is stable; or infinity. If the loop gain
            reaches 1 above half the Nyquist frequency, it counts whole samples only.
    """

    mode: str
    input: str
    stable: bool
    gain_lower: float | None = None
    gain_upper: float | None = None
    phase_degrees: float | None = None
    crossover_hertz: float | None = None
    delay_seconds: float | None = None


def fixed_mode_margins(certificate: Certificate) -> tuple[Margins, ...]:
    """Return the margins of each mode that can last, at each input.

    There are none without feedback, or where the law switches among the graph nodes' gains.
    """
    if not certificate.is_linear or not certificate.K.any():
        return ()
    model = certificate.model
    names = nominal_names(model)
    found = []
    for k in lasting_modes(model):
        for j, input_name in enumerate(model.plant.inputs):
            T = _broken_loop(certificate, model.nominal_vertices[k], j)
            found.append(_margins(T, names[k], input_name, model.plant.dt))
    return tuple(found)


def _broken_loop(certificate: Certificate, v: int, j: int) -> Siso:
    """Return ``T`` for input ``j`` at vertex ``v``, on ``[z; δ one cycle ago; two ago; …]``.

    ``δ`` is as late as the command. It moves the plant's state, and through ``D`` the readings.
    """
    model = certificate.model
    mode = model.mode_of[v]
    size = len(model.states)
    n = len(model.regulated)
    U = certificate.gains[0, mode]

    # What δ of each age adds to the next z, and to the commands.
    into_state = np.zeros((size, model.depth + 1))
    into_command = np.zeros((len(U), model.depth + 1))
    into_state[:n] = model.cases[model.case_of[v]].inputs[-1][:, model.regulated, j].T
    age = feedthrough_age(model.plant)
    if age:
        integrands = input_rows_of(model.plant, model.integrated)[mode, :, j]
        into_state[n : model.estimated.start, age] = model.plant.dt * integrands
    if age and model.estimator is not None:
        readings = model.D[mode, :, j]
        into_state[:, age] += model.A_unfolded[v, :, size:] @ readings
        into_command[:, age] = certificate.K[0, model.gain_index[v], :, : len(readings)] @ readings
    into_state += model.B[v] @ into_command

    shift = np.eye(model.depth, model.depth + 1)
    by_age = np.vstack([into_state, shift])
    closed = np.vstack([model.A[v] + model.B[v] @ U, np.zeros((model.depth, size))])
    A = np.hstack([closed, by_age[:, 1:]])
    return Siso(A, by_age[:, 0], -np.concatenate([U[j], into_command[j, 1:]]))


def _margins(T: Siso, mode: str, input_name: str, dt: float) -> Margins:
    if spectral_radius(T.A) >= _STABLE:
        return Margins(mode, input_name, stable=False)

    real_values = [T.at(angle).real for angle in imaginary_part_zeros(T)]
    gains = [1 - 1 / value for value in real_values if value]
    lower = max((gain for gain in gains if _NO_GAIN < gain < 1), default=0.0)
    upper = min((gain for gain in gains if gain > 1), default=math.inf)

    # −L = T / (T − 1). Each crossover's angle per sample, with the lag that takes L to −1 there.
    responses = {angle: T.at(angle) for angle in real_part_crossings(T, 0.5)}
    lags = {angle: float(np.angle(value / (value - 1))) for angle, value in responses.items()}
    crossover = min(lags, key=lambda angle: abs(lags[angle]), default=None)
    return Margins(
        mode,
        input_name,
        stable=True,
        gain_lower=lower,
        gain_upper=upper,
        phase_degrees=math.inf if crossover is None else math.degrees(abs(lags[crossover])),
        crossover_hertz=None if crossover is None else crossover / (math.tau * dt),
        delay_seconds=dt * _delay_margin(T, lags),
    )


def _delay_margin(T: Siso, lags: dict[float, float]) -> float:
    """Return the least ``lag / angle`` over the crossovers, in samples.

    That is exact for whole samples. A part of a sample also aliases, which can make the loop
    unstable much sooner if ``|L|`` reaches 1 at a high frequency. Then only whole samples count.
    """
    if T.at(math.pi).real > 0.5:  # |L(−1)| > 1, and one more sample of delay turns its sign.
        return 0.0
    delays = [lag % math.tau / angle for angle, lag in lags.items() if angle > 0]
    if not delays:
        return math.inf
    return math.ceil(min(delays)) - 1.0 if max(lags) > _ALIASES else min(delays)
