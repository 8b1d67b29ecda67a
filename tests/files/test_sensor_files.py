"""Sensors in plant files, and estimators in controller files."""

import numpy as np
import pytest
import yaml

from pclf_controller import InputError, ProofError, load_controller, load_plant
from support.files import ANGLE_ONLY, DWELL, ENCODERS, OBSERVER, PID, edited

PLANT = "A: '[1 .1; 0 1]'\nB: [0, 1]\n"


@pytest.mark.parametrize("path", [ENCODERS, OBSERVER, ANGLE_ONLY, PID, DWELL], ids=lambda p: p.name)
def test_the_samples_open_whole(path, tmp_path):
    controller = load_controller(path)
    controller.verify(exact=True)
    controller.save(tmp_path / "again.yaml")
    assert yaml.safe_load((tmp_path / "again.yaml").read_text()) == yaml.safe_load(path.read_text())


def test_c_may_be_a_formula_and_differ_by_mode(write):
    text = (
        "parameters: {k: 1}\nC: '[k 0]'\noutputs: q\nmodes: [{}, {parameters: {k: 2}}, {C: [0, 1]}]"
    )
    plant = load_plant(write(PLANT + text + "\nnoise:\n  measured: 0,01"))
    assert plant.C.tolist() == [[[1, 0]], [[2, 0]], [[0, 1]]]
    assert (plant.outputs, plant.noise.measured.tolist()) == (("q",), [0.01])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("measured: [x3]", r":3: measured\[0\]"),
        ("modes: [{C: [1, 0]}, {}]", "C is missing"),
        ("modes: [{C: [1, 0]}, {C: '[1 0; 0 1]'}]", "row of zeros"),
        ("measured: x1\nnoise: {state: [1, 2, 3]}", ":4: noise.state"),
    ],
)
def test_a_bad_sensor_names_its_line(write, text, message):
    with pytest.raises(InputError, match=message):
        load_plant(write(PLANT + text))


def test_an_array_file_has_sensors_only_if_it_names_them(tmp_path):
    model, path = {"A": np.eye(2), "B": np.ones((2, 1)), "C": [[1, 2]]}, tmp_path / "p.npz"
    np.savez(path, **model, measured=np.zeros((5, 2)))
    with pytest.warns(UserWarning, match="is not used"):
        assert load_plant(path).C is None
    np.savez(path, **model, outputs=["q"])
    assert load_plant(path).C.tolist() == [[[1, 2]]]


def nudged(path, *key):
    value = yaml.safe_load(path.read_text())
    for step in key:
        value = value[step]
    return key, float(np.nextafter(value, np.inf))


@pytest.mark.parametrize(
    ("path", "key", "value", "message"),
    [
        (ENCODERS, ("estimator", "L", 0, 1, 0), 50.0, "has rate"),
        (ENCODERS, ("estimator", "B", 0, 0, 3, 0), 5.0, "has rate"),
        (ENCODERS, ("plant", "measured"), ["theta", "x"], "has rate"),
        (ENCODERS, *nudged(ENCODERS, "nodes", 1, "K", 0, 0, 0), "states that are not measured"),
        (OBSERVER, *nudged(OBSERVER, "nodes", 1, "P", 1, 1), "states that are not measured"),
        (DWELL, *nudged(DWELL, "nodes", 1, "K", 0, 0, 0), "knows no phase"),
        (DWELL, ("relies_on_rules",), None, "has rate|not complete"),
    ],
)
def test_a_law_that_the_robot_could_not_run_has_no_proof(tmp_path, path, key, value, message):
    with pytest.raises(ProofError, match=message):
        load_controller(edited(path, tmp_path, key, value))


@pytest.mark.parametrize(
    ("key", "value"),
    [(("estimator",), None), (("estimator", "L"), None), (("format",), "pclf-controller/1")],
)
def test_half_an_estimator_is_refused(tmp_path, key, value):
    with pytest.raises(InputError):
        load_controller(edited(ENCODERS, tmp_path, key, value))


def test_an_empty_time_is_as_doubtful_as_none(write):
    with pytest.warns(UserWarning, match="read as discrete"):
        load_plant(write("time:\ndt: 0.01\nA: '[0 1; 2 0]'"))
