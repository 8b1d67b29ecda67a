"""Give a body its inertia, with the least change if no real body could have it."""

from __future__ import annotations

from typing import Any

import mujoco
import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.sources.descriptions.assumptions import Assumptions, listed

# MuJoCo refuses a moving link with no mass, which URDF uses to put two joints in one place.
LEAST_MASS = 1e-9
LEAST_INERTIA = 1e-13
_THINNEST = 1e-6  # Of the largest principal moment. No real body's least is smaller.
# These are shares of the largest principal moment, by which the other two fall short of it.
_UNNOTICED = 1e-4
_REPAIRABLE = 0.01  # Rounded digits explain this much. Beyond it, any of the three may be wrong.


class Inertias:
    """Sets the inertias in an ``MjSpec``, and remembers those that were impossible.

    MuJoCo compiles no moments that break the triangle inequality, ``I₁ + I₂ ≥ I₃``, although the
    equations of motion hold for any positive ones. So all are repaired, and ``restore`` then
    undoes each repair that would be a guess.
    """

    def __init__(self) -> None:
        self._faults: dict[str, list[str]] = {}
        self._undo: dict[str, Array] = {}

    def set(self, body: Any, tensor: Array, *, moves: bool) -> None:
        """Give a body this tensor, (3, 3) in its own frame."""
        written, axes = np.linalg.eigh(tensor)
        least = max(_THINNEST * np.abs(written).max(), LEAST_INERTIA)
        moments = np.maximum(written, least)
        quaternion = np.zeros(4)
        mujoco.mju_mat2Quat(quaternion, (axes * np.sign(np.linalg.det(axes))).ravel())
        body.fullinertia = [np.nan, 0, 0, 0, 0, 0]
        body.ialt.type = mujoco.mjtOrientation.mjORIENTATION_QUAT
        body.iquat = quaternion
        body.inertia = repaired = nearest_triangle(moments)
        if not moves:
            return
        shortfall = 1 - (moments[0] + moments[1]) / moments[2]
        if shortfall > _REPAIRABLE:
            self._undo[body.name] = moments / repaired
        if written[0] < -least:
            fault = "has a negative moment, which is taken as zero"
        elif shortfall > _REPAIRABLE:
            fault = "breaks the triangle inequality too far to be repaired, and is used as written"
        elif shortfall > _UNNOTICED:
            fault = "breaks the triangle inequality, and is repaired by the smallest change"
        else:
            return
        self._faults.setdefault(fault, []).append(body.name)

    def report(self, assumed: Assumptions) -> None:
        """Warn once of each kind of fault."""
        for fault, links in self._faults.items():
            assumed.warn(f"the inertia of {listed(links)} {fault}")

    def restore(self, model: Any) -> None:
        """Put the moments that are used as written into a compiled model."""
        for name, factors in self._undo.items():
            model.body(name).inertia *= factors
        if self._undo:
            mujoco.mj_setConst(model, mujoco.MjData(model))


def nearest_triangle(moments: Array) -> Array:
    """Return ``I + δ`` with ``I₁ + I₂ ≥ I₃`` and the least ``Σ (δᵢ / Iᵢ)²``.

    So a thin rod's small moment stays as it is. ``moments`` is (3,), positive and ascending.
    """
    sides = np.array([1.0, 1.0, -1.0])
    shortfall = max(1e-12 * moments[2] - sides @ moments, 0.0)
    return np.asarray(moments + shortfall * sides * moments**2 / (moments @ moments))


def symmetric(xx: float, yy: float, zz: float, xy: float, xz: float, yz: float) -> Array:
    """Return the tensor with these entries."""
    return np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])


def rotation(quaternion: Array) -> Array:
    """Return the matrix, (3, 3), for a quaternion ``w x y z`` of any length."""
    matrix = np.zeros(9)
    mujoco.mju_quat2Mat(matrix, quaternion / np.linalg.norm(quaternion))
    return matrix.reshape(3, 3)
