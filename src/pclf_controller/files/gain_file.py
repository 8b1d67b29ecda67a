"""Read a linear controller that the user already has."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, as_array
from pclf_controller.common.errors import InputError, check_order, choice, invalid
from pclf_controller.files.arrays.plant import is_array_file
from pclf_controller.files.arrays.stored import SavedObject
from pclf_controller.files.arrays.variables import Variables, by_mode, take_sample_time
from pclf_controller.files.disk import FilePath
from pclf_controller.files.fields import Field, opened
from pclf_controller.files.notation import parse_number
from pclf_controller.files.plant_keys import Readers, one_or_more
from pclf_controller.linear.own_controller import Gain, StateSpace, as_own_controller
from pclf_controller.linear.pid import PID_FILTERS, PID_GAINS, PID_KEYS
from pclf_controller.plant.plant import Plant


def _may_be_infinite(field: Field) -> Any:
    text = field.node.value
    number = parse_number(text) if isinstance(text, str) else field.numbers()
    return one_or_more(field) if number is None else number


_KEYS: Readers = {
    **dict.fromkeys("KABCD", Field.numbers),
    **dict.fromkeys(PID_KEYS, one_or_more),
    **dict.fromkeys(("Ti", "N"), _may_be_infinite),
    "differences": lambda field: {v: q.text() for v, q in field.mapping((), others=True).items()},
    "time": Field.text,
    "dt": Field.number,
    "name": Field.text,
}
_MATRICES = (*"KABCD", *PID_GAINS)
_OBJECT_ADVICE = """only MATLAB can read an object; save the matrices of a controller G there:
    model = ss(-G);  % ss(G), if its input is the measurement and not the target less that
    if hasdelay(model), model = absorbDelay(model); end  % after c2d, if it is continuous
    [A, B, C, D, Ts] = ssdata(model);
    if Ts == 0, time = 'continuous'; else, time = 'discrete'; end
    save('gain.mat', 'A', 'B', 'C', 'D', 'Ts', 'time', '-v7')"""


def load_gain(path: FilePath, plant: Plant) -> Gain | StateSpace:
    """Read a gain file's keys, a bare matrix, or a controller file with one node."""
    if is_array_file(path):
        variables = Variables(path)
        with variables.blamed():
            return as_own_controller(_from_variables(variables), plant)
    with opened(path) as field:
        if not field.is_mapping:
            return as_own_controller(field.numbers(), plant)
        if "nodes" in field.node.value:
            return as_own_controller(_controller_gain(field, plant), plant)
        entries = field.mapping(list(_KEYS), others=True)
        given = {name: _KEYS.get(name, repr)(entry) for name, entry in entries.items()}
        return as_own_controller(given, plant)


def _from_variables(variables: Variables) -> dict[str, Any]:
    """Return the keys that the variables stand for. Beside ``K``, the plant may be saved too."""
    has_gain = variables.spelling("K") is not None
    # Beside a gain, an object is most likely the plant.
    suspects = [variables.peek("K")] if has_gain else variables.stored.values()
    if any(isinstance(value, SavedObject) for value in suspects):
        raise InputError(_OBJECT_ADVICE)
    if not any(map(variables.spelling, _MATRICES)):
        found = ", ".join(variables.stored) or "none"
        others = "nor kp, ki and kd, nor Kc, Ti and Td, nor A, B, C and D"
        raise InputError(f"there is no variable K (found: {found}), {others}")
    names = [*_MATRICES, *PID_FILTERS, "time", "name"]
    if has_gain:  # Beside it, N or Td is most likely a part of the plant, or of its LQR.
        names = ["K", "kp", "ki", "kd", "cutoff"]
    given = variables.take(names, _MATRICES)
    differences = variables.take_mapping("differences")
    if differences:
        given["differences"] = differences
    if has_gain:
        if variables.matlab and "K" in given:
            given["K"] = by_mode(given["K"])
        for written in variables.rest:
            variables.warn(f'the variable "{written}" is not used')
        return given
    for name, value in given.items():  # MATLAB has no flat lists, only single rows.
        if variables.matlab and isinstance(value, np.ndarray) and len(value) == 1:
            given[name] = value[0]
    given |= take_sample_time(variables)
    if given.get("dt") == 0 and given.setdefault("time", "continuous") == "continuous":
        del given["dt"]  # MATLAB's mark of a continuous system.
    return given | variables.rest


def _controller_gain(file: Field, plant: Plant) -> Array:
    top = file.mapping(["nodes", "design", "estimator", "plant"], ["nodes"], others=True)
    if "estimator" in top:
        problem = "makes this more than a gain; use `pclf verify`, or `pclf simulate --plant`"
        raise invalid(("estimator",), problem)
    nodes = top["nodes"].items()
    if len(nodes) != 1:
        raise invalid(("nodes",), "several nodes make no linear gain; use `pclf verify`")
    K = as_array(nodes[0].mapping(["K"], ["K"], others=True)["K"].numbers(), ("K",))

    def names(block: str, key: str) -> list[str]:
        entries = top[block].mapping([key], others=True) if block in top else {}
        return entries[key].texts() if key in entries else []

    modes = ["modes"] if K.ndim == 3 and len(K) > 1 else []
    for key in ("states", "inputs", *modes):
        check_order(names("plant", key), getattr(plant, key), ("plant", key))
    ignored = [choice(s, plant.states, ("design", "ignore")) for s in names("design", "ignore")]
    K = with_ignored_columns(np.atleast_1d(K), ignored, plant)
    if K.shape[-1] > len(plant.states):
        own = names("plant", "states")
        renamed = dict(zip(own, plant.states, strict=False))
        integrated = [renamed.get(name, name) for name in names("design", "integrate")]
        if integrated != list(plant.design.integrate):
            problem = f"this gain is for integrals of {integrated or 'no state'}"
            fix = f"the plant's design.integrate is {list(plant.design.integrate)}; make them alike"
            raise invalid(("design", "integrate"), f"{problem}, but {fix}")
    return K


def with_ignored_columns(K: Array, ignored: Sequence[str], plant: Plant) -> Array:
    """Return a gain on a model's state with a column of zeros for each state that it left out."""
    for place in sorted(map(plant.states.index, ignored)):
        K = np.insert(K, min(place, K.shape[-1]), 0.0, axis=-1)
    return K
