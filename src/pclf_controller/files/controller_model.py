"""Read a controller file's model, and the plant that it was augmented from."""

from __future__ import annotations

from typing import Any

import numpy as np

from pclf_controller.core.arrays import Array, as_count, as_number
from pclf_controller.core.design import FEEDBACK_KINDS, ROBUST
from pclf_controller.core.errors import InputError, choice, invalid
from pclf_controller.core.model import Model
from pclf_controller.core.plant import Plant
from pclf_controller.files.controller_format import FORMATS, newer_keys
from pclf_controller.files.fields import Field
from pclf_controller.files.plant_file import DESIGN_KEYS, SHARED_KEYS, read_block


def read_model(entries: dict[str, Field], hull: bool, version: int) -> Model:
    """Return the model, having checked that it is the plant that the runtime will drive."""
    block = entries["model"].mapping(("dt", "modes"), ("dt", "modes"), others=True)
    dt = as_number(block["dt"].number(), ("model", "dt"), above=0)
    keys = ("name", "A", "B", "gain")
    modes = [
        mode.mapping(keys, keys[1:], others=True)
        for mode in block["modes"].items(at_least_one=True)
    ]
    size = len(np.atleast_2d(modes[0]["A"].array()))
    m = np.atleast_2d(modes[0]["B"].array()).shape[1]
    if size * m == 0:
        raise invalid(("model", "modes", 0), "A and B must not be empty")
    A = np.array([mode["A"].shaped((size, size)) for mode in modes])
    B = np.array([mode["B"].shaped((size, m)) for mode in modes])
    gain = [mode["gain"].count() for mode in modes]
    feedback = choice(entries["feedback"].text(), FEEDBACK_KINDS, ("feedback",))
    if max(gain) >= (1 if feedback == ROBUST else len(modes)):
        allowed = "0 under robust feedback" if feedback == ROBUST else f"below {len(modes)}"
        raise invalid(("model", "modes", int(np.argmax(gain)), "gain"), f"must be {allowed}")

    settings: dict[str, Any] = {}
    if "plant" in entries:
        matrices = {"A": Field.array, "B": Field.array} if version > 1 else {}
        settings = read_block(entries["plant"], {**SHARED_KEYS, "modes": Field.texts, **matrices})
    elif all("name" in mode for mode in modes):
        settings["modes"] = [mode["name"].text() for mode in modes]
    design = read_block(entries["design"], DESIGN_KEYS) if "design" in entries else {}
    design["feedback"] = feedback
    settings |= {"dt": dt, "blending": hull, "design": design}
    if version == 1:
        settings |= _unaugmented(A, B, settings)
    elif not {"A", "B"} <= settings.keys():
        raise invalid(("plant",), f"needs A and B in a file of format {FORMATS[1]}")
    plant = _plant(settings)
    if version == 1 and (newer := newer_keys(plant)):
        raise invalid(newer[0], f"needs format {FORMATS[1]}; synthesize the file again")

    # The runtime drives the plant, and the proof is about the stored matrices: they must agree.
    model = Model(plant, tuple(gain[:: len(plant.delay)]))
    if model.A.shape != A.shape or model.B.shape != B.shape or model.gain.tolist() != gain:
        raise _mismatch()
    if (model.A != A).any() or (model.B != B).any():
        raise _mismatch()
    return model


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
