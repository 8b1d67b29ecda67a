import numpy as np
import pytest
import scipy.io

from pclf_controller import InputError, load_plant

# As many modes as states, so that a stack read along the wrong axis would still have the shape.
A = np.arange(8.0).reshape(2, 2, 2)
B = np.array([[[1.0], [2.0]], [[3.0], [4.0]]])


def cells(items):
    array = np.empty((1, len(items)), dtype=object)
    for i, item in enumerate(items):
        array[0, i] = item
    return array


def saved(folder, suffix, **values):
    path = folder / f"plant.{suffix}"
    if suffix == "npz":
        np.savez_compressed(path, **values)
    else:
        scipy.io.savemat(path, values, do_compression=True)
    return path


@pytest.mark.parametrize(
    ("suffix", "pack"),
    [("npz", np.array), ("mat", cells), ("mat", lambda s: np.moveaxis(s, 0, -1))],
)
def test_matrices_and_settings_are_read(suffix, pack, tmp_path):
    names = cells(["p", "vel"]) if pack is cells else ["p", "vel"]
    settings = {"Ts": 0.1, "time": "continuous", "states": names, "blending": True, "delay": [0, 1]}
    design = {
        "Q": [1, 2],
        "R": 3,
        "input_limits": [[-1, 2]],
        "recover_from": [1, 0],
        "integrate": "p",
    }
    plant = load_plant(saved(tmp_path, suffix, A=pack(A), B=pack(B), **settings, **design))
    assert (plant.A.tolist(), plant.B.tolist()) == (A.tolist(), B.tolist())
    assert (plant.dt, plant.time, plant.states) == (0.1, "continuous", ("p", "vel"))
    assert (plant.blending, plant.delay, plant.input_limits.tolist()) == (True, (0, 1), [[-1, 2]])
    assert (plant.design.cost.Q.tolist(), plant.design.integrate) == ([[1, 0], [0, 2]], ("p",))


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.filterwarnings("ignore:.*read as")
def test_one_mode_a_shared_B_and_a_spare_variable(suffix, tmp_path):
    assert load_plant(saved(tmp_path, suffix, A=A[0], B=B[0])).A.tolist() == [A[0].tolist()]
    stack = A if suffix == "npz" else cells(A)
    with pytest.warns(UserWarning, match='"C" is not used'):
        plant = load_plant(saved(tmp_path, suffix, a=stack, b=B[1], C=np.eye(2)))
    assert plant.B.tolist() == [B[1].tolist()] * 2


@pytest.mark.parametrize(
    ("suffix", "values", "message"),
    [
        ("npz", {"A": cells(A)}, "allow_pickle"),
        ("npz", {"B": B}, r"no variable A \(found: B\)"),
        ("npz", {"A": np.ones((2, 2, 3))}, r"needs \(modes, states, states\)"),
        ("npz", {"A": A, "B": np.eye(2)}, "one column per mode"),
        ("npz", {"A": A * 1j}, "real numbers"),
        ("npz", {"A": np.zeros((1, 2000, 2000))}, "limit of 16 MiB"),
        ("mat", {"A": np.zeros((2000, 2000))}, "limit of 16 MiB"),
        ("mat", {"A": np.ones((3, 2, 2))}, "states x states x modes"),
        ("mat", {"A": A, "B": B}, "modes first"),
        ("mat", {"A": A, "Ts": 0}, "time = 'continuous'"),
        ("mat", {"A": {"field": 1}}, "a struct"),
    ],
)
def test_bad_contents_are_refused(suffix, values, message, tmp_path):
    with pytest.raises(InputError, match=rf"plant\.{suffix}: .*{message}"):
        load_plant(saved(tmp_path, suffix, **values))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("p.mat", b"MATLAB 7.3 MAT-file".ljust(600), "version 7.3.*'-v7'"),
        ("p.mat", b"# Created by Octave\n" * 20, "not a readable .mat"),
        ("p.npz", b"", "not a readable .npz"),
    ],
)
def test_a_file_that_cannot_be_read_says_how_to_save_it(name, content, message, write):
    with pytest.raises(InputError, match=message):
        load_plant(write(content, name))
