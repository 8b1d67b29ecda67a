"""Read a linear controller that the user already has."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pclf_controller.core.arrays import Array, as_array
from pclf_controller.core.errors import choice, invalid
from pclf_controller.core.own_controller import Gain, StateSpace, as_own_controller
from pclf_controller.core.plant import Plant
from pclf_controller.files.array_file import is_array_file, variables
from pclf_controller.files.disk import FilePath
from pclf_controller.files.fields import Field, opened
from pclf_controller.files.plant_keys import Readers, one_or_more, read_block

_KEYS: Readers = {
    **dict.fromkeys("KABCD", Field.numbers),
    **dict.fromkeys(("kp", "ki", "kd"), one_or_more),
    "cutoff": one_or_more,
    "differences": lambda field: {v: q.text() for v, q in field.mapping((), others=True).items()},
    "time": Field.text,
    "dt": Field.number,
    "name": Field.text,
}


def load_gain(path: FilePath, plant: Plant) -> Gain | StateSpace:
    """Read a gain file's keys, a bare matrix, or a controller file with one node."""
    if is_array_file(path):
        with variables(path, ("K",)) as values:
            return as_own_controller(values["K"], plant)
    with opened(path) as field:
        if not field.is_mapping:
            return as_own_controller(field.numbers(), plant)
        if "nodes" in field.node.value:
            return as_own_controller(_controller_gain(field, plant), plant)
        given = read_block(field, _KEYS)
        return as_own_controller({**given, "name": None}, plant)


def _controller_gain(file: Field, plant: Plant) -> Array:
    top = file.mapping(["nodes", "design", "estimator"], ["nodes"], others=True)
    if "estimator" in top:
        raise invalid(
            ("estimator",),
            "makes this more than a gain; use `pclf verify`, or `pclf simulate --plant`",
        )
    if len(nodes := top["nodes"].items()) != 1:
        raise invalid(("nodes",), "several nodes make no linear gain; use `pclf verify`")
    K = as_array(nodes[0].mapping(["K"], ["K"], others=True)["K"].numbers(), ("K",))
    design = top["design"].mapping(["ignore"], others=True) if "design" in top else {}
    ignored = design["ignore"].texts() if "ignore" in design else []
    names = [choice(name, plant.states, ("design", "ignore")) for name in ignored]
    return with_ignored_columns(K, names, plant)


def with_ignored_columns(K: Array, ignored: Sequence[str], plant: Plant) -> Array:
    """Return a gain on a model's state with a column of zeros for each state that it left out."""
    for place in sorted(map(plant.states.index, ignored)):
        K = np.insert(K, min(place, K.shape[-1]), 0.0, axis=-1)
    return K
