"""Read a linear gain that the user already has."""

from __future__ import annotations

from typing import Any

import numpy as np

from pclf_controller.core.arrays import Array, as_array, shape_text
from pclf_controller.core.errors import invalid
from pclf_controller.core.plant import Plant
from pclf_controller.files.array_file import is_array_file, variables
from pclf_controller.files.disk import FilePath
from pclf_controller.files.fields import opened


def load_gain(path: FilePath, plant: Plant) -> Array:
    """Read ``K: ...``, a bare matrix, or a controller file with one node."""
    if is_array_file(path):
        with variables(path, ("K",)) as values:
            return as_gain(values["K"], plant)
    with opened(path) as field:
        if field.is_mapping and "nodes" in field.node.value:
            nodes = field.mapping(["nodes"], ["nodes"], others=True)["nodes"].items()
            if len(nodes) != 1:
                raise invalid(("nodes",), "several nodes make no linear gain; use `pclf verify`")
            field = nodes[0].mapping(["K"], ["K"], others=True)["K"]
        elif field.is_mapping:
            field = field.mapping(("K", "name"), required=["K"])["K"]
        return as_gain(field.numbers(), plant)


def as_gain(value: Any, plant: Plant) -> Array:
    """Return one gain, or one per mode, as a stack.

    Its columns are the states; then, optionally, the integrals and the past commands.
    """
    if isinstance(value, tuple) and len(value) == 3 and np.ndim(value[0]) != np.ndim(value[2]):
        raise invalid(("K",), "this looks like all of lqr()'s (K, S, E); give -K alone")
    K = as_array(value, ("K",))
    count, n, m = plant.B.shape
    with_integrals = n + len(plant.design.integrate)
    widths = sorted({n, with_integrals, with_integrals + m * max(plant.delay)})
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
