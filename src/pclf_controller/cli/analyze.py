"""Bound the worst growth rate under switching, with no input or under a gain that you have."""

from __future__ import annotations

import argparse
import itertools
import math
import re
import shlex
from dataclasses import asdict
from typing import TYPE_CHECKING

from pclf_controller.cli import common
from pclf_controller.common.arrays import rounded
from pclf_controller.common.errors import InputError, counted
from pclf_controller.files.arrays.plant import is_array_file
from pclf_controller.files.controller.reader import load_certificate
from pclf_controller.files.controller.writer import save_certificate
from pclf_controller.files.disk import check_writable
from pclf_controller.files.fields import opened
from pclf_controller.files.gain_file import with_ignored_columns
from pclf_controller.model.model import Model
from pclf_controller.plant.plant import Plant, has_rules, sent_names
from pclf_controller.sources.plant_file import load_plant, with_its_files
from pclf_controller.summary.figures import left_out
from pclf_controller.summary.margins import margins_in_words

if TYPE_CHECKING:  # It needs scipy, which the other commands do without.
    from pclf_controller.analysis.growth_bounds import Analysis

_VERDICTS = {
    "stable": "stable under every switching sequence, with a proof",
    "unstable": "unstable: repeating the cycle below makes the state grow",
    "undecided": "undecided: 1 lies between the bounds",
}
_MARGINAL = 1 - 1e-6  # No graph proves decay slower than this.
_SPELLED_OUT = 3  # A longer stay is given as a count.
_DIGITS = 8  # Of the lower bound: enough to tell apart the published radii's rival cycles.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("plant", metavar="PLANT", help=f"{common.PLANT_HELP}; or a controller file")
    parser.add_argument(
        "--gain",
        metavar="FILE",
        help="a file with K, for u = K x (not -K x), and perhaps the cutoff of filtered "
        "differences; with kp, ki and kd; or with a controller's A, B, C and D",
    )
    parser.add_argument(
        "--lqr",
        nargs="?",
        const=True,
        default=False,
        metavar="MODE",
        help="the gain is this mode's LQR for design.cost; with no MODE, each mode's own",
    )
    parser.add_argument("--graph", default="auto", metavar="G", help=common.GRAPH_HELP)
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="if the gain is safe, write it with its proof"
    )
    common.add_search_arguments(parser)


def run(args: argparse.Namespace) -> common.Outcome:
    """Analyze. Any pair of bounds is a success."""
    from_controller = _is_controller_file(args.plant)
    plant = load_certificate(args.plant).model.plant if from_controller else load_plant(args.plant)
    if from_controller and not args.gain and args.lqr is False:
        raise InputError(
            f"{args.plant}: this is a controller file, which `pclf verify` checks. To try another "
            "gain on its plant, add --gain or --lqr"
        )
    if args.output:
        check_writable(args.output, *with_its_files(args.plant), args.gain, args.graph)
    from pclf_controller.api import analyze

    with common.blaming(args.plant, {"graph"}):
        result = analyze(plant, args.gain, args.graph, lqr=args.lqr, **common.search_options(args))

    rows = {
        "plant": common.describe_plant(plant),
        **_controller_row(result._proof.model, args.lqr is not False),
        "upper bound": f"{result.upper} per step, proved on {counted(result.nodes, 'graph node')}",
        "lower bound": f"{_rounded_down(result.lower)} per step",
        "worst cycle": _cycle_text(result, plant),
        **left_out(result._proof),
        **_margins_row(result),
    }
    data = {
        name: getattr(result, name)
        for name in ("lower", "upper", "verdict", "cycle", "delays", "nodes", "latency", "lost")
    }
    switching = f"periodic:{','.join(map(str, result.cycle))}"
    data |= {"x0": result.x0.tolist(), "switching": switching}
    data["margins"] = [  # JSON has no infinity.
        {key: None if value == math.inf else value for key, value in asdict(each).items()}
        for each in result.margins
    ]
    if args.lqr is not False and result._proof.model.estimator is None:
        gains = with_ignored_columns(result._proof.K[0], plant.design.ignore, plant)
        data["gain"] = (gains[0] if len(gains) == 1 else gains).tolist()
        rows["gain"] = "K: " + re.sub(
            r"[-+.\de]+", lambda v: f"{float(v[0]):.6g}", str(data["gain"])
        )
    elif args.lqr is False and not from_controller:  # `pclf simulate --gain` takes a plant file.
        rows["replay"] = data["replay"] = _replay(args, result, plant, switching)
    if args.output:
        if result.verdict == "stable" and (args.gain or args.lqr is not False):
            save_certificate(result._proof, args.output)
            rows["proof"] = f"written to {args.output}"
            if len(result._proof.groups) > 1:
                rows["proof"] += "; it relies on the rules"
        else:
            common.note(f"{args.output} was not written: only a safe gain has a proof to write")
    return common.Outcome(data, common.table(_title(result, plant), rows))


def _title(result: Analysis, plant: Plant) -> str:
    title = _VERDICTS[result.verdict]
    if has_rules(plant):
        title = title.replace("sequence", "sequence that keeps to the rules")
    if result.verdict == "undecided" and result.lower > _MARGINAL:
        title += ", and the cycle below neither grows nor decays measurably"
    elif result.verdict == "undecided" and len(result._proof.model.label_names) > 1:
        title += "; a larger --graph may settle it"
    return title


def _cycle_text(result: Analysis, plant: Plant) -> str:
    steps = [
        plant.modes[mode] + f" ({delay} late)" * any(result.delays) + " (lost)" * lost
        for mode, delay, lost in zip(result.cycle, result.delays, result.lost, strict=True)
    ]
    stays = [(step, len(list(same))) for step, same in itertools.groupby(steps)]
    cycle = ", ".join(
        f"{step} x {k}" if k > _SPELLED_OUT else ", ".join([step] * k) for step, k in stays
    )
    cycle += "" if result.latency is None else f"; at a latency of {result.latency:g} s"
    return f"length {len(steps)}: {cycle}"


def _margins_row(result: Analysis) -> dict[str, str]:
    scope, rows = margins_in_words(result.margins)
    lines = [f"{name}: {text}" for name, text in rows.items()]
    return {"margins": "\n".join([scope, *lines])} if rows else {}


def _replay(args: argparse.Namespace, result: Analysis, plant: Plant, switching: str) -> str:
    """Return the command that simulates the worst cycle."""
    replay = ["pclf", "simulate", args.plant, "--gain", args.gain or "none"]
    digits = 4 if plant.state_trim is None else 15  # The trim must not swamp the error.
    x0 = ",".join(f"{value:.{digits}g}" for value in result.x0)
    replay += ["--switching", switching, "--x0", x0]
    if any(result.delays):
        replay += ["--delay", ",".join(map(str, result.delays))]
    if result.latency is not None:
        replay += ["--latency", repr(result.latency)]
    if any(result.lost):
        replay += ["--lost", ",".join(str(int(lost)) for lost in result.lost)]
    return shlex.join(replay)


def _controller_row(model: Model, lqr: bool) -> dict[str, str]:
    if model.estimator is None:
        return {}
    return {"controller": f"{'LQG, ' * lqr}from {', '.join(sent_names(model.plant))} alone"}


def _is_controller_file(path: str) -> bool:
    if is_array_file(path):
        return False
    with opened(path) as field:
        return field.is_mapping and "nodes" in field.node.value


def _rounded_down(bound: float) -> str:
    """Keep the bound true, and a bound above 1 visibly so."""
    short = rounded(bound, _DIGITS, up=False)
    return repr(bound if short <= 1 < bound else short)
