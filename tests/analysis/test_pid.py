"""A PID in standard form, against python-control."""

import control
import numpy as np
import pytest

from pclf_controller import Plant, analyze
from pclf_controller.api import read_gain


def lag(dt):
    return Plant(transfer_function={"num": 1, "den": [1, 3, 3, 1]}, dt=dt, time="continuous")


def on_the_error(keys, dt):
    law = read_gain(keys, lag(dt))
    return -control.ss(law.A, law.B, law.C, law.D, dt)


@pytest.mark.parametrize("seed", range(5))
def test_each_way_to_give_the_filter_samples_the_textbook_pid(seed):
    Kc, Ti, Td, N = np.random.default_rng(seed).uniform([0.5, 1, 0.1, 3], [5, 9, 1, 20])
    s = control.tf("s")
    textbook = Kc * (1 + 1 / (Ti * s) + Td * s / (1 + Td / N * s))
    dt = 1e-5
    for filtered in ({"N": N}, {"Tf": Td / N}, {"cutoff": N / Td / (2 * np.pi)}):
        ours = on_the_error({"Kc": Kc, "Ti": Ti, "Td": Td, **filtered}, dt)
        for w in (0.1, 1, 10, 100):
            assert ours(np.exp(1j * w * dt)) == pytest.approx(textbook(1j * w), rel=2e-3)


def test_the_standard_form_is_the_parallel_one():
    standard = on_the_error({"Kp": 2, "TI": 4, "td": 0.5}, 0.1)
    parallel = on_the_error({"kp": 2, "ki": 0.5, "kd": 1}, 0.1)
    assert standard(0.3 + 1j) == pytest.approx(parallel(0.3 + 1j), rel=1e-14)


@pytest.mark.parametrize(("Kc", "verdict"), [(2, "stable"), (30, "unstable")])
def test_the_verdict_has_the_poles_of_python_controls_loop(Kc, verdict):
    dt, Ti, Td, N = 0.1, 3, 0.5, 10
    z, a = control.tf([1, 0], 1, dt), np.exp(-dt * N / Td)
    pid = Kc * (1 + dt / Ti / (z - 1) + Td * (1 - a) / dt * (z - 1) / (z - a))
    loop = control.feedback(pid * control.c2d(control.tf(1, [1, 3, 3, 1]), dt))
    found = analyze(lag(dt), {"Kc": Kc, "Ti": Ti, "Td": Td, "N": N})
    assert found.verdict == verdict
    assert found.lower == pytest.approx(np.abs(loop.poles()).max(), rel=1e-6)
