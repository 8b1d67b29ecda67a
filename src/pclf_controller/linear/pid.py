"""A PID, in parallel or in standard form, as a sampled controller.

    u = −(kp y + ki Σ y dt + kd v)  =  −Kc (y + Σ y dt / Ti + Td v)

``y`` (p,) is the measurement less its target. ``v`` is its difference over ``dt``, behind a lag
whose time constant is ``Tf = Td / N = 1 / (2π cutoff)``.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, as_array
from pclf_controller.common.errors import invalid

PID_GAINS = ("kp", "ki", "kd", "Kc", "Ti", "Td")
PID_FILTERS = ("cutoff", "Tf", "N")
PID_KEYS = (*PID_GAINS, *PID_FILTERS)
_ALTERNATIVES = (("kp", "Kc"), PID_FILTERS)


def check_one_form(given: Mapping[str, Any]) -> None:
    """Refuse keys that say the same thing twice, or that leave open which form is meant."""
    for names in _ALTERNATIVES:
        used = [name for name in names if name in given]
        if len(used) > 1:
            raise invalid((used[1],), f"takes the place of {used[0]}; give only one of the two")
    parallel = [name for name in ("ki", "kd") if name in given]
    standard = [name for name in ("Kc", "Ti", "Td") if name in given]
    if parallel and standard:
        problem = f"belongs to the parallel form, and {standard[0]} to the standard one"
        raise invalid((parallel[0],), f"{problem}; give kp, ki and kd, or else Kc, Ti and Td")
    if standard and not given.keys() & {"kp", "Kc"}:
        raise invalid((), 'the key "Kc" is missing; add it')
    if "N" in given and "Td" not in given:
        fix = "for a filter's coefficient in rad/s, give Tf = 1 / N"
        raise invalid(("N",), f"sets Tf = Td / N, so it needs Td; {fix}")


def pid_matrices(
    kp: Array, ki: Array, kd: Array, given: Mapping[str, Any], names: Sequence[str], dt: float
) -> tuple[Array, Array, Array, Array]:
    """Return ``A``, ``B``, ``C`` and ``D``, for the gains (m, p) and the measurements' ``names``.

    ``given`` has the times and the filter. ``Ti`` and ``Td`` take the place of ``ki`` and ``kd``.
    """
    m, p = kp.shape
    settings = (name for name in ("Ti", "Td", *PID_FILTERS) if name in given)
    times = {name: _for_each(given, name, names) for name in settings}
    if "Ti" in times:
        ki = kp / times["Ti"]
    if "Td" in times:
        kd = kp * times["Td"]
    with np.errstate(divide="ignore"):
        if "cutoff" in times:
            pole = np.exp(-math.tau * dt * times["cutoff"])
        else:
            Tf = times["Td"] / times["N"] if "N" in times else times.get("Tf", np.zeros(p))
            pole = np.exp(-dt / Tf)
    # Integrate whichever are fewer, the inputs' sums or the outputs. A spare one would never decay.
    if ki.any(axis=1).sum() <= ki.any(axis=0).sum():
        integrated, weight = ki, np.eye(m)
    else:
        integrated, weight = np.eye(p), ki
    # With f⁺ = a f + (1 − a) y, the filtered difference is v = (1 − a) (y − f) / dt.
    slope = kd * (1 - pole) / dt
    A = np.diag([*np.ones(len(integrated)), *pole])
    B = np.vstack([dt * integrated, np.diag(1 - pole)])
    return A, B, np.hstack([-weight, slope]), -kp - slope


def _for_each(given: Mapping[str, Any], name: str, names: Sequence[str]) -> Array:
    """Return a time or a filter's setting for each measurement, given those or one for all."""
    values = as_array(given[name], (name,), allow_infinite=name in ("Ti", "N")).ravel()
    if len(values) not in (1, len(names)):
        problem = f"has {len(values)} numbers; give one, or one for each of {list(names)}"
        raise invalid((name,), problem)
    if name in ("Td", "Tf") and (values < 0).any():
        raise invalid((name,), "is in seconds, and must not be negative")
    if name in ("Ti", "N") and (values <= 0).any():
        part = "integral action" if name == "Ti" else "filter"
        raise invalid((name,), f"must be above 0; for no {part}, leave it out or give .inf")
    return np.broadcast_to(np.abs(values), len(names))  # The size turns a -0 into 0.
