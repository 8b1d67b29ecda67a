"""Small designs with `track`, one for each thing that a governor has to combine with."""

import warnings
from functools import cache

from pclf_controller import Plant, synthesize

COST = {"Q": [10, 1], "R": [1]}
CART = {
    "A": [[[0, 1], [0, -0.5]], [[0, 1], [0, -0.3]]],
    "B": [[[0], [4]], [[0], [3]]],
    "dt": 0.05,
    "time": "continuous",
    "states": ["x", "v"],
    "input_limits": [[-3, 4]],
    "state_limits": {"v": 1.5},
}
SPRING = {"A": [[[0, 1], [-2, -0.5]], [[0, 1], [-1.5, -0.5]]]}  # Both rest at u = x / 2.
SPRINGS = {"A": [[[0, 1], [-2, -0.5]], [[0, 1], [-3, -0.5]]]}
TOLD = {"feedback": "mode-dependent"}
TWO_AXES = {
    "A": [[[-1, 0.5], [0.3, -1]], [[-0.8, 0.4], [0.24, -0.8]]],
    "B": [[[2, 0], [0, 1]], [[1.6, 0], [0, 0.8]]],
    "input_limits": [[-1, 2], [-2, 1]],
    "state_limits": {"x": [-2, 3]},
}
DESIGNS = {
    "full state": ({}, {}),
    "encoders": ({"measured": ["x"]}, {}),
    "encoders on a spring": ({**SPRING, "measured": ["x"], "delay": 1}, TOLD),
    "a feedthrough": ({**SPRING, "C": [[1, 0]], "D": [[0.05]], "delay": 1}, {"track": ["y1"]}),
    "integrators": (SPRING, {"integrate": ["x"]}),
    "delay": ({**SPRING, "delay": 2, "state_trim": [0.5, 0], "input_trim": [0.25]}, {}),
    "latency": ({**SPRING, "timing": {"latency": [0.01, 0.03]}}, {}),
    "losses": ({**SPRING, "timing": {"lost": 1}}, {}),
    "rules": ({"switching": {0: {"hold": 2}}, "state_limits": {"x": [-4, 6], "v": 1.5}}, TOLD),
    "blending": ({**SPRINGS, "blending": True}, TOLD),
    "equilibria by mode": (SPRINGS, TOLD),
    "late equilibria by mode": ({**SPRINGS, "delay": 1}, TOLD),
    "two quantities": (TWO_AXES, {"track": ["x", "v"], "cost": {"Q": [1, 1], "R": [1, 1]}}),
    "a wrapping angle": ({"angle_states": ["x"]}, {}),
    "an encoder that wraps": ({"angle_states": ["x"], "measured": ["x"]}, {}),
    "no limits": ({"input_limits": None, "state_limits": None}, {}),
}


@cache
def governed(name):
    keys, design = DESIGNS[name]
    plant = Plant(**CART | keys, design={"track": ["x"], "cost": COST, **design})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "It is not proved that the limits are kept")
        return synthesize(plant, graph="debruijn:1" if name == "full state" else "debruijn:0")


def saved(name, folder):
    governed(name).save(folder / "c.yaml")
    return folder / "c.yaml"
