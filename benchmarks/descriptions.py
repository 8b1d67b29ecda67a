"""Compare the plant read from each URDF under some folders with the one that Pinocchio gives."""

from __future__ import annotations

import json
import sys
import tempfile
import warnings
from pathlib import Path
from xml.dom import expatbuilder

import numpy as np
import pinocchio

from benchmarks.common import header, row
from pclf_controller import InputError, Plant, load_plant
from pclf_controller.sources.descriptions.description import read_description
from pclf_controller.sources.robot.mechanism import Mechanism

AGREES = 1e-3


def by_pinocchio(urdf: Path, pose: dict[str, float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return ``M``, ``K`` and ``g`` in ``M q̈ + K (q − pose) + g = τ``, for the joints of ``pose``.

    A joint that mimics one of those follows it, and any other joint stays at zero.
    """
    model = pinocchio.buildModelFromUrdf(str(urdf))
    data = model.createData()
    place = {name: model.joints[j].idx_v for j, name in enumerate(model.names) if j}
    follows = np.zeros((model.nv, len(pose)))
    offset = np.zeros(model.nv)
    for column, name in enumerate(pose):
        follows[place[name], column] = 1
    mimics = _mimics(urdf)
    for _ in mimics:  # A leader may follow another.
        for name, (leader, multiplier, shift) in mimics.items():
            if name in place and leader in place:
                follows[place[name]] = multiplier * follows[place[leader]]
                offset[place[name]] = multiplier * offset[place[leader]] + shift
    angles = follows @ list(pose.values()) + offset
    q = pinocchio.integrate(model, pinocchio.neutral(model), angles)
    M = np.triu(pinocchio.crba(model, data, q))
    M = M + np.triu(M, 1).T
    K = pinocchio.computeGeneralizedGravityDerivatives(model, data, q).copy()
    g = pinocchio.computeGeneralizedGravity(model, data, q)
    return follows.T @ M @ follows, follows.T @ K @ follows, follows.T @ g


def difference(plant: Plant, urdf: Path) -> float:
    """Return the largest relative difference in a row of ``B`` or ``A``, or in the holding input.

    Every joint of the plant must have a motor.
    """
    n = len(plant.inputs)
    M, K, g = by_pinocchio(urdf, dict(zip(plant.inputs, plant.state_trim[0, :n], strict=True)))
    B = np.linalg.inv(M)
    triples = [  # Each has the size below which a difference is rounding.
        (plant.B[0, n:], B, 0.0),
        (plant.A[0, n:, :n], -B @ K, 1.0),
        (plant.input_trim, g[None], 1e-3),
    ]
    return max(
        float((np.abs(ours - theirs).max(axis=1) / (np.abs(theirs).max(axis=1) + least)).max())
        for ours, theirs, least in triples
    )


def _mimics(urdf: Path) -> dict[str, tuple[str, float, float]]:
    document = expatbuilder.parseString(urdf.read_bytes().lstrip(), namespaces=False)
    return {
        mimic.parentNode.getAttribute("name"): (
            mimic.getAttribute("joint"),
            float(mimic.getAttribute("multiplier") or 1),
            float(mimic.getAttribute("offset") or 0),
        )
        for mimic in document.getElementsByTagName("mimic")
    }


def _plant(urdf: Path, folder: Path) -> Plant:
    """Return the robot in a seeded pose, with a motor of any strength at every joint."""
    coordinates = Mechanism(read_description(urdf, {}), None).coordinates
    low, high = np.clip(coordinates.ranges.T, -3, 3)
    pose = low + (high - low) * np.random.default_rng(0).uniform(0.3, 0.7, len(low))
    names = coordinates.names
    robot = {"file": str(urdf), "pose": dict(zip(names, pose, strict=True)), "actuated": names}
    path = folder / "plant.json"
    path.write_text(json.dumps({"dt": 0.005, "robot": robot, "input_limits": [1e9] * len(names)}))
    return load_plant(path)


def main() -> None:
    """List the files that Pinocchio reads and that are refused or differ, and count the rest."""
    header("File", "Difference", "Warning or error")
    agreeing = 0
    for urdf in sorted(path for name in sys.argv[1:] for path in Path(name).rglob("*.urdf")):
        try:
            if not pinocchio.buildModelFromUrdf(str(urdf)).nv:
                continue
        except ValueError:
            continue
        with warnings.catch_warnings(record=True) as said, tempfile.TemporaryDirectory() as folder:
            warnings.simplefilter("always")
            try:
                apart = difference(_plant(urdf.resolve(), Path(folder)), urdf)
            except (InputError, np.linalg.LinAlgError) as error:
                row(urdf.name, "none found", str(error).rpartition("robot.")[2][:120])
                continue
        if apart < AGREES:
            agreeing += 1
        else:
            row(
                urdf.name,
                f"{apart:.2%}",
                "; ".join(dict.fromkeys(str(each.message)[:90] for each in said)),
            )
    print(f"\n{agreeing} others agree to {AGREES:.1%}.")


if __name__ == "__main__":
    main()
