"""Follow the switching rules from the modes that are heard, and find the way back after a break."""

from __future__ import annotations

from typing import NamedTuple

from pclf_controller.core import rules
from pclf_controller.core.arrays import Indices
from pclf_controller.core.plant import Plant


class Place(NamedTuple):
    """A row of the table; and the last ``mode`` with its ``stay``, to put a break into words."""

    row: int = 0
    mode: int | None = None
    stay: int = 0


class RuleFollower:
    """``table[row, mode]`` is the next row, or -1 if that breaks a rule. Row 0 allows them all."""

    def __init__(self, table: Indices, plant: Plant) -> None:
        self._table: list[list[int]] = table.tolist()
        self._plant = plant

    def fit(self, place: Place, mode: int) -> int:
        """Return the row in which ``mode`` comes: the present one, if that allows it.

        Otherwise it is where a robot would be that had started one sample ago, or else just now.
        """
        if self._table[place.row][mode] >= 0:
            return place.row
        restart = self._table[0][place.mode or 0]
        return restart if self._table[restart][mode] >= 0 else 0

    def after(self, place: Place, row: int, mode: int) -> Place:
        """Return the place once ``mode`` has come in the ``row`` that fits it."""
        return Place(self._table[row][mode], mode, place.stay + 1 if mode == place.mode else 1)

    def broken(self, place: Place, mode: int) -> str:
        """Say which rule ``mode`` breaks."""
        plant = self._plant
        stay = None if plant.timing.lost else place.stay
        return rules.broken(plant.switching, plant.modes[place.mode or 0], stay, plant.modes[mode])
