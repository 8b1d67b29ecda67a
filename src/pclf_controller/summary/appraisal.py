"""Beside what is proved: what is seen in each fixed mode, and the price of the guarantee."""

from __future__ import annotations

import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.evaluation.fixed_modes import FixedModes, in_fixed_modes, nominal_names
from pclf_controller.evaluation.noise_response import NoiseResponse
from pclf_controller.linear.lqg import Rival, cheaper_lqrs, least_costs, own_lqrs
from pclf_controller.proof.certificate import Certificate

_MAX_LISTED = 8  # Modes in one line. Of more, only the two extremes are named.
_NO_COST = 1e-12  # Beside the cost bound, a least cost under this is rounding, and has no ratio.


@dataclass(frozen=True, eq=False)
class Appraisal:
    """``least`` is each model mode's own LQR's cost, and ``file`` the controller's path."""

    certificate: Certificate
    file: str
    seen: FixedModes
    least: Array | None = None
    rivals: tuple[Rival, ...] = ()
    noise: NoiseResponse | None = None

    @classmethod
    def of(cls, certificate: Certificate, file: str) -> Appraisal:
        """Work the figures out, with numpy alone."""
        seen = in_fixed_modes(certificate)
        noise = NoiseResponse.of(certificate, seen.modes)
        if certificate.model.estimator is not None:  # No LQR could run on this robot.
            return cls(certificate, file, seen, noise=noise)
        return replace(cls._beside_lqrs(certificate, file, seen), noise=noise)

    @classmethod
    def _beside_lqrs(cls, certificate: Certificate, file: str, seen: FixedModes) -> Appraisal:
        model, cost = certificate.model, certificate.model.plant.design.cost
        # If no state has a weight, doing next to nothing is the least, and ratios to it mislead.
        if seen.costs is None or cost is None or not model.stage_cost(cost)[0].any():
            return cls(certificate, file, seen)
        bounds = np.diag(certificate.P.mean(axis=0))
        lqrs = own_lqrs(model, bounds**-0.5)
        least = least_costs(model, lqrs)[list(seen.modes)]
        least[~(_NO_COST * bounds.min() < least) | np.isinf(least)] = np.nan
        if np.isnan(least).any():
            return cls(certificate, file, seen)
        # Where the design is the LQR, rounding may put it a hair below.
        least = np.minimum(least, seen.costs)
        return cls(certificate, file, seen, least, cheaper_lqrs(model, lqrs, seen.costs))

    @property
    def _names(self) -> list[str]:
        names = nominal_names(self.certificate.model)
        return [names[k] for k in self.seen.modes]

    def figures(self) -> dict[str, Any]:
        """Return the figures as plain data."""
        model, seen = self.certificate.model, self.seen
        modes: list[dict[str, Any]] = [
            {"mode": name, "rate": rate, "time_constant": self._time_constant(rate)}
            for name, rate in zip(self._names, seen.rates.tolist(), strict=True)
        ]
        if seen.costs is not None and self.least is not None:
            for mode, cost, least in zip(modes, seen.costs, self.least, strict=True):
                mode.update(cost=float(cost), lqr_cost=float(least), cost_ratio=float(cost / least))
        if (noise := self.noise) is not None:
            for k, mode in enumerate(modes):
                mode["input_noise"] = noise.inputs[k].tolist()
                if noise.costs is not None and noise.least is not None:
                    mode.update(noise_cost=float(noise.costs[k]), lqg_cost=float(noise.least[k]))
        result: dict[str, Any] = {"fixed_modes": modes, "simulated_steps": seen.steps}
        if self.least is not None:
            result["cheaper_lqrs"] = [
                {
                    "mode": None if rival.mode is None else model.label_names[rival.mode],
                    "cost_ratios": (rival.costs / self.least).tolist(),
                    "command": self._command(rival),
                }
                for rival in self.rivals
            ]
        return result

    def lines(self) -> dict[str, str]:
        """Return the same figures as labelled lines for a person."""
        return self._decay_lines() | self._cost_lines() | self._noise_lines()

    def _noise_lines(self) -> dict[str, str]:
        if (noise := self.noise) is None:
            return {}
        sizes = zip(self.certificate.model.plant.inputs, noise.inputs.max(axis=0), strict=True)
        each = ", ".join(f"{name} {size:.2g}" for name, size in sizes)
        lines = {"input noise": f"standard deviation from the sensors, in the worst mode: {each}"}
        if noise.costs is not None and noise.least is not None:
            ratios = noise.costs / noise.least
            texts = self._each([f"{ratio:.2f}" for ratio in ratios], ratios)
            lines["noise cost"] = f"over each fixed mode's own LQG controller's: {texts}"
        return lines

    def _decay_lines(self) -> dict[str, str]:
        if not (seen := self.seen).modes:
            return {}
        texts = [f"{self._time_constant(rate):.3g} s" for rate in seen.rates]
        how = "from its poles"
        if seen.steps:
            how = f"simulated for {seen.steps} steps"
        return {
            "seen": f"time constant with the mode fixed ({how}): {self._each(texts, seen.rates)}"
        }

    def _cost_lines(self) -> dict[str, str]:
        if self.seen.costs is None or self.least is None:
            return {}
        lines = {"true cost": f"over each fixed mode's own LQR's: {self._ratios(self.seen.costs)}"}
        if not self.rivals:
            return lines
        (best, *others), design = self.rivals, self.certificate.model.plant.design
        lost = ["cost bound"] + ["promised rate"] * (design.rate is not None)
        lost += ["promise about recover_from"] * (design.recover_from is not None)
        lines["plain LQR"] = (
            f"{self._name(best)} is proved stable under any switching too, and costs less in every "
            f"fixed mode: {self._ratios(best.costs)}. It comes with no {' and no '.join(lost)}"
        )
        lines["to write it"] = self._command(best)
        if others:
            spans = ((self._name(rival), rival.costs / self.least) for rival in others)
            lines["likewise"] = ", ".join(f"{s} ({r.min():.2f} to {r.max():.2f})" for s, r in spans)
        return lines

    def _name(self, rival: Rival) -> str:
        if rival.mode is None:
            return "using each mode's own LQR"
        return f'the LQR of "{self.certificate.model.label_names[rival.mode]}"'

    def _ratios(self, costs: Array) -> str:
        assert self.least is not None
        return self._each([f"{ratio:.2f}" for ratio in costs / self.least], costs / self.least)

    def _each(self, texts: Sequence[str], values: Array) -> str:
        names = self._names
        if len(self.certificate.model.nominal_vertices) == 1:
            return texts[0]
        each = [f'{text} in "{name}"' for text, name in zip(texts, names, strict=True)]
        if len(each) > _MAX_LISTED:
            return f"from {each[values.argmin()]} to {each[values.argmax()]}"
        return ", ".join(each)

    def _time_constant(self, rate: float) -> float:
        return -self.certificate.model.plant.dt / math.log(rate) if rate > 0 else 0.0

    def _command(self, rival: Rival) -> str:
        file = "./" * self.file.startswith("-") + self.file
        stem = file.removesuffix(".yaml").removesuffix(".yml")
        which = "--lqr"
        if rival.mode is not None:
            which += f"={self.certificate.model.label_names[rival.mode]}"
        return shlex.join(["pclf", "analyze", file, which, "-o", f"{stem}.lqr.yaml"])
