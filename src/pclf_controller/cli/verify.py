"""Check a controller file's proof, with no solver."""

from __future__ import annotations

import argparse

from pclf_controller.cli import common
from pclf_controller.core.appraisal import Appraisal
from pclf_controller.core.proof import exactly
from pclf_controller.core.summary import figures, summary
from pclf_controller.files.controller_reader import load_certificate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("file", metavar="FILE", help="a controller file")
    parser.add_argument("--exact", action="store_true", help="prove it in rational arithmetic")


def run(args: argparse.Namespace) -> common.Outcome:
    """Verify."""
    certificate = load_certificate(args.file, exact=args.exact)
    title = f"{args.file}: the proof holds" + (f" {exactly(certificate)}" if args.exact else "")
    appraisal = Appraisal.of(certificate, args.file)
    data = {**figures(certificate), **appraisal.figures(), "exact": args.exact}
    return common.Outcome(data, common.table(title, appraisal.beside(summary(certificate))))
