"""What a person should hear about a design beside its proof."""

from __future__ import annotations

import numpy as np

from pclf_controller.plant.plant import Plant
from pclf_controller.plant.timing import if_milliseconds, in_samples, lag
from pclf_controller.proof.certificate import Certificate
from pclf_controller.summary.caveats import overloads, recovery_caveats, trim_caveats
from pclf_controller.summary.searched_region import search_caveats
from pclf_controller.summary.setpoints import setpoint_caveats
from pclf_controller.synthesis.what_if import FRAGILE, LatencyMargin, latency_margin, worst_blend

_LONG_LATENCY = 10  # Samples. Each adds states to the model, and more make for a long search.


def long_latency_warning(plant: Plant) -> str | None:
    """Return a warning if the latency is so many samples that it may be in the wrong unit."""
    if plant.timing.latency is None:
        return None
    seconds = plant.timing.latency[1]
    if in_samples(seconds, plant.dt) <= _LONG_LATENCY:
        return None
    return (
        f"timing.latency: {seconds:g} s is {seconds / plant.dt:.3g} samples, so the search may be "
        f"long; a longer dt would shorten it{if_milliseconds(seconds)}"
    )


def cautions(certificate: Certificate, plant: Plant) -> list[str]:
    """Return the warnings for a design for ``plant``, which is as the user gave it."""
    design = certificate.model.plant.design
    found = [*trim_caveats(certificate), *overloads(certificate), *recovery_caveats(certificate)]
    found += [*setpoint_caveats(certificate), *search_caveats(certificate)]
    if plant.time == "discrete":
        return found
    margin = latency_margin(certificate, plant, FRAGILE)
    if margin.found_limit:
        least, most = (samples * plant.dt for samples in lag(plant.timing, plant.delay, plant.dt))
        softer = ", or set design.cost for softer gains" if design.cost is None else ""
        found.append(
            f"this loop survives only {_amount(margin.seconds, plant.dt)} of further latency. "
            f"State the robot's real latency, such as timing: {{latency: [{least:g}, "
            f"{most + plant.dt / 2:g}]}}{' in place of delay' * (plant.delay != (0,))}{softer}"
        )
    blend = worst_blend(certificate, plant) if plant.blending else None
    if blend is not None:
        weights, growth = blend
        mix = ", ".join(f'{w:.2f} of "{s}"' for w, s in zip(weights, plant.modes, strict=True) if w)
        outcome = "is unstable, growing" if growth > 1 else "is slower than proved, changing"
        found.append(
            f"the proof is about blends of the sampled modes, but the continuous blend of {mix} "
            f"{outcome} by {growth:.4g} a step. Add it as a mode, or lower dt"
        )
    return found


def margin_text(margin: LatencyMargin, plant: Plant) -> str:
    """Return the summary's line on the latency that a design survives."""
    amount = f"{'' if margin.found_limit else 'at least '}{_amount(margin.seconds, plant.dt)}"
    proviso = " while no state is lost" if plant.timing.lost else ""
    return (
        f"survives {amount} more{proviso}; found by search, not proved (timing.latency proves it)"
    )


def _amount(seconds: float, dt: float) -> str:
    samples = seconds / dt
    share = f"{_plain(samples, 2)} samples"
    if samples < 1:
        share = f"{_plain(100 * samples, 2)}% of a sample"
    time = f"{_plain(1e3 * seconds, 3)} ms" if seconds < 1 else f"{_plain(seconds, 3)} s"
    return f"{time} ({share})"


def _plain(value: float, digits: int) -> str:
    """Return a number to so many significant digits, with no exponent."""
    return np.format_float_positional(value, digits, fractional=False, trim="-")
