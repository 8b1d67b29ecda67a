"""Run the closed loop without ROS."""

from __future__ import annotations

import argparse
import re
from typing import Any

from pclf_controller.cli import common
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.errors import InputError
from pclf_controller.files.controller_reader import load_certificate
from pclf_controller.files.disk import check_writable, write_text
from pclf_controller.files.notation import parse_number
from pclf_controller.files.sequence_file import load_sequence
from pclf_controller.runtime.limits import METHODS
from pclf_controller.simulation.closed_loop import close_loop
from pclf_controller.simulation.run_csv import to_csv
from pclf_controller.simulation.run_summary import run_figures, run_summary
from pclf_controller.simulation.scenario import Scenario
from pclf_controller.sources.plant_file import load_plant, with_its_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags. Most come from ``Scenario``."""
    parser.add_argument("file", metavar="FILE", help="a controller file; or a plant, with --gain")
    parser.add_argument("-o", "--output", metavar="CSV", help="write every step to this file")
    parser.add_argument("--steps", type=int, default=500, metavar="N", help="default: 500")
    for option in Scenario.table():
        if option.default == ():
            parser.add_argument(f"--{option.name}", nargs="+", metavar="X", help=option.help)
        else:
            text = f"{option.help} Default: {option.default}."
            parser.add_argument(f"--{option.name}", type=type(option.default), help=text)
    parser.add_argument("--plant", help="simulate this plant in place of the controller's own")
    parser.add_argument("--gain", help="run u = K x from this file (`none`: no input) on a plant")
    parser.add_argument("--saturation", choices=METHODS, default="clip", help="default: clip")


def run(args: argparse.Namespace) -> common.Outcome:
    """Simulate."""
    given = {option.name: getattr(args, option.name) for option in Scenario.table()}
    scenario = Scenario(**{k: _value(k, v) for k, v in given.items() if v is not None})
    if args.output:
        sequence = scenario.switching.partition("file:")[2]
        plant_files = with_its_files(args.plant) + with_its_files(args.gain and args.file)
        check_writable(args.output, args.file, *plant_files, args.gain, sequence)
    certificate = _controller(args)
    plant = load_plant(args.plant) if args.plant else None
    with common.blaming(args.plant or args.file, {"switching"}):
        result = close_loop(
            certificate,
            scenario,
            load_sequence,
            args.steps,
            plant=plant,
            saturation=args.saturation,
        )
    if args.output:
        write_text(args.output, to_csv(result))
    title = f"{len(result.x)} steps of {scenario.switching} switching"
    title += f", written to {args.output}" if args.output else ""
    rows = run_summary(result, certificate)
    return common.Outcome(run_figures(result, certificate), common.table(title, rows))


def _controller(args: argparse.Namespace) -> Certificate:
    if args.gain is None:
        return load_certificate(args.file)
    from pclf_controller.api import read_gain
    from pclf_controller.synthesis.analysis.growth_bounds import linear_loop

    plant = load_plant(args.file)
    with common.blaming(args.file):
        return linear_loop(plant, read_gain(None if args.gain == "none" else args.gain, plant))


def _value(name: str, value: Any) -> Any:
    """A list may be typed as ``1 2``, ``1,2`` or ``[1, 2]``."""
    if not isinstance(value, list):
        return value
    numbers = [parse_number(word) for word in re.findall(r"[^\s,;\[\]]+", " ".join(value))]
    if None in numbers or not numbers:
        raise InputError(f'--{name}: expected numbers, found "{" ".join(value)}"')
    return numbers
