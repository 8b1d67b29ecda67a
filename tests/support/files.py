"""Paths of the test data, and edited copies of it."""

from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT / "tests" / "data"
FIELD = DATA / "field"  # Published models. Each names its source.
PLANTS = ROOT / "config" / "plants"

EXAMPLE4 = DATA / "example4.controller.yaml"
ONE_NODE = DATA / "one_node.controller.yaml"  # Example 4's plant, with one robust gain.
MODE_DEPENDENT = DATA / "mode_dependent.controller.yaml"  # Example 4's plant.
MEMORY = DATA / "memory.controller.yaml"  # The cart-pole: mode-dependent, jitter and an integrator.
HULL = DATA / "hull.controller.yaml"  # Lane keeping, mode-dependent.
NOMINAL_LQR = DATA / "nominal_lqr.controller.yaml"  # For the empty cart-pole alone.
MIN_LAW_ON_BLENDS = DATA / "blending_counterexample.controller.yaml"
# Format 2. The tutorial's arm at a trim, with an integrator and a state that is ignored.
TRIMMED = DATA / "trimmed.controller.yaml"
RULES = DATA / "rules.controller.yaml"  # Deadline misses, at most 2 in any 4.
TIMING = DATA / "timing.controller.yaml"  # The arm: a latency over a sample, a lost state, a rule.
SCHEDULED = DATA / "scheduled.controller.yaml"  # A car, blending and mode-dependent.
ENCODERS = DATA / "encoders.controller.yaml"  # The cart-pole from its positions, robust.
OBSERVER = DATA / "observer.controller.yaml"  # The same, mode-dependent, with a min law.
ANGLE_ONLY = DATA / "angle_only.controller.yaml"  # The arm, with an integrator and jitter.
PID = DATA / "pid.controller.yaml"  # A user's PID on the arm, as `analyze` proved it.
DWELL = DATA / "dwell.controller.yaml"  # Robust, and stable only because the modes stay.
# Format 3: governed (with a delay and an integrator), governed_encoder, state_limits (no governor)
# and feedthrough (with an integrator on its output) are read by the tests that take every sample.
CART_POLE = ROOT / "config" / "cart_pole.controller.yaml"
TRAVEL = ROOT / "config" / "cart_pole_travel.controller.yaml"


def edited(source, folder, key, value):
    """Copy a file with the value at the path ``key`` replaced, or deleted if it is None."""
    place = content = yaml.safe_load(source.read_text())
    for step in key[:-1]:
        place = place[step]
    if value is None:
        del place[key[-1]]
    else:
        place[key[-1]] = value
    path = folder / f"edited.{source.name}"
    path.write_text(yaml.safe_dump(content, sort_keys=False))
    return path
