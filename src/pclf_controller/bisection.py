"""The public searches for the hardest plant that can still be proved."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pclf_controller.analysis.growth_bounds import Analysis
from pclf_controller.api import analyze, synthesize
from pclf_controller.common.arrays import as_count, as_number
from pclf_controller.common.errors import SynthesisError, counted
from pclf_controller.controller import Controller
from pclf_controller.plant.design import MODE_DEPENDENT
from pclf_controller.plant.plant import Plant
from pclf_controller.plant.rules import Stay
from pclf_controller.synthesis.objectives.fastest_rate import STABLE


def largest_parameter(
    family: Callable[[float], Plant],
    low: float,
    high: float,
    *,
    tolerance: float = 2e-5,
    **options: Any,
) -> tuple[float, Controller]:
    """Return the largest value in ``[low, high]`` at which ``family`` is stabilised, and how.

    This bisects, so it assumes that the plant gets harder as the value grows.

    Args:
        family: A function from a number to a ``Plant``.
        low: A value that can be stabilised.
        high: The largest value to try.
        tolerance: How near to the limit the answer must be.
        **options: Any keyword of ``synthesize``.

    Returns:
        The value, and the ``Controller`` for it.

    Raises:
        SynthesisError: Even ``low`` fails.

    >>> value, _ = largest_parameter(lambda a: Plant([a, -a], [1, 1]), 0.5, 2, tolerance=1e-3)
    >>> round(value, 2)
    1.0
    """
    as_number(high, ("high",), above=as_number(low, ("low",)))
    as_number(tolerance, ("tolerance",), above=0)

    def attempt(value: float) -> Controller:
        plant = family(value)
        settings: dict[str, Any] = {"rate": plant.design.rate or STABLE, **options}
        return synthesize(plant, **settings)

    best, value = attempt(low), high
    for _ in range(100):
        try:
            best, low = attempt(value), value
        except SynthesisError:
            high = value
        if high - low <= tolerance:
            break
        value = (low + high) / 2
    return low, best


def shortest_dwell(
    plant: Plant, gain: Any = None, *, most: int = 500, **options: Any
) -> tuple[int, Controller | Analysis]:
    """Return the shortest stay, in samples and for every mode, with which stability is proved.

    The plant's other rules hold too. This bisects, as a longer stay is never harder.

    Args:
        plant: A ``Plant``.
        gain: A gain to judge, as for ``analyze``. Without one, a mode-dependent controller is
            designed, unless ``feedback`` says otherwise; or, with no input, the plant is judged.
        most: The longest stay to try.
        **options: Any keyword of ``synthesize``, or of ``analyze``. ``graph`` is one node for each
            phase by default, and a larger one may prove a shorter stay.

    Returns:
        The stay, and the ``Controller`` for it or the result of ``analyze``.

    Raises:
        SynthesisError: Even ``most`` is not proved.

    >>> shears = Plant([[[0.5, 2], [0, 0.5]], [[0.5, 0], [2, 0.5]]])
    >>> shortest_dwell(shears)[0]
    5
    """
    rules = {name: (plant.switching or {}).get(name, Stay()) for name in plant.modes}
    longest = min(min(rule.hold[1], rule.at_most or math.inf) for rule in rules.values())
    most = int(min(as_count(most, ("most",), least=1), longest))
    options = {"graph": "auto:1", **options}

    def attempt(dwell: int) -> Controller | Analysis:
        stays = {k: replace(r, hold=(max(dwell, r.hold[0]), r.hold[1])) for k, r in rules.items()}
        slower = replace(plant, switching=stays)
        if gain is None and plant.inputs:
            goal = {"feedback": MODE_DEPENDENT, "rate": plant.design.rate or STABLE}
            return synthesize(slower, **{**goal, **options})
        result = analyze(slower, gain, **options)
        if result.verdict != "stable":
            problem = f"with stays of {counted(dwell, 'sample')}, the verdict is {result.verdict}"
            raise SynthesisError(problem, result.upper)
        return result

    low, high = 0, 1
    best = None
    while best is None or high - low > 1:
        trial = high if best is None else (low + high) // 2
        try:
            best, high = attempt(trial), trial
        except SynthesisError as error:
            if trial == most:
                reason = f"no stay of up to {counted(most, 'sample')} is proved"
                reason += ", and the rules allow no longer one" if most == longest else ""
                raise SynthesisError(f"{reason}: {error}", error.best_rate) from None
            low = trial
            if best is None:
                high = min(2 * trial, most)
    return high, best
