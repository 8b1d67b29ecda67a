"""Output feedback on the cart-pole and the arm: what it costs under noise, and what rules gain."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from benchmarks.common import example, header, row, timed
from pclf_controller import Plant, SynthesisError, linearize, synthesize
from pclf_controller.simulation import cart_pole
from pclf_controller.summary.appraisal import Appraisal


def carrying(plant: Plant, mass: float, length: float) -> Plant:
    """Return the cart-pole with another payload."""
    changes = {"pole_mass": mass, "pole_length": length, "pole_inertia": mass * length**2 / 3}
    modes = [plant.parameters[0], {**plant.parameters[1], **changes}]
    rows = [np.array([mode[name] for name in cart_pole.PARAMETERS]) for mode in modes]
    equations = [lambda x, u, p=p: cart_pole.derivative(x, u, p) for p in rows]
    linear = linearize(equations, [([0] * 4, [0])], plant.dt)
    return replace(plant, A=linear.A, B=linear.B, parameters=tuple(modes))


def main() -> None:
    """Design each, and print its proved rate and its noise cost in each mode."""
    cart, arm = example("cart_pole_encoders"), example("arm")
    heavy, second = carrying(cart, 5, 1), {mode: {"hold": 50} for mode in cart.modes}
    cases = {
        "Cart-pole": cart,
        "The same, with stays of a second": replace(cart, switching=second),
        "The same with a 5 kg, 1 m pole, under arbitrary switching": heavy,
        "The same, with stays of a second ": replace(heavy, switching=second),
        "The shipped arm": replace(arm, measured=arm.states[:6]),
    }
    header("Robust, from positions", "Proved rate", "Nodes", "Noise cost over LQG", "CPU seconds")
    for name, plant in cases.items():
        try:
            controller, seconds = timed(lambda plant=plant: synthesize(plant))
        except SynthesisError as error:
            row(name.strip(), f"none found: {error.best_rate:.4f}", "", "", "")
            continue
        noise = Appraisal.of(controller._certificate, "").noise
        ratios = ", ".join(f"{ratio:.2f}" for ratio in noise.costs / noise.least)
        row(name.strip(), f"{controller.rate:.4f}", len(controller.nodes), ratios, f"{seconds:.1f}")


if __name__ == "__main__":
    main()
