"""Everything about a key follows from its row in the table."""

import numpy as np
import pytest
import yaml

from pclf_controller import Plant, load_controller, load_plant, synthesize
from pclf_controller.plant.design import Design
from pclf_controller.plant.keys import forms_of, keys_of, stored_keys
from support.formats import files, plain

# A value for each key that a plant file can give. A new key adds its line here.
EXAMPLES = {
    "time": {"time": "continuous", "dt": 0.1},
    "dt": {"dt": 0.1},
    "blending": {"blending": True},
    "design": {"design": {"rate": 0.9}},
    "name": {"name": "lift"},
    "states": {"states": ["height"]},
    "inputs": {"inputs": ["force"]},
    "modes": {"modes": ["light", "heavy"]},
    "delay": {"delay": [1]},
    "timing": {"timing": {"lost": 1}},
    "switching": {"switching": {"mode0": {"hold": [2, 3]}}},
    "automaton": {"automaton": [["s", "t", "mode0"], ["t", "s", "mode1"]]},
    "measured": {"measured": ["x1"]},
    "C": {"C": [[2.0]], "outputs": ["y1"]},  # An array file's C counts only with its names.
    "D": {"C": [[2.0]], "D": [[0.5]], "outputs": ["y1"]},
    "outputs": {"C": [[2.0]], "outputs": ["volts"]},
    "noise": {"noise": {"measured": [0.1]}},
    "input_limits": {"input_limits": [[-1.0, 2.0]]},
    "state_limits": {"state_limits": {"x1": [-1.0, 2.0]}},
    "state_trim": {"state_trim": [1.0]},
    "input_trim": {"input_trim": [1.0]},
    "holding_input": {"holding_input": [[1.0], [2.0]]},
    "angle_states": {"angle_states": ["x1"]},
}


def test_every_key_has_an_example():
    assert EXAMPLES.keys() == forms_of(Plant).keys() - {"dynamics"}  # That needs a whole cart-pole.


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", EXAMPLES)
def test_a_key_means_the_same_in_every_kind_of_plant_file(name, tmp_path):
    keys = {"A": [[[0.6]], [[0.5]]], "B": [[1]], "time": "discrete", "modes": ["mode0", "mode1"]}
    keys |= EXAMPLES[name]
    for path in files(keys, tmp_path):
        assert plain(load_plant(path)) == plain(Plant(**keys)), path.suffix


@pytest.mark.parametrize("name", [name for name in EXAMPLES if keys_of(Plant)[name].since])
def test_a_key_comes_back_from_a_controller_file_of_its_first_format(name, tmp_path):
    plant = Plant([0.6, 0.5], [1, 1], time="discrete", **EXAMPLES[name])
    synthesize(plant, graph="debruijn:0", rate=0.9).save(tmp_path / "c.yaml")
    written = yaml.safe_load((tmp_path / "c.yaml").read_text())
    assert written["format"] == f"pclf-controller/{keys_of(Plant)[name].since}"
    assert written["plant"][name] == EXAMPLES[name][name]
    assert stored_keys(load_controller(tmp_path / "c.yaml").plant) == stored_keys(plant)


def test_a_misspelt_keyword_is_a_type_error_with_the_right_name():
    with pytest.raises(TypeError, match="input_limits"):
        Plant(np.eye(2), input_limit=3)


def test_help_gives_each_keys_meaning():
    assert all(f"        {name}: " in Plant.__doc__ for name in keys_of(Plant))
    assert all(spec.help for spec in keys_of(Design).values())
