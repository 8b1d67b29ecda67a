import os

import numpy as np
import pytest
import yaml

from benchmarks.common import example
from pclf_controller import InputError, PclfError, Plant, ProofError, load_controller, synthesize
from support.files import CART_POLE, DATA, EXAMPLE4, HULL, MEMORY, MIN_LAW_ON_BLENDS, edited


@pytest.mark.parametrize("path", sorted(DATA.glob("*.controller.yaml")), ids=lambda path: path.stem)
def test_saved_files_open_whole_and_save_again_unchanged(path, tmp_path):
    load_controller(path).save(tmp_path / "again.yaml")
    before, after = (yaml.safe_load(p.read_text()) for p in (path, tmp_path / "again.yaml"))
    assert {key: after[key] for key in before} == before


def test_the_same_input_gives_the_same_bytes_and_floats_round_trip(tmp_path):
    for name in "ab":
        controller = synthesize(example("example4"), graph="auto:8")
        controller.save(tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    loaded = load_controller(tmp_path / "a")
    assert np.array_equal(loaded.P, controller.P) and np.array_equal(loaded.K, controller.K)


def test_awkward_names_and_extra_keys_survive(tmp_path):
    names = ["θ\xa0: #1", "null"]
    controller = synthesize(Plant(np.eye(2) / 2, [1, 0], states=names, name="1e3", modes=["~"]))
    controller.save(tmp_path / "c.yaml")
    extra = {"approved": True, "ticket": "007", "gains": [1, 2.5, None]}
    load_controller(edited(tmp_path / "c.yaml", tmp_path, ["review"], extra)).save(
        tmp_path / "d.yaml"
    )
    plant = load_controller(tmp_path / "d.yaml").plant
    assert (list(plant.states), plant.name, plant.modes) == (names, "1e3", ("~",))
    assert yaml.safe_load((tmp_path / "d.yaml").read_text())["review"] == extra


@pytest.mark.parametrize(
    ("source", "key", "value", "message"),
    [
        (EXAMPLE4, ["rate"], 0.75, r"edges\[26\] = \[8, 8, 2\].*has rate 0\.75366"),
        (EXAMPLE4, ["rate"], 1.0, "not below 1"),
        (EXAMPLE4, ["edges", 4], None, r'node 1 \("12"\) has no edge for mode 1'),
        (EXAMPLE4, ["edges"], [], "not complete"),
        (EXAMPLE4, ["nodes", 0, "K"], [[[0.4816, 0.3583]]], r"edges\[[012]\]"),
        (EXAMPLE4, ["nodes", 0, "K"], [[[1e308, 1e308]]], r"edges\[[012]\]"),
        (EXAMPLE4, ["nodes", 2, "P"], [[1, 0], [0, -1]], "not positive definite"),
        (EXAMPLE4, ["nodes", 2, "P"], [[0, 0], [0, 0]], "not positive definite"),
        (EXAMPLE4, ["nodes", 2, "P", 0, 1], 0.5, "not symmetric"),
        (EXAMPLE4, ["nodes", 2, "P"], [[1, 1 - 1e-15], [1 - 1e-15, 1]], "too near singular"),
        (CART_POLE, ["design", "cost", "R"], [[5]], "does not prove the cost bound"),
        (CART_POLE, ["plant", "input_limits"], [1], "outside the region"),
        (HULL, ["tolerance"], 0.01, "does not cover"),
    ],
)
def test_a_false_claim_fails_the_proof(source, key, value, message, tmp_path):
    with pytest.raises(ProofError, match=rf"controller\.yaml: the proof fails: .*{message}"):
        load_controller(edited(source, tmp_path, key, value))


@pytest.mark.parametrize(
    ("source", "key", "value", "message"),
    [
        (EXAMPLE4, ["format"], "pclf-controller/99", "newer than this release; upgrade"),
        (EXAMPLE4, ["format"], None, "not a controller file"),
        (EXAMPLE4, ["rate"], -0.9, "must not be negative"),
        (EXAMPLE4, ["rate"], float("nan"), "finite"),
        (EXAMPLE4, ["law"], "max", "law"),
        (EXAMPLE4, ["nodes"], [], "empty"),
        (EXAMPLE4, ["nodes", 1, "K"], [[1, 2]], r"nodes\[1\]\.K: is 1x2, but needs to be 1x1x2"),
        (EXAMPLE4, ["edges", 0], [0, -1, 0], "nodes from 0 to 8"),
        (EXAMPLE4, ["edges", 0], [0, 0.5, 0], "nodes from 0 to 8"),
        (EXAMPLE4, ["model", "modes", 1, "gain"], 1, "0 under robust"),
        (EXAMPLE4, ["model", "dt"], 0, "above 0"),
        (MEMORY, ["plant", "delay"], [0, 2], "does not match|names"),
        (MEMORY, ["design", "integrate"], ["theta"], "does not match"),
        (MEMORY, ["model", "modes", 1, "gain"], 1, "does not match"),
        (CART_POLE, ["plant", "input_limit"], [1], 'did you mean "input_limits"'),
    ],
)
def test_a_malformed_file_is_bad_input(source, key, value, message, tmp_path):
    with pytest.raises(InputError, match=rf"controller\.yaml:\d+: .*({message})"):
        load_controller(edited(source, tmp_path, key, value))


def test_the_same_matrices_serve_the_hull_law(tmp_path):
    assert load_controller(edited(MIN_LAW_ON_BLENDS, tmp_path, ["law"], "hull")).plant.blending


def test_a_file_that_is_cut_short_never_loads(write):
    text = MEMORY.read_text().rstrip()
    for length in [*range(0, len(text), 97), len(text) - 1, text.rindex("\n")]:
        with pytest.raises(PclfError):
            load_controller(write(text[:length]))


def test_a_failed_write_leaves_the_old_file_and_no_litter(write, monkeypatch, tmp_path):
    def full(_descriptor):
        raise OSError(28, "No space left on device")

    path = write("old", "c.yaml")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="no space left"):
        load_controller(EXAMPLE4).save(path)
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


def test_saving_keeps_a_link_and_the_permissions(write, tmp_path):
    target, link = write("old", "c.yaml"), tmp_path / "link.yaml"
    target.chmod(0o640)
    link.symlink_to(target)
    load_controller(EXAMPLE4).save(link)
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o640
    assert load_controller(target).rate == 0.7537
