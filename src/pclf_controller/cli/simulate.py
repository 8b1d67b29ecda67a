"""Run the closed loop without ROS."""

from __future__ import annotations

import argparse

from pclf_controller.cli import common
from pclf_controller.files.controller.reader import load_certificate
from pclf_controller.files.disk import check_writable, write_text
from pclf_controller.files.sequence_file import load_sequence
from pclf_controller.proof.certificate import Certificate
from pclf_controller.runtime.law.limits import METHODS
from pclf_controller.simulation.closed_loop import close_loop
from pclf_controller.simulation.figures import run_figures, run_summary
from pclf_controller.simulation.run import to_csv
from pclf_controller.simulation.scenario import Scenario
from pclf_controller.sources.plant_file import load_plant, with_its_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags. Most come from ``Scenario``."""
    parser.add_argument("file", metavar="FILE", help="a controller file; or a plant, with --gain")
    parser.add_argument("-o", "--output", metavar="CSV", help="write every step to this file")
    parser.add_argument(
        "--steps", type=int, metavar="N", help="default: 500, or until a step response settles"
    )
    common.add_options(parser, Scenario.table())
    parser.add_argument("--plant", help="simulate this plant in place of the controller's own")
    parser.add_argument(
        "--gain", help="run the controller in this gain file (`none`: no input) on a plant"
    )
    parser.add_argument("--saturation", choices=METHODS, default="clip", help="default: clip")


def run(args: argparse.Namespace) -> common.Outcome:
    """Simulate."""
    scenario = Scenario(**common.given_options(args, Scenario.table()))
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
    from pclf_controller.analysis.own_loops import linear_loop
    from pclf_controller.api import read_gain

    plant = load_plant(args.file)
    with common.blaming(args.file):
        return linear_loop(plant, read_gain(None if args.gain == "none" else args.gain, plant))
