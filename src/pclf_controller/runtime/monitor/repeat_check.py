"""The monitor's test of each reading: does it repeat exactly, where a working sensor would not?

An encoder at rest repeats too, so a repeat alone is no fault. But noise makes a reading's second
difference zigzag, and unlike an encoder's steps it never makes two changes in a row alike. A
reading that has shown such noise, and then repeats, is frozen.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

REPEATS = 12
"""A reading is stuck once it has repeated so many times."""
FIRST_ZIGZAGS = 5
"""So many zigzags from the start show that the noise is real."""
ZIGZAGS = 36
"""So many are needed after a sign that it is not."""
ALIKE = 3e-4
"""Of a deviation. Noise makes two changes this alike once in 10,000."""
MOST_BEND = 10.0
"""In deviations. Noise gives a second difference √6 of them, so a larger zigzag is real motion."""
AWAY = 8.0
"""Deviations from the target, beyond which an encoder is not merely a step or two off."""


@dataclass(slots=True)
class Reading:
    """One sensor's history. ``std`` is its stated noise, and ``bend`` a second difference."""

    std: float
    value: float = math.nan
    change: float = math.nan
    bend: float = math.nan
    zigzags_needed: int = FIRST_ZIGZAGS
    repeats: int = 0

    def take(self, value: float) -> None:
        """Take the next value."""
        change = value - self.value
        if not change:
            self.repeats += 1
            return
        bend = change - self.change
        alike = ALIKE * self.std
        is_noise_sized = self.std < abs(bend) < MOST_BEND * self.std
        if self.repeats or abs(bend) <= alike or abs(bend + self.bend) <= alike:
            self.zigzags_needed = ZIGZAGS  # It counts in steps, or has no noise.
            self.repeats = 0
        elif self.zigzags_needed and bend * self.bend < 0 and is_noise_sized:
            self.zigzags_needed -= 1
        self.value = value
        self.change = change
        self.bend = bend

    @property
    def is_frozen(self) -> bool:
        """Whether its noise has stopped. A drive may report a speed of exactly 0 at rest."""
        return self.repeats >= REPEATS and not self.zigzags_needed and self.value != 0
