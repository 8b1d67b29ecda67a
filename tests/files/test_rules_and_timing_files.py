"""A file that leaves out part of its proof, or claims more than it proves, is refused."""

import numpy as np
import pytest
import yaml

from pclf_controller import PclfError, ProofError, load_controller
from support.files import RULES, SCHEDULED, TIMING, edited

CONTENT = {path: yaml.safe_load(path.read_text()) for path in (RULES, TIMING, SCHEDULED)}
SAMPLING = CONTENT[TIMING]["plant"]["sampling"]


def refuses(folder, path, key, value, error=PclfError):
    with pytest.raises(error):
        load_controller(edited(path, folder, key, value))
    return True


@pytest.mark.parametrize("path", list(CONTENT), ids=lambda path: path.stem)
def test_every_edge_is_needed(path, tmp_path):
    assert CONTENT[path]["format"] == "pclf-controller/2"
    load_controller(path).verify(exact=path != TIMING)  # That has thousands of corners.
    count = len(CONTENT[path]["edges"])
    for k in range(0, count, 1 + count // 12):
        assert refuses(tmp_path, path, ["edges", k], None, ProofError)


@pytest.mark.parametrize(
    ("path", "key", "value"),
    [
        (TIMING, ["plant", "sampling"], None),
        (TIMING, ["plant", "sampling", "remainder"], None),
        (TIMING, ["plant", "sampling", "remainder"], [[0], [0]]),
        (TIMING, ["plant", "sampling", "remainder"], [[1e-3], [1e-2]]),
        (TIMING, ["plant", "sampling", "points", 0, 4], None),
        (TIMING, ["plant", "sampling", "points", 0, 4], SAMPLING["points"][0][3]),
        (TIMING, ["plant", "sampling", "knots", 1], None),
        (TIMING, ["plant", "sampling", "A"], (1.001 * np.array(SAMPLING["A"])).tolist()),
        (TIMING, ["plant", "timing", "latency"], [0, 0.014]),
        (TIMING, ["plant", "timing", "lost"], 2),
        (TIMING, ["plant", "timing"], None),
        (TIMING, ["model", "modes", 1], None),
        (TIMING, ["format"], "pclf-controller/1"),
        (RULES, ["plant", "switching"], None),
        (RULES, ["plant", "switching", "miss", "at_most"], 3),
        (RULES, ["nodes", 1, "phase"], 2),
        (RULES, ["nodes", 1, "phase"], 99),
        (RULES, ["feedback"], "robust"),
        (RULES, ["format"], "pclf-controller/1"),
        (SCHEDULED, ["model", "modes", -1], None),
        (SCHEDULED, ["format"], "pclf-controller/1"),
    ],
)
def test_an_edit_that_the_proof_does_not_cover_is_refused(path, key, value, tmp_path):
    assert refuses(tmp_path, path, key, value)


def test_an_edge_must_lead_to_the_next_phase(tmp_path):
    for k, (_, target, _) in enumerate(CONTENT[RULES]["edges"]):
        assert refuses(tmp_path, RULES, ["edges", k, 1], abs(target - 1), ProofError)
