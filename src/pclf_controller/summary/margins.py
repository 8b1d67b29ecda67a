"""The fixed modes' gain, phase and delay margins, in words. Each is rounded to the safe side."""

from __future__ import annotations

import math
from collections.abc import Sequence

from pclf_controller.common.arrays import EPS, rounded
from pclf_controller.evaluation.margins import Margins, fixed_mode_margins
from pclf_controller.proof.certificate import Certificate

_DIGITS = 3


def margin_rows(certificate: Certificate) -> tuple[str, dict[str, str]]:
    """Return ``margins_in_words`` for a controller. One that switches gains has no rows."""
    return margins_in_words(fixed_mode_margins(certificate))


def margins_in_words(margins: Sequence[Margins]) -> tuple[str, dict[str, str]]:
    """Return what the margins are about, and a row for each mode and input."""
    several = len({each.input for each in margins}) > 1
    where = "at one input at a time with the others closed" if several else "at the plant's input"
    rows = {each.mode + f", {each.input}" * several: _row(each) for each in margins}
    return f"for fixed modes, {where}; they prove nothing under switching", rows


def _row(margins: Margins) -> str:
    if margins.gain_lower is None or margins.gain_upper is None:
        return "not stable, so it has no margins"
    lower = _factor(margins.gain_lower, up=True)
    upper = _factor(margins.gain_upper, up=False)
    gain = f"gain {lower} to {upper}" if margins.gain_lower else f"gain up to {upper}"
    if math.isinf(margins.gain_upper):
        gain = "any gain"
    phase = _limit("phase", margins.phase_degrees, "deg")
    if margins.crossover_hertz is not None:
        phase += f" at {margins.crossover_hertz:.4g} Hz"
    delay = _limit("delay", margins.delay_seconds, "s")
    if margins.delay_seconds == 0:
        delay = "delay under one sample"
    return f"{gain}; {phase}; {delay}"


def _factor(gain: float, *, up: bool) -> str:
    """Return a factor and its decibels, with enough digits to tell it from 1."""
    if not 0 < gain < math.inf:
        return ""
    digits = max(_DIGITS, 1 - math.floor(math.log10(abs(gain - 1))))
    decibels = rounded(20 * math.log10(gain), _DIGITS, up=up)
    return f"x{rounded(gain, digits, up=up):.15g} ({decibels:+g} dB)"


def _limit(name: str, value: float | None, unit: str) -> str:
    if value is None or math.isinf(value):
        return f"any {name}"
    value *= 1 + 2 * EPS  # Or else 3 samples of 0.01 s would be rounded down to 0.0299 s.
    return f"{name} {rounded(value, _DIGITS, up=False):g} {unit}"
