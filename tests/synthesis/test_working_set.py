"""Posing only some of a latency's corners must cost nothing but time."""

import numpy as np
import pytest

from pclf_controller import synthesize
from pclf_controller.synthesis.lmis import working_set
from support.encoders import arm


@pytest.mark.parametrize("cost", [None, {"Q": [100, 1], "R": [1]}])
def test_the_answer_is_that_of_all_the_corners(cost, monkeypatch):
    plant = arm(measured=None, timing={"latency": [0.002, 0.016]})
    sets = []
    build = working_set.WorkingSet.__init__
    monkeypatch.setattr(
        working_set.WorkingSet, "__init__", lambda *given: (build(*given), sets.append(given[0]))[0]
    )
    thinned = synthesize(plant, graph="debruijn:0", cost=cost)
    assert not all(each.is_whole for each in sets)
    monkeypatch.setattr(working_set, "_FEW", np.inf)
    whole = synthesize(plant, graph="debruijn:0", cost=cost)
    if cost is None:
        assert thinned.rate == pytest.approx(whole.rate, abs=1e-3)
    else:
        assert np.trace(thinned.P[0]) == pytest.approx(np.trace(whole.P[0]), rel=0.02)
