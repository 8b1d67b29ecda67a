"""Choose units for the states and inputs that do not depend on the user's own."""

from __future__ import annotations

import numpy as np

from pclf_controller.core.arrays import Array


def balance(A: Array, B: Array) -> tuple[Array, Array]:
    """Return the sizes of the new units, in the user's units, for states and for inputs.

    They minimise ``Σ a² − log a²`` over the nonzero couplings ``a`` of the rescaled ``[A B]``
    (root mean square over the modes). Each coupling is drawn toward 1, large ones strongly and
    rounding debris only weakly. Unlike row-and-column balancing, this has a minimum for
    triangular plants too, and a change of units moves it by exactly that change.
    """
    _, n, m = B.shape
    coupling = np.hypot.reduce(np.abs(np.concatenate([A, B], axis=2)), axis=0) / np.sqrt(len(A))
    np.fill_diagonal(coupling, 0.0)
    linked = np.pad(coupling > 0, ((0, m), (0, 0)))
    logs = np.log(np.pad(coupling, ((0, m), (0, 0))) + ~linked)

    def scaled(point: Array) -> Array:
        return np.asarray(np.minimum(logs + point - point[:, None], 300))

    def loss(point: Array) -> float:
        return float((np.exp(2 * scaled(point)) - 2 * scaled(point))[linked].sum())

    def newton(weight: Array, pull: Array) -> Array:
        weight, pull = weight * linked, pull * linked
        laplacian = np.diag(weight.sum(axis=0) + weight.sum(axis=1)) - weight - weight.T
        force = pull.sum(axis=0) - pull.sum(axis=1)
        return np.asarray(np.linalg.lstsq(laplacian, force, rcond=1e-12)[0])

    point = newton(np.ones_like(logs), -logs)  # Least squares on the logarithms.
    for _ in range(200):
        squares = np.exp(2 * scaled(point))
        step = newton(2 * (squares + 1e-3), 1 - squares)
        while np.abs(step).max() > 1e-7 and loss(point + step) > loss(point):
            step /= 2
        point = point + step
        if np.abs(step).max() <= 1e-7:
            break
    return np.exp(point[:n]), np.exp(point[n:])
