"""Parse the command line, run a subcommand, and turn errors into messages and exit codes."""

from __future__ import annotations

import argparse
import io
import json
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from pclf_controller import __version__
from pclf_controller.cli import analyze, demo, export, init, report, simulate, synthesize, verify
from pclf_controller.cli.common import Outcome, note
from pclf_controller.common.errors import (
    InputError,
    PclfError,
    SynthesisError,
    install_hint,
    suggest,
)

_COMMANDS = (init, synthesize, verify, simulate, analyze, report, export, demo)
_EPILOG = """\
start with:  pclf init -o plant.yaml && pclf synthesize plant.yaml -o controller.yaml
exit codes:  0 success; 1 no controller found, or the proof fails; 2 bad input or usage"""


def build_parser() -> argparse.ArgumentParser:
    """Return the parser for every subcommand."""
    parser = argparse.ArgumentParser(
        prog="pclf",
        description="Design, prove and try out controllers for switched linear plants.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"pclf {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for module in _COMMANDS:
        name = module.__name__.rpartition(".")[2]
        sub = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        sub._negative_number_matcher = re.compile(r"-\.?\d")  # So that --x0 -1e-3 is a value.
        module.add_arguments(sub)
        sub.add_argument("--json", action="store_true", help="print one JSON object")
        sub.set_defaults(run=module.run, parser=sub)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``pclf`` and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    args, unknown = build_parser().parse_known_args(argv)
    if unknown:
        flags = [flag for action in args.parser._actions for flag in action.option_strings]
        args.parser.error(f'"{unknown[0]}" is not known; {suggest(unknown[0], flags)}')
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # A library's are not for our user.
        warnings.showwarning = lambda message, *_: note(f"warning: {message}")
        outcome = _outcome(args)
    try:
        text = json.dumps(outcome.data) if args.json else outcome.text
        print(text, end="\n" if text else "", flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return outcome.exit_code


def _outcome(args: argparse.Namespace) -> Outcome:
    failure: PclfError
    try:
        return args.run(args)  # type: ignore[no-any-return]
    except KeyboardInterrupt:
        note("interrupted; nothing was written")
        return Outcome({"error": "interrupted"}, "", 130)
    except PclfError as error:
        failure = error
    except ModuleNotFoundError as error:
        package = (error.name or ".").partition(".")[0]
        failure = InputError(f"this command needs {package}; {install_hint(package)}")
    except Exception as error:
        if os.environ.get("PCLF_DEBUG"):
            raise
        failure = PclfError(f"internal error: {error!r}. PCLF_DEBUG=1 shows where")
    note(f"error: {failure}")
    data: dict[str, Any] = {"error": str(failure)}
    if isinstance(failure, SynthesisError):
        data["best_rate"] = failure.best_rate
    return Outcome(data, "", failure.exit_code)
