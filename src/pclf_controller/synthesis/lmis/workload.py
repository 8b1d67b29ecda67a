"""Estimates of a solve's time and memory. No clock is read, so every choice is repeatable."""

from __future__ import annotations

from dataclasses import dataclass

MEMORY = 4e9


@dataclass(frozen=True)
class Workload:
    """The size of one solve."""

    states: int
    inputs: int
    gains: int
    nodes: int
    edges: int
    cost: bool = False

    @property
    def general_bytes(self) -> float:
        """Clarabel's memory."""
        return 150.0 * self.edges * (self.states * (2 * self.states + 1)) ** 2

    @property
    def general_seconds(self) -> float:
        """Clarabel's time."""
        return self.edges * (1 + (self.states * (2 * self.states + 1) / 20) ** 2)

    @property
    def structured_seconds(self) -> float:
        """Ours."""
        return 0 if self.states >= 6 else 1e99
