"""Lost states, with an estimator: the monitor uses the clock, and does not depend on it."""

import functools

import numpy as np
import pytest

from pclf_controller import Plant, synthesize
from support import c_code
from support.by_hand import loop_of

DT = 0.002
NOISE = 1e-4
LOST = 2


@functools.cache
def designed(push):
    """A mass on a spring, whose position is measured."""
    plant = Plant(
        [[0, 1], [-100, -1]],
        [0, 1],
        DT,
        time="continuous",
        measured=["x1"],
        noise={"measured": NOISE, "state": [0, push]},
        timing={"lost": LOST},
    )
    return synthesize(plant, graph="auto:1", cost={"Q": [100, 0.01], "R": 1e-3})


def run(controller, folder, spans, *, start=0.0, load=0.0, jitter=0.0, strength=1.0):
    """Run cycles of so many samples. Return the loop and the state, once the C has agreed."""
    loop, plant, rng = loop_of(controller._certificate), controller.plant, np.random.default_rng(0)
    x = np.array([start, 0.0])
    times = DT * (np.cumsum([1, *spans]) + jitter * rng.random(len(spans) + 1))
    times = np.maximum.accumulate(times)
    records, violations = [], []
    for k, samples in enumerate(spans):
        measured = x
        y = x[:1] + NOISE * rng.normal()
        u = loop.on_state(y, times[k])
        records.append(c_code.record(plant, y, elapsed=times[k] - times[k - 1]))
        violations.append(loop.monitor.violations)
        for _ in range(samples):
            x = plant.A[0] @ x + strength * plant.B[0] @ u + [0, load]
    assert loop.cycles == len(spans)
    controller.save(folder / "c.yaml")
    program = c_code.driver(c_code.export(folder / "c.yaml", folder), ["-O0"])
    assert c_code.replay(program, records)[:, 2].tolist() == violations
    return loop, measured


@pytest.mark.parametrize("samples", [1, 1 + LOST])
def test_the_speed_is_found_however_many_states_are_lost(samples, tmp_path):
    spans = [samples] * (90 // samples)
    loop, x = run(designed(1e-4), tmp_path, spans, start=0.5)
    assert loop.monitor._track.x[1] == pytest.approx(x[1], rel=0.05)


@pytest.mark.parametrize("jitter", [0, 0.7, 2])
def test_losses_that_come_and_go_are_no_violation_though_arrivals_jitter(jitter, tmp_path):
    spans = ([1] * 80 + [3] * 40 + [2] * 20) * 3
    loop, _ = run(designed(1e-4), tmp_path, spans, start=0.5, jitter=jitter)
    assert loop.monitor.violations == 0


def test_a_stated_load_acts_while_states_are_lost(tmp_path):
    loop, _ = run(designed(0.01), tmp_path, [1 + LOST] * 600, load=0.01)
    assert loop.monitor.violations == 0


@pytest.mark.parametrize("jitter", [0, 2])
def test_jitter_does_not_hide_a_flipped_sign(jitter, tmp_path):
    loop, _ = run(designed(1e-4), tmp_path, [1, 3, 2] * 60, start=0.05, jitter=jitter, strength=-1)
    assert loop.monitor.violations >= loop.settings.monitor_limit
