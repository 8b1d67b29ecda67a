import numpy as np
import pytest

from pclf_controller import InputError, load_controller, simulate
from support.files import CART_POLE, EXAMPLE4, HULL, MEMORY, MODE_DEPENDENT


def test_the_papers_controller_selects_nodes_33_13_21():
    controller, x, selected = load_controller(EXAMPLE4), np.array([0.4, 1.4]), []
    controller.verify(exact=True)
    for mode in (0, 1, 2, 0):
        selected.append(controller.nodes[controller.select(x)])
        x = controller.plant.A[mode] @ x + controller.plant.B[mode] @ controller(x)
    assert selected == ["33", "13", "21", "33"]


@pytest.mark.parametrize("x", [[0.4, 1.4], (0.4, 1.4), np.array([[0.4], [1.4]])])
def test_the_command_is_K_x_however_the_state_is_given(x):
    assert load_controller(EXAMPLE4)(x) == pytest.approx([-0.997 * 0.4 - 0.5116 * 1.4])


@pytest.mark.parametrize("path", [EXAMPLE4, CART_POLE, MEMORY])
@pytest.mark.parametrize("x", [[1, 2, 3], [np.nan, 0], np.array([np.inf, 0, 0, 0]), "ab", None])
def test_a_bad_state_is_refused(path, x):
    with pytest.raises(InputError, match="state"):
        load_controller(path)(x, 0)


@pytest.mark.parametrize("mode", [None, -1, 3, 0.5, True, "mode9", [0.5, 0.5, 0]])
def test_a_mode_is_never_guessed(mode):
    with pytest.raises(InputError, match="mode"):
        load_controller(MODE_DEPENDENT)([1, 1], mode)


def test_a_mode_may_be_named_and_weights_blend_the_commands():
    controller, x = load_controller(HULL), [0.1, 0, 0, 0, 0]
    blend = 0.25 * controller(x, "slow") + 0.75 * controller(x, np.int64(2))
    assert controller(x, [0.25, 0, 0.75]) == pytest.approx(blend)


def test_commands_are_clipped_to_the_limits():
    assert load_controller(CART_POLE)([0, 0, 5, 0]).tolist() == [-20]


def test_calls_remember_commands_and_integrals_as_the_node_does():
    controller = load_controller(MEMORY)
    run = simulate(controller, 40)
    for _ in range(2):
        commands = [controller(x, mode) for x, mode in zip(run.x, run.mode, strict=True)]
        np.testing.assert_allclose(commands, run.u, rtol=1e-12)
        controller.reset()
