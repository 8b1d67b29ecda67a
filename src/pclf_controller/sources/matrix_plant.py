"""The plant in a file that gives its matrices: as numbers, as formulas or in data files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, shape_text
from pclf_controller.common.errors import InputError, invalid
from pclf_controller.files.disk import MAX_BYTES
from pclf_controller.files.fields import Field
from pclf_controller.files.plant_keys import PLANT_KEYS, one_or_more
from pclf_controller.plant.keys import Form, keys_of
from pclf_controller.plant.matrices import as_input_matrix
from pclf_controller.plant.operating_point import as_trim
from pclf_controller.plant.plant import Plant
from pclf_controller.plant.timing import TIMING_KEYS
from pclf_controller.plant.transfer.reading import TRANSFER_KEYS
from pclf_controller.sources.data_file import DataFiles
from pclf_controller.sources.formulas.parameters import (
    EveryMode,
    Scope,
    mode_scopes,
    warn_of_unused,
)

DYNAMICS_PARAMETERS = {
    "cart_pole": ("cart_mass", "pole_mass", "pole_length", "pole_inertia", "friction", "gravity")
}
"""What the simulator's equations take. Any other parameter serves only the formulas."""

_SHARED = ("A", "B", "C", "D", "transfer_function", "parameters")

_Entries = dict[str, Field]


def read_matrix_plant(root: Field, path: Path) -> Plant:
    """Return the plant at the top of the file at ``path``."""
    for name in (name for name in TIMING_KEYS if root.is_mapping and name in root.node.value):
        raise invalid((name,), f"goes under `timing`, as in timing: {{{name}: ...}}")
    for name in (name for name in TRANSFER_KEYS if root.is_mapping and name in root.node.value):
        example = "transfer_function: {num: [1], den: [5, 1], dead_time: 0.3}"
        raise invalid((name,), f"goes under `transfer_function`, as in {example}")
    entries = root.mapping(["modes", *dict.fromkeys([*_SHARED, *PLANT_KEYS])])
    shared = {key: entries.pop(key) for key in _SHARED if key in entries}
    if "modes" in entries:
        modes = [mode.mapping(("name", *_SHARED)) for mode in entries.pop("modes").items()]
    elif shared.keys() & {"A", "transfer_function"}:
        modes = [{}]
    else:
        raise invalid((), 'the key "modes" is missing; add it, or give one mode\'s A and B')
    if not modes:
        raise invalid(("modes",), "the plant needs at least one mode")
    names = [mode["name"].text() if "name" in mode else f"mode{i}" for i, mode in enumerate(modes)]
    orders = [entries[key].texts() for key in ("states", "inputs", "outputs") if key in entries]
    files = DataFiles(path.parent, [order for order in orders if order])
    scopes = mode_scopes(shared | entries, modes, names, files)

    has_transfer_function = any("transfer_function" in place for place in (shared, *modes))
    model = (_transfer_functions if has_transfer_function else _state_space)(shared, modes, scopes)
    settings: dict[str, Any] = {"name": path.stem, **model}
    for key, field in entries.items():
        if keys_of(Plant)[key].form in (Form.STATE_ROWS, Form.INPUT_ROWS):
            settings[key] = _trim(field, scopes, _width(model, keys_of(Plant)[key].form))
        else:
            settings[key] = PLANT_KEYS[key](field.within(EveryMode(scopes)))

    has_formulas = "parameters" in shared or any(scope.used for scope in scopes)
    parameters = [_physical(scope, settings.get("dynamics", "")) for scope in scopes]
    plant = Plant(modes=names, parameters=parameters, **settings)
    if has_formulas:
        warn_of_unused(scopes, path)
    return plant


def _state_space(shared: _Entries, modes: list[_Entries], scopes: list[Scope]) -> dict[str, Any]:
    """Return those of ``A``, ``B``, ``C`` and ``D`` that the file gives."""
    A = [np.atleast_2d(each) for each in _matrices("A", shared, modes, scopes)]
    given = set(shared).union(*modes)
    model: dict[str, Any] = {"A": A}
    if "B" in given:
        model["B"] = list(map(as_input_matrix, _matrices("B", shared, modes, scopes), map(len, A)))
    if "C" in given:
        model["C"] = _alike(_matrices("C", shared, modes, scopes), len(A[0]))
    if "D" in given:  # A mode that has none has 0.
        fields = zip((mode.get("D", shared.get("D")) for mode in modes), scopes, strict=True)
        model["D"] = [np.atleast_2d(D.within(scope).array() if D else 0.0) for D, scope in fields]
    return model


def _transfer_functions(
    shared: _Entries, modes: list[_Entries], scopes: list[Scope]
) -> dict[str, Any]:
    """Return each mode's ``transfer_function``. A mode's own entries replace the shared ones."""
    for place in (shared, *modes):
        for name in (name for name in "ABCD" if name in place):
            raise invalid(
                place[name].key, "comes from the transfer_function; give only one of them"
            )
    each = []
    for mode, scope in zip(modes, scopes, strict=True):
        entries: _Entries = {}
        for place in (place for place in (shared, mode) if "transfer_function" in place):
            entries |= place["transfer_function"].within(scope).mapping(TRANSFER_KEYS)
        readers = {"num": Field.array, "den": Field.array, "dead_time": one_or_more}
        each.append({name: readers[name](field) for name, field in entries.items()})
    return {"transfer_function": each}


def _width(model: dict[str, Any], form: Any) -> int:
    """Return how many states, or how many inputs, a trim has."""
    if "A" not in model:
        den = model["transfer_function"][0].get("den", [])
        return len(np.trim_zeros(np.ravel(den), "f")) - 1 if form is Form.STATE_ROWS else 1
    if form is Form.STATE_ROWS:
        return len(model["A"][0])
    return int(model["B"][0].shape[1]) if "B" in model else 0


def _matrices(
    key: str, shared: _Entries, modes: list[_Entries], scopes: list[Scope]
) -> list[Array]:
    sharing = [i for i, mode in enumerate(modes) if key not in mode]
    matrices = {}
    if sharing:
        if key not in shared:
            fix = f"give every mode its {key}, or put one {key} beside `modes` for all"
            raise invalid(("modes", sharing[0]), f"{key} is missing; {fix}")
        each = _in_each(shared[key], [scopes[i] for i in sharing])
        matrices = dict(zip(sharing, each, strict=True))
    return [
        mode[key].within(scopes[i]).array() if key in mode else matrices[i]
        for i, mode in enumerate(modes)
    ]


def _alike(each: list[Array], states: int) -> Array:
    """Stack the modes' ``C``. A flat list is one row, or one column if there is one state."""
    each = [C.reshape(-1, 1) if C.ndim < 2 and states == 1 else np.atleast_2d(C) for C in each]
    for i, C in enumerate(each):
        if C.shape != each[0].shape:
            problem = f"is {shape_text(C)}, but the first mode's is {shape_text(each[0])}"
            raise invalid(("modes", i, "C"), f"{problem}; give a dead sensor a row of zeros")
    return each[0] if all((C == each[0]).all() for C in each) else np.array(each)


def _in_each(field: Field, scopes: list[Scope]) -> list[Array]:
    """Return a shared value for each mode. It is read again for each only if it has formulas."""
    try:
        value = (field.within(scopes[0]) if field.is_mapping else field).array()
    except InputError:
        if field.is_mapping:
            raise
        _check_repeated(field, field.node.length, len(scopes))
        return [field.within(scope).array() for scope in scopes]
    _check_repeated(field, value.size, len(scopes))
    return [value] * len(scopes)


def _check_repeated(field: Field, size: int, count: int) -> None:
    if size * count > MAX_BYTES:
        raise invalid(field.key, f"is too large to be shared by {count:,} modes; use fewer modes")


def _trim(field: Field, scopes: list[Scope], size: int) -> Any:
    """Return each mode's row, worked out from that mode's parameters."""
    each = _in_each(field, scopes)
    if all(np.array_equal(value, each[0]) for value in each):
        return each[0]
    tables = (as_trim(value, len(scopes), size, str(field.key[-1])) for value in each)
    return [np.asarray(table)[i].tolist() for i, table in enumerate(tables)]


def _physical(scope: Scope, dynamics: str) -> dict[str, float]:
    """Return the parameters that the plant keeps: those of its ``dynamics``, or else all."""
    needed = DYNAMICS_PARAMETERS.get(dynamics.strip().lower().replace("-", "_"))
    scope.use(needed or ())
    return {name: value for name, value in scope.given().items() if not needed or name in needed}
