"""The part of the region from which the nonlinear plant recovered, as a file's record holds it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from pclf_controller.common.arrays import Array
from pclf_controller.common.errors import counted
from pclf_controller.proof.certificate import Certificate

RECORD_KEY = "searched_region"


class SearchedRegion(NamedTuple):
    """After so many ``starts``, none is known to fail from ``V ≤ share · of_level``.

    ``of_level`` is the proved region's level; or, if that is infinite, the largest that was tried.
    """

    share: float
    of_level: float
    starts: int
    cut_short: bool

    @classmethod
    def of(cls, certificate: Certificate) -> SearchedRegion | None:
        """Return the one in the record, which may hold anything."""
        try:
            given = cls(**certificate.record[RECORD_KEY])
            share, level, starts = float(given.share), float(given.of_level), int(given.starts)
        except (KeyError, TypeError, ValueError, OverflowError):
            return None
        if not (0 <= share <= 1 and 0 < level < math.inf and starts >= 0):
            return None
        return cls(share, min(level, certificate.region_level()), starts, bool(given.cut_short))

    @property
    def level(self) -> float:
        """The level of ``V`` that was found. With no start tried, that is none."""
        return self.share * self.of_level if self.starts else 0.0

    def reach(self, certificate: Certificate) -> Array:
        """Return how far each regulated state alone may be from its trim."""
        return certificate.region_reach(self.level)

    def figures(self, certificate: Certificate) -> dict[str, Any]:
        """Return the result as plain data. An infinite region has no share."""
        has_share = self.starts and certificate.region_level() < math.inf
        return {
            "share": self.share if has_share else None,
            "level": self.level,
            "reach": self.reach(certificate).tolist(),
            "starts": self.starts,
            "cut_short": self.cut_short,
            "proved": False,
        }

    def finding(self, certificate: Certificate, level: str) -> str:
        """Return the result in words, given its ``level`` as text."""
        if not self.starts:
            return "the nonlinear model was not searched, as the design was cut short"
        how = f"found by search from {counted(self.starts, 'start')}"
        how += f"{', which was cut short' * self.cut_short}, not proved"
        if not self.share:
            return f"the nonlinear model does not recover from any share of the region ({how})"
        if certificate.region_level() == math.inf:
            part = "the furthest that was tried" if self.share == 1 else "and not from everywhere"
        elif self.share == 1:
            part = "the whole region"
        else:
            part = f"only {100 * self.share:.3g}% of the region's level"
        return f"the nonlinear model recovers while V <= {level}, {part} ({how})"


def search_caveats(certificate: Certificate) -> list[str]:
    """Return a sentence if the search has found what the controller cannot allow for."""
    found = SearchedRegion.of(certificate)
    if found is None or found.share == 1:
        return []
    if not found.share:
        return [
            "In simulation, the nonlinear model does not recover even from close to the trim. "
            "Check the loads, the limits and dry friction with `pclf simulate --plant`."
        ]
    if certificate.governor is not None and certificate.region_level() == math.inf:
        return [
            "The nonlinear model does not recover from everywhere, but with no limits the governor "
            "jumps to any setpoint. Give input_limits or state_limits."
        ]
    return []
