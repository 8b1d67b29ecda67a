"""One plant or controller means the same in every format, or is refused alike."""

import warnings

import numpy as np
import pytest
import scipy.io
import scipy.signal
import yaml

from pclf_controller import InputError, Plant, from_state_space, load_plant
from pclf_controller.api import read_gain
from support.axes import arm, saved
from support.formats import files, plain

SPRING = {"A": [[0, 1], [-2, -0.5]], "B": [0, 1], "dt": 0.1, "time": "continuous"}
SAMPLED = {"dt": 0.1, "time": "continuous"}
TWO = {**SPRING, "A": [SPRING["A"], [[0, 1], [3, 0]]], "modes": ["soft", "stiff"]}
SENSORS = {"C": [[1, 0], [-2, -0.5]], "outputs": ["q", "acceleration"]}
PLANTS = [
    {**SPRING, "name": "spring", "states": ["q", "v"], "inputs": ["force"], "angle_states": ["q"]},
    {**SPRING, **SENSORS, "D": [[0], [0]], "noise": {"measured": [1, 2], "state": 3}},
    {**SPRING, **SENSORS, "D": [0, 1], "design": {"integrate": ["q"]}},
    {**SPRING, **SENSORS, "B": [[1, 0], [0, 1]], "D": [[1, 2], [3, 4]]},
    {**SAMPLED, "transfer_function": {"num": [2, 1], "den": [1, 3]}},
    {**SPRING, "B": [[1, 0], [0, 1]], "input_limits": 5, "delay": [0, 2]},
    {
        **SPRING,
        "input_limits": [[-1, 4]],
        "design": {"recover_from": [[1, 0], [0, 2]], "rate": 0.9},
    },
    {**SPRING, "measured": ["x1"], "design": {"cost": {"Q": [1, 2], "R": 3}, "integrate": ["x1"]}},
    {**SPRING, "state_limits": {"x1": 2, "x2": [-1, 3]}, "design": {"track": ["x1"]}},
    {**TWO, "blending": True, "timing": {"latency": [0.01, 0.15], "lost": 2}},
    {**TWO, "state_trim": [[1, 0], [2, 0]], "input_trim": [1], "holding_input": [[1], [3]]},
    {**TWO, "switching": {"soft": {"hold": [2, 5], "next": ["stiff"]}}},
    {**TWO, "automaton": [["s", "t", "soft"], ["t", "s", "stiff"], ["t", "t", "soft"]]},
    {**TWO, "automaton": [[0, 1, 0], [1, 0, 1]], "design": {"feedback": "mode-dependent"}},
    {**SAMPLED, "transfer_function": {"num": [1, 3], "den": [4, 5, 1]}, "input_limits": [[-1, 2]]},
    {**SAMPLED, "transfer_function": {"num": 2, "den": [5, 1], "dead_time": [0.1, 0.25]}},
    {"transfer_function": {"num": 2, "den": [1, -0.5], "dead_time": 0.02}, "time": "discrete"},
]


def systems(keys):
    import control

    matrices = keys["A"], np.reshape(keys["B"], (2, -1)), keys["C"], keys["D"]
    return [control.ss(*matrices), scipy.signal.StateSpace(*matrices)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("keys", PLANTS, ids=range(len(PLANTS)))
def test_a_plant_is_the_same_in_every_format(keys, tmp_path):
    for path in files(keys, tmp_path):
        assert plain(load_plant(path)) == plain(Plant(**keys)), path.suffix


def test_so_it_is_from_tables_and_from_objects(tmp_path):
    keys = {**SPRING, **SENSORS, "D": [[0], [1]]}
    for name in "ABCD":
        np.savetxt(tmp_path / f"{name}.csv", keys[name], delimiter=",")
    text = keys | {name: {"file": f"{name}.csv"} for name in "ABCD"}
    (tmp_path / "plant.yaml").write_text(yaml.safe_dump(text))
    objects = (from_state_space(s, 0.1, use_C=True, outputs=keys["outputs"]) for s in systems(keys))
    for plant in (load_plant(tmp_path / "plant.yaml"), *objects):
        assert plain(plant) == plain(Plant(**keys))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({**SENSORS, "D": [[0, 1], [1, 0]]}, "D: is 2x2, but needs .* 2x1"),
        ({**SENSORS, "D": [0, 1], "delay": [0, 1]}, "delay: with several, it is not known which"),
        ({**SENSORS, "D": [0, 1], "timing": {"latency": [0, 0.1]}}, "before or after a reading"),
        ({**SENSORS, "D": [0, 1], "delay": 1, "timing": {"lost": 1}}, "a whole sample late"),
        ({"time": "discrete", "timing": {"latency": 0.05}}, "needs a continuous plant"),
        ({"input_limits": [[1, 2]]}, "0 strictly inside"),
        ({"angle_states": ["x3"]}, '"x3" is not known'),
    ],
)
def test_a_bad_plant_is_refused_alike(change, message, tmp_path):
    for path in files(SPRING | change, tmp_path):
        with pytest.raises(InputError, match=message):
            load_plant(path)
    with pytest.raises(InputError, match=message):
        Plant(**SPRING | change)


def test_an_objects_output_keeps_its_feedthrough_when_its_row_of_c_is_given_apart():
    for system in systems({**SPRING, **SENSORS, "D": [[0], [1]]}):
        assert from_state_space(system, 0.1, C=SENSORS["C"][1]).D.tolist() == [[[1]]]
        assert from_state_space(system, 0.1, C=SENSORS["C"][0]).D is None


def test_each_mode_may_have_its_own_feedthrough(tmp_path, write):
    keys = {**TWO, **SENSORS, "D": [[[0], [0]], [[0], [2]]]}
    modes = [{"name": "soft", "A": TWO["A"][0]}, {"name": "stiff", "A": TWO["A"][1], "D": [0, 2]}]
    text = yaml.safe_dump({**SPRING, **SENSORS, "modes": modes})
    for path in (*files(keys, tmp_path)[2:], write(text)):
        assert load_plant(path).D.tolist() == keys["D"]


def test_a_plant_with_no_time_base_gets_the_warning_in_every_format(tmp_path):
    for path in files({"A": [[0, 1], [19.62, 0]], "B": [0, 4]}, tmp_path):
        with pytest.warns(UserWarning, match="read as discrete"):
            load_plant(path)


def test_objects_must_agree_on_their_order_and_state_their_time_base():
    import control

    matrices = SPRING["A"], [[0], [1]], np.eye(2), 0
    with pytest.raises(InputError, match="has the order v, q"):
        from_state_space([control.ss(*matrices, states=[*s]) for s in ("qv", "vq")], 0.1)
    with pytest.warns(UserWarning, match="read as continuous"):
        from_state_space(control.ss(*matrices, dt=None), 0.1)
    with pytest.raises(InputError, match="has the order spin, angle"):
        read_gain(control.ss([], [], [], [[1, 2]], inputs=["spin", "angle"]), arm())


def test_a_variable_that_matches_a_key_only_by_case_gets_a_warning(tmp_path):
    keys = {"A": 0.5, "B": 1, "ts": 2, "Q": 1, "r": 0.3}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plant = load_plant(files(keys, tmp_path)[-1])
    assert (plant.dt, plant.design.cost.R.item()) == (2, 0.3)
    for warning, text in zip(caught, ['"ts" is read as "Ts"', '"r" is read as "R"'], strict=True):
        assert text in str(warning.message)


def test_a_struct_that_only_has_a_keys_name_is_passed_over(tmp_path):
    with pytest.warns(UserWarning, match='"noise" is not used'):
        assert not load_plant(files({**SPRING, "noise": {"log": [1, 2]}}, tmp_path)[-1]).noise


def test_timing_may_stand_alone_in_an_array_file_but_not_under_matlabs_names(tmp_path):
    for path in files({**SPRING, "latency": 0.05, "lost": 1}, tmp_path)[2:]:
        assert load_plant(path).timing.plain() == {"latency": [0.05, 0.05], "lost": 1}
    with pytest.raises(InputError, match="InputDelay: is not read"):
        load_plant(files({**SPRING, "InputDelay": 0.05}, tmp_path)[-1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "keys",
    [
        {"K": [[-60, -8]]},
        {"K": [[[-60, -8]], [[-70, -9]]], "cutoff": 3, "differences": {"spin": "angle"}},
        {"kp": [60, 1], "ki": [[4, 0]], "kd": [8, 0], "cutoff": [30, 5]},
        {"Kc": [60, 1], "Ti": [1.5, np.inf], "Td": [0.1, 0], "N": 10},
        {"kp": [60, 0], "Ti": np.inf, "Td": 0.1, "Tf": 0.01},
        {"A": -5, "B": [1, 2], "C": 3, "D": [4, 5], "time": "continuous"},
        {
            "A": [[0.5, 1], [0, 0.2]],
            "B": [[1, 2], [3, 4]],
            "C": [5, 6],
            "time": "discrete",
            "dt": 0.01,
        },
        {"D": [[-60, -8]]},
    ],
    ids=str,
)
def test_a_controller_is_the_same_in_every_format(keys, tmp_path):
    for path in files(keys, tmp_path):
        assert plain(read_gain(path, arm())) == plain(read_gain(keys, arm())), path.suffix


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"Kc": [1, 0], "ki": [2, 0]}, "ki: belongs to the parallel form"),
        ({"Kc": [1, 0], "kp": [1, 0]}, "Kc: takes the place of kp"),
        ({"Kc": [1, 0], "Td": 1, "N": 5, "Tf": 2}, "N: takes the place of Tf"),
        ({"Kc": [1, 0], "Ti": 0}, "for no integral action, leave it out"),
        ({"Kc": [1, 0], "Td": -1}, "must not be negative"),
        ({"Ti": 2}, '"Kc" is missing'),
        ({"kp": [1, 0], "kd": [1, 0], "N": 100}, "give Tf = 1 / N"),
        ({"kp": [1, 0], "tau": 2}, "use one of"),
        ({"kp": [1, 0], "cutof": 2}, 'did you mean "cutoff"'),
        ({"kp": [1, 0], "cutoff": [1, 2, 3]}, r"one for each of \['angle', 'spin'\]"),
        ({"K": [[1, 0]], "ki": 2}, "does not go with K"),
        ({"D": [[1, 0]], "dt": 0.5}, "sampled at 0.01"),
    ],
)
def test_a_bad_controller_is_refused_alike(keys, message, tmp_path):
    for given in (keys, *files(keys, tmp_path)):
        with pytest.raises(InputError, match=message):
            read_gain(given, arm())


@pytest.mark.parametrize(
    ("own", "other", "message"),
    [
        ({"delay": 1}, {"design": {"integrate": ["angle"]}}, "integrals of no state"),
        ({"design": {"integrate": ["angle"]}}, {"delay": 1}, r"integrals of \['angle'\]"),
        ({}, {"states": ["spin", "angle"]}, "has the order angle, spin"),
    ],
)
def test_a_controller_files_gain_is_not_read_into_other_columns(own, other, message):
    path = saved(arm(**own), cost={"Q": [100, 1], "R": 1})
    assert read_gain(path, arm(**own)).K.shape[:2] == (1, 1)
    with pytest.raises(InputError, match=message):
        read_gain(path, arm(**other))


def test_the_advice_for_a_script_keeps_its_outputs_and_its_delay(write):
    script = "m = 2;\nA = [0 1; 0 0];\nB = [0; 1/m];\nC = [1 0];\nD = 1/m;\n"
    with pytest.raises(InputError, match=r"'C', 'D', 'outputs'(?s:.*)D: \"1/m\""):
        load_plant(write(script, "model.m"))
    with pytest.raises(InputError, match=r"'latency', 'dt', 'time', '-v7'\)$"):
        load_plant(write(script + "G = ss(A, B, C, D, 'InputDelay', 0.1);", "model.m"))
