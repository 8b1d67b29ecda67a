"""Read a linear gain that the user already has."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pclf_controller.core.arrays import Array, as_array, shape_text
from pclf_controller.core.errors import choice, invalid
from pclf_controller.core.plant import Plant
from pclf_controller.core.timing import depth
from pclf_controller.files.array_file import is_array_file, variables
from pclf_controller.files.disk import FilePath
from pclf_controller.files.fields import Field, opened


def load_gain(path: FilePath, plant: Plant) -> Array:
    """Read ``K: ...``, a bare matrix, or a controller file with one node."""
    if is_array_file(path):
        with variables(path, ("K",)) as values:
            return as_gain(values["K"], plant)
    with opened(path) as field:
        if field.is_mapping and "nodes" in field.node.value:
            return as_gain(_controller_gain(field, plant), plant)
        if field.is_mapping:
            field = field.mapping(("K", "name"), required=["K"])["K"]
        return as_gain(field.numbers(), plant)


def _controller_gain(file: Field, plant: Plant) -> Array:
    top = file.mapping(["nodes", "design"], ["nodes"], others=True)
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


def as_gain(value: Any, plant: Plant) -> Array:
    """Return one gain, or one per mode, as a stack.

    Its columns are the states; then, optionally, the integrals and the past commands.
    """
    if isinstance(value, tuple) and len(value) == 3 and np.ndim(value[0]) != np.ndim(value[2]):
        raise invalid(("K",), "this looks like all of lqr()'s (K, S, E); give -K alone")
    K = as_array(value, ("K",))
    count, n, m = plant.B.shape
    with_integrals = n + len(plant.design.integrate)
    widths = sorted(
        {n, with_integrals, with_integrals + m * depth(plant.timing, plant.delay, plant.dt)}
    )
    stack = K.reshape((1,) * (3 - K.ndim) + K.shape)
    if (
        stack.ndim != 3
        or len(stack) not in (1, count)
        or stack.shape[1:] not in [(m, w) for w in widths]
    ):
        shapes = " or ".join(f"{m}x{width}" for width in widths)
        problem = f"is {shape_text(K)}, but u = K x needs {shapes}, or a list of {count} such"
        raise invalid(("K",), problem if m else "the plant has no B for a gain to act through")
    return stack
