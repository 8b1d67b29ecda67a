"""The same keys in each kind of file, and a plant as data that can be compared."""

import json
from dataclasses import fields, is_dataclass

import numpy as np
import scipy.io
import yaml


def dotted(keys, prefix=""):
    for name, value in keys.items():
        if isinstance(value, dict):
            yield from dotted(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def for_matlab(value):
    if isinstance(value, dict):
        return {name: for_matlab(entry) for name, entry in value.items()}
    if isinstance(value, str):
        return value
    if np.array(value).dtype.kind == "U":
        return np.array(value, dtype=object)
    return (
        np.moveaxis(np.array(value, float), 0, -1)
        if np.ndim(value) == 3
        else np.array(value, float)
    )


def files(keys, folder):
    """Return the same keys as YAML, JSON, .npz and .mat."""
    text = dict(keys)
    if "modes" in keys:
        text["modes"] = [
            {"name": s, "A": A} for s, A in zip(keys["modes"], text.pop("A"), strict=True)
        ]
    (folder / "plant.yaml").write_text(yaml.safe_dump(text))
    (folder / "plant.json").write_text(json.dumps(text))
    np.savez(folder / "plant.npz", **dict(dotted(keys)))
    scipy.io.savemat(folder / "plant.mat", for_matlab(keys))
    return [folder / f"plant.{suffix}" for suffix in ("yaml", "json", "npz", "mat")]


def plain(value):
    if is_dataclass(value):
        names = (field.name for field in fields(value) if field.name != "parameters")
        return {name: plain(getattr(value, name)) for name in names}
    return value.tolist() if isinstance(value, np.ndarray) else value
