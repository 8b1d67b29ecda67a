"""Read a whole plant from numpy's ``.npz`` or MATLAB's ``.mat``."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from pclf_controller.common.errors import InputError, invalid
from pclf_controller.files.arrays.stored import dense, object_advice
from pclf_controller.files.arrays.variables import Variables, by_mode, is_text, take_sample_time
from pclf_controller.files.disk import FilePath
from pclf_controller.plant.design import Design
from pclf_controller.plant.keys import Form, forms_of
from pclf_controller.plant.plant import Plant
from pclf_controller.plant.rules import STAY_KEYS
from pclf_controller.plant.sensors import NOISE_KEYS
from pclf_controller.plant.timing import TIMING_KEYS
from pclf_controller.plant.transfer.reading import TRANSFER_KEYS

_FORMS = forms_of(Plant) | forms_of(Design)
_FLAT = (Form.TEXT, Form.NAMES, Form.BOOLEAN, Form.NUMBER, Form.COUNT, Form.NUMBERS)
_COST = ("Q", "R")
# These keep their shape. Any other variable becomes one value or a flat list.
_SHAPED = (*_COST, *(name for name, form in _FORMS.items() if form not in _FLAT))
# A model is often saved beside other things with these names, or needs more than one variable.
_READ_APART = ("dt", "measured", "C", "D", "outputs", "automaton", "switching", "dynamics")
_NAMED = [name for name, form in _FORMS.items() if form is Form.NAMED_RANGES]
_PLAIN = [
    name
    for name, form in forms_of(Plant).items()
    if isinstance(form, Form) and name not in (*_READ_APART, *_NAMED)
]
_DESIGN = [name for name in forms_of(Design) if name != "cost"]  # That is Q and R.
_MATLAB_DELAYS = ("InputDelay", "OutputDelay", "IODelay", "InternalDelay")

_WHOLE_STATE = (
    ", so the proof is for a robot that sends its whole state. For output feedback, save names as "
    "`measured`, or as `outputs` beside C"
)
_LEFT_OUT = ", so the proof leaves it out. "
_IF_UNUSED = {
    **dict.fromkeys(("measured", "outputs", "c", "d"), _WHOLE_STATE),
    **dict.fromkeys(("latency", "lost"), f"{_LEFT_OUT}It takes its bounds, and not a log"),
    **dict.fromkeys(
        ("timing", "switching", "hold", "noise", "design", "cost", *_NAMED),
        f"{_LEFT_OUT}Save nested keys as a struct, or under names such as noise.state",
    ),
    "dead_time": f"{_LEFT_OUT}Save it as `latency`, or under transfer_function",
    "e": ". If the model is E x' = A x + B u, save E\\A and E\\B as A and B",
}


def is_array_file(path: FilePath) -> bool:
    """Whether the name marks the file as one that this module reads."""
    return Path(path).suffix.lower() in (".npz", ".mat")


def read_array_plant(path: FilePath) -> Plant:
    """Return the plant whose variables are named as the keys of a plant file are."""
    variables = Variables(path)
    with variables.blamed():
        ratio = variables.take_mapping("transfer_function", TRANSFER_KEYS, ("num", "den"))
        A, B = (None, None) if ratio and not variables.spelling("A") else _matrices(variables)
        _check_no_matlab_delay(variables)
        settings = {
            "name": variables.path.stem,
            **variables.take(_PLAIN, _SHAPED),
            **{name: variables.take_mapping(name) for name in _NAMED},
            **take_sample_time(variables),
            **_sensors(variables),
            "automaton": _automaton(variables),
            "switching": variables.take_mapping("switching", STAY_KEYS),
            "timing": _timing(variables),
            "noise": variables.take_mapping("noise", NOISE_KEYS),
            "design": _design(variables),
        }
        for written in variables.rest:
            hint = _IF_UNUSED.get(written.lower(), "")
            if hint == _WHOLE_STATE and settings.keys() & {"measured", "C"}:
                hint = ""
            variables.warn(f'the variable "{written}" is not used{hint}')
        if np.array_equal(settings.get("dt", 1), 0):
            problem = "is 0; for a continuous model, save time = 'continuous' and the sample time"
            raise invalid(("dt",), problem)
        if settings.get("blending") in (0, 1):
            settings["blending"] = bool(settings["blending"])
        if "input_limits" in settings:
            inputs = 1 if ratio else len(Plant(A, B, time="discrete").inputs)
            settings["input_limits"] = _limits(settings["input_limits"], inputs)
        return Plant(A, B, transfer_function=ratio or None, **settings)


def plant_lines(A: str, B: str, dt: float = 0.01) -> str:
    """Return advice that ends in the lines of a plant file with these matrices."""
    lines = [
        "time: continuous  # or discrete",
        f"dt: {dt}  # the sample time",
        f"A: {A}",
        f"B: {B}",
    ]
    return "write a plant file beside it, such as plant.yaml:\n    " + "\n    ".join(lines)


def _matrices(variables: Variables) -> tuple[Any, Any]:
    """Return ``A`` and ``B`` as ``Plant`` takes them."""
    if variables.spelling("A") is None:
        raise InputError(_missing(variables))
    values = variables.take("AB", "AB")
    if "A" not in values:
        raise invalid(("A",), "is empty")
    A, B = values["A"], values.get("B")
    if variables.matlab:
        return _matlab_matrices(A, B)
    if A.ndim == 3 and A.shape[1] != A.shape[2]:
        raise invalid(("A",), f"has shape {A.shape}, but needs (modes, states, states)")
    if A.ndim == 3 and B is not None and B.shape == A.shape[:2] == B.shape[::-1] and len(B) > 1:
        problem = "could be one matrix for all modes or one column per mode"
        raise invalid(("B",), f"{problem}; save it with shape (modes, states, inputs)")
    return np.atleast_1d(A), B


def _matlab_matrices(A: Any, B: Any) -> tuple[Any, Any]:
    if isinstance(A, np.ndarray) and A.shape[0] != A.shape[1 if A.ndim > 1 else 0]:
        raise invalid(("A",), f"has size {A.shape}, but needs states x states x modes")
    A = by_mode(A)
    if B is None:
        return A, None
    # MATLAB never saves a last axis of 1, so such a stack came from numpy, modes first.
    if isinstance(B, np.ndarray) and B.ndim == 3 and B.shape[2] == 1 < B.shape[0] == B.shape[1]:
        raise invalid(("B",), "seems to have its modes first; in a .mat file they go last")
    # MATLAB has no flat lists, only single rows. As in YAML, one as long as the state is a column.
    row = np.shape(A[0])[:1]
    return A, [each.T if np.shape(each) == (1, *row) else each for each in by_mode(B)]


def _limits(limits: Any, inputs: int) -> Any:
    """Return a single row as the flat list that it stands for, unless it is one input's range."""
    if not isinstance(limits, np.ndarray):
        return limits
    if limits.size == 1:
        return limits.item()
    return limits.ravel() if limits.shape == (1, inputs) else limits


def _check_no_matlab_delay(variables: Variables) -> None:
    for name in _MATLAB_DELAYS:
        value = dense(variables.peek(name), name)
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.any():
            fix = "if all inputs share it, save it as `latency` in seconds or `delay` in samples"
            raise invalid((name,), f"is not read; {fix}, or else use absorbDelay")


def _sensors(variables: Variables) -> dict[str, Any]:
    """A model is often saved with its C, or with logged data, for a robot that sends its state."""
    names = ["measured"] if is_text(variables.peek("measured")) else []
    if variables.spelling("C") and is_text(variables.peek("outputs")):
        names += ["outputs", "C", "D"]
    values = variables.take(names, ("C", "D"))
    for name in values.keys() & {"C", "D"} if variables.matlab else ():
        values[name] = by_mode(values[name])
    return values


def _timing(variables: Variables) -> dict[str, Any]:
    sizes = {"latency": 2, "lost": 1}  # Anything longer is a log.
    names = [name for name, most in sizes.items() if np.size(variables.peek(name)) <= most]
    return _joined(variables.take_mapping("timing", TIMING_KEYS), variables.take(names))


def _automaton(variables: Variables) -> Any:
    """Return the ``[from, to, mode]`` rows of a table of names or of whole numbers."""
    shape = np.shape(variables.peek("automaton"))
    table = variables.take(["automaton"], ["automaton"]).get("automaton")
    if table is None:
        return None
    if isinstance(table, list):
        if any(np.size(cell) != 1 for cell in table):
            raise invalid(("automaton",), "expected one name or number in each cell")
        cells = np.array([np.ravel(cell).item() for cell in table], dtype=object)
        table = cells.reshape(shape, order="F")
    rows = np.atleast_2d(table).tolist()
    return [[f"{x:g}" if isinstance(x, float) else x for x in row] for row in rows]


def _design(variables: Variables) -> dict[str, Any]:
    design = variables.take_mapping("design", (*_DESIGN, "cost"), _SHAPED)
    cost = _joined(variables.take_mapping("cost", _COST, _COST), variables.take(_COST, _COST))
    flat = variables.take(_DESIGN, _SHAPED)
    return _joined(design, flat | ({"cost": cost} if cost else {}))


def _joined(nested: dict[str, Any], flat: dict[str, Any]) -> dict[str, Any]:
    for name in sorted(nested.keys() & flat.keys()):
        raise invalid((name,), "is given twice, alone and in a struct; keep only one")
    return nested | flat


def _missing(variables: Variables) -> str:
    stored = variables.stored
    advice = object_advice(stored)
    if advice:
        return advice
    if variables.spelling("num") and variables.spelling("den"):
        place = "fields of a struct" if variables.matlab else "transfer_function.num and"
        name = "transfer_function" if variables.matlab else "transfer_function.den"
        return (
            f"there is no variable A; for a transfer function, save num and den as {place} {name}"
        )
    stack = "{A1, A2}" if variables.matlab else "np.stack([A1, A2])"
    problem = f"there is no variable A (found: {', '.join(stored) or 'none'})"
    problem += f"; with several modes, make it {stack}"
    names = [*stored]
    for struct_name, value in stored.items():
        names += [f"{struct_name}.{field}" for field in value.dtype.names or ()]
    file = json.dumps(variables.path.name, ensure_ascii=False)
    A, B = (
        next((n for n in names if n.rpartition(".")[2].upper().startswith(letter)), "NAME")
        for letter in "AB"
    )
    lines = plant_lines(f"{{file: {file}, variable: {A}}}", f"{{file: {file}, variable: {B}}}")
    return f"{problem}. To use other names, {lines}"
