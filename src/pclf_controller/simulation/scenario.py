"""What happens to the simulated robot. `pclf simulate` and the simulator node share this table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pclf_controller.core.errors import invalid
from pclf_controller.core.options import Options, option


@dataclass(frozen=True)
class Scenario(Options):
    """Switching, initial state and faults for one run."""

    switching: str = option(
        "random",
        "`fixed:MODE`, `periodic:MODE,MODE,...[:HOLD]`, `random[:DWELL]`, `blend[:STEPS]`, "
        "`adversarial` or `file:PATH`.",
    )
    x0: Sequence[float] = option(
        (), "The initial state. By default, one from which no input saturates."
    )
    seed: int = option(0, "Seeds the switching, noise, delays and drops.")
    noise: Sequence[float] = option(
        (), "Standard deviation of the measurement noise: one number, or one per state."
    )
    disturbance: Sequence[float] = option(
        (), "Standard deviation of a random change of state per step: one number, or one per state."
    )
    bias: Sequence[float] = option(
        (), "A constant added to the input: one number, or one per input."
    )
    delay: Sequence[float] = option(
        (), "Samples of delay, repeated step by step. By default, any of the plant's own at random."
    )
    drop: float = option(0.0, "The chance that a state message is lost.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.drop >= 1:
            raise invalid(("drop",), f"is a chance, so it must be below 1, but is {self.drop:g}")
