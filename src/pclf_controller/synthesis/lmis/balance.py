"""Choose units for the states and inputs that depend neither on the user's own nor on round-off.

Everything here works on the logarithms of the couplings: entry ``[i, j]`` is how strongly variable
``j`` (states, then inputs) drives variable ``i``, and is −∞ where it does not. New units of size
``exp(point)`` add ``point[j] − point[i]`` to it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array

ROUND_OFF = 1e-12
"""Linearising a model of everyday size leaves entries up to about this where 0 is meant."""

# An input matrix with nothing this far above an entry is small through its units, not round-off.
_INPUT_CONTRAST = 1e6
# A coupling this much weaker than the paths around it has no say in the units. Smaller would let
# in round-off that a change of units has magnified; larger, drop the slow terms of a fast loop.
_NEGLIGIBLE = np.log(1e-7)
# A plant that is sampled fast has many weak couplings, and they can outvote the inputs' own. If the
# inputs then reach some state only this faintly, such couplings lose their say too.
_FAINT = np.log(1e-2)
_SETTLED = 1e-7  # The change in a unit's logarithm at which Newton's method stops.
_MAX_STEPS = 200  # Far from the minimum, a step gains only a factor of about 1.6.
_DAMPING = 1e-3  # The least curvature that a coupling counts for, which bounds a step's length.
_RANK_CUTOFF = 1e-12  # Leaves out the shifts of all units together, which change nothing.
_LARGEST_LOG = 300  # Its exponential can still be squared.


def balance(A: Array, B: Array) -> tuple[Array, Array]:
    """Return the sizes of the new units, in the user's units, for states (n,) and inputs (m,).

    ``A`` is (modes, n, n) and ``B`` is (modes, n, m). With ``x = z · x'`` and ``u = v · u'`` for
    the units ``z`` and ``v``, the plant becomes ``A' = A z / z[:, None]`` and ``B' = B v / z[:,
    None]``.

    The units minimise ``Σ a² − log a²`` over the couplings ``a`` of ``[A' B']`` (root mean square
    over the modes), which draws each toward 1. Unlike row-and-column balancing, this has a minimum
    for triangular plants too, and a change of units moves it by exactly that change.

    However tiny a coupling is, it pulls as hard as any other, so round-off is left out of the sum.
    """
    point, _ = _balanced(A, B)
    return np.exp(point[: A.shape[1]]), np.exp(point[A.shape[1] :])


def without_round_off(A: Array, B: Array) -> tuple[Array, Array]:
    """Return copies with 0 for each entry that is tiny both as given and in balanced units.

    ``A`` is (modes, n, n) and ``B`` is (modes, n, m). The copies are for judging what the user
    meant. No proof is ever about them.
    """
    AB = np.concatenate([A, B], axis=2)
    n = A.shape[1]
    tiny = _looks_like_round_off(np.abs(AB))
    if (tiny & (AB != 0)).any():
        point, trusted = _balanced(A, B)
        sizes = _scaled(_logarithm(np.abs(AB)), point)
        AB = np.where(tiny & (~trusted[:n] | (sizes < _NEGLIGIBLE)), 0.0, AB)
    return AB[..., :n], AB[..., n:]


def chains(linked: Any) -> Any:
    """Return the reflexive, transitive closure of a mask of couplings (…, n, n)."""
    linked = linked | np.eye(linked.shape[-1], dtype=bool)
    for _ in range(linked.shape[-1].bit_length()):
        linked = linked @ linked
    return linked


def _balanced(A: Array, B: Array) -> tuple[Array, Any]:
    """Return the log units (n + m,), and which couplings (n + m, n + m) are not round-off."""
    _, n, m = B.shape
    coupling = np.hypot.reduce(np.abs(np.concatenate([A, B], axis=2)), axis=0) / np.sqrt(len(A))
    np.fill_diagonal(coupling, 0.0)
    logs = _logarithm(np.pad(coupling, ((0, m), (0, 0))))
    trusted = np.pad(~_looks_like_round_off(coupling), ((0, m), (0, 0))) & np.isfinite(logs)
    while True:  # Each round trusts more couplings, so this ends.
        known = np.where(trusted, logs, -np.inf)
        for negligible in (_NEGLIGIBLE, _FAINT):
            counted = trusted & ~_outweighed(known, n, negligible)
            point = _minimum(np.where(counted, logs, 0.0), counted)
            if _faintest_reach(_scaled(known, point), n) > _FAINT:
                break
        # An entry may be tiny through the user's units alone, and then it is not in the new ones.
        # Between parts that nothing else joins, any size will do that does not dominate.
        least = np.where(chains(counted | counted.T), _NEGLIGIBLE, 0.0)
        real = ~trusted & (_scaled(logs, point) > least)
        if not real.any():
            return point, trusted
        trusted = trusted | real


def _looks_like_round_off(size: Array) -> Any:
    n = size.shape[-2]
    limit = np.full(size.shape[-1], ROUND_OFF)
    limit[n:] = min(ROUND_OFF, size[..., n:].max(initial=0.0) / _INPUT_CONTRAST)
    return size <= limit


def _outweighed(logs: Array, n: int, negligible: float) -> Any:
    """Return the couplings that are negligible beside the strongest paths from the inputs.

    The test is made in units in which each state's strongest path has a gain of 1, so the user's
    units play no part. It passes over the states that no input reaches.
    """
    if len(logs) == n:
        return np.zeros(logs.shape, dtype=bool)
    paths = _strongest_paths(logs, n)
    states = (paths + _input_levels(paths)).max(axis=1)
    reached = np.isfinite(states)
    states = np.where(reached, states, 0.0)
    inputs = -(logs[:n, n:] - states[:, None]).max(axis=0)  # Each acts somewhere with a gain of 1.
    known = np.concatenate([reached, np.isfinite(inputs)])
    point = np.where(known, np.concatenate([states, inputs]), 0.0)
    return (_scaled(logs, point) < negligible) & known & known[:, None]


def _faintest_reach(logs: Array, n: int) -> float:
    """Return the least gain of any state's strongest path from an input, where it has one."""
    if len(logs) == n:
        return 0.0
    gains = _strongest_paths(logs, n).max(axis=1, initial=-np.inf)
    return float(gains[np.isfinite(gains)].min(initial=0.0))


def _strongest_paths(logs: Array, n: int) -> Array:
    """Return the log gain (n, m) of the strongest path to each state from each input."""
    # Discount each step by the strongest loop, so that no path gains by going round one.
    walks = logs[:n, :n]
    strongest_loop = 0.0
    for length in range(2, n + 1):
        walks = _extended(logs[:n, :n], walks)
        strongest_loop = max(strongest_loop, float(np.diag(walks).max()) / length)
    paths = logs[:n, n:]
    for _ in range(n - 1):
        paths = np.maximum(paths, _extended(logs[:n, :n] - strongest_loop, paths))
    return paths


def _input_levels(paths: Array) -> Array:
    """Return sizes for the inputs at which none drowns another in the states that it is for."""
    m = paths.shape[1]
    reached = np.isfinite(paths)
    lead = np.zeros((m, m))
    shared = reached.T @ reached
    for j, k in np.argwhere(np.triu(shared, 1)):
        both = reached[:, j] & reached[:, k]
        gaps = paths[both, j] - paths[both, k]
        # An input with states of its own yields the shared ones. Otherwise they meet halfway.
        share = (1 + int(reached[~both, j].any()) - int(reached[~both, k].any())) / 2
        lead[j, k] = share * gaps.max() + (1 - share) * gaps.min()
    return _potential(np.triu(shared, 1).astype(float), lead)


def _minimum(logs: Array, counted: Any) -> Array:
    """Minimise ``Σ a² − log a²`` over the counted couplings, by Newton's method."""

    def scaled(point: Array) -> Array:
        return np.asarray(np.minimum(_scaled(logs, point), _LARGEST_LOG))

    def loss(point: Array) -> float:
        return float((np.exp(2 * scaled(point)) - 2 * scaled(point))[counted].sum())

    point = _potential(counted.astype(float), -logs)  # Least squares on the logarithms.
    for _ in range(_MAX_STEPS):
        squares = np.exp(2 * scaled(point))
        step = _potential(2 * (squares + _DAMPING) * counted, (1 - squares) * counted)
        while np.abs(step).max() > _SETTLED and loss(point + step) > loss(point):
            step /= 2
        point = point + step
        if np.abs(step).max() <= _SETTLED:
            break
    return point


def _potential(weight: Array, pull: Array) -> Array:
    """Return the least ``p`` that best fits ``weight[i, j] (p[j] − p[i]) = pull[i, j]``."""
    laplacian = np.diag(weight.sum(axis=0) + weight.sum(axis=1)) - weight - weight.T
    force = pull.sum(axis=0) - pull.sum(axis=1)
    return np.asarray(np.linalg.lstsq(laplacian, force, rcond=_RANK_CUTOFF)[0])


def _extended(step: Array, paths: Array) -> Array:
    """Return the strongest of the paths that are one step longer."""
    return np.asarray((step[:, :, None] + paths).max(axis=1))


def _scaled(logs: Array, point: Array) -> Array:
    """Return the log couplings in the units ``exp(point)``."""
    return np.asarray(logs + point - point[: logs.shape[-2], None])


def _logarithm(size: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(size))
