"""The fixed modes' margins, against python-control and against their definition."""

import json
import math
import warnings

import numpy as np
import pytest

from pclf_controller import Plant, analyze, load_controller
from pclf_controller.analysis.own_loops import linear_loop, plain_lqr_loop
from pclf_controller.api import read_gain
from pclf_controller.controller import Controller
from pclf_controller.evaluation.margins import fixed_mode_margins
from pclf_controller.summary.margins import margins_in_words
from support.encoders import arm
from support.files import EXAMPLE4

DT = 0.1
LAG = math.acos(7 / 8)  # Of 2 / (z − 2), by the law of cosines.


def margins_of(plant, gain):
    """Return what `analyze` gives, without its search for a proof."""
    return fixed_mode_margins(linear_loop(plant, read_gain(gain, plant)))


def discrete(A, B, **keys):
    return Plant([A], [B], time="discrete", dt=DT, **keys)


def radius(F):
    return np.abs(np.linalg.eigvals(F)).max()


def seeded_loop(seed, inputs=1):
    """Return a plant, often unstable, and a gain that is stable with its delay."""
    rng = np.random.default_rng(seed)
    while True:
        n = rng.integers(2, 5)
        A = rng.normal(size=(n, n))
        A *= rng.uniform(0.7, 1.2) / radius(A)
        B, K = rng.normal(size=(n, inputs)), 0.4 * rng.normal(size=(inputs, n))
        delay = seed % 3
        if radius(delayed(A, B, K, [delay] * inputs)) < 0.98:
            return A, B, K, delay


def delayed(A, B, K, delays):
    """Return the closed loop on ``[x; x one sample ago; …]``, with a delay for each input."""
    n = len(A)
    F = np.eye(n * (max(delays) + 1), k=-n, dtype=B.dtype)
    F[:n, :n] = A
    for j, delay in enumerate(delays):
        F[:n, n * delay : n * (delay + 1)] += np.outer(B[:, j], K[j])
    return F


@pytest.mark.parametrize("seed", range(30))
def test_seeded_loops_agree_with_python_control(seed):
    control = pytest.importorskip("control")
    A, B, K, delay = seeded_loop(seed)
    [found] = margins_of(discrete(A, B, delay=delay), K)
    L = control.tf(control.ss(A, B, -K, 0, DT)) * control.tf([1], [1] + [0] * delay, DT)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        gains, phases, _, _, crossovers, _ = control.stability_margins(L, True, method="poly")
    ends = [-1 / L(z).real for z in (1, -1)]  # It may leave out 0 and the Nyquist frequency.
    gains = np.array([*gains, *ends])
    assert found.gain_lower == pytest.approx(max([0, *gains[gains < 1]]), rel=1e-6)
    assert found.gain_upper == pytest.approx(min(gains[gains > 1]), rel=1e-6)
    assert found.phase_degrees == pytest.approx(min(np.abs(phases), default=math.inf), rel=1e-6)
    seconds = min(np.radians(np.mod(phases, 360)) / crossovers, default=math.inf)
    if max(crossovers, default=0) * DT > math.pi / 2:
        seconds = DT * (seconds // DT) * (abs(L(-1)) < 1)
    assert found.delay_seconds == pytest.approx(seconds, rel=1e-6)
    if len(phases):
        nearest = crossovers[np.abs(phases).argmin()]
        assert found.crossover_hertz == pytest.approx(nearest / math.tau, rel=1e-6)


def assert_gain_margins(found, loop):
    """``loop`` gives the closed loop's matrix for a factor on the gain."""
    inside = np.linspace(max(found.gain_lower * 1.0001, 0.01), found.gain_upper * 0.9999, 7)
    assert all(radius(loop(factor)) < 1 for factor in inside)
    assert radius(loop(found.gain_upper * 1.0001)) > 1
    assert not found.gain_lower or radius(loop(found.gain_lower * 0.9999)) > 1


@pytest.mark.parametrize("seed", range(30))
def test_each_input_is_stable_just_inside_its_margins_and_not_outside(seed):
    A, B, K, delay = seeded_loop(seed, inputs=2)
    margins = margins_of(discrete(A, B, delay=delay), K)
    assert "one input at a time with the others closed" in margins_in_words(margins)[0]
    for found, chosen in zip(margins, np.eye(2, dtype=int), strict=True):

        def loop(factor=1, later=0, chosen=chosen):
            return delayed(A, B * np.where(chosen, factor, 1), K, delay + later * chosen)

        assert_gain_margins(found, loop)
        phase = math.radians(min(found.phase_degrees, 180))
        assert radius(loop(np.exp(0.9999j * phase))) < 1
        samples = math.floor(min(found.delay_seconds / DT, 11) + 1e-9) + 1
        assert all(radius(loop(later=later)) < 1 for later in range(samples))
        assert phase == math.pi or radius(loop(np.exp(1.0001j * phase))) > 1
        assert samples == 12 or radius(loop(later=samples)) > 1


@pytest.mark.parametrize(
    ("a", "k", "expected"),
    [
        (0.5, 0.1, (0, 15, math.inf, math.inf)),  # No crossover.
        (1, 1, (0, 2, 60, DT)),  # An integrator.
        (2, 2, (0.5, 1.5, math.degrees(LAG), DT * LAG / math.acos(1 / 4))),  # Unstable.
        (0.5, 0.5, (0, 3, 180, math.inf)),  # The crossover is at 0.
        (-0.5, -0.5, (0, 3, 180, 0)),  # It is at the Nyquist frequency.
        (-0.9, -0.5, (0, 3.8, math.degrees(math.acos(1 / 15)), 0)),  # The gain there is over 1.
    ],
)
def test_first_order_loops(a, k, expected):
    [found] = margins_of(discrete([[a]], [[1]]), -k)
    figures = (found.gain_lower, found.gain_upper, found.phase_degrees, found.delay_seconds)
    assert figures == pytest.approx(expected, rel=1e-5)


def test_a_very_narrow_resonance_is_found():
    turn = (1 - 1e-7) * np.array([[math.cos(1), -math.sin(1)], [math.sin(1), math.cos(1)]])
    A = np.block([[turn, np.zeros((2, 1))], [0, 0, 0.5]])
    B, K = np.array([[1.0], [0], [1]]), np.array([[1e-7, 0, -0.1]])
    [found] = margins_of(discrete(A, B), K)
    assert found.gain_upper < 5  # It would be 15 without the resonance.
    assert_gain_margins(found, lambda factor: A + factor * B @ K)


@pytest.mark.parametrize("dt", [1e-2, 1e-4])
@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_double_integrator_has_no_lower_margin_at_any_rate_or_in_any_units(dt, unit):
    plant = Plant([[[0, unit], [0, 0]]], [[[0], [1]]], time="continuous", dt=dt)
    [found] = margins_of(plant, [[-1 / unit, -1]])
    crossover = math.sqrt((1 + math.sqrt(5)) / 2)  # Of (s + 1) / s². The hold adds dt / 2.
    assert found.gain_lower == 0 and found.gain_upper == pytest.approx(2 / dt)
    assert found.delay_seconds == pytest.approx(math.atan(crossover) / crossover - dt / 2, 1e-4)


def test_a_fraction_of_a_sample_of_latency_uses_up_that_much_of_the_delay_margin():
    pid = {"kp": 60, "ki": 40, "kd": 8, "cutoff": 20}
    prompt, late = (margins_of(arm(timing={"latency": [0, t]}), pid) for t in (0.001, 0.014))
    for before, after in zip(prompt, late, strict=True):
        assert before.delay_seconds - after.delay_seconds == pytest.approx(0.013, rel=0.02)


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize("kind", ["pid", "lqg", "lqg with integral"])
def test_with_a_feedthrough_the_running_controller_has_the_margins(kind, delay):
    A, B = np.array([[1.02, 0.1], [0, 0.7]]), np.array([0.05, 0.3])
    C, D = np.array([1.0, 0]), 0.15
    design = {"cost": {"Q": [1, 1], "R": [1]}, "integrate": ["y"] * ("integral" in kind)}
    keys = {"C": [C], "D": [[D]], "outputs": ["y"], "delay": delay, "design": design}
    plant = discrete(A, B[:, None], noise={"measured": 0.1, "state": 0.1}, **keys)
    pid = read_gain({"kp": 1, "ki": 0.3}, plant)
    loop = linear_loop(plant, pid) if kind == "pid" else plain_lqr_loop(plant, 0)
    [found] = fixed_mode_margins(loop)

    def grows(factor=1.0, later=0):
        controller = Controller(loop)
        x, applied, sizes = np.array([1e-3, 0]), [0.0] * (delay + later + 1), []
        for _ in range(400):
            [u] = controller([C @ x + D * applied[-1 - delay - later]])
            applied.append(factor * u)
            x = A @ x + B * applied[-1 - delay - later]
            sizes.append(np.abs(x).max())
        return max(sizes[-100:]) > max(sizes[100:200])

    assert not grows(0.97 * found.gain_upper) and grows(1.03 * found.gain_upper)
    assert not grows(1.15 * found.gain_lower) and grows(0.85 * found.gain_lower)
    samples = math.floor(found.delay_seconds / DT + 1e-9) + 1
    assert not grows(later=samples - 1) and grows(later=samples)


def test_what_has_no_margins():
    assert fixed_mode_margins(load_controller(EXAMPLE4)._certificate) == ()
    assert analyze(Plant([0.5, 0.8], [1, 1])).margins == ()
    brief = Plant([0.5, 2], [1, 1], modes=["a", "b"], switching={"b": {"at_most": 1, "in_any": 3}})
    assert [each.mode for each in margins_of(brief, -0.1)] == ["a"]


def test_an_idle_input_has_no_limit():
    margins = margins_of(discrete([[0.5]], [[1, 0]], inputs=["u", "idle"]), [[-0.1], [-0.1]])
    assert margins_in_words(margins)[1]["mode0, idle"] == "any gain; any phase; any delay"


def test_the_command_prints_them_for_fixed_modes(pclf, write):
    modes = "modes: [{name: a, A: 0.5, B: 1}, {name: b, A: 1.2, B: 1}, {name: c, A: 2, B: 1}]"
    arguments = ["analyze", write(modes), "--gain", write("K: -0.35", "k.yaml")]
    out = pclf(*arguments)[1]
    assert "for fixed modes, at the plant's input; they prove nothing under switching" in out
    assert "a: gain up to x4.28 (+12.6 dB); any phase; any delay" in out
    assert "b: gain x0.572 (-4.86 dB) to x6.28 (+15.9 dB); phase " in out
    assert "c: not stable, so it has no margins" in out
    a, b, c = json.loads(pclf(*arguments, "--json")[1])["margins"]
    assert (a["stable"], a["phase_degrees"], a["delay_seconds"]) == (True, None, None)
    assert (b["gain_lower"], b["gain_upper"]) == pytest.approx((0.2 / 0.35, 2.2 / 0.35))
    assert (c["mode"], c["stable"], c["gain_upper"]) == ("c", False, None)
