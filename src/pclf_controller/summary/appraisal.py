"""Beside what is proved: what is seen in each fixed mode, and the price of the guarantee."""

from __future__ import annotations

import math
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pclf_controller.common.arrays import Array, spectral_radius
from pclf_controller.evaluation.fixed_modes import FixedModes, in_fixed_modes, nominal_names
from pclf_controller.evaluation.noise_response import NoiseResponse
from pclf_controller.linear.lqg import least_costs, linear_costs, lqr_loop, own_lqrs, unit_states
from pclf_controller.linear.lqr import Lqr
from pclf_controller.model.model import Model
from pclf_controller.plant.design import MODE_DEPENDENT
from pclf_controller.plant.plant import has_rules
from pclf_controller.proof.certificate import Certificate

_MAX_LISTED = 8  # Modes in one line. Of more, only the two extremes are named.
_NO_COST = 1e-12  # Beside the cost bound, a least cost under this is rounding, and has no ratio.
_CHEAPER = 1 - 1e-3  # A smaller saving would not show in the digits that are printed.
_MAX_TRIES = 4  # LQRs whose proof is tried. A reader has no use for more.
_PROOF_WORK = 3e5  # On modes · states⁴, summed over the LQRs whose proof is tried after the first.

Prover = Callable[[Certificate], "Certificate | None"]
"""Returns a linear loop with a proof that it is stable, or None. It comes from a higher layer."""


class PlainLqr(NamedTuple):
    """The LQR of nominal vertex ``mode``, or with None each mode's own, and its cost in each."""

    mode: int | None
    costs: Array
    loop: Certificate


def cheaper_lqrs(
    model: Model, lqrs: Sequence[Lqr | None], costs: Array, prove: Prover
) -> tuple[PlainLqr, ...]:
    """Return plain LQRs that are proved stable and beat ``costs`` in every mode, best first."""
    plant = model.plant
    if plant.timing or has_rules(plant):
        return ()
    knows_mode = plant.design.feedback == MODE_DEPENDENT and not model.pairs
    options = []
    for mode in [None] * knows_mode + [*range(len(lqrs))]:
        loop = lqr_loop(model, lqrs, mode)
        if loop is None:
            continue
        K = loop.K[0, loop.model.gain_index]
        own = linear_costs(model, K, unit_states(model))
        slowest = spectral_radius(model.A + model.B @ K).max()
        if (own < _CHEAPER * costs).all() and slowest <= (plant.design.rate or math.inf):
            options.append(PlainLqr(mode, own, loop))
    options.sort(key=lambda option: float((option.costs / costs).mean()))
    tries = min(_MAX_TRIES, 1 + int(_PROOF_WORK / (len(lqrs) * len(model.states) ** 4)))
    return tuple(option for option in options[:tries] if prove(option.loop) is not None)


@dataclass(frozen=True, eq=False)
class Appraisal:
    """``least`` is the cost of each fixed mode's own LQR, and ``file`` the controller's path."""

    certificate: Certificate
    file: str
    seen: FixedModes
    noise: NoiseResponse | None
    least: Array | None = None
    cheaper: tuple[PlainLqr, ...] = ()

    @classmethod
    def of(cls, certificate: Certificate, file: str, prove: Prover | None = None) -> Appraisal:
        """Work the figures out, with numpy alone. Without ``prove``, no plain LQR is offered."""
        model = certificate.model
        seen = in_fixed_modes(certificate)
        appraisal = cls(certificate, file, seen, NoiseResponse.of(certificate, seen.modes))
        cost = model.plant.design.cost
        # No LQR could run on a robot that needs an estimator.
        if model.estimator is not None or seen.costs is None or cost is None:
            return appraisal
        # If no state has a weight, doing next to nothing is the least, and ratios to it mislead.
        if not model.stage_cost(cost)[0].any():
            return appraisal
        bounds = np.diag(certificate.P.mean(axis=0))
        lqrs = own_lqrs(model, bounds**-0.5)
        least = least_costs(model, lqrs)[list(seen.modes)]
        if not (np.isfinite(least) & (least > _NO_COST * bounds.min())).all():
            return appraisal
        cheaper = cheaper_lqrs(model, lqrs, seen.costs, prove) if prove else ()
        # Where the design is the LQR, rounding may put it a hair below.
        return replace(appraisal, least=np.minimum(least, seen.costs), cheaper=cheaper)

    @property
    def _names(self) -> list[str]:
        names = nominal_names(self.certificate.model)
        return [names[k] for k in self.seen.modes]

    def figures(self) -> dict[str, Any]:
        """Return the figures as plain data."""
        seen, noise = self.seen, self.noise
        labels = self.certificate.model.label_names
        modes: list[dict[str, Any]] = [
            {"mode": name, "rate": rate, "time_constant": self._time_constant(rate)}
            for name, rate in zip(self._names, seen.rates.tolist(), strict=True)
        ]
        if seen.costs is not None and self.least is not None:
            for mode, cost, least in zip(modes, seen.costs, self.least, strict=True):
                mode.update(cost=float(cost), lqr_cost=float(least), cost_ratio=float(cost / least))
        if noise is not None:
            for k, mode in enumerate(modes):
                mode["input_noise"] = noise.inputs[k].tolist()
                if noise.costs is not None and noise.least is not None:
                    mode.update(noise_cost=float(noise.costs[k]), lqg_cost=float(noise.least[k]))
        result: dict[str, Any] = {"fixed_modes": modes, "simulated_steps": seen.steps}
        if self.least is not None:
            result["cheaper_lqrs"] = [
                {
                    "mode": None if lqr.mode is None else labels[lqr.mode],
                    "cost_ratios": (lqr.costs / self.least).tolist(),
                    "command": self._command(lqr),
                }
                for lqr in self.cheaper
            ]
        return result

    def lines(self) -> dict[str, str]:
        """Return the same figures as labelled lines for a person."""
        return self._decay_lines() | self._cost_lines() | self._noise_lines()

    def _noise_lines(self) -> dict[str, str]:
        noise = self.noise
        if noise is None:
            return {}
        sizes = zip(self.certificate.model.plant.inputs, noise.inputs.max(axis=0), strict=True)
        each = ", ".join(f"{name} {size:.2g}" for name, size in sizes)
        lines = {"input noise": f"standard deviation from the sensors, in the worst mode: {each}"}
        if noise.costs is not None and noise.least is not None:
            texts = self._ratios(noise.costs / noise.least)
            lines["noise cost"] = f"over each fixed mode's own LQG controller's: {texts}"
        return lines

    def _decay_lines(self) -> dict[str, str]:
        seen = self.seen
        if not seen.modes:
            return {}
        texts = [f"{self._time_constant(rate):.3g} s" for rate in seen.rates]
        how = f"simulated for {seen.steps} steps" if seen.steps else "from its poles"
        each = self._each(texts, seen.rates)
        return {"seen": f"time constant with the mode fixed ({how}): {each}"}

    def _cost_lines(self) -> dict[str, str]:
        if self.seen.costs is None or self.least is None:
            return {}
        ratios = self._ratios(self.seen.costs / self.least)
        lines = {"true cost": f"over each fixed mode's own LQR's: {ratios}"}
        if not self.cheaper:
            return lines
        best, *others = self.cheaper
        design = self.certificate.model.plant.design
        lost = ["cost bound"] + ["promised rate"] * (design.rate is not None)
        lost += ["promise about recover_from"] * (design.recover_from is not None)
        lines["plain LQR"] = (
            f"{self._name(best)} is proved stable under any switching too, and costs less in every "
            f"fixed mode: {self._ratios(best.costs / self.least)}. "
            f"It comes with no {' and no '.join(lost)}"
        )
        lines["to write it"] = self._command(best)
        if others:
            spans = ((self._name(lqr), lqr.costs / self.least) for lqr in others)
            lines["likewise"] = ", ".join(f"{s} ({r.min():.2f} to {r.max():.2f})" for s, r in spans)
        return lines

    def _name(self, lqr: PlainLqr) -> str:
        if lqr.mode is None:
            return "using each mode's own LQR"
        return f'the LQR of "{self.certificate.model.label_names[lqr.mode]}"'

    def _ratios(self, ratios: Array) -> str:
        return self._each([f"{ratio:.2f}" for ratio in ratios], ratios)

    def _each(self, texts: Sequence[str], values: Array) -> str:
        """Join the modes' ``texts``. Of many, name those with the extreme ``values``."""
        if len(self.certificate.model.nominal_vertices) == 1:
            return texts[0]
        each = [f'{text} in "{name}"' for text, name in zip(texts, self._names, strict=True)]
        if len(each) > _MAX_LISTED:
            return f"from {each[values.argmin()]} to {each[values.argmax()]}"
        return ", ".join(each)

    def _time_constant(self, rate: float) -> float:
        return -self.certificate.model.plant.dt / math.log(rate) if rate > 0 else 0.0

    def _command(self, lqr: PlainLqr) -> str:
        file = "./" * self.file.startswith("-") + self.file
        stem = file.removesuffix(".yaml").removesuffix(".yml")
        which = "--lqr"
        if lqr.mode is not None:
            which += f"={self.certificate.model.label_names[lqr.mode]}"
        return shlex.join(["pclf", "analyze", file, which, "-o", f"{stem}.lqr.yaml"])
