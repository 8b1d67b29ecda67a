"""Compile exported C, and drive it and the Python control loop through the same eventful runs."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from pclf_controller.cli.main import main
from pclf_controller.plant.plant import operating_point, sensors_of
from pclf_controller.runtime.faults import Fault
from pclf_controller.simulation.robot import default_state
from support.soak import soak

DRIVER = Path(__file__).with_name("c_driver.c")
STRICT = "-Wall -Wextra -pedantic -Wconversion -Wdouble-promotion -Wshadow -Wundef -Werror".split()
SANITISED = [soak("-O0", "-O1"), "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
STATUS = {
    None: 0,
    Fault.BAD_STATE: 1,
    Fault.UNKNOWN_MODE: 2,
    Fault.PROOF_VIOLATED: 5,
    Fault.RULE_BROKEN: 6,
    Fault.OUTSIDE_REGION: 8,
}
EPISODE = 250


def tool(name):
    """Return a program's name, or skip for want of it. `.ci/run` has them all, and skips none."""
    if not shutil.which(name) and not os.environ.get("PCLF_REQUIRE_C"):
        pytest.skip(f"{name} is not installed")
    return name


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, timeout=240, **options)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def export(path, folder, *flags, **settings):
    for name, value in settings.items():
        values = [] if value is True else np.ravel(value).tolist()
        flags += ("--" + name.replace("_", "-"), *values)
    assert main(list(map(str, ["export", path, "-o", folder, *flags]))) == 0
    return folder


def driver(folder, flags=SANITISED):
    sources = folder / "pclf.c", DRIVER
    run(
        tool("gcc"),
        "-std=c99",
        *STRICT,
        *flags,
        "-I",
        folder,
        *sources,
        "-lm",
        "-o",
        folder / "run",
    )
    return folder / "run"


def record(plant, x, mode=0, reference=None, release=False, elapsed=0.0, setpoint=None):
    """Return the driver's input for one step. A reference may end with its feedforward."""
    count, n, m = plant.B.shape
    given, blend = np.zeros(n + m), np.ndim(mode) > 0
    size = 0 if reference is None else len(reference)
    given[:size] = reference if size else 0
    if setpoint is not None:
        given[: len(setpoint)] = setpoint
    sets = setpoint is not None
    flags = [release, 0 if blend else mode, size > 0, size > n, blend, elapsed, sets]
    return np.concatenate([flags, x, given, mode if blend else np.zeros(count)])


def replay(program, records):
    """Return a row for each step: the status, the alarm, the violations, the node, the command.

    With a governor, that is followed by the target, and by whether it falls short and waits.
    """
    output = run(program, input=np.array(records, dtype=float).tobytes())
    return np.frombuffer(output).reshape(len(records), -1)


def progress_of(loop):
    """Return what the driver says of a governor."""
    count = len(loop.plant.design.track)
    progress = loop.last_step and loop.last_step.progress
    if progress is None:
        return [0] * (count + 2) if count else []
    return [*progress.position, progress.falls_short, progress.waits]


def eventful_run(loop, steps, seed=0):
    """Close the loop in Python, and return the driver's records and what it should answer.

    Each episode may bring a reference, feedforward, saturation, faults, a broken rule, a flipped
    motor or whole turns of an angle. It begins with a bad state, while the robot is put back.
    A design with `track` also gets setpoints, near and far, which may be sent again or in a fault.
    """
    rng, plant, certificate = np.random.default_rng(seed), loop.plant, loop.regulator.certificate
    (count, n, m), C = plant.B.shape, sensors_of(plant).C
    D = sensors_of(plant).D
    tracks = certificate.model.phases.tracks.tolist()
    options = [[i for i, to in enumerate(row) if to >= 0] for row in tracks]
    rests = [operating_point(plant, i) for i in range(count)]
    holding = [u for _, u in rests] if plant.holding_input is None else plant.holding_input
    size = np.abs(default_state(certificate) - operating_point(plant)[0]).max()
    angles = np.isin(plant.states, plant.angle_states) * 2 * np.pi
    records, answers, phase, mode, reference = [], [], 0, 0, None
    tracked = len(plant.design.track)
    wanted = np.zeros(tracked)
    for episode in range(steps // EPISODE):
        far, aims, feeds, blends, spins = rng.random(5) < [0.3, 0.4, 0.5, 0.5, 0.3]
        flipped, lawless = episode % 8 == 2, episode % 8 == 5
        x = rests[mode][0] + size * rng.normal(size=n) * (4 if far else 0.2)
        sent, noise = [holding[mode]] * 4, 1e-3 * size * rng.normal(size=(EPISODE, len(C[0])))
        for k, (switch, pick, trouble, aim) in enumerate(rng.random((EPISODE, 4)).tolist()):
            allowed = range(count) if lawless else options[phase]
            if switch < 0.1 or mode not in allowed:
                mode = allowed[int(pick * len(allowed))]
            phase, told = max(tracks[phase][mode], 0), mode
            if blends and plant.blending:
                told = (1 - pick) * np.eye(count)[mode] + pick / count
            if aims and aim < 0.01 and episode > 3:
                extra = [0.1 * size * rng.normal(size=m)] * int(feeds)
                reference = np.concatenate(
                    [rests[mode][0] + 0.1 * size * rng.normal(size=n), *extra]
                )
                loop.on_reference(reference)
            setpoint = None
            if tracked and (aim > 0.98 or k == episode % 3):
                if aim < 0.995:
                    wanted = size * rng.normal(size=tracked) * rng.choice([0.3, 3, 100])
                setpoint, reference = wanted, None
                loop.on_setpoint(setpoint)
            y = C[mode] @ (x + angles * (k % 3) if spins else x) + noise[k]
            y += D[mode] @ sent[min(plant.delay[-1], 3)]
            if k == 0 or trouble < 0.002 or np.abs(x).max() > 1e3 * (1 + size):
                y[int(pick * len(y))] = np.nan
            told = count if 0.002 < trouble < 0.004 else told
            release = k % 50 == 1
            if release:
                loop.reset()
            loop.on_mode(told, 0.0)
            u = loop.on_state(y, 0.0)
            records.append(record(plant, y, told, reference, release, setpoint=setpoint))
            monitor = loop.monitor
            verdict = STATUS[loop.faults.fault], monitor.alarm, monitor.violations
            answers.append([*verdict, *u, *progress_of(loop)])
            sent = [u, *sent[:3]]
            push = (sent[min(plant.delay[-1], 3)] - holding[mode]) * (-1 if flipped else 1)
            if np.abs(x).max() <= 1e3 * (1 + size):
                x = rests[mode][0] + plant.A[mode] @ (x - rests[mode][0]) + plant.B[mode] @ push
    return records, np.array(answers)
