"""A linear controller as one matrix ``Θ`` for each gain, in which the closed loop is affine.

    [u; correction] = Θ [y − C ξ; integrals; ξ; past commands],    ξ⁺ = A ξ + Σ B_d u_d + correction

``A``, ``B`` and ``C`` are the nominal plant's, and stay as they are. Almost every controller of the
plant's order has this form, so that gives nothing up. And ``ξ`` stays an estimate of the state,
which follows the command that was really sent. With no sensors, ``Θ`` is the gain on ``z``.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pclf_controller.common.arrays import Array, transpose
from pclf_controller.linear.lqg import Nominal
from pclf_controller.model.model import Model
from pclf_controller.plant.plant import has_sensors
from pclf_controller.proof.graph import de_bruijn


class LoopForm:
    """The closed loop ``F = base.A + B Θ S`` at each vertex, as a function of ``Θ``.

    ``model`` has no estimator, and ``base`` has one that is never corrected, with n states in all.
    ``Θ`` is (gains, rows, columns), and the mask ``free`` says which of its entries may move. ``B``
    is (vertices, n, rows), and ``S`` is (modes, columns, n).
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.nominal = Nominal.of(model)
        self.base = model
        n = len(model.regulated)
        self.inputs = len(model.plant.inputs)
        self.outputs = p = len(model.used_outputs) if has_sensors(model.plant) else 0
        gains = len(self.nominal.A)
        if p:
            self.base = replace(model, estimator=self.nominal.observer(np.zeros((gains, n, p))))
        size = len(self.base.states)
        own = self.base.estimated
        self.S = np.tile(np.eye(size), (len(model.C), 1, 1))
        """For each plant mode, the map from ``z`` to what ``Θ`` acts on."""
        if p:
            innovation = self.base.readout.copy()
            innovation[:, :, own] = -self.nominal.C[[*model.plant_gain]]
            self.S = np.concatenate([innovation, self.S[:, n:]], axis=1)
        running = ~model.labels.measurement_lost[:, None, None]
        self.B = np.concatenate([self.base.B, running * np.eye(size)[:, own]], axis=2)
        self.free = np.ones((gains, self.B.shape[2], self.S.shape[1]), dtype=bool)
        self.free[:, self.inputs :, p:] = False
        self.corners = model.labels.edge_corners(de_bruijn(len(model.label_names), 0).edges)

    def of(self, K: Array, M: Array | None, L: Array | None = None) -> Array:
        """Return ``Θ`` for the state feedback ``K`` on the estimate ``ξ + M (y − C ξ)``.

        ``K`` is (gains, m, states of ``model``). ``M`` and the observer's gain ``L`` are (gains,
        regulated states, p). ``L`` defaults to ``A M``, as in a Kalman filter. With no ``M``, ``Θ``
        is ``K``.
        """
        if M is None:
            return K
        model = self.model
        m = self.inputs
        theta = np.zeros(self.free.shape)
        own, integrals, past = np.split(K, [len(model.regulated), model.estimated.start], axis=-1)
        theta[:, :m] = np.concatenate([own @ M, integrals, own, past], axis=-1)
        theta[:, m:, : self.outputs] = self.nominal.A @ M if L is None else L
        return theta

    def controller(self, theta: Array) -> tuple[Model, Array]:
        """Return the model with its estimator, and the gains as a controller file holds them."""
        m, p = self.inputs, self.outputs
        if not p:
            return self.model, theta
        K = theta[:, :m].copy()
        first = p + len(self.model.integrated)
        K[:, :, first : first + len(self.model.regulated)] -= K[:, :, :p] @ self.nominal.C
        return replace(self.model, estimator=self.nominal.observer(theta[:, m:, :p])), K

    def on_state(self, theta: Array) -> Array:
        """Return ``G = Θ S`` (modes, rows, n): each mode's ``Θ`` as it acts on ``z``."""
        return np.asarray(theta[[*self.model.plant_gain]] @ self.S)

    def loops(self, G: Array) -> Array:
        """Return ``F = A + B G`` (corners, n, n). The vertices come first."""
        model = self.model
        return model.labels.closed_loops(self.base.A, self.B, model.mode_of, G[None], self.corners)

    def pulled_back(self, dF: Array, dG: Array) -> Array:
        """Return the gradient in ``Θ``, given those in ``loops`` and in ``on_state``."""
        dG = dG.copy()
        _, _, _, v, w = self.corners
        for one, other in ((v, w), (w, v)):
            np.add.at(dG, self.model.mode_of[other], transpose(self.B[one]) @ dF / 2)
        slope = np.zeros(self.free.shape)
        np.add.at(slope, [*self.model.plant_gain], dG @ transpose(self.S))
        return slope
