"""Write one self-contained HTML page about a controller."""

from __future__ import annotations

import argparse

from pclf_controller.cli import common
from pclf_controller.controller import load_controller
from pclf_controller.files.disk import check_writable
from pclf_controller.sources.plant_file import load_plant, with_its_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("file", metavar="FILE", help="a controller file")
    parser.add_argument("-o", "--output", required=True, metavar="HTML", help="the page to write")
    parser.add_argument("--plant", help="also run this plant, such as a described robot")
    parser.add_argument(
        "--slice",
        nargs=2,
        metavar="STATE",
        help="the two states, by name or position from 0, in whose plane level sets are drawn",
    )


def run(args: argparse.Namespace) -> common.Outcome:
    """Write the report."""
    controller = load_controller(args.file)
    check_writable(args.output, args.file, *with_its_files(args.plant))
    plant = load_plant(args.plant) if args.plant else None
    from pclf_controller.report import write_report

    write_report(controller, args.output, states=args.slice, plant=plant, controller_file=args.file)
    data = {"report": args.output, "rate": controller.rate, "nodes": len(controller.nodes)}
    return common.Outcome(data, f"{args.output}: written")
