"""One state space for several transfer functions, in which the state has one meaning for them all.

It is the observability form. Write ``G = D + h_1 / p + h_2 / p² + …``, with the denominator
``pⁿ + a_1 pⁿ⁻¹ + … + a_n``, where ``p = s / ω``. Then

    p x_k = x_{k+1} + h_k u,      p x_n = −a_n x_1 − … − a_1 x_n + h_n u,      y = x_1 + D u.

So ``x_1`` is the output, less ``D u``, and ``x_{k+1}`` is the ``k``-th derivative that it would
have with the input off, over ``ωᵏ``. A switch changes the ``a`` and the ``h``, and no state jumps.
``ω`` is the power of ten nearest to the poles' geometric mean, which keeps the entries near 1.

In discrete time ``p = (z − 1) / ω``, and differences take the place of derivatives. Powers of ``z``
itself would be nearly alike wherever the sampling is fast.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pclf_controller.common.arrays import EPS, Array

_SAME_ROOT = 1e-9  # A polynomial has a root where it is below this share of its terms.


class Ratio(NamedTuple):
    """``num / den``, both (n + 1,), in falling powers of ``s``, or of ``z − 1`` if ``discrete``."""

    num: Array
    den: Array
    discrete: bool

    @classmethod
    def of(cls, num: Array, den: Array, *, discrete: bool) -> Ratio:
        """Return a proper function, given in falling powers of ``s`` or ``z``, with a monic den."""
        num = np.pad(num, (len(den) - len(num), 0))
        if discrete:
            num = _about_one(num)
            den = _about_one(den)
        return cls(num / den[0], den / den[0], discrete)

    def unstable_cancellation(self) -> complex | None:
        """Return an ``s`` or a ``z`` that is both a zero and a pole that does not decay, if any.

        A multiple root is found only roughly, so each polynomial is tried at the other's roots.
        """
        if not self.num.any():
            return None
        for one, other in ((self.den, self.num), (self.num, self.den)):
            for root in np.roots(one):
                growth = root.real + self.discrete * abs(root) ** 2 / 2
                terms = np.polyval(np.abs(other), abs(root))
                is_shared = abs(np.polyval(other, root)) <= _SAME_ROOT * terms
                if is_shared and growth >= -_SAME_ROOT * abs(root):
                    return complex(root + self.discrete)
        return None


def realise(ratios: Sequence[Ratio]) -> tuple[Array, Array, Array, Array]:
    """Return ``A`` (modes, n, n), ``B`` (modes, n, 1), ``C`` (1, n) and ``D`` (modes, 1, 1)."""
    count = len(ratios)
    n = len(ratios[0].den) - 1
    omega = _frequency(ratios)
    powers = omega ** np.arange(n + 1.0)
    A = np.tile(np.eye(n, k=1), (count, 1, 1))
    h = np.zeros((count, n + 1))
    for i, ratio in enumerate(ratios):
        a = ratio.den / powers
        b = ratio.num / powers
        A[i, -1] -= a[:0:-1]
        for k in range(n + 1):  # Long division.
            h[i, k] = b[k] - a[k:0:-1] @ h[i, :k]
    A = omega * A + ratios[0].discrete * np.eye(n)
    return A, omega * h[:, 1:, None], np.eye(1, n), h[:, :1, None]


def _frequency(ratios: Sequence[Ratio]) -> float:
    """Return ``ω``. The last coefficient that is not 0 is the product of the poles that are not."""
    dens = [np.trim_zeros(ratio.den, "b") for ratio in ratios]
    poles = sum(len(den) - 1 for den in dens)
    decades = sum(math.log10(abs(den[-1])) for den in dens)
    return float(10.0 ** round(decades / max(poles, 1)))


def _about_one(polynomial: Array) -> Array:
    """Return the coefficients in ``z − 1``. One that is all rounding is 0, as for an integrator."""
    rising = [Fraction(c) for c in polynomial[::-1].tolist()]
    shifted = []
    for k in range(len(rising)):
        terms = [math.comb(power, k) * c for power, c in enumerate(rising)]
        total = float(sum(terms))
        is_rounding = abs(total) <= EPS * sum(abs(float(term)) for term in terms)
        shifted.append(0.0 if is_rounding else total)
    return np.array(shifted[::-1])
