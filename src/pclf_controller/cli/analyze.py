"""Bound the worst growth rate under switching, with no input or under a gain that you have."""

from __future__ import annotations

import argparse
import shlex

from pclf_controller.cli import common
from pclf_controller.core.plant import describe
from pclf_controller.files.controller_writer import save_certificate
from pclf_controller.files.disk import check_writable
from pclf_controller.files.plant_file import load_plant

_VERDICTS = {
    "stable": "stable under every switching sequence, with a proof",
    "unstable": "unstable: repeating the cycle below makes the state grow",
    "undecided": "undecided: 1 lies between the bounds; a larger --graph may settle it",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("plant", metavar="PLANT", help=common.PLANT_HELP)
    parser.add_argument("--gain", metavar="FILE", help="a file with K, for u = K x (not -K x)")
    parser.add_argument("--graph", default="auto", metavar="G", help=common.GRAPH_HELP)
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="if the gain is safe, write it with its proof"
    )
    common.add_search_arguments(parser)


def run(args: argparse.Namespace) -> common.Outcome:
    """Analyze. Any pair of bounds is a success."""
    plant = load_plant(args.plant)
    if args.output:
        check_writable(args.output, args.plant, args.gain, args.graph)
    from pclf_controller.api import analyze

    with common.blaming(args.plant, {"graph"}):
        result = analyze(plant, args.gain, args.graph, **common.search_options(args))

    cycle = ",".join(map(str, result.cycle))
    replay = ["pclf", "simulate", args.plant, "--gain", args.gain or "none"]
    replay += ["--switching", f"periodic:{cycle}", "--x0", ",".join(f"{v:.4g}" for v in result.x0)]
    if any(result.delays):
        replay += ["--delay", ",".join(map(str, result.delays))]
    steps = [
        plant.modes[mode] + (f" ({delay} late)" if any(result.delays) else "")
        for mode, delay in zip(result.cycle, result.delays, strict=True)
    ]
    rows = {
        "plant": describe(plant),
        "upper bound": f"{result.upper} per step, proved on {result.nodes} node(s)",
        "lower bound": f"{result.lower:.8g} per step",
        "worst cycle": f"length {len(steps)}: {', '.join(steps)}",
        "replay": shlex.join(replay),
    }
    if args.output:
        if result.verdict == "stable" and args.gain:
            save_certificate(result._proof, args.output)
            rows["proof"] = f"written to {args.output}"
        else:
            common.note(f"{args.output} was not written: only a safe --gain has a proof to write")
    data = {
        name: getattr(result, name)
        for name in ("lower", "upper", "verdict", "cycle", "delays", "nodes")
    }
    data |= {"x0": result.x0.tolist(), "switching": f"periodic:{cycle}", "replay": rows["replay"]}
    return common.Outcome(data, common.table(_VERDICTS[result.verdict], rows))
