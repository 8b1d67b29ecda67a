"""Prove how fast a linear loop grows along a cycle of modes, with no trust in floating point.

A floating-point eigenvalue of a defective matrix can be wrong in the third digit. Traces cannot
hide that way: ``|trace Mᵏ| ≤ n ρᵏ`` for every ``k``, and squaring reaches a huge ``k`` quickly.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.plant.plant import Plant
from pclf_controller.plant.timing import in_samples
from pclf_controller.proof.certificate import Certificate
from pclf_controller.synthesis.lmis.balance import balance, without_round_off

_SQUARINGS = 48  # Then the k-th root of n, which is what the bound gives away, is under 1 + 2e-14.
_TIGHT = 1e-12  # The gap between the logarithms of the bounds at which more work is pointless.
_FIRST_BITS = 400  # Enough unless the matrix is nearly defective.
_MORE_BITS = 3  # The factor by which precision grows. Failed tries then cost a small share.
_MAX_BITS = 2**14  # A Jordan block of side p uses up about 1000 p of them.
_MAX_WORK = 2**25  # On n³ · bits, the effort of one product: several seconds in all, at worst.
_LOG_ERROR = 1e-14  # Covers the relative error of the few floating-point operations at the end.


@dataclass(frozen=True, eq=False)
class Enclosure:
    """The matrix ``(digits + E) · 2^exponent``, where no row sum of ``|E|`` is over ``error``.

    ``digits`` holds whole numbers, and a product keeps ``bits`` bits of them.
    """

    digits: Any
    exponent: int
    error: int
    bits: int

    @classmethod
    def of(cls, matrix: Array, bits: int) -> Enclosure:
        """Hold floating-point numbers exactly."""
        ratios = [value.as_integer_ratio() for value in matrix.ravel().tolist()]
        common = max((below for _, below in ratios), default=1)  # Each is a power of two.
        digits = np.array([above * (common // below) for above, below in ratios], dtype=object)
        return cls(digits.reshape(matrix.shape), 1 - common.bit_length(), 0, bits)

    @property
    def size(self) -> int:
        """The largest row sum of ``|digits|``, a norm with ``‖X Y‖ ≤ ‖X‖ ‖Y‖``."""
        return int(max(np.abs(self.digits).sum(axis=1), default=0))

    def __matmul__(self, other: Enclosure) -> Enclosure:
        digits = self.digits @ other.digits
        error = self.size * other.error + self.error * (other.size + other.error)
        exact = Enclosure(digits, self.exponent + other.exponent, error, self.bits)
        return exact._at(exact.exponent + max(0, (exact.size + error).bit_length() - self.bits))

    def __add__(self, other: Enclosure) -> Enclosure:
        exponent = min(self.exponent, other.exponent)
        a, b = self._at(exponent), other._at(exponent)
        return Enclosure(a.digits + b.digits, exponent, a.error + b.error, self.bits)

    def scaled(self, rows: Any, columns: Any) -> Enclosure:
        """Multiply each row and each column by 2 to the given whole power."""
        powers = rows[:, None] + columns
        least = int(powers.min())
        shifts = (powers - least).astype(object)
        error = self.error << int(shifts.max())
        return Enclosure(self.digits << shifts, self.exponent + least, error, self.bits)

    def exponential(self) -> Enclosure:
        """Enclose ``e^M``: the Taylor series of ``M / 2ˢ``, squared ``s`` times."""
        gain = math.isqrt(self.bits)  # Each term is at most 2^−gain of the one before.
        halvings = max(0, (self.size + self.error).bit_length() + self.exponent + gain)
        small = Enclosure(self.digits, self.exponent - halvings, self.error, self.bits)
        total = term = Enclosure.of(np.eye(len(self.digits)), self.bits)
        for k in range(1, self.bits // gain + 1):
            term = (term @ small)._at(-self.bits)
            error = term.error // k + 1 + len(term.digits)
            term = Enclosure(term.digits // k, term.exponent, error, self.bits)
            total = total + term
        # The terms that are left out add up to less than the last one.
        error = total.error + term.size + term.error
        total = Enclosure(total.digits, total.exponent, error, self.bits)
        for _ in range(halvings):
            total = total @ total
        return total

    def _at(self, exponent: int) -> Enclosure:
        """Change the exponent. Dropping digits moves each entry by less than 1."""
        shift = exponent - self.exponent
        if shift <= 0:
            return Enclosure(self.digits << -shift, exponent, self.error << -shift, self.bits)
        error = (self.error >> shift) + 1 + self.digits.shape[1]
        return Enclosure(self.digits >> shift, exponent, error, self.bits)


def radius_at_least(enclose: Callable[[int], Enclosure], steps: int = 1) -> float:
    """Return a proved lower bound on ``ρ(M)^(1/steps)``, where ``enclose(bits)`` holds ``M``.

    It is within about 1e-12 of the truth, unless that takes more precision than is affordable.
    """
    lower = -math.inf
    upper = math.inf
    bits = _FIRST_BITS
    while True:
        matrix = enclose(bits)
        bits *= _MORE_BITS
        done = bits > _MAX_BITS or len(matrix.digits) ** 3 * bits > _MAX_WORK
        for below, above in _logarithmic_bounds(matrix):
            lower, upper = max(lower, below), min(upper, above)
            if upper == -math.inf or upper - lower < _TIGHT * steps:
                done = True
                break
        if done:
            return math.exp(lower / steps) * (1 - _LOG_ERROR)


def _logarithmic_bounds(matrix: Enclosure) -> Iterator[tuple[float, float]]:
    """Yield bounds on ``log ρ``, from ``|trace Mᵏ| / n ≤ ρᵏ ≤ ‖Mᵏ‖`` for ever larger ``k``."""
    n = len(matrix.digits)
    power = matrix
    k = 1
    # Traces can cancel, as a rotation's do, but not for n powers in a row.
    for step in range(_SQUARINGS + n + 1):
        trace = abs(int(power.digits.trace())) - n * power.error
        yield (
            _root((trace << _FIRST_BITS) // n, power.exponent - _FIRST_BITS, k, -1),
            _root(power.size + power.error, power.exponent, k, +1),
        )
        if power.error > power.size:  # No digit is left.
            return
        power, k = (power @ power, 2 * k) if step < _SQUARINGS else (power @ matrix, k + 1)


def _root(digits: int, exponent: int, k: int, side: int) -> float:
    """Return ``log(digits · 2^exponent) / k``, rounded down or up as ``side`` is −1 or +1."""
    if digits <= 0:
        return -math.inf
    length = digits.bit_length()
    whole, fraction = (exponent + length) / k * math.log(2), math.log(digits / (1 << length)) / k
    return whole + fraction + side * _LOG_ERROR * (abs(whole) + 1 / k)


def proved_radius(A: Array) -> float:
    """Return a lower bound on the spectral radius of exactly these numbers ``A`` (n, n)."""
    powers = _even_powers(A[None])
    return radius_at_least(lambda bits: Enclosure.of(A, bits).scaled(-powers, powers))


def proved_growth(
    plant: Plant, loop: Certificate, latency: float | None, modes: Sequence[int]
) -> float:
    """Return a lower bound on the growth per step of a linear loop along a cycle of its cases.

    ``latency`` is the constant one, if the plant has a range of them.

    The bound holds for ``plant``'s own numbers: neither ``A + B K`` nor, in continuous time, the
    zero-order hold is rounded. It also holds with the plant's round-off taken out, so that an entry
    of 1e-15 cannot make an integrator unstable.
    """
    model = loop.model
    if plant.sampling is not None:
        plant = replace(plant, A=plant.sampling.A, B=plant.sampling.B, time="continuous")
    powers = _even_powers(model.A + model.B @ loop.gains[0, model.mode_of])

    def growth(AB: Array) -> float:
        def product(bits: int) -> Enclosure:
            steps = {}
            for i in set(modes):
                case = model.cases[i]
                pieces = [
                    (case.slot(age), _zero_order_hold(AB[case.mode], seconds, bits))
                    for age, seconds in _pieces(plant, case.delay, latency)
                ]
                steps[i] = _closed(loop, i, pieces).scaled(-powers, powers)
            return reduce(lambda so_far, i: steps[i] @ so_far, modes[1:], steps[modes[0]])

        return radius_at_least(product, len(modes))

    given = np.concatenate([plant.A, plant.B], axis=2)
    meant = np.concatenate(without_round_off(plant.A, plant.B), axis=2)
    return growth(given) if (meant == given).all() else min(growth(given), growth(meant))


def _pieces(plant: Plant, delay: int, latency: float | None) -> list[tuple[int, float | None]]:
    """Return the age of each command that acts in a sample, in turn, and for how many seconds."""
    if latency is None:
        return [(delay, plant.dt if plant.time == "continuous" else None)]
    age, share = divmod(in_samples(latency, plant.dt), 1)
    late = plant.dt - share * plant.dt
    early = plant.dt - late  # This way round, the two add up exactly.
    return [(int(age) + 1, early), (int(age), late)] if share else [(int(age), late)]


def _zero_order_hold(AB: Array, dt: float | None, bits: int) -> Enclosure:
    """Enclose ``exp([A B; 0 0] dt)``, or with no ``dt``, ``[A B; 0 0]``. ``AB`` is (n, n + m)."""
    n, side = AB.shape
    square = np.pad(AB, ((0, side - n), (0, 0)))
    if dt is None:
        return Enclosure.of(square, bits)
    powers = _even_powers(square[None] * dt)
    balanced = Enclosure.of(square, bits).scaled(-powers, powers)
    step = balanced @ Enclosure.of(np.eye(side) * dt, bits)
    return step.exponential().scaled(powers, -powers)


def _closed(loop: Certificate, label: int, pieces: list[tuple[int, Enclosure]]) -> Enclosure:
    """Enclose a case's closed loop. ``pieces`` are each command's slot, and its hold.

    ``rows`` puts the plant's state in its place in ``z``. ``rest`` is the controller's memory,
    which is exact.
    """
    model, plant = loop.model, loop.model.plant
    v = int(np.searchsorted(model.case_of, label))
    _, n, m = plant.B.shape
    size = len(model.states)
    own = np.arange(len(model.regulated))
    rest = np.hstack([model.A_unfolded[v], model.B[v]])
    p = rest.shape[1] - size - m  # With an estimator, `y` stands between the state and the input.
    rest[own] = 0.0
    rows = np.zeros((size, n + m))
    rows[own, model.regulated] = 1.0

    def exact(matrix: Array) -> Enclosure:
        return Enclosure.of(matrix, pieces[0][1].bits)

    state = exact(np.pad(rows.T, ((0, 0), (0, p + m))))
    keep = exact(np.diag(np.arange(n + m) < n) * 1.0)
    for slot, sampled in pieces:
        sent = np.insert(model.sent[slot], [size] * p, 0.0, axis=1) if p else model.sent[slot]
        state = sampled @ (keep @ state + exact(np.pad(sent, ((n, 0), (0, 0)))))
    K = loop.K[0, model.gain_index[v]]
    law = np.vstack([np.eye(size + p), model.unfolded(K) if p else K])
    closed = (exact(rest) + exact(rows) @ state) @ exact(law)
    return closed @ exact(model.views[model.mode_of[v]]) if p else closed


def _even_powers(A: Array) -> Any:
    """Return powers of two that even out the entries, so that few digits go to waste."""
    return np.round(np.log2(balance(A, A[..., :0])[0])).astype(int)
