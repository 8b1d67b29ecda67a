"""The nonlinear cart-pole's journeys, while its payload changes every 1.5 s."""

from __future__ import annotations

import math

import numpy as np

from benchmarks.common import example, header, row
from pclf_controller import simulate, synthesize

ARRIVED = 0.1  # Metres.


def main() -> None:
    """Print, for each design and distance, the time, the most lean and the most force."""
    header("Design", "Proved speed (m/s)", "Distance (m)", "Time (s)", "Lean (rad)", "Force (N)")
    for name in ("cart_pole_travel", "cart_pole_travel_encoders"):
        plant = example(name)
        controller = synthesize(plant)
        [step] = controller._certificate.governor.speeds(math.sqrt(controller.region))
        for distance in (10, 1000):
            steps = math.ceil(distance / step + 20 / plant.dt)
            events = {"switching": "periodic:empty,loaded:75", "setpoint": [distance]}
            run = simulate(controller, steps, plant=plant, **events)
            seconds = run.time[np.abs(run.x[:, 0] - distance) > ARRIVED].max() + plant.dt
            lean, force = np.abs(run.x[:, 2]).max(), np.abs(run.u).max()
            figures = f"{step / plant.dt:.2f}", distance, f"{seconds:.1f}", f"{lean:.3f}"
            row(f"`{name}`", *figures, f"{force:.1f}")


if __name__ == "__main__":
    main()
