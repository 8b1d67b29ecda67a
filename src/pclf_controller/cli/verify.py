"""Check a controller file's proof, with no solver."""

from __future__ import annotations

import argparse

from pclf_controller.analysis.quadratic_stability import common_quadratic
from pclf_controller.cli import common
from pclf_controller.files.controller.reader import load_certificate
from pclf_controller.proof.check import exactly
from pclf_controller.summary.overview import overview


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("file", metavar="FILE", help="a controller file")
    parser.add_argument("--exact", action="store_true", help="prove it in rational arithmetic")


def run(args: argparse.Namespace) -> common.Outcome:
    """Verify."""
    certificate = load_certificate(args.file, exact=args.exact)
    title = f"{args.file}: the proof holds" + (f" {exactly(certificate)}" if args.exact else "")
    data, rows = overview(certificate, args.file, common_quadratic)
    return common.Outcome(data | {"exact": args.exact}, common.table(title, rows))
