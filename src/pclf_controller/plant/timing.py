"""The sample time, when commands take effect, and how many states may be lost."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pclf_controller.common.arrays import as_array, as_count, as_number, rounded
from pclf_controller.common.errors import Key, invalid, suggest

DEFAULT_DT = 0.01
MAX_DELAY = 50  # Samples. Each adds m entries to the model's state.
TIMING_KEYS = ("latency", "lost")
_WHOLE = 1e-12  # Seconds over dt that are this near a whole number are one, but for rounding.


@dataclass(frozen=True)
class Timing:
    """``latency`` is the least and most seconds from a measurement to its command's effect.

    Up to ``lost`` states in a row never arrive, and the last command is then held.
    """

    latency: tuple[float, float] | None = None
    lost: int = 0

    def __bool__(self) -> bool:
        return self.latency is not None or self.lost > 0

    def plain(self) -> dict[str, Any]:
        """Return the timing as it stands in a file."""
        given = {"latency": self.latency and list(self.latency), "lost": self.lost}
        return {name: value for name, value in given.items() if value}


def as_dt(value: Any, time: str) -> float:
    """Return the sample time in seconds."""
    if value is None and time == "continuous":
        raise invalid(("time",), "a continuous plant needs dt, its sample time in seconds")
    return DEFAULT_DT if value is None else as_number(value, ("dt",), above=0)


def as_delays(value: Any) -> tuple[int, ...]:
    """Return the possible delays in samples, shortest first."""
    delays = set(as_array(value, ("delay",)).flat)
    if delays and all(delay % 1 == 0 for delay in delays) and max(delays) > MAX_DELAY:
        problem = f"{max(delays):g} samples is over the limit of {MAX_DELAY}; use a longer dt"
        raise invalid(("delay",), f"{problem}. For a time, use timing.latency, in seconds")
    if not delays or not delays <= set(range(MAX_DELAY + 1)):
        problem = f"expected a whole number of samples (not seconds) from 0 to {MAX_DELAY}"
        raise invalid(("delay",), f"{problem}, or a list of them. timing.latency takes seconds")
    return tuple(sorted(map(int, delays)))


def as_timing(value: Any, dt: float, delay: tuple[int, ...]) -> Timing:
    """Return the timing, given it as it is or by key."""
    value = value.plain() if isinstance(value, Timing) else value or {}
    if not isinstance(value, Mapping):
        raise invalid(("timing",), "expected entries such as {latency: [0, 0.008], lost: 2}")
    for name in value:
        if name not in TIMING_KEYS:
            raise invalid(("timing", name), f"unknown key; {suggest(str(name), TIMING_KEYS)}")
    lost = as_count(value.get("lost", 0), ("timing", "lost"))
    if lost > MAX_DELAY:
        raise invalid(("timing", "lost"), f"must be at most {MAX_DELAY}")
    if value.get("latency") is None:
        return Timing(None, lost)
    key = ("timing", "latency")
    latency = as_seconds(value["latency"], dt, key)
    if delay != (0,):
        raise invalid(key, "takes the place of delay; give only one of the two")
    return Timing(latency, lost)


def as_seconds(value: Any, dt: float, key: Key) -> tuple[float, float]:
    """Return the least and the most of a lateness, given both or one number."""
    ends = as_array(value, key).ravel().tolist()
    if len(ends) not in (1, 2) or not 0 <= ends[0] <= ends[-1]:
        raise invalid(key, "expected seconds from 0, as one number or as [least, most]")
    if in_samples(ends[-1], dt) > MAX_DELAY:
        problem = f"{ends[-1]:g} s is over the limit of {MAX_DELAY} samples"
        least = rounded(ends[-1] / MAX_DELAY * (1 - _WHOLE), 3, up=True)
        fix = f"it needs a dt of at least {least:g} s{if_milliseconds(ends[-1])}"
        raise invalid(key, f"{problem}; {fix}")
    return ends[0], ends[-1]


def if_milliseconds(seconds: float) -> str:
    """Return a sentence to end a message with, if this time could have been meant in ms."""
    return f". If you meant {seconds:g} ms, write {seconds / 1e3:g}" if seconds >= 1 else ""


def in_samples(seconds: float, dt: float) -> float:
    """Return a time in samples, whole if it was meant to be."""
    samples = seconds / dt
    if math.isinf(samples):
        return samples
    return float(round(samples)) if abs(samples - round(samples)) < _WHOLE else samples


def lag(timing: Timing, delay: tuple[int, ...], dt: float) -> tuple[float, float]:
    """Return the least and the most samples by which a command is late."""
    if timing.latency is None:
        return delay[0], delay[-1]
    return in_samples(timing.latency[0], dt), in_samples(timing.latency[1], dt)


def depth(timing: Timing, delay: tuple[int, ...], dt: float) -> int:
    """Return how many past commands may still act. A lost state leaves the last one acting."""
    return max(math.ceil(lag(timing, delay, dt)[1]), min(timing.lost, 1))
