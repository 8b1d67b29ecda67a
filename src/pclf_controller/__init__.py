"""Controllers for switched linear plants that carry their own proof of stability.

Names load on first use, so that the nodes need neither scipy nor a solver.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pclf_controller.api import (
        Interrupted,
        analyze,
        simulate,
        synthesize,
    )
    from pclf_controller.bisection import largest_parameter, shortest_dwell
    from pclf_controller.common.errors import InputError, PclfError, ProofError, SynthesisError
    from pclf_controller.controller import Controller, load_controller
    from pclf_controller.plant.plant import Plant
    from pclf_controller.sources.functions import linearize
    from pclf_controller.sources.plant_file import load_plant
    from pclf_controller.sources.state_space import from_state_space

__version__ = "0.1.0"

__all__ = [
    "Controller",
    "InputError",
    "Interrupted",
    "PclfError",
    "Plant",
    "ProofError",
    "SynthesisError",
    "analyze",
    "from_state_space",
    "largest_parameter",
    "linearize",
    "load_controller",
    "load_plant",
    "shortest_dwell",
    "simulate",
    "synthesize",
]

_MODULES = (
    "common.errors",
    "plant.plant",
    "sources.plant_file",
    "controller",
    "sources.functions",
    "sources.state_space",
    "api",
    "bisection",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for path in _MODULES:  # The lightest first.
            module = importlib.import_module(f"{__name__}.{path}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
