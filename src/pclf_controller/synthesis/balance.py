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
    rows, columns = np.nonzero(coupling)
    logs = np.log(coupling[rows, columns])
    incidence = np.eye(n + m)[columns] - np.eye(n + m)[rows]

    def loss(point: Array) -> float:
        scaled = logs + incidence @ point
        return float((np.exp(np.minimum(2 * scaled, 600)) - 2 * scaled).sum())

    point = np.zeros(n + m)
    if len(logs):
        point = np.linalg.lstsq(incidence, -logs, rcond=None)[0]
    for _ in range(200):
        squares = np.exp(np.minimum(2 * (logs + incidence @ point), 600))
        curvature = incidence.T @ (2 * (squares + 1e-3)[:, None] * incidence)
        step = np.linalg.lstsq(curvature, incidence.T @ (1 - squares), rcond=1e-12)[0]
        while np.abs(step).max() > 1e-7 and loss(point + step) > loss(point):
            step /= 2
        point = point + step
        if np.abs(step).max() <= 1e-7:
            break
    return np.exp(point[:n]), np.exp(point[n:])
