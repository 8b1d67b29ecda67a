"""Design a controller, check its proof and write it."""

from __future__ import annotations

import argparse
import time

from pclf_controller.analysis.quadratic_stability import common_quadratic
from pclf_controller.cli import common
from pclf_controller.files.disk import check_writable
from pclf_controller.plant.plant import has_sensors
from pclf_controller.sources.plant_file import load_plant, with_its_files
from pclf_controller.summary.overview import in_order, overview

_OVERRIDES = ("feedback", "graph", "rate", "max_condition", "track")
_DRIFT = 1 - 5e-5  # A pole this slow is the sliver of decay that a zero weight gets.
_MUCH_FASTER = 10  # A ratio of time constants at which the proved one misleads.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags. They override the plant file's ``design`` block."""
    parser.add_argument("plant", metavar="PLANT", help=common.PLANT_HELP)
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="the file to write")
    parser.add_argument("--feedback", metavar="F", help="robust (default) or mode-dependent")
    parser.add_argument("--graph", metavar="G", help=f"{common.GRAPH_HELP} (default: auto)")
    parser.add_argument("--rate", type=float, metavar="R", help="the decay per step to guarantee")
    parser.add_argument(
        "--max-condition",
        type=float,
        metavar="C",
        help="bound on the conditioning of P (default 1e9); lower means less overshoot",
    )
    parser.add_argument(
        "--track",
        action="extend",
        type=lambda names: names.replace(",", " ").split(),
        metavar="NAMES",
        help="the states or outputs that a setpoint names, such as x or x,y",
    )
    common.add_search_arguments(parser)


def run(args: argparse.Namespace) -> common.Outcome:
    """Synthesize. Ctrl-C keeps the best controller so far."""
    plant = load_plant(args.plant)
    check_writable(args.output, *with_its_files(args.plant), args.graph or plant.design.graph)
    from pclf_controller.api import Interrupted, synthesize

    flags = {name: getattr(args, name) for name in _OVERRIDES if getattr(args, name) is not None}
    started = time.monotonic()
    try:
        with common.blaming(args.plant, set(flags)):
            controller = synthesize(plant, **flags, **common.search_options(args))
    except Interrupted as interruption:
        controller = interruption.controller
    seconds = time.monotonic() - started
    controller.save(args.output)

    certificate = controller._certificate
    design = controller.plant.design
    data, rows = overview(certificate, args.output, common_quadratic)
    rows["plant"] = common.describe_plant(plant)
    del rows["worst edge"]
    margin = None
    if plant.time == "continuous":
        from pclf_controller.synthesis.cautions import margin_text
        from pclf_controller.synthesis.what_if import latency_margin

        margin = latency_margin(certificate, plant)
        rows["latency"] = margin_text(margin, plant)
    rows["time"] = f"{seconds:.2f} s"
    stopped = certificate.record.get("stopped_by")
    if stopped:
        rows["time"] += f" ({stopped}: this is the best controller so far)"
    slowest = max((mode["rate"] for mode in data["fixed_modes"]), default=controller.rate)
    if design.cost is None and design.rate is None:
        rows["note"] = "the fastest rate means large gains; for a robot, set design.cost"
    elif design.rate is None and slowest > _DRIFT:
        rows["note"] = "some state is hardly brought back; weigh it in design.cost, or set --rate"
        rows["note"] += ". The estimator may be slow too: raise noise.state" * has_sensors(plant)
    elif design.rate is None and slowest < controller.rate**_MUCH_FASTER:
        rows["note"] = "each fixed mode is much faster than this proves; --rate asks for more proof"
    if has_sensors(plant) and (plant.noise.measured is None or plant.noise.state is None):
        rows["measured"] += ". State your own `noise`: a smaller push gives smoother commands"
    data |= {
        "seconds": seconds,
        "stopped_by": stopped,
        "latency_margin": margin and {**margin._asdict(), "proved": False},
    }
    title = f"{args.output}: written, and proved stable"
    if "overloaded" in rows:
        title += " without its loads, of which one cannot be held"
    return common.Outcome(data, common.table(title, in_order(rows)))
