"""What happens to the simulated robot. `pclf simulate` and the simulator node share this table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pclf_controller.common.errors import invalid
from pclf_controller.common.options import Options, option
from pclf_controller.plant.plant import Plant
from pclf_controller.runtime.law.regulator import Order, read_order


@dataclass(frozen=True)
class Scenario(Options):
    """Switching, initial state and faults for one run."""

    switching: str = option(
        "random",
        "`fixed:MODE`, `periodic:MODE,MODE,...[:HOLD]`, `random[:DWELL]`, `blend[:STEPS]`, "
        "`adversarial` or `file:PATH`.",
    )
    x0: Sequence[float] = option(
        (), "The initial state. By default, the trim for a step, and else one in the region."
    )
    setpoint: Sequence[float] = option((), "Where to go: one number for each name in `track`.")
    reference: Sequence[float] = option((), "In place of that, a whole state to regulate to.")
    feedforward: Sequence[float] = option((), "With a reference, what to add to each input.")
    seed: int = option(0, "Seeds the switching, noise, delays and drops.")
    noise: Sequence[float] = option(
        (), "Standard deviation of the measurement noise: one number, or one per measurement."
    )
    resolution: Sequence[float] = option(
        (), "An encoder's step, to which a measurement is rounded: one number, or one for each."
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
    latency: Sequence[float] = option(
        (), "Seconds of latency, repeated step by step. By default, the plant's own at random."
    )
    drop: float = option(0.0, "The chance that a state is lost, within `timing.lost` if set.")
    lost: Sequence[float] = option((), "In place of that, 1 or 0 for each step, repeated.")

    def __post_init__(self) -> None:
        if isinstance(self.lost, (list, tuple)):  # An analysis gives true and false.
            flags = [int(flag) if isinstance(flag, bool) else flag for flag in self.lost]
            object.__setattr__(self, "lost", flags)
        super().__post_init__()
        if not set(self.lost) <= {0, 1} or (self.lost and (self.drop or 0 not in self.lost)):
            problem = "expected a pattern such as 0,1,1, with 1 for each state that is lost"
            raise invalid(("lost",), f"{problem}; for random losses, use drop instead")
        if self.drop >= 1:
            raise invalid(("drop",), f"is a chance, so it must be below 1, but is {self.drop:g}")

    def order(self, plant: Plant) -> Order:
        """Return the setpoint or the reference for a controller of this plant, if there is one."""
        given = self.setpoint or None, self.reference or None, self.feedforward or None
        return read_order(plant, *given) if any(given) else None
