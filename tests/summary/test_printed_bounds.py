"""The printed overshoot and cost hold on a plant that is stepped here, and are not far off."""

import itertools
import json

import numpy as np
import pytest

from pclf_controller import load_controller
from support.axes import axis, saved, slide

MASSES = (1, 2)


@pytest.mark.parametrize("graph", ["debruijn:0", "debruijn:1"])
@pytest.mark.parametrize("delay", [0, 1])
def test_the_overshoot_and_the_cost_bound_hold(pclf, graph, delay):
    path = saved(axis(MASSES, 0.1, delay=delay), graph=graph, cost={"Q": [100, 1], "R": 0.1})
    printed, controller = json.loads(pclf("verify", path, "--json")[1]), load_controller(path)
    overshoots, costs = [], []
    for angle, word in itertools.product(np.arange(12) * np.pi / 12, ([0], [1], [0, 1], [1, 1, 0])):
        x, sent, cost = np.array([np.cos(angle), np.sin(angle)]), [0.0], 0.0
        controller.reset()
        for k in range(60):
            sent.append(controller(x)[0])
            cost += 100 * x[0] ** 2 + x[1] ** 2 + 0.1 * sent[-1] ** 2
            overshoots.append(np.linalg.norm(x) / printed["rate"] ** k)
            x = slide(x, sent[-1 - delay] / MASSES[word[k % len(word)]], 0.1)
        costs.append(cost)
    assert printed["overshoot"] / 5 < max(overshoots) <= printed["overshoot"]
    assert printed["cost_bound"] / 2 < max(costs) <= printed["cost_bound"]
