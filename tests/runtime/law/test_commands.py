"""The command itself, worked out by hand: past commands, limits, anti-windup and hand-overs."""

import itertools
import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from pclf_controller import InputError, Plant
from support.by_hand import generic, halving, loop_of, proved


def integrating(K, units=None, **settings):
    """Return a certificate with ``u = K · integrals``, for a plant that makes it stable.

    The plant forgets its state at once, and its B is such that each integral loses a fifth of
    itself per step. ``units`` scales the inputs.
    """
    K = np.array(K, dtype=float) * np.reshape(units or 1, (-1, 1))
    m, n = K.shape
    design = {"integrate": [f"x{i + 1}" for i in range(n)]}
    plant = Plant([np.zeros((n, n))], [-0.2 * np.linalg.pinv(K)], 1.0, design=design, **settings)
    P = np.kron([[2, 1], [1, 1]], np.eye(n))
    return proved(plant, P, np.hstack([np.zeros((m, n)), K]), 0.95)


def test_past_commands_count_from_the_trim_and_their_own_feedforward():
    certificate = generic(delay=2, input_trim=[3, -4])
    loop, rng, past = loop_of(certificate), np.random.default_rng(0), np.zeros(4)
    for k in range(6):
        x, target, feedforward = rng.normal(size=3), rng.normal(size=3), rng.normal(size=2)
        loop.on_reference([*target, *feedforward])
        z = np.r_[x - target, past]
        feedback = certificate.K[(certificate.P @ z @ z).argmin(), 0] @ z
        assert loop.on_state(x, 0.02 * k) == pytest.approx(feedback + feedforward + [3, -4])
        past = np.r_[feedback, past[:2]]


def test_the_longest_delay_remembers_every_command():
    weights = 0.9 ** np.arange(50)
    K = np.r_[0.01, np.zeros(49), 0.001]
    certificate = proved(Plant([0], [0.001], delay=50), np.diag([1, *weights]), K, 0.99)
    loop, sent = loop_of(certificate, safe_command=[2]), [2] * 50
    for k in range(53):
        sent.append(0.01 * k + 0.001 * sent[-50])
        assert loop.on_state([k], 0.01 * k) == pytest.approx([sent[-1]])


@pytest.mark.parametrize(("about_trim", "low", "high"), [(False, -1, 3), (True, 1, 5)])
def test_each_side_of_the_limits_is_kept(about_trim, low, high):
    loop = loop_of(halving(input_limits=[[-1, 3]]), input_trim=[2], limits_about_trim=about_trim)
    for k, wanted in enumerate([low - 0.1, low + 0.1, high - 0.1, high + 0.1]):
        assert loop.on_state([2 * (2 - wanted)], 0.01 * k) == pytest.approx(
            [min(max(wanted, low), high)]
        )
    assert loop.saturations == 2


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(("seconds", "late"), [(0.4, False), (0.6, True)])
def test_the_qp_has_half_a_sample_to_make_up_for_a_saturated_input(side, seconds, late):
    """With u1 at its limit, |x + B u|² is least for u2 = −(x1 + u1 + x2) / 2."""
    B = np.array([[1.0, 1], [0, 1]])
    plant = Plant([np.eye(2)], [B], 1.0, input_limits=[[1, 3], [-4, 16]], input_trim=[2, 6])
    clock = itertools.count(100, seconds).__next__
    loop = loop_of(
        proved(plant, np.eye(2), -np.linalg.inv(B), 0.5),
        stopwatch=clock,
        saturation="qp",
        safe_command=[2, 6],
    )
    expected = [2 - side, 6 - side * (1 if late else 4.5)]
    assert loop.on_state([9 * side, side], 0.0) == pytest.approx(expected, abs=1e-5)
    assert loop.qp_fallbacks == late


@pytest.mark.parametrize("units", [[1, 1], [1e-3, 1e3], [1e3, 1e-3]], ids=str)
@pytest.mark.parametrize("sizes", [[1, 1], [0.01, 100]], ids=str)
@pytest.mark.parametrize(("coupling", "held"), [(0.5, False), (0.7, True)])
def test_an_integrator_holds_if_the_saturated_input_has_a_fair_share_of_it(
    coupling, held, sizes, units
):
    """The relative gain across is c² / (1 + c²), which is 0.2 or 0.33. A fair share is 0.25."""
    K = np.array([[1, coupling], [-coupling, 1]]) * sizes
    limits = [units[0], 1e6 * units[1]]
    loop = loop_of(integrating(K, units=units, input_limits=limits))
    first = np.array([5, 0]) / sizes
    loop.on_state(first, 0.0)
    assert loop.on_state([1, 1], 1.0)[0] == units[0]
    integrals = first + np.array([0, 0 if held else 1])
    assert loop.memory.integrals == pytest.approx(integrals)


@pytest.mark.parametrize("units", [[1, 1], [1e-3, 1e3], [1e3, 1e-3]], ids=str)
@pytest.mark.parametrize(("limits", "change"), [([1, 4], 0), ([4, 1], 1)])
def test_between_two_saturated_inputs_the_one_that_is_further_out_decides(limits, change, units):
    K, limits = [[1, 1], [1, -1]], np.multiply(limits, units).tolist()
    loop = loop_of(integrating(K, units=units, input_limits=limits))
    loop.on_state([5, 0], 0.0)
    assert loop.on_state([0, 1], 1.0).tolist() == limits
    assert loop.memory.integrals.tolist() == [5, change]


@pytest.mark.parametrize(("mode", "sign"), [(0, 1), (1, -1)])
def test_anti_windup_goes_by_the_gain_of_the_present_mode(mode, sign):
    """The integral's gain is 1 in mode 0 and −1 in mode 1."""
    design = {"feedback": "mode-dependent", "integrate": ["x1"]}
    plant = Plant([0, 0], [-0.2, 0.2], 1.0, input_limits=[1], design=design)
    loop = loop_of(proved(plant, [[2, 1], [1, 1]], [0, 1, 0, -1], 0.95))
    loop.on_mode(mode, 0.0)
    loop.on_state([5], 0.0)
    for k, (x, integral) in enumerate([(1, 5), (-1, 4)], 1):
        assert loop.on_state([x], k).tolist() == [sign]
        assert loop.memory.integrals.tolist() == [integral]


def test_one_input_whose_trim_leaves_no_room_is_enough_to_refuse_it():
    with pytest.raises(InputError, match="not inside the input limits"):
        loop_of(generic(input_limits=[2, 3]), input_trim=[0, 3])


def test_the_qp_leaves_an_input_with_no_effect_where_it_is():
    plant = Plant([np.eye(1)], [[[1, 1, 0]]], input_limits=[1, 9, 9])
    loop = loop_of(proved(plant, 1, [-1, 0, 0.5], 0.5), saturation="qp")
    assert loop.on_state([4], 0.0) == pytest.approx([-1, -3, 2], abs=1e-5)


def test_a_qp_that_did_not_converge_gives_way_to_clipping(monkeypatch):
    plant = Plant([np.eye(1)], [[[1, 1]]], input_limits=[1, 9])
    loop = loop_of(proved(plant, 1, [-1, 0], 0.5), saturation="qp")
    info = SimpleNamespace(status="maximum iterations reached")
    answer = SimpleNamespace(info=info, x=np.array([0, -0.5]))
    monkeypatch.setattr("osqp.OSQP.solve", lambda *_, **__: answer)
    assert (loop.on_state([4], 0.0).tolist(), loop.qp_fallbacks) == ([-1, 0], 1)


@pytest.mark.filterwarnings("ignore:overflow")
def test_one_input_that_overflows_is_a_fault_and_is_not_clipped():
    plant = Plant([np.zeros((1, 1))], [[[1e-202, 0.1]]], input_limits=[1, 1])
    loop = loop_of(proved(plant, 1, [1e200, 1], 0.5), safe_command=[0.5, 0.5])
    assert loop.on_state([1e110], 0.0).tolist() == [0.5, 0.5]


@pytest.mark.parametrize("gap", ["silence", "rewind", "silence from the start"])
def test_after_a_gap_the_whole_delay_line_holds_the_safe_command(gap):
    plant = Plant([0], [0.1], delay=3, input_trim=[1])
    loop = loop_of(proved(plant, np.diag([8, 4, 2, 1]), [0.1, 0, 0, 0.1], 0.9), safe_command=[5])
    if gap != "silence from the start":
        for k in range(4):
            loop.on_state([3], 0.01 * k)
    now = 0.0 if gap == "rewind" else 1.0
    assert loop.watchdog(now).tolist() == [5]
    assert loop.on_state([0], now) == pytest.approx([1 + 0.1 * (5 - 1)])


@pytest.mark.parametrize("trim", [0, 50])
def test_the_qp_is_not_used_where_its_worst_mode_is_worse_than_clippings(trim):
    """Clipping leaves 3 in both modes. The least sum of squares leaves 3.6 and 1.2."""
    B = [[[1, 1]], [[1, -3]]]
    plant = Plant([1, 1], B, input_limits=[1, [trim - 9, trim + 9]], input_trim=[0, trim])
    loop = loop_of(proved(plant, 1, [-1, 0], 0.5), saturation="qp", safe_command=[0, trim])
    assert (loop.on_state([4], 0.0).tolist(), loop.qp_fallbacks) == ([-1, trim], 0)


def swap_to(loop, certificate):
    loop.swap(loop.supervisor.prepare(certificate, None))


@pytest.mark.parametrize(("dt", "fade"), [(0.01, 0.01 / 2), (1.0, 1 / 50)])
def test_a_load_with_no_integrator_to_take_it_fades_in_two_seconds_or_fifty_cycles(dt, fade):
    plant = Plant([0], [1], dt, design={"integrate": ["x1"]})
    P = np.array([[2, 1 / dt], [1 / dt, 1 / dt**2]])
    loop = loop_of(proved(plant, P, [0, -0.2 / dt], 0.95))
    loop.on_state([-10], 0.0)
    swap_to(loop, proved(replace(plant, design=None), 1, 0, 0.5))
    sent = [loop.on_state([0], dt * k)[0] for k in range(1, 6)]
    assert sent == pytest.approx([2 * math.exp(-fade * k) for k in range(5)])


def test_a_new_integrator_takes_its_inputs_load_and_the_rest_fades():
    both = integrating(np.eye(2))
    loop = loop_of(both)
    loop.on_state([3, 4], 0.0)
    plant = replace(both.model.plant, design={"integrate": ["x2"]})
    P = [[1, 0, 0], [0, 2, 1], [0, 1, 1]]
    swap_to(loop, proved(plant, P, [[0, 0, 0], [0, 0, 0.5]], 0.99))
    sent = [loop.on_state([0, 0], k) for k in (1.0, 2.0)]
    np.testing.assert_allclose(sent, [[3, 4], [3 * math.exp(-1 / 50), 4]])


def test_between_two_controllers_with_no_integrator_the_new_law_acts_at_once():
    loop = loop_of(halving())
    loop.on_state([4], 0.0)
    swap_to(loop, proved(Plant([1], [1]), 1, -1, 0.5))
    assert [loop.on_state([2], t).tolist() for t in (0.01, 0.02)] == [[-2], [-2]]


@pytest.mark.parametrize("limits", [[[-2, 3], [-4, 6]], [[-2, 3], [-5, 5]], [[-3, 3], [-4, 5]]])
def test_one_input_whose_limit_widens_is_enough_to_refuse_a_swap(limits):
    loop = loop_of(generic(input_limits=[[-2, 3], [-4, 5]]))
    with pytest.raises(InputError, match="input limits"):
        swap_to(loop, generic(input_limits=limits))
    swap_to(loop, generic(input_limits=[[-1, 3], [-4, 4]]))
    assert loop.plant.input_limits.tolist() == [[-1, 3], [-4, 4]]


@pytest.mark.parametrize(
    ("what", "names"), [("states", "abc"), ("inputs", "ab"), ("modes", "ab")], ids=str
)
def test_default_names_match_any_and_other_names_only_themselves(what, names):
    def named(given):
        return generic(feedback="mode-dependent", **{what: given and list(given)})

    loop = loop_of(named(None))
    swap_to(loop, named(names))
    with pytest.raises(InputError, match=f"has {what}"):
        swap_to(loop, named(names[::-1]))
    swap_to(loop, named(None))
    assert getattr(loop.plant, what) != tuple(names)


@pytest.mark.parametrize(
    ("poles", "accepted"),
    [
        ([0.1, 0.2, 0.3], True),
        ([0.1, 0.4, 0.3], True),
        ([0.1, 0.3, 0.2], False),
        ([0.3, 0.4, 0.1], False),
    ],
)
def test_unnamed_modes_are_known_by_their_matrices(poles, accepted):
    def design(poles):
        plant = Plant(poles, [1] * 3, design={"feedback": "mode-dependent"})
        return proved(plant, 1, np.negative(poles), 0.5)

    loop = loop_of(design([0.1, 0.2, 0.3]))
    if accepted:
        swap_to(loop, design(poles))
        assert loop.on_state_and_mode([1, 1], 0.0).tolist() == [-poles[1]]
    else:
        with pytest.raises(InputError, match="another order"):
            swap_to(loop, design(poles))


@pytest.mark.parametrize("trim", ["state_trim", "input_trim"])
def test_a_trim_with_one_entry_that_is_not_zero_may_not_be_dropped_or_moved(trim):
    def design(last):
        return generic(m=3, **{trim: [0, 0, last]})

    with pytest.raises(InputError, match=f"no {trim}"):
        swap_to(loop_of(design(1)), generic(m=3))
    with pytest.raises(InputError, match=f"fallback has {trim}"):
        loop_of(design(1), design(1.001))
    swap_to(loop := loop_of(design(0), design(0)), generic(m=3))
    assert getattr(loop.plant, trim) is None


def test_in_a_blend_the_weightiest_modes_gain_leads():
    regulator = loop_of(generic(feedback="mode-dependent")).regulator
    assert [regulator.leading_gain(np.array([w, 1 - w])) for w in (0.7, 0.3)] == [0, 1]
