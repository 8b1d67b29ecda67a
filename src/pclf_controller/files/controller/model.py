"""Read a controller file's model, and the plant that it was augmented from."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, as_count, as_number
from pclf_controller.common.errors import InputError, choice, invalid
from pclf_controller.files.controller.format import FORMATS, format_needed, stored_modes
from pclf_controller.files.fields import Field
from pclf_controller.files.plant_keys import DESIGN_KEYS, STORED_KEYS, Readers, read_block
from pclf_controller.model.layout import Estimator
from pclf_controller.model.model import Model
from pclf_controller.plant.design import FEEDBACK_KINDS, ROBUST
from pclf_controller.plant.plant import Plant, has_sensors
from pclf_controller.plant.sampling import Sampling, landings
from pclf_controller.plant.timing import lag


def read_model(entries: dict[str, Field], hull: bool, version: int) -> Model:
    """Return the model, having checked that it is the plant that the runtime will drive."""
    block = entries["model"].mapping(("dt", "modes"), ("dt", "modes"), others=True)
    dt = as_number(block["dt"].number(), ("model", "dt"), above=0)
    feedback = choice(entries["feedback"].text(), FEEDBACK_KINDS, ("feedback",))
    design = read_block(entries["design"], DESIGN_KEYS) if "design" in entries else {}
    settings = {"dt": dt, "blending": hull, "design": {**design, "feedback": feedback}}
    if "plant" in entries:
        whole: Readers = (
            {"A": Field.array, "B": Field.array, "sampling": _sampling} if version > 1 else {}
        )
        settings |= read_block(entries["plant"], STORED_KEYS | whole)
    required = ("A", "B", "gain") if version == 1 else ()
    modes = [
        mode.mapping(("name", "A", "B", "gain", "pair"), required, others=True)
        for mode in block["modes"].items(at_least_one=True)
    ]
    if version == 1:
        if "plant" not in entries and all("name" in mode for mode in modes):
            settings["modes"] = [mode["name"].text() for mode in modes]
        model = _from_augmented(modes, settings)
    elif {"A", "B"} <= settings.keys():
        model = Model.of(_plant(settings))
        _check_sampling(model.plant)
        blind = "relies_on_rules" in entries and entries["relies_on_rules"].boolean()
        model = Model.of(model.plant, _estimator(entries, model), blind=blind)
    else:
        raise invalid(("plant",), f"needs A and B in a file of format {FORMATS[1]}")

    # The runtime drives the plant, and the proof is about the model: they must agree.
    expected = stored_modes(model)
    needed, newer = format_needed(model)
    if needed > version:
        raise invalid(newer, f"needs format {FORMATS[needed - 1]}; synthesize the file again")
    if len(modes) != len(expected):
        raise _mismatch()
    for mode, wanted in zip(modes, expected, strict=True):
        for key in ("A", "B", "gain", "pair"):
            if (mode[key].array().tolist() if key in mode else None) != wanted.get(key):
                raise _mismatch()
    return model


def _from_augmented(modes: list[dict[str, Field]], settings: dict[str, Any]) -> Model:
    """Return the model of a format 1 file, which stores the plant only as a part of it."""
    size = len(np.atleast_2d(modes[0]["A"].array()))
    m = np.atleast_2d(modes[0]["B"].array()).shape[1]
    if size * m == 0:
        raise invalid(("model", "modes", 0), "A and B must not be empty")
    A = np.array([mode["A"].shaped((size, size)) for mode in modes])
    B = np.array([mode["B"].shaped((size, m)) for mode in modes])
    gain = [mode["gain"].count() for mode in modes]
    robust = settings["design"]["feedback"] == ROBUST
    if max(gain) >= (1 if robust else len(modes)):
        allowed = "0 under robust feedback" if robust else f"below {len(modes)}"
        raise invalid(("model", "modes", int(np.argmax(gain)), "gain"), f"must be {allowed}")
    plant = _plant({**settings, **_unaugmented(A, B, settings)})
    return Model(plant, tuple(gain[:: len(plant.delay)]))


def _estimator(entries: dict[str, Field], model: Model) -> Estimator | None:
    if not has_sensors(model.plant):
        return None
    if "estimator" not in entries:
        raise invalid((), 'the key "estimator" is missing, but the robot does not send its state')
    block = entries["estimator"].mapping(("observes", "A", "L", "B"), ("observes",))
    observes = block["observes"].boolean()
    gains = max(model.plant_gain) + 1
    order = len(model.regulated)
    if not observes:
        order = np.atleast_1d(block["A"].array()).shape[-1] if "A" in block else 0
    shapes = {
        "A": (gains, order, order),
        "L": (gains, order, len(model.used_outputs)),
        "B": (gains, model.depth + 1, order, len(model.plant.inputs)),
    }
    for name in (name for name in shapes if order and name not in block):
        raise invalid(("estimator",), f'the key "{name}" is missing')
    A, L, B = (block[k].shaped(shape) if order else np.zeros(shape) for k, shape in shapes.items())
    return Estimator(A, L, B, observes)


def _sampling(field: Field) -> Sampling:
    names = [entry.name for entry in fields(Sampling)]
    return Sampling(**{name: part.array() for name, part in field.mapping(names, names).items()})


def _check_sampling(plant: Plant) -> None:
    """Refuse parts that do not fit each other. Whether they are true is for the proof's check."""
    sampling = plant.sampling
    if sampling is None:
        return
    count, n, m = plant.B.shape
    knots = sampling.knots
    needed = {0.0, 1.0}.union(*landings(*lag(plant.timing, plant.delay, plant.dt)))
    if (
        knots.ndim != 1
        or not needed <= set(knots)
        or np.ptp(knots) > 1
        or (np.diff(knots) <= 0).any()
    ):
        raise invalid(("plant", "sampling", "knots"), f"must rise through {sorted(needed)}")
    shapes = {"A": (count, n, n), "B": (count, n, m), "remainder": (n, m)}
    for name, shape in {**shapes, "points": (count, 3 * len(knots) - 2, n, m)}.items():
        if getattr(sampling, name).shape != shape:
            raise invalid(("plant", "sampling", name), f"needs to be {'x'.join(map(str, shape))}")


def _plant(settings: dict[str, Any]) -> Plant:
    try:
        return Plant(time="discrete", **settings)
    except InputError as error:
        if error.key[:1] == ("design",):
            raise
        raise InputError(f"plant.{error}", ("plant", *error.key)) from None


def _unaugmented(A: Array, B: Array, settings: dict[str, Any]) -> dict[str, Array]:
    """Take the plant's own matrices out of the model's, which are all that format 1 stores."""
    count, size, m = B.shape
    delays = sorted({as_count(d, ("plant", "delay")) for d in np.ravel(settings.get("delay", 0))})
    line = size - m * max(delays, default=0)
    n = line - len(settings["design"].get("integrate", ()))
    if n < 1 or not delays or count % len(delays):
        raise _mismatch()
    first = slice(None, None, len(delays))  # Each plant mode at the shortest delay.
    acting = B if delays[0] == 0 else A[:, :, line + (delays[0] - 1) * m :][:, :, :m]
    return {"A": A[first, :n, :n], "B": acting[first, :n]}


def _mismatch() -> InputError:
    return invalid(("model",), "does not match what the file's `plant` and `design` imply")
