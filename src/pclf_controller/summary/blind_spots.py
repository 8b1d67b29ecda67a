"""Which faults the monitor would miss on a design, found by trying them on its model."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.common.errors import InputError
from pclf_controller.plant.operating_point import trim_for
from pclf_controller.plant.outputs import noise_sizes
from pclf_controller.plant.plant import Plant, has_sensors, operating_point, sensors_of, sent_names
from pclf_controller.plant.timing import lag
from pclf_controller.proof.certificate import Certificate
from pclf_controller.runtime.law.memory import Memory
from pclf_controller.runtime.monitor.monitor import Checks, Monitor
from pclf_controller.runtime.settings import Settings
from pclf_controller.runtime.swap.supervisor import Regulators

_START = 100.0  # Deviations of the noise: the error from which a fault is tried.
_GROWTH = 20.0  # Short of thirtyfold, since other sequences of modes may hide a fault for longer.
_USUAL_NOISE = 1e-3  # Sets the size of the start where no noise is stated.
_MOST_TRIED = 6  # Of the inputs, and of the sensors.
_MOST_CYCLES = 6000  # Shared among all runs, which keeps a summary quick.
_STILL_MOVING = 1.1  # A run goes on while each stretch of it takes the robot so much further.
_HEALTHY_CYCLES = 5  # Before a motor fails. They set the robot moving.


class _Fault(NamedTuple):
    """The factor on each input, and the sensor that is frozen, if any."""

    kind: str
    name: str
    strength: Array
    frozen: int | None = None


def blind_spots(certificate: Certificate) -> list[str]:
    """Return a sentence for each kind of fault that the monitor may not catch in time.

    With default settings and the plant's stated noise, each motor is flipped and killed, and each
    sensor frozen: in the first mode with all the losses that may be, and in the last with none. A
    fault is missed if an error of a hundred deviations of the noise grows twentyfold with no alarm.
    A fault that takes thousands of cycles to do either is not reported.
    """
    plant = certificate.model.plant
    measurement_std, process_std = noise_sizes(plant)
    if not (measurement_std.any() or process_std.any() or certificate.model.blind):
        return []  # Any rise of V is a violation.
    if not (plant.inputs and certificate.rate < 1):
        return []
    settings = Settings(safe_command=operating_point(plant)[1].tolist())
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            checks = Regulators.of(certificate, None, settings, None).main
        except InputError:  # It runs only with settings of the user's own.
            return []
        if not len(checks.innovation.C):
            return [
                "The monitor is off, as no output has the same C in every mode. It will miss a "
                "flipped sign, a dead motor and a frozen sensor."
            ]
        start = _start(checks)
        ways = {(0, plant.timing.lost), (len(plant.modes) - 1, 0)}
        runs = list(itertools.product(_faults(checks), sorted(ways)))
        missed: dict[str, list[str]] = {}
        left = _MOST_CYCLES
        for done, (fault, way) in enumerate(runs):
            if f'"{fault.name}"' in missed.get(fault.kind, ()):
                continue
            share = min(left, 2 * left // (len(runs) - done))
            for verdict in itertools.islice(_run(checks, settings, fault, start, *way), share):
                left -= 1
                if verdict:
                    missed.setdefault(fault.kind, []).append(f'"{fault.name}"')
                    break
    return [_sentence(kind, names, plant) for kind, names in missed.items()]


def _faults(checks: Checks) -> list[_Fault]:
    plant = checks.regulator.plant
    sound = np.ones(len(plant.inputs))
    faults = []
    factors = {"flipped sign": -1.0}
    if np.abs(np.linalg.eigvals(plant.A)).max() > 1 + 1e-9:  # Or nothing runs away without a motor.
        factors["dead motor"] = 0.0
    for kind, factor in factors.items():
        for j, name in enumerate(plant.inputs[:_MOST_TRIED]):
            faults.append(_Fault(kind, name, np.where(np.arange(len(sound)) == j, factor, 1.0)))
    for j in checks.regulator.certificate.model.used_outputs[:_MOST_TRIED].tolist():
        faults.append(_Fault("frozen sensor", sent_names(plant)[j], sound, j))
    return faults


def _start(checks: Checks) -> Array:
    """Return a state error (states,) at which the robot can rest, ``_START`` deviations away.

    The points of rest are the null space of ``[A − I, B]`` in the first mode.
    """
    model, plant = checks.regulator.certificate.model, checks.regulator.plant
    regulated = model.regulated
    n = len(regulated)
    measurement_std = noise_sizes(plant)[0][model.used_outputs]
    seen = model.C[0] / np.where(measurement_std > 0, measurement_std, _USUAL_NOISE)[:, None]
    balance = np.hstack(
        [plant.A[0][np.ix_(regulated, regulated)] - np.eye(n), plant.B[0, regulated]]
    )
    rests = np.linalg.svd(balance)[2][n:, :n].T
    error = rests @ np.linalg.lstsq(seen @ rests, np.ones(len(seen)), rcond=1e-6)[0]
    if not np.abs(seen @ error).max() > 1e-6:  # No sensor sees any point of rest.
        error = np.linalg.pinv(seen).sum(axis=1)
    start = np.zeros(len(plant.states))
    start[regulated] = _START * error / np.abs(seen @ error).max()
    return start


def _run(
    checks: Checks, settings: Settings, fault: _Fault, start: Array, target: int, lost: int
) -> Iterator[bool]:
    """Yield at each cycle whether the robot has got away, until an alarm or until it settles.

    It stays in the mode ``target`` where the rules allow, and loses ``lost`` states at each cycle.
    """
    regulator = checks.regulator
    rng = np.random.default_rng(0)
    plant = regulator.plant
    rules = regulator.certificate.model.rules
    _, n, m = plant.B.shape
    sensors = sensors_of(plant)
    C, D = sensors.C, sensors.D
    measurement_std = noise_sizes(plant)[0]
    process_std = np.zeros(n) if plant.noise.state is None else plant.noise.state
    holding = plant.input_trim if plant.holding_input is None else plant.holding_input
    rests = [(trim_for(plant.state_trim, n, i), trim_for(holding, m, i)) for i in range(len(C))]
    delay = round(lag(plant.timing, plant.delay, plant.dt)[1])
    offset = np.abs(start) > 1e-3 * np.abs(start).max()  # The states whose growth counts.
    size = np.abs(start).max()
    stretch = 3 * checks.innovation.memory + 20

    monitor = Monitor(settings.monitor_window, settings.monitor_limit)
    memory = Memory.holding(rests[target][1])
    x = first = rests[target][0] + start
    acting = [rests[target][1]] * delay
    applied = rests[target][1]
    frozen = sensors.read(x, applied, target)
    phase = 0
    furthest = furthest_before = wound_before = 0.0
    for cycle in itertools.count(1):
        strength = fault.strength if cycle > _HEALTHY_CYCLES else 1.0
        for sample in range(1 + lost):
            mode = target if rules[phase, target] >= 0 else int(np.argmax(rules[phase] >= 0))
            phase = rules[phase, mode]
            if not sample:
                y = C[mode].dot(x) + D[mode].dot(applied)
                y += measurement_std * rng.standard_normal(len(y))
                if fault.frozen is not None:
                    y[fault.frozen] = frozen[fault.frozen]
                step, memory = regulator.step(memory, y, mode if regulator.needs_mode else None)
                monitor.watch(checks, y, step, memory, cycle * (1 + lost) * plant.dt, fresh=True)
            acting.append(strength * step.command)
            applied = acting.pop(0)
            origin, trim = rests[mode]
            x = origin + plant.A[mode].dot(x - origin) + plant.B[mode].dot(applied - trim)
            x += process_std * rng.standard_normal(n)
        if monitor.alarm:
            return
        furthest = max(furthest, np.abs(x - first)[offset].max())
        yield not furthest < _GROWTH * size
        if cycle % stretch == 0:
            wound = 0.0 if memory.integrals is None else float(np.abs(memory.integrals).max())
            is_winding = wound > _STILL_MOVING * wound_before  # It will move the robot later.
            if furthest < _STILL_MOVING * furthest_before and not is_winding:
                return
            furthest_before, wound_before = furthest, wound


def _sentence(kind: str, names: list[str], plant: Plant) -> str:
    """Name the fault, and what in this design can hide it."""
    causes = ["the noise"] if has_sensors(plant) or plant.noise.measured is not None else []
    if plant.noise.state is not None and plant.noise.state.any():
        causes.append("the stated pushes")
    if plant.timing.lost:
        causes.append("lost states")
    if len(plant.modes) > 1:
        causes.append("another mode")
    causes.append("an error in the model")
    when = ", if it freezes before it has shown its noise" if kind == "frozen sensor" else ""
    return (
        f"The monitor may miss a {kind} on {' or '.join(names)} until the error has grown "
        f"thirtyfold{when}. It can pass for {', '.join(causes[:-1])}{' or ' * (len(causes) > 1)}"
        f"{causes[-1]}."
    )
