import json
import math
import warnings

import numpy as np
import pytest

from pclf_controller import InputError, load_plant
from pclf_controller.simulation import cart_pole
from pclf_controller.simulation.dynamics import stepper
from pclf_controller.sources.matrix_plant import DYNAMICS_PARAMETERS
from support.files import PLANTS

PENDULUM = """\
time: continuous
dt: 0.01
parameters: {J: m*l^2, g: 10, l: 0.5, m: 1}
A: "[0 1; -g/l 0]"
B: "[0; 1/J]"
modes:
  - {name: light}
  - {name: heavy, parameters: {m: 5}}
"""


def test_a_modes_parameters_flow_through_the_shared_ones(write):
    more = "  - {parameters: {l: 2*l}}\n  - {A: [[0, 1], [m, dt]], parameters: {J: J + m}}"
    plant = load_plant(write(PENDULUM + more))
    assert plant.A[:, 1].tolist() == [[-20, 0], [-20, 0], [-10, 0], [1, 0.01]]
    assert plant.B[:, 1, 0].tolist() == [4, 0.8, 1, 0.8]
    assert plant.parameters[1] == {"J": 1.25, "g": 10, "l": 0.5, "m": 5}


@pytest.mark.parametrize(
    "text",
    [
        "[0 1; -g/l 0]",
        "[0, 1; -g / l, 0]",
        "[[0, 1], [-g/l, 0]]",
        "[[0,1],[-g/l,0]]",
        "[[0, 1], [-max(g, 1)/l,\n   0]]",
        '[[0, "2 - 1"], ["-max(g, 1)/l", 0]]',
        "\n  - [0, 1]\n  - 0 - g/l 0",
        "np.array([[0, 1], [-g*l**-1, 0]], dtype=float)",
        "|\n  [0 1  % angle\n   -g./l 0];",
        '"[0 -g/l; 1 0]\'"',
        '"[0 l; \u2212g 0] / l"',
        '"[zeros(1) eye(1); [-g/l 0]]"',
        '"[np.zeros((1, 1)), 1; -g/l, 0] + diag([m m]) - m*eye(2)"',
        '"[1 - 1 (1); -g·l/l² +0]"',
    ],
)
def test_matlabs_and_pythons_spellings_agree(text, write):
    plant = load_plant(write(PENDULUM.replace('"[0 1; -g/l 0]"', text)))
    assert plant.A.tolist() == [[[0, 1], [-20, 0]]] * 2


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("[1 -a]", [1, -2]),
        ("[1 - a]", [-1]),
        ("[1-a]", [-1]),
        ("[1- a]", [-1]),
        ("[(1 -a)]", [-1]),
        ("[1 - -a]", [3]),
        ("[a (3)]", [2, 3]),
        ("[a *3 -a^2 a^-1]", [6, -4, 0.5]),
        ("[8/a/a 8-a-a 1/a*4]", [2, 4, 2]),
        ("[sqrt (4) atan2(0, -1) np.arccos(-1) math.e]", [2, math.pi, math.pi, math.e]),
        ("[cosd(180) deg2rad(180) π]", [-1, math.pi, math.pi]),
    ],
)
def test_spaces_precedence_and_functions(text, row, write):
    plant = load_plant(write(f'parameters: {{a: 3 -1}}\nA: 1\nB: "{text}"'))
    assert plant.B.tolist() == [[row]]


def test_trims_follow_the_mode_and_other_keys_take_formulas(write):
    more = """\
input_trim: [m*g*l]
state_trim: [[pi/m, 0], [0, m]]
input_limits: [[-.inf, 10*g]]
design: {cost: {Q: "diag([1/l^2, 1])", R: 1/g}, rate: exp(-dt)}
"""
    plant = load_plant(write(PENDULUM.replace("0.01", "1/50") + more))
    assert (plant.dt, plant.design.rate) == (0.02, math.exp(-0.02))
    assert plant.input_trim.tolist() == [[5], [25]]
    assert plant.state_trim.tolist() == [[math.pi, 0], [0, 5]]
    assert plant.input_limits.tolist() == [[-math.inf, 100]]
    assert plant.design.cost.Q.tolist() == [[4, 0], [0, 1]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-g/l", "-g/L", ':4: A: .*found "L".*did you mean "l"'),
        ("-g/l", "2g", ':4: A: expected an operator between "2" and "g"'),
        ("-g/l", "sqr(g)", ':4: A: "sqr" is no known function; did you mean "sqrt"'),
        ("-g/l", "sqrt(-g)", r":4: A: sqrt\(-10\) is no finite real number"),
        ("-g/l", "(-g)^l", ":4: A: .*no finite real number"),
        ("-g/l", "1/1e999", ":4: A: expected finite"),
        ("-g/l", "g -l", ":4: A: the rows differ.*`a -b` is two entries"),
        ("-g/l", "0,5*g", ':4: A: "0,5" may be one number with a decimal comma'),
        ("-g/l", "g*(0,5)", ":4: A: .*decimals with a point"),
        ("-g/l", "9^9^9^9", ":4: A: .*add parentheses"),
        ("-g/l", "9^(9^(9^9))", ":4: A: .*no finite real number"),
        ("-g/l", "__import__('os')", ":4: A: .*no known function"),
        ("-g/l", "g.real", ':4: A: .*found "."'),
        ("[0; 1/J]", "eye(2)*[0; J]", r":5: B: cannot work out 2x2 \* 2x1"),
        ("[0; 1/J]", "[eye(2) J]", ":5: B: the blocks do not fit"),
        ("[0; 1/J]", "[0; 1/J", ":5: B: the formula ends early"),
        ("[0; 1/J]", "0,5*J", ":5: B: .*decimal comma"),
        ("[0; 1/J]", "J % 2", ':5: B: .*found "%"'),
        ("m: 5", "m: 0", r':5: B: 1 / 0 is no finite real number.*\(in mode "heavy"\)'),
        ("m: 5", "m: J", r":\d: .*defined from itself \((J needs m needs J|m needs J needs m)"),
        ("m: 5", "m: 5 kg", r":8: modes\[1\].parameters.m: .*leave out units"),
        ("m: 5", "m: 0,5", r":8: modes\[1\].parameters.5: .*decimals with a point"),
        ("m: 5", 'm: "1,000"', ":8: .*decimals or thousands"),
        ("m: 5", 'm: "[g l]"', ":8: .*expected one number"),
        ("dt:", "input_limits: [m*g]\ndt:", ":2: input_limits: the formula differs by mode"),
    ],
)
def test_a_bad_formula_names_the_file_line_and_key(old, new, message, write):
    with pytest.raises(InputError, match=r"plant\.yaml" + message):
        load_plant(write(PENDULUM.replace(old, new)))


@pytest.mark.parametrize(
    ("formula", "modes", "message"),
    [
        ("(" * 50_000 + "1", 1, "nest too deeply"),
        ("sin(" * 50_000, 1, "nest too deeply"),
        ("1" * 100_000 + "x", 1, "expected finite"),
        ("1+" * 600_000 + "1", 1, "limit of 1,000,000 steps"),
        ("eye(1e9)", 1, "from 1 to 1000"),
        ("+".join(["eye(900)"] * 99), 1, "limit of 1,000,000 steps"),
        ("eye(300)", 1000, "limit of 1,000,000 steps"),
        ("pi" + " " * 100_000, 1000, "too large to be shared"),
    ],
    ids=range(8),
)
def test_the_work_is_bounded(formula, modes, message, write):
    with pytest.raises(InputError, match=message):
        load_plant(write(json.dumps({"A": formula, "modes": [{}] * modes})))


def test_a_long_chain_of_parameters_needs_no_recursion(write):
    chain = {f"p{i}": f"p{i + 1} + 1" for i in range(3000)} | {"p3000": 0}
    assert load_plant(write(json.dumps({"parameters": chain, "A": "p0"}))).A.item() == 3000


def test_a_misspelt_parameter_gets_a_warning(write):
    with pytest.warns(UserWarning, match=r'yaml:8: modes\[1\].parameters.M: no formula.*mean "m"'):
        load_plant(write(PENDULUM.replace("m: 5", "M: 5")))


def test_parameters_without_formulas_take_any_name_and_get_no_warning(write):
    text = 'dt: 1\nmodes: [{A: 1, parameters: {pole mass: "0,5", pi: 3, dt: 2, gone: null}}]'
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert load_plant(write(text)).parameters == ({"pole mass": 0.5, "pi": 3, "dt": 2},)


def test_the_cart_pole_from_formulas_is_the_shipped_one(write):
    text = """\
time: continuous
dt: 0.02
dynamics: cart_pole
parameters: {cart_mass: 0.5, pole_mass: 0.2, pole_length: 0.3, friction: 0.1, gravity: 9.8,
             pole_inertia: ml*pole_length/3, ml: pole_mass*pole_length, drag: -friction,
             J: pole_inertia + ml*pole_length, M: cart_mass + pole_mass, p: M*J - ml^2}
A: "[0 p 0 0; 0 J*drag ml^2*gravity 0; 0 0 0 p; 0 ml*drag ml*gravity*M 0]/p"
B: "[0 J 0 ml]'/p"
modes: [{}, {parameters: {pole_mass: 1.5, pole_length: 0.55}}]
"""
    plant, shipped = load_plant(write(text)), load_plant(PLANTS / "cart_pole.yaml")
    assert np.allclose(plant.A, shipped.A) and np.allclose(plant.B, shipped.B)
    x, u = np.array([0, 1, 0.5, 0]), np.ones(1)
    assert stepper(plant)(x, u, 1, 1) == pytest.approx(stepper(shipped)(x, u, 1, 1))
    assert DYNAMICS_PARAMETERS == {"cart_pole": cart_pole.PARAMETERS}
